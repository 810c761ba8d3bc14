"""Rounding as the GUM advises (7.2.6): two digits of the uncertainty, and the value to match."""

import math


def _decimals(uncertainty: float) -> int:
    # Formatting first lets 0.0996 count as 0.10.
    return 1 - math.floor(math.log10(float(f"{uncertainty:.1e}")))


def to_uncertainty(value: float, uncertainty: float) -> str:
    """The value, to the last place of a two-digit uncertainty."""
    if not 0 < uncertainty < math.inf:
        return f"{value:.10g}"
    decimals = _decimals(uncertainty)
    return f"{round(value, decimals) + 0.0:.{max(decimals, 0)}f}"


def two_digits(uncertainty: float) -> str:
    return to_uncertainty(uncertainty, abs(uncertainty))


def plus_minus(value: float, uncertainty: float) -> str:
    return f"{to_uncertainty(value, uncertainty)} ± {two_digits(uncertainty)}"
