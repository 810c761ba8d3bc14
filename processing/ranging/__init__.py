"""Positions from ranges to beacons (Galetto and Mastrogiacomo, 2014). See docs/probe-method.md."""
