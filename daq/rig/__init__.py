"""The rig file: what is connected, and what is measured with it. See docs/rig.md."""

from daq.rig.load import Rig, Snapshot, load_rig, restore_rig

__all__ = ["Rig", "Snapshot", "load_rig", "restore_rig"]
