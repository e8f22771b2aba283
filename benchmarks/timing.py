"""Time and memory of one piece of work."""

import resource
import sys
import time
from collections.abc import Callable

# Quick work is repeated until it has taken this many seconds, or has run this many times.
_BUDGET, _MOST_RUNS = 3.0, 7


def best_time(work: Callable[[], object], least_runs: int = 1) -> tuple[float, object]:
    """The least wall-clock time of several runs, and the result."""
    seconds: list[float] = []
    while len(seconds) < least_runs or (sum(seconds) < _BUDGET and len(seconds) < _MOST_RUNS):
        start = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - start)
    return min(seconds), result


def peak_megabytes() -> float:
    """The most memory that this process has held, the interpreter and the data included."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / 1e6 if sys.platform == "darwin" else peak * 1024 / 1e6
