"""`[constellation]`, `[air]`, `[ranging]`, `[probes.NAME]` and `[tags.NAME]`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from daq.rig.values import (
    ANY_CASE,
    NOT_NEGATIVE,
    POSITIVE,
    Correlation,
    Duration,
    Frequency,
    Length,
    Name,
    Table,
    UncertainLength,
    UncertainNumber,
    between,
    exact,
    semidefinite,
    uncertain,
)
from drivers.errors import InputError, excerpt, suggestion
from drivers.protocols.ranges import beacon_id
from drivers.tables import Column, read_table
from processing.arrays import Array
from processing.ranging.model import Probe, RangeErrors, RangeModel, Tag
from processing.ranging.sound import speed_of_sound
from processing.ranging.tracker import Motion
from processing.uncertain import ZERO, Uncertain

MAX_BEACONS = 256
ALPHAS = ("alpha0", "alpha1", "alpha2", "alpha3")
BEACON_COLUMNS = [
    Column("id", "text", aliases=("beacon", "name")),
    *(Column(axis, unit="m") for axis in "xyz"),
    Column("u", unit="m", required=False),
]
_COVARIANCE_COLUMNS = [Column("first", "text"), Column("second", "text"), Column("covariance", unit="m^2")]
Speed = Annotated[float, exact("m/s"), POSITIVE]


class ConstellationTable(Table):
    beacons: str
    side: Annotated[Literal["below", "above"], ANY_CASE] | None = None
    covariance: str | None = None
    encoding: str | None = None
    reach: Annotated[Length, POSITIVE] = 10.5
    cone: Annotated[float, exact("rad"), POSITIVE] = float(np.radians(80))


class AirTable(Table):
    # An unstated temperature is not a known one.
    temperature: Annotated[Uncertain, uncertain("K"), between(223, 353, "from -50 to 80 degC")] = Uncertain(293.15, 3.0)
    humidity: Annotated[UncertainNumber, between(0, 1, 'from "0 %" to "100 %"')] = Uncertain(0.5)
    pressure: Annotated[Uncertain, uncertain("Pa"), between(3e4, 2e5, "from 30 to 200 kPa")] = Uncertain(101_325.0)


class RangingTable(Table):
    noise: Annotated[Length, POSITIVE] = 0.005
    bias: Annotated[Length, NOT_NEGATIVE] = 0.0
    estimate: Annotated[Literal["a-priori", "a-posteriori"], ANY_CASE] = "a-priori"
    alpha0: UncertainLength = ZERO
    alpha1: Annotated[UncertainNumber, between(-0.5, 0.5, "from -0.5 to 0.5")] = ZERO
    alpha2: Annotated[Uncertain, uncertain("m/rad")] = ZERO
    alpha3: Annotated[Uncertain, uncertain("1/rad")] = ZERO
    offsets: dict[str, UncertainLength] = {}
    correlation: Correlation | None = None
    bias_time: Duration = RangeErrors.bias_time
    tails: float = Field(default=RangeErrors.tails, gt=1)
    latency: Annotated[float, exact("s")] = 0.0
    motion: Speed = Motion.horizontal
    vertical_motion: Speed | None = None


class TargetTable(Table):
    source: Name | None = None
    dwell: Duration = 3.0
    track_rate: Frequency = 20.0


class ProbeTable(TargetTable):
    a: Name
    b: Name
    length_ab: Annotated[UncertainLength, POSITIVE]
    length_av: Annotated[UncertainLength, POSITIVE]
    model: Annotated[Literal["joint", "published"], ANY_CASE] = "joint"

    @model_validator(mode="after")
    def _two_listeners(self) -> Self:
        if self.a.casefold() == self.b.casefold():
            raise InputError("`a` and `b` name the same listener. A probe has two")
        return self

    @property
    def listeners(self) -> tuple[str, ...]:
        return self.a, self.b

    @property
    def target(self) -> Probe:
        return Probe(self.length_ab, self.length_av, self.model)


class TagTable(TargetTable):
    listener: Name
    height: UncertainLength | None = None

    @property
    def listeners(self) -> tuple[str, ...]:
        return (self.listener,)

    @property
    def target(self) -> Tag:
        return Tag(self.height)


@dataclass(frozen=True)
class Constellation:
    """The ranging tables of a rig, resolved."""

    ids: list[str]
    model: RangeModel
    motion: Motion
    speed_of_sound: Uncertain


def find_beacon(name: str, ids: list[str], where: str) -> int:
    known = [beacon_id(each) for each in ids]
    if beacon_id(name) not in known:
        raise InputError(f"{where}: {excerpt(name)} is not a beacon. {suggestion(name, ids)}")
    return known.index(beacon_id(name))


def read_beacons(name: str, data: bytes, encoding: str | None = None) -> tuple[list[str], Array, Array]:
    """Ids, positions, and each one's standard uncertainty."""
    _, rows = read_table(name, data, BEACON_COLUMNS, encoding, most=MAX_BEACONS)
    lines: dict[str, int] = {}
    for line, (identity, *xyz, u) in rows:
        if (earlier := lines.setdefault(beacon_id(identity), line)) != line:
            raise InputError(f"{name}: line {line}: beacon {excerpt(identity)} is on line {earlier} too. Remove one")
        if (u or 0) < 0 or max(map(abs, [*xyz, u or 0])) > 1e9:
            raise InputError(f"{name}: line {line}: an uncertainty is negative, or a value is beyond 1e9 m. Mend it")
    positions = np.array([row.values[1:4] for row in rows])
    return [row.values[0] for row in rows], positions, np.array([row.values[4] or 0.0 for row in rows])


