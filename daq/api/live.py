"""Running a rig from Python."""

import asyncio
import contextlib
import os
from collections.abc import AsyncIterator

from daq.results import Result
from daq.rig import Rig, load_rig
from daq.service.acquisition import Acquisition
from daq.service.loop import sole
from daq.store import Database


class Run:
    """A running session. Iterate over it for its results, each after it is stored."""

    def __init__(self, acquisition: Acquisition, waveforms: bool) -> None:
        self.session = acquisition.session
        self._acquisition, self._waveforms = acquisition, waveforms
        self._results = self._each()

    async def _each(self) -> AsyncIterator[Result]:
        async for batch in self._acquisition.batches(arrays=self._waveforms):
            for result in batch:
                yield result

    def __aiter__(self) -> AsyncIterator[Result]:
        return self._results

    def trigger(self, label: str | None = None, name: str | None = None) -> None:
        """Take a static point now, with the probe or tag `name`, or with all of them."""
        self._acquisition.trigger(label, name)

    def stop(self) -> None:
        """End the session. Iteration ends after its last result."""
        self._acquisition.stop()


@contextlib.asynccontextmanager
async def acquire(
    rig: Rig | str | os.PathLike[str],
    db: str | os.PathLike[str] = "daq.sqlite",
    seconds: float | None = None,
    waveforms: bool = False,
) -> AsyncIterator[Run]:
    """Acquire, process and store, as `daq run` does. Leaving the block closes the session in good order."""
    rig = rig if isinstance(rig, Rig) else load_rig(rig)
    with await asyncio.to_thread(Database, db, create=True) as database:
        acquisition = await asyncio.to_thread(Acquisition, rig, database)
        try:
            async with asyncio.TaskGroup() as tasks:
                running = tasks.create_task(acquisition.run(seconds))
                try:
                    yield Run(acquisition, waveforms)
                finally:
                    acquisition.stop()
                    await asyncio.wait([running])
        except ExceptionGroup as group:
            raise sole(group) from None
