"""From a rig's sources to their links."""

from pathlib import Path
from typing import NamedTuple

from daq.rig import Rig
from drivers.errors import InputError, excerpt
from drivers.links import Link, kind_of, live_link
from drivers.links.base import RefusedError, without_password
from drivers.links.file import chunks
from drivers.links.supervisor import Conduct, Report, Supervisor
from drivers.text import decode_file

_USUAL_BAUDS = (115200, 9600, 4800, 19200, 38400, 57600)


def check_sources(rig: Rig) -> None:
    """One error names every file that is missing."""
    if not rig.tables.sources:
        raise InputError("the rig has no source. Add a table [sources.NAME] with `link` and `protocol`")
    missing = [
        f"source {name}: there is no file or port {path}"
        for name, source in rig.tables.sources.items()
        if rig.is_file(name) and (not (path := rig.folder / source.link).exists() or path.is_dir())
    ]
    if missing:
        raise InputError(f"{'; '.join(missing)}. Mend its `link`, or give --source NAME=LINK")


def _repeat_memory(rig: Rig, name: str) -> float:
    """For how many seconds an equal MQTT message must be the same one again, rather than the same reading."""
    source = rig.tables.sources[name]
    steady = source.rate or source.poll or any(each.azimuth_source == name for each in rig.tables.stations.values())
    if steady or source.protocol == "witmotion":
        return 0.0
    return 2.0 if source.driver.gives == "shots" else 60.0  # the others carry a time stamp


def link_of(rig: Rig, name: str) -> Link:
    source = rig.tables.sources[name]
    return live_link(
        source.link, rig.folder, source.baud or source.driver.baud, source.framing, _repeat_memory(rig, name)
    )


def supervisor(rig: Rig, name: str, report: Report) -> Supervisor:
    source = rig.tables.sources[name]
    requests = source.driver.requests(source.settings(recorded=False))
    conduct = Conduct(requests.greeting, requests.poll, source.poll or 1.0, source.silence or source.driver.silence)
    return Supervisor(link_of(rig, name), conduct, report)


async def keep_reading(name: str, reader: Supervisor) -> None:
    try:
        await reader.run()
    except RefusedError as error:
        raise InputError(f"source {name}: {error}") from None


class Overheard(NamedTuple):
    link: str
    protocol: str | None
    baud: int | None
    readings: int
    sample: str

    def advice(self) -> str:
        if self.protocol is not None:
            keys = f'link = {self.link!r}\nprotocol = "{self.protocol}"' + f"\nbaud = {self.baud}" * bool(self.baud)
            return f"Heard {self.readings} readings of {self.protocol}. In a rig:\n\n[sources.NAME]\n{keys}"
        if self.sample:
            return f"No known protocol fits what came: {excerpt(self.sample)}. Is the baud rate or framing unusual?"
        return "Nothing came. Switch the instrument on, and fire it if it speaks only then; or give more --seconds."


async def overhear(link: str, seconds: float, baud: int | None) -> Overheard:
    from drivers.links.discovery import listen
    from drivers.protocols.identify import identify

    kind = kind_of(without_password(link), Path())
    wired, data = kind == "serial" and not link.startswith("socket://"), b""
    for rate in _USUAL_BAUDS if wired and baud is None else [baud or 115200]:
        try:
            data = (
                next(iter(chunks(Path(link))), b"")
                if kind == "file"
                else await listen(live_link(link, Path(), rate), seconds)
            )
        except OSError as error:
            raise InputError(f"{link} cannot be opened: {error or 'no answer'}") from None
        if found := identify(data) or identify(decode_file(data).encode()):
            return Overheard(link, found[0], rate if wired else None, found[1], data[:80].decode(errors="replace"))
        if not data:
            break  # a wrong baud rate gives garbage, not silence
    return Overheard(link, None, None, 0, data[:80].decode(errors="replace"))
