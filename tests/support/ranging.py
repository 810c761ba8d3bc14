"""Exact ranges to random poses of a probe."""

import numpy as np

from processing.ranging.model import Probe
from processing.uncertain import Uncertain
from tests.support.rigs import GRID

ALPHA = np.array([0.002, 0.001, 0.008, 0.0005])
PROBE = Probe(Uncertain(0.45, 1e-4), Uncertain(0.54, 1e-4))


def ranges_to(p, xi=(0.0,) * 41, alpha=ALPHA, beacons=GRID):
    """The paper's equation, written apart from the product."""
    n, xi = len(beacons), np.array(xi)
    d = beacons + xi[: 3 * n].reshape(n, 3) - np.asarray(p)[..., None, :]
    distance, a = np.linalg.norm(d, axis=-1), alpha + xi[4 * n : 4 * n + 4]
    angle = np.arccos(d[..., 2] / distance)
    correction = xi[3 * n : 4 * n] + a[0] + a[1] * distance + a[2] * angle - a[3] * distance * angle
    return (distance - correction) / (1 + xi[-1])


def poses(rng, count, high=(5, 5, 1)):
    tips, axes = rng.uniform(0, high, (count, 3)), rng.normal(size=(count, 3))
    axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    return tips, np.stack([tips - 0.54 * axes, tips - 0.09 * axes], axis=1)
