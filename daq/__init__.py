"""Live acquisition with uncertainty. This is the public API; see docs/python.md."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from daq.api.live import Run, acquire
    from daq.results import Consensus, Dynamic, Event, Planar, Point, Result, Track
    from daq.rig import Rig, load_rig
    from drivers.errors import InputError

__all__ = [
    "Consensus",
    "Dynamic",
    "Event",
    "InputError",
    "Planar",
    "Point",
    "Result",
    "Rig",
    "Run",
    "Track",
    "acquire",
    "load_rig",
]

# Looked through on first use, so that `daq --help` does not wait for NumPy.
_HOMES = ("drivers.errors", "daq.results", "daq.rig", "daq.api.live")


def __getattr__(name: str) -> Any:
    if name in __all__:
        return next(getattr(home, name) for home in map(import_module, _HOMES) if hasattr(home, name))
    raise AttributeError(f"module 'daq' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
