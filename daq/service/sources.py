"""From a rig's sources to their links."""

from daq.rig import Rig
from drivers.errors import InputError
from drivers.links import live_link
from drivers.links.supervisor import Conduct, Report, Supervisor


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


def supervisor(rig: Rig, name: str, report: Report) -> Supervisor:
    source = rig.tables.sources[name]
    driver = source.driver
    requests = driver.requests(source.settings(recorded=False))
    link = live_link(source.link, rig.folder, source.baud or driver.baud, source.framing)
    conduct = Conduct(requests.greeting, requests.poll, source.poll or 1.0, source.silence or driver.silence)
    return Supervisor(link, conduct, report)
