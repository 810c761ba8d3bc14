"""The mathematics: arrays and frozen dataclasses in and out, in SI units, with no I/O or clock."""