def _beacon_covariance(name: str, data: bytes, ids: list[str], u: Array) -> Array:
    """Rows such as `b1.x, b2.z, 1e-6`. They replace what `u` gives."""
    covariance = np.diag(np.repeat(u**2, 3))
    places = {f"{beacon_id(each)}.{axis}": 3 * i + k for i, each in enumerate(ids) for k, axis in enumerate("xyz")}
    for line, (*pair, value) in read_table(name, data, _COVARIANCE_COLUMNS, most=len(covariance) ** 2)[1]:
        keys = [f"{beacon_id(each[:-2])}{each[-2:].lower()}" for each in pair]
        for key in set(keys) - places.keys():
            raise InputError(
                f"{name}: line {line}: {excerpt(key)} is no beacon's coordinate. {suggestion(key, places)}"
            )
        i, j = (places[key] for key in keys)
        covariance[i, j] = covariance[j, i] = value
    return semidefinite(covariance, name)


def resolve_constellation(
    table: ConstellationTable, air: AirTable, ranging: RangingTable, flights: bool, read: Callable[[str], bytes]
) -> Constellation:
    ids, positions, u = read_beacons(table.beacons, read(table.beacons), table.encoding)
    beacon_covariance = np.diag(np.repeat(u**2, 3))
    if table.covariance:
        beacon_covariance = _beacon_covariance(table.covariance, read(table.covariance), ids, u)

    coefficients = [ZERO] * len(ids) + [getattr(ranging, alpha) for alpha in ALPHAS]
    for name, offset in ranging.offsets.items():
        coefficients[find_beacon(name, ids, "[ranging] offsets")] = offset
    values, spreads = np.array([[each.value, each.u] for each in coefficients]).T
    correlation = ranging.correlation.among([*ids, *ALPHAS]) if ranging.correlation else np.eye(len(values))

    speed = speed_of_sound(air.temperature, air.humidity, air.pressure)
    model = RangeModel(
        beacons=positions,
        errors=RangeErrors(ranging.noise, ranging.bias, ranging.bias_time, ranging.tails, ranging.latency),
        side=table.side,
        alpha=values[-4:],
        offsets=values[:-4],
        beacon_covariance=beacon_covariance,
        coefficient_covariance=correlation * np.outer(spreads, spreads),
        u_sound=speed.u / speed.value if flights else 0.0,
    )
    return Constellation(ids, model, Motion(ranging.motion, ranging.vertical_motion or ranging.motion), speed)
