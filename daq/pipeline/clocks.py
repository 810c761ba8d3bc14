"""How far each source's time has come, as far as the journal says."""

import math

from daq.journal import Entry


class Clocks:
    def __init__(self) -> None:
        self.local = 0.0
        self.recorded: list[str] = []
        self.ended: set[str] = set()
        self._origin_of: dict[str, str] = {}
        self._remote: dict[str, float] = {}

    def observe(self, entry: Entry) -> None:
        if entry.origin is None:
            self.local = entry.t
        else:
            self._origin_of[entry.source], self._remote[entry.origin] = entry.origin, entry.t
        if entry.kind == "file":
            self.recorded.append(entry.source)
        elif entry.kind == "end":
            self.ended.add(entry.source)

    def is_local(self, source: str) -> bool:
        return source not in self._origin_of and source not in self.recorded

    def now(self, source: str) -> float:
        """Nothing earlier will come from this source. A recording promises nothing: only its content counts."""
        if source in self._origin_of:
            return self._remote[self._origin_of[source]]
        return -math.inf if source in self.recorded else self.local
