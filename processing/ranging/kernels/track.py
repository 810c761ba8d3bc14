"""The running track, range by range: starting, weighing, losing and reporting."""

import math
from typing import Any, NamedTuple

import numpy as np

from processing.arrays import Array, Indices, Mask, Records
from processing.ranging.kernels.compiler import inner, kernel
from processing.ranging.kernels.kalman import Filter, advance, correct, hold_length, range_variance
from processing.ranging.kernels.law import Law, sight
from processing.ranging.kernels.point import Body
from processing.ranging.kernels.vectors import Vector, dot, load, moved, save

OK, SETTLING, DISAGREEING, IN_PLANE = range(4)

MEMORY = np.dtype(
    [
        ("running", "i8"),
        ("t", "f8"),
        ("retry", "f8"),  # no new start is tried before this time
        ("reported", "f8"),
        ("accepted", "i8"),  # ranges since the start
        ("strained", "i8"),  # ranges in a row that fitted badly
    ],
    align=True,
)
HEARD = np.dtype([("t", "f8"), ("range", "f8"), ("misfit", "f8")], align=True)
TRACK = np.dtype(
    [("t", "f8"), ("code", "i8"), ("position", "f8", 3), ("velocity", "f8", 3), ("covariance", "f8", (3, 3))],
    align=True,
)

SILENCE = 3.0  # seconds without a range after which the motion is no longer known
_GATE = 5.0  # standard deviations
FRESH = 2.0  # seconds for which a range says something about the present
_STRAIN = 3.0  # standard deviations


class Tuning(NamedTuple):
    noise: float
    bias: float
    bias_time: float
    tails: float
    motion: Vector
    interval: float  # least time between reports
    plane: Vector  # normal of the beacons' plane, which passes through the origin; pointing to the target
    thickness: float  # how far beacons lie from that plane


@inner
def _observe(law: Law, tuning: Tuning, f: Filter, listener: int, beacon: int, measured: float) -> bool:
    """Returns whether the range was within the gate."""
    memory, base = f.memory[0], 6 * listener
    s = sight(law, load(f.state[base:]), beacon)
    p, across = f.covariance, 0.0
    for i in range(3):
        across += p[base + i, base + i] - s.gradient[i] * dot(s.gradient, load(p[base + i, base:]))
    # A sphere is not its tangent plane: the second-order term counts as noise.
    curvature = 0.5 * (across / max(s.distance, 0.01)) ** 2
    variance = range_variance(law, f, listener, beacon, s, tuning.bias) + tuning.noise**2 + curvature
    innovation = measured - s.range
    z2 = innovation * innovation / variance
    refused = not z2 < _GATE * _GATE
    f.heard[listener, beacon]["misfit"] = z2
    memory["strained"] = 0 if z2 < _STRAIN**2 else memory["strained"] + 1
    if not refused:
        memory["accepted"] += 1
        correct(f, innovation, variance * max(1.0, (tuning.tails + z2) / (tuning.tails + 1)))
    return not refused


@inner
def _is_lost(heard: Records, now: float) -> bool:
    """One beacon that disagrees is an outlier. When many do, it is the track that is wrong."""
    fresh = strained = 0
    for i in range(len(heard)):
        if now - heard[i]["t"] <= FRESH:
            fresh += 1
            strained += heard[i]["misfit"] >= _STRAIN**2
    return strained >= 3 and strained >= 0.4 * fresh


@inner
def _give_up(f: Filter) -> None:
    """The ranges that fitted the lost track are from where the target no longer is."""
    f.memory[0]["running"] = 0
    for listener in range(len(f.heard)):
        for i in range(f.heard.shape[1]):
            if f.heard[listener, i]["misfit"] < _STRAIN**2:
                f.heard[listener, i]["t"] = -math.inf


@inner
def _keep_side(tuning: Tuning, f: Filter) -> None:
    """A listener that has slipped through the beacons' plane is the mirror image of the true one."""
    n = tuning.plane
    for base in range(0, len(f.state), 6):
        if dot(n, load(f.state[base:])) < -tuning.thickness:
            for block in range(base, base + 6, 3):
                x = load(f.state[block:])
                save(f.state[block:], moved(x, -2 * dot(n, x), n))
                for j in range(f.covariance.shape[1]):
                    x = load(f.covariance[block:, j])
                    save(f.covariance[block:, j], moved(x, -2 * dot(n, x), n))
                for i in range(len(f.state)):
                    x = load(f.covariance[i, block:])
                    save(f.covariance[i, block:], moved(x, -2 * dot(n, x), n))


@inner
def _report(body: Body, f: Filter, track: Any) -> None:
    memory, p, last = f.memory[0], f.covariance, len(f.state) - 6
    b = body.length_av / body.length_ab if body.listeners == 2 else 0.0
    a = 1 - b
    for i in range(3):
        track["position"][i] = a * f.state[i] + b * f.state[last + i]
        track["velocity"][i] = a * f.state[3 + i] + b * f.state[last + 3 + i]
        for j in range(i + 1):
            mixed = p[i, last + j] + p[last + i, j]
            element = a * a * p[i, j] + a * b * mixed + b * b * p[last + i, last + j]
            track["covariance"][i, j] = track["covariance"][j, i] = element
    track["t"], track["code"] = memory["t"], OK
    if memory["accepted"] < 4 * body.listeners:
        track["code"] = SETTLING
    elif memory["strained"] >= 2:
        track["code"] = DISAGREEING


@kernel
def follow(
    law: Law,
    body: Body,
    tuning: Tuning,
    f: Filter,
    t: Array,
    listener: Indices,
    beacon: Indices,
    ranges: Array,
    refused: Mask,
    tracks: Records,
) -> tuple[int, int]:
    """Take ranges until they end or the filter needs a start.

    Returns the number of ranges used (0 if they ended) and of tracks written.
    """
    memory, written = f.memory[0], 0
    for i in range(len(t)):
        heard = f.heard[listener[i], beacon[i]]
        heard["t"], heard["range"] = t[i], ranges[i]
        dt = t[i] - memory["t"]
        if abs(dt) > SILENCE or not math.isfinite(f.state[0]):
            memory["running"] = 0
        if not memory["running"]:
            if t[i] >= memory["retry"] or dt < -SILENCE:
                return i + 1, written
            continue
        if dt > 0:
            advance(f, dt, tuning.motion, tuning.bias_time, f.heard.size)
            memory["t"] = t[i]
        refused[i] = not _observe(law, tuning, f, listener[i], beacon[i], ranges[i])
        if memory["strained"] and _is_lost(f.heard[listener[i]], t[i]):
            _give_up(f)
            continue
        if body.listeners == 2 and listener[i] == 1:
            hold_length(f, body.length_ab, body.variances[0])
        _keep_side(tuning, f)
        if memory["t"] - memory["reported"] >= tuning.interval:
            memory["reported"] = memory["t"]
            _report(body, f, tracks[written])
            written += 1
    return 0, written
