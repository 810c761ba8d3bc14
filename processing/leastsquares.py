"""What all least-squares fits share."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from processing.arrays import Array
from processing.errors import UndeterminedError


@dataclass(frozen=True)
class Fit:
    values: Array
    covariance: Array
    chi2: float
    freedom: int

    @property
    def u(self) -> Array:
        return np.sqrt(np.diag(self.covariance).clip(0))

    @property
    def p_value(self) -> float:
        return float(special.chdtrc(self.freedom, self.chi2)) if self.freedom else 1.0

    @property
    def poor(self) -> bool:
        """Whether chance would give so large a χ² less than once in a hundred times."""
        return self.p_value < 0.01


def correlation_of(covariance: Array) -> Array:
    """A value without uncertainty is correlated with nothing."""
    u = np.sqrt(np.diag(covariance))
    u = np.where(u > 0, u, np.inf)
    correlation = covariance / np.outer(u, u)
    np.fill_diagonal(correlation, 1.0)
    return (correlation + correlation.T) / 2


def root_of(covariance: Array) -> Array:
    """R with R Rᵀ = covariance, and a column for each direction that is uncertain at all."""
    u = np.sqrt(np.diag(covariance))
    values, vectors = np.linalg.eigh(correlation_of(covariance) * np.outer(u > 0, u > 0))
    return u[:, None] * (vectors * np.sqrt(values.clip(0)))[:, values > 1e-12]


def invert_normal(normal: Array, otherwise: str, singular: float = 1e-11) -> Array:
    """The inverse of a normal matrix. If it has none, `otherwise` is the reason given."""
    scale = np.sqrt(np.diag(normal))
    if not (np.isfinite(normal).all() and (scale > 0).all()):
        raise UndeterminedError(otherwise)
    values, vectors = np.linalg.eigh(normal / np.outer(scale, scale))
    if values[0] < singular * values[-1]:
        raise UndeterminedError(otherwise)
    return (vectors / values) @ vectors.T / np.outer(scale, scale)
