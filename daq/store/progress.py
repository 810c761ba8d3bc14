"""The summary that a session keeps up to date, so that a viewer need not scan its results."""

import contextlib
import os
import socket
import time

import psutil
from msgspec import Struct

from daq.pipeline.health import Health

_ABANDONED = 60.0  # seconds without a heartbeat from a recorder on another machine


class Stream(Struct):
    """The results of one kind and name."""

    kind: str
    name: str
    first_s: float
    last_s: float
    statuses: dict[str, int] = {}

    @property
    def count(self) -> int:
        return sum(self.statuses.values())


class Progress(Struct):
    sources: dict[str, Health] = {}
    streams: list[Stream] = []
    dwells: dict[str, tuple[float, float]] = {}  # start and end of each point that is being taken


def this_recorder() -> str:
    return f"{socket.gethostname()} {os.getpid()}"


def is_alive(recorder: str, seen_at: float) -> bool:
    host, _, pid = recorder.rpartition(" ")
    if host != socket.gethostname():
        return time.time() - seen_at < _ABANDONED
    with contextlib.suppress(psutil.Error):
        process = psutil.Process(int(pid))
        # A process that began after the last heartbeat has only inherited the number.
        return process.status() != psutil.STATUS_ZOMBIE and process.create_time() < seen_at + 2
    return False
