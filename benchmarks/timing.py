"""Time and memory of one piece of work."""

import resource
import sys
import time
from collections.abc import Callable
from pathlib import Path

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
    if sys.platform == "darwin":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    # On Linux that count would start from the parent's.
    return int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e6
