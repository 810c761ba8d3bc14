"""The journal: everything that came from outside, in order. Results are a pure function of it and the rig."""

import struct
import zlib
from typing import Literal, NamedTuple

EntryKind = Literal[
    "file",  # the source is a recording; comes before any data
    "open",  # a live link is connected
    "data",  # bytes as they were received
    "gap",  # a live link is lost; the data say why
    "silent",  # the watchdog barks
    "notice",  # some other trouble of a link
    "end",  # a recording is read to its end
    "trigger",  # the data are a label; the source field names the probe or tag, or is empty for all
    "tick",  # time has passed
    "close",  # the session ends in good order
]


class Entry(NamedTuple):
    kind: EntryKind
    t: float  # seconds since the session began
    source: str = ""
    data: bytes = b""
    origin: str | None = None  # the forwarder whose clock gave `t`, if it was not this service's
    number: int | None = None  # and its number for this chunk

    def heading(self, seq: int) -> bytes:
        """Everything but the data, in a fixed form for checksums and digests."""
        names = f"{self.kind}\0{self.source}\0{self.origin or ''}\0".encode()
        return struct.pack("<qdqq", seq, self.t + 0.0, self.number or 0, len(self.data)) + names

    def checksum(self, seq: int) -> int:
        return zlib.crc32(self.data, zlib.crc32(self.heading(seq)))
