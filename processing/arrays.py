"""Names for the array types that the mathematics passes around."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Complex = NDArray[np.complex128]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]
Records = NDArray[Any]


def totals(group: Indices, values: Array, groups: int = 0) -> Array:
    """The sum of the values in each group."""
    return np.bincount(group, values, groups).astype(float, copy=False)
