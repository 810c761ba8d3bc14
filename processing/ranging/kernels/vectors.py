"""Three-vectors and symmetric 3 × 3 matrices as tuples, which stay in registers."""

import math

from processing.arrays import Array
from processing.ranging.kernels.compiler import inner

Vector = tuple[float, float, float]
Matrix = tuple[Vector, Vector, Vector]

ZERO: Vector = (0.0, 0.0, 0.0)
UP: Vector = (0.0, 0.0, 1.0)
NOTHING: Matrix = (ZERO, ZERO, ZERO)


@inner
def load(values: Array) -> Vector:
    return values[0], values[1], values[2]


@inner
def save(values: Array, a: Vector) -> None:
    values[0], values[1], values[2] = a


@inner
def scaled(k: float, a: Vector) -> Vector:
    return k * a[0], k * a[1], k * a[2]


@inner
def moved(a: Vector, k: float, b: Vector) -> Vector:
    """a + k b"""
    return a[0] + k * b[0], a[1] + k * b[1], a[2] + k * b[2]


@inner
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inner
def towards(a: Vector, b: Vector) -> tuple[Vector, float]:
    """The unit vector from a to b, and the distance."""
    d = moved(b, -1.0, a)
    distance = math.sqrt(dot(d, d)) + 1e-100
    return scaled(1 / distance, d), distance


@inner
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inner
def times(m: Matrix, a: Vector) -> Vector:
    return dot(m[0], a), dot(m[1], a), dot(m[2], a)


@inner
def plus_outer(m: Matrix, k: float, a: Vector) -> Matrix:
    """m + k a aᵀ"""
    return moved(m[0], k * a[0], a), moved(m[1], k * a[1], a), moved(m[2], k * a[2], a)


@inner
def trace(m: Matrix) -> float:
    return m[0][0] + m[1][1] + m[2][2]


@inner
def adjugate(m: Matrix) -> Matrix:
    return cross(m[1], m[2]), cross(m[2], m[0]), cross(m[0], m[1])


@inner
def inverse(m: Matrix, damping: float) -> Matrix:
    """(m + damping I)⁻¹"""
    x = (m[0][0] + damping, m[0][1], m[0][2])
    y = (m[1][0], m[1][1] + damping, m[1][2])
    z = (m[2][0], m[2][1], m[2][2] + damping)
    a = adjugate((x, y, z))
    k = 1 / dot(x, a[0])
    return scaled(k, a[0]), scaled(k, a[1]), scaled(k, a[2])


@inner
def strongest_direction(m: Matrix) -> Vector:
    """The eigenvector of a positive semi-definite matrix's largest eigenvalue, by repeated squaring."""
    for _ in range(6):
        k = 1 / trace(m)
        m = scaled(k, m[0]), scaled(k, m[1]), scaled(k, m[2])
        m = times(m, m[0]), times(m, m[1]), times(m, m[2])
        if trace(m) > 1 - 1e-9:
            break
    row = m[0] if m[0][0] > m[1][1] else m[1]
    if m[2][2] >= max(m[0][0], m[1][1]):
        row = m[2]
    return towards(ZERO, row)[0]
