"""Instruments on another machine: a forwarder spools their bytes, and the service confirms what it has stored."""
