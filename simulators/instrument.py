"""What a virtual instrument is, and the loop that plays one into a port."""

import asyncio
from typing import Protocol

_STEP = 0.005


class Instrument(Protocol):
    def run_until(self, t: float) -> bytes:
        """What it sends from the last call up to simulated time `t`."""

    def answer(self, received: bytes) -> bytes:
        """Its reply to bytes from the host."""


class Port(Protocol):
    """The instrument's end of a link."""

    link: str
    """What a rig gives as the source's `link`."""

    def exchange(self, data: bytes) -> bytes:
        """Send, and return what the host has sent. With nobody listening the bytes are lost, as on a wire."""

    def close(self) -> None: ...


async def play(instrument: Instrument, port: Port, speed: float = 1.0) -> None:
    """Run until cancelled, at `speed` times real time."""
    clock = asyncio.get_running_loop().time
    start = clock()
    while True:
        if received := port.exchange(instrument.run_until((clock() - start) * speed)):
            while received := port.exchange(instrument.answer(received)):
                pass
        await asyncio.sleep(_STEP)
