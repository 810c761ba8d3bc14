"""A stored session, written to a file."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from daq.output.streams import Csv, JsonLines, Parquet
from daq.store import Session
from drivers.errors import InputError

FORMATS = {".csv": "csv", ".jsonl": "jsonl", ".ndjson": "jsonl", ".json": "jsonl", ".parquet": "parquet"}


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """Write beside the file, and put the new one in its place only when it is whole."""
    try:
        if path.exists() and not path.is_file():  # a device or a pipe; a folder fails here
            with path.open("wb") as file:
                yield file
            return
        if path.exists():
            with path.open("rb") as file:
                if file.read(15) == b"SQLite format 3":
                    raise InputError(f"{path} is a database, and will not be overwritten. Choose another name")
        draft = path.with_name(f".{path.name}.{os.getpid()}")
        try:
            with draft.open("wb") as file:
                yield file
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        if error.strerror is None:
            raise
        raise InputError(f"{path} cannot be written: {error.strerror}") from None


def export(session: Session, file: IO[bytes], form: str, waveforms: bool, kinds: list[str]) -> Iterator[int]:
    """Yields the number of results passed so far."""
    writers: dict[str, type[Csv | JsonLines | Parquet]] = {"csv": Csv, "jsonl": JsonLines, "parquet": Parquet}
    writer = writers[form](file, waveforms)
    for page in session.numbered(kinds=kinds, arrays=waveforms):
        writer.show([result for _, result in page])
        yield page[-1][0] + 1
    if isinstance(writer, Parquet):
        writer.close()
