"""Commands that talk to instruments, real or virtual."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Option

from daq.cli.options import (
    DEFAULT_DB,
    Db,
    Details,
    Format,
    Formatted,
    Quiet,
    RigPath,
    Seconds,
    Seed,
    Sources,
    Waveforms,
    links,
)

DEMO_RIG = Path(__file__).parents[1] / "demo" / "rig.toml"


class Over(StrEnum):
    pty = "pty"
    socket = "socket"
    ble = "ble"


def demo(
    seconds: Seconds = None,
    web: Annotated[bool, Option(help="Serve the console.")] = True,
    seed: Seed = 0,
    db: Db = DEFAULT_DB,
    form: Formatted = Format.table,
    quiet: Quiet = False,
    details: Details = False,
    waveforms: Waveforms = False,
) -> None:
    """Run the real service against simulated instruments."""
    from daq.cli.attend import attend
    from daq.cli.printing import Output
    from daq.rig import load_rig
    from daq.service.loop import run_loop
    from daq.simulation import Simulation

    async def main() -> None:
        simulation = Simulation(load_rig(DEMO_RIG), seed)
        async with simulation.ports() as ports:
            rig = load_rig(DEMO_RIG, {name: port.link for name, port in ports.items()})
            output = Output(form, quiet, waveforms, details)
            await attend(rig, db, seconds, output, [lambda _: simulation.play(ports)], simulation.true_error)

    run_loop(main())


def run(
    rig: RigPath,
    source: Sources = None,
    seconds: Seconds = None,
    db: Db = DEFAULT_DB,
    form: Formatted = Format.table,
    quiet: Quiet = False,
    details: Details = False,
    waveforms: Waveforms = False,
) -> None:
    """Acquire, process and store. With only files, it ends at their end."""
    from daq.cli.attend import attend
    from daq.cli.printing import Output
    from daq.rig import load_rig
    from daq.service.loop import run_loop

    run_loop(attend(load_rig(rig, links(source)), db, seconds, Output(form, quiet, waveforms, details), []))


def simulate(
    rig: RigPath,
    over: Annotated[Over, Option(help="Where to serve. Windows has no pty, and gets a socket.")] = Over.pty,
    speed: Annotated[float, Option(min=0.01, metavar="X", help="Times real time.")] = 1.0,
    triggers: Annotated[bool, Option(help="Whether the simulated operator presses the trigger.")] = True,
    out: Annotated[Path | None, Option(metavar="FOLDER", help="Write captures and their truth, at full speed.")] = None,
    visit: Annotated[Path | None, Option(metavar="TABLE", help="Points for the probe: id, x_m, y_m, z_m.")] = None,
    walk: Annotated[int, Option(min=0, metavar="N", help="Other motion and noise in the same room.")] = 0,
    seconds: Seconds = None,
    seed: Seed = 0,
    form: Formatted = Format.table,
) -> None:
    """Serve virtual instruments for a rig, and print their links."""
    import asyncio
    import contextlib
    import shlex

    from daq.cli.printing import print_records, say
    from daq.rig import load_rig
    from daq.service.loop import run_loop, stop_on_signal
    from daq.simulation import Simulation
    from daq.simulation.captures import read_poses, write_captures

    simulation = Simulation(load_rig(rig), seed, triggers, walk, read_poses(visit) if visit else None)
    if out:
        written = write_captures(simulation, out, seconds)
        print_records(form, [{"file": str(path)} for path in written], [["written"], *([str(p)] for p in written)])
        return

    async def main() -> None:
        async with simulation.ports(over.value) as ports:
            playing = asyncio.ensure_future(simulation.play(ports, speed))
            with stop_on_signal(playing.cancel), contextlib.suppress(TimeoutError, asyncio.CancelledError):  # type: ignore[arg-type]
                records = [{"source": n, "link": p.link, **simulation.environment} for n, p in ports.items()]
                print_records(form, records, [["source", "link"], *([n, p.link] for n, p in ports.items())])
                words = ["daq", "run", str(rig), *(f"--source={n}={p.link}" for n, p in ports.items())]
                variables = "".join(f"{key}={value} " for key, value in simulation.environment.items())
                say(f"In another terminal:\n  {variables}{shlex.join(words)}")
                await asyncio.wait_for(playing, seconds)

    run_loop(main())
