"""What the pipeline asks of each kind of measurement."""

import math
from dataclasses import dataclass

from daq.pipeline.clocks import Clocks
from daq.pipeline.events import Events
from daq.results import Result
from daq.rig import Rig
from drivers.readings import Reading


@dataclass(frozen=True)
class Context:
    rig: Rig
    clocks: Clocks
    events: Events


class Measurement:
    """An adapter between readings and the mathematics. It overrides the steps that concern it."""

    sources: list[str]
    """Those whose readings it takes."""

    def prepare(self) -> None:
        """Do slow first-time work now, rather than while bytes wait."""

    def take(self, source: str, reading: Reading) -> list[Result]:
        return []

    def trigger(self, name: str, label: str | None) -> list[Result]:
        return []

    def combine(self, results: list[Result]) -> list[Result]:
        """See what the other measurements have just made."""
        return []

    @property
    def deadline(self) -> float:
        """The local time after which `advance` has something to do."""
        return math.inf

    @property
    def dwells(self) -> dict[str, tuple[float, float]]:
        """Start and end of each result that is being gathered now, for a progress bar."""
        return {}

    def advance(self) -> list[Result]:
        """The clocks have moved on."""
        return []

    def finish(self) -> list[Result]:
        return []
