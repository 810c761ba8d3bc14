"""Timing, and printing a figure against its target."""

import time


def best(work, repeats=7):
    """The shortest time of several, and the answer. The first run is only to warm up."""
    answer, times = work(), []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times), answer


def report(words, met=None):
    print(f"  {words}{'' if met is None else '  [met]' if met else '  [MISSED]'}", flush=True)
