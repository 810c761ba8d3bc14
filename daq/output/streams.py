"""Results as JSON Lines or CSV."""

from collections.abc import Sequence
from typing import IO

from daq.output.flat import columns, csv_text, flatten
from daq.results import Result, to_json


class JsonLines:
    def __init__(self, file: IO[bytes], waveforms: bool = False) -> None:
        self._file, self._waveforms = file, waveforms

    def show(self, results: Sequence[Result]) -> None:
        self._file.write(b"".join([to_json(result, self._waveforms) + b"\n" for result in results]))
        self._file.flush()


class Csv:
    def __init__(self, file: IO[bytes], waveforms: bool = False) -> None:
        self._file, self._waveforms = file, waveforms
        self._columns = list(columns(waveforms))
        file.write(csv_text([self._columns]).encode())

    def show(self, results: Sequence[Result]) -> None:
        rows = (flatten(result, self._waveforms) for result in results)
        self._file.write(csv_text([row.get(name) for name in self._columns] for row in rows).encode())
        self._file.flush()
