"""Attending a run from the terminal: showing its results, and taking triggers from the keyboard."""

import asyncio
import contextlib
import gc
import os
import sys
import threading
from collections.abc import Callable, Coroutine
from typing import Any

from daq.cli.options import Format
from daq.cli.printing import Output, Viewer, progress, summary
from daq.results import Result
from daq.rig import Rig
from daq.service.acquisition import Acquisition
from daq.service.loop import stop_on_signal
from daq.service.sources import check_sources
from daq.store import Database, find_session

Companion = Callable[[Acquisition], Coroutine[Any, Any, None]]


def _listen_to_keyboard(acquisition: Acquisition) -> None:
    """Enter takes a point, and what was typed before it is the label."""
    loop = asyncio.get_running_loop()

    def trigger(line: bytes) -> None:
        with contextlib.suppress(ValueError):  # the session has just ended
            acquisition.trigger(line.decode(errors="replace"))

    def listen() -> None:
        with contextlib.suppress(OSError, RuntimeError):
            if os.name == "posix" and os.isatty(0) and os.tcgetpgrp(0) != os.getpgrp():
                return  # reading the terminal would stop a background job
            typed = b""
            while data := os.read(0, 1024):
                *lines, typed = (typed[-1024:] + data).split(b"\n")
                for line in lines:
                    loop.call_soon_threadsafe(trigger, line)

    if sys.stdin is not None:
        threading.Thread(target=listen, daemon=True).start()


def _share_read(acquisition: Acquisition) -> float:
    rig = acquisition.rig
    size = sum((rig.folder / rig.tables.sources[name].link).stat().st_size for name in acquisition.files)
    return min(1.0, sum(acquisition.pipeline.health[name].bytes for name in acquisition.files) / max(size, 1))


def _banner(acquisition: Acquisition) -> str:
    if acquisition.database.trouble:
        return f"Waiting for the database: {acquisition.database.trouble}"
    if not acquisition.live:
        return f"Read {_share_read(acquisition):.0%}"
    keys = "Enter takes a point (type its label first). " if acquisition.rig.tables.targets else ""
    return f"Session {acquisition.session}, {acquisition.now():.0f} s. {keys}Ctrl-C stops."


async def _show(acquisition: Acquisition, viewer: Viewer, waveforms: bool) -> None:
    try:
        async for batch in acquisition.batches(arrays=waveforms):
            await asyncio.to_thread(viewer.show, batch)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        acquisition.stop()


async def _watch(acquisition: Acquisition, output: Output) -> None:
    """Progress and trouble, where there is no live table to hold them."""
    told = None
    with progress("Reading", not acquisition.live and not output.quiet and not sys.stdout.isatty()) as advance:
        while True:
            await asyncio.sleep(0.2)
            advance(0.0 if acquisition.live else _share_read(acquisition))
            if (trouble := acquisition.database.trouble) and not told:
                print(f"Waiting for the database: {trouble}", file=sys.stderr)
            told = trouble


async def attend(
    rig: Rig,
    db: str,
    seconds: float | None,
    output: Output,
    companions: list[Companion],
    remark: Callable[[Result], str] = lambda _: "",
) -> None:
    """Run a rig to its end. Companions run beside it, and are cancelled then."""
    check_sources(rig)
    with Database(db, create=True) as database:
        if rig.tables.targets:
            output.say("Compiling the solver before the links open (about 10 s the first time, then cached)")
        acquisition = Acquisition(rig, database)
        gc.freeze()  # or a full collection over all that was imported would stall the links
        if acquisition.live and rig.tables.targets:
            _listen_to_keyboard(acquisition)
        terminal = {"health": acquisition.pipeline.health, "banner": lambda: _banner(acquisition), "remark": remark}
        failure = None
        with stop_on_signal(acquisition.stop), output.viewer(**terminal) as viewer:
            async with asyncio.TaskGroup() as tasks:
                beside = [tasks.create_task(companion(acquisition)) for companion in companions]
                if not (output.form is Format.table and sys.stdout.isatty()) or output.quiet:
                    beside.append(tasks.create_task(_watch(acquisition, output)))
                if viewer is not None:
                    tasks.create_task(_show(acquisition, viewer, output.waveforms))
                try:
                    await acquisition.run(seconds)
                except ValueError as error:  # bad input: still show what came before it
                    failure = error
                for task in beside:
                    task.cancel()
            if failure:
                raise failure
        output.conclude(summary(find_session(database, acquisition.session)))
