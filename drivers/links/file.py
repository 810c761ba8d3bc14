"""A recording, read in chunks."""

from collections.abc import Generator
from pathlib import Path

from drivers.errors import InputError

CHUNK = 1 << 18


def chunks(path: Path) -> Generator[bytes, None, None]:
    try:
        with path.open("rb") as file:
            while data := file.read(CHUNK):
                yield data
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path") from None
