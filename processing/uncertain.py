"""An input quantity, in the sense of the GUM."""

import math
from dataclasses import dataclass

import numpy as np

from processing.arrays import Array

RECTANGULAR_KURTOSIS = -1.2


@dataclass(frozen=True)
class Uncertain:
    """An estimate with its standard uncertainty and the excess kurtosis of its distribution."""

    value: float
    u: float = 0.0
    kurtosis: float = 0.0

    @classmethod
    def within(cls, value: float, mpe: float) -> "Uncertain":
        """A value that may lie anywhere within its maximum permissible error."""
        return cls(value, mpe / math.sqrt(3), RECTANGULAR_KURTOSIS)

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        if self.kurtosis == RECTANGULAR_KURTOSIS:
            return self.value + self.u * math.sqrt(3) * rng.uniform(-1, 1, count)
        return self.value + self.u * rng.standard_normal(count)


ZERO = Uncertain(0.0)
