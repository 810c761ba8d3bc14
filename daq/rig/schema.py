"""The tables of a rig file, and how they must refer to each other."""

from typing import Self

from pydantic import Field, model_validator

from daq.rig.ranging import AirTable, ConstellationTable, ProbeTable, RangingTable, TagTable
from daq.rig.sources import SourceTable
from daq.rig.values import Table
from drivers.errors import InputError, excerpt, suggestion


class RigTables(Table):
    name: str | None = None
    sources: dict[str, SourceTable] = {}
    constellation: ConstellationTable | None = None
    air: AirTable = Field(default_factory=AirTable)
    ranging: RangingTable = Field(default_factory=RangingTable)
    probes: dict[str, ProbeTable] = {}
    tags: dict[str, TagTable] = {}

    @property
    def targets(self) -> dict[str, ProbeTable | TagTable]:
        return {**self.probes, **self.tags}

    def sources_of(self, *gives: str) -> list[str]:
        return [name for name, source in self.sources.items() if source.driver.gives in gives]

    def _check_source(self, where: str, name: str | None, *gives: str) -> None:
        if name is not None and name not in (fitting := self.sources_of(*gives)):
            raise InputError(f"{where}: {excerpt(name)} is not a source of {gives[0]}. {suggestion(name, fitting)}")

    @model_validator(mode="after")
    def _references(self) -> Self:
        for name in self.probes.keys() & self.tags.keys():
            raise InputError(f"{excerpt(name)} names both a probe and a tag. Rename one")
        if self.targets and self.constellation is None:
            raise InputError('probes and tags need beacons. Add [constellation] with beacons = "beacons.csv"')
        for kind, targets in (("probes", self.probes), ("tags", self.tags)):
            for name, target in targets.items():
                self._check_source(f"[{kind}.{name}] source", target.source, "ranges", "flights")
        return self
