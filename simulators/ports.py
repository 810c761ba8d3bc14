"""Real endpoints for virtual instruments: a pseudo-terminal and a loopback socket."""

import contextlib
import os
import socket
import sys

_BACKLOG = 1 << 22  # bytes that wait for a slow host before the oldest are lost


class PtyPort:
    """The host opens `link` as it would a serial port."""

    def __init__(self) -> None:
        import tty

        # Holding the host's end open too lets the host come and go.
        self._master, self._slave = os.openpty()
        tty.setraw(self._slave)
        os.set_blocking(self._master, False)
        self.link = os.ttyname(self._slave)
        self._unsent = b""
        self._stalls = 0

    def exchange(self, data: bytes) -> bytes:
        self._unsent = (self._unsent + data)[-_BACKLOG:]
        try:
            while self._unsent:
                self._unsent = self._unsent[os.write(self._master, self._unsent) :]
                self._stalls = 0
        except BlockingIOError:
            self._stalls += 1
            if self._stalls > 400:  # nobody has read for seconds, so nobody is there
                self._unsent = b""
        try:
            return os.read(self._master, 4096)
        except BlockingIOError:
            return b""

    def close(self) -> None:
        os.close(self._master)
        os.close(self._slave)


class SocketPort:
    """Serves one host at a time. With a `handshake` it is silent until the host has sent it, as cricketd is."""

    def __init__(self, port: int = 0, handshake: bytes = b"") -> None:
        self._server = socket.create_server(("127.0.0.1", port))
        self._server.setblocking(False)
        self.link = f"socket://127.0.0.1:{self._server.getsockname()[1]}"
        self._handshake = handshake
        self._host: socket.socket | None = None
        self._greeted = False
        self._unsent = b""

    def exchange(self, data: bytes) -> bytes:
        if self._host is None:
            try:
                self._host = self._server.accept()[0]
            except BlockingIOError:
                return b""
            self._host.setblocking(False)
            self._host.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._greeted, self._unsent = not self._handshake, b""
        try:
            if self._greeted:
                self._unsent = (self._unsent + data)[-_BACKLOG:]
            with contextlib.suppress(BlockingIOError):
                while self._unsent:
                    self._unsent = self._unsent[self._host.send(self._unsent) :]
            received = self._host.recv(4096)
        except BlockingIOError:
            return b""
        except OSError:
            received = b""
        if not received:
            self.hang_up()
        self._greeted = self._greeted or self._handshake in received
        return received

    def hang_up(self) -> None:
        if self._host is not None:
            self._host.close()
        self._host = None

    def close(self) -> None:
        self.hang_up()
        self._server.close()


def serial_port() -> PtyPort | SocketPort:
    """A pty, or a socket on Windows, which has none."""
    return SocketPort() if sys.platform == "win32" else PtyPort()
