"""What a live link is."""

from typing import Protocol


class RefusedError(OSError):
    """Trying again will not help until a person acts: a port in use, a wrong password."""


class Link(Protocol):
    """Every failure is an OSError. A link can be opened again after `close`."""

    async def open(self) -> None: ...

    async def read(self) -> bytes:
        """Wait for at least one byte. Cancelling it loses nothing."""

    async def write(self, data: bytes) -> None: ...

    async def close(self) -> None:
        """Safe in any state, and never raises."""
