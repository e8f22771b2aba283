"""Show how the CPU time and the peak memory of each competing-risks method grow with ten times the patients.

    python benchmarks/competing_scaling.py [the smaller number of patients]

The times are untied, which is the hard case: there are as many steps as patients.
"""

import sys
import time
import timeit
import tracemalloc
from collections.abc import Callable

import numpy as np
import pandas as pd

from sksurvrel import (
    CauseSpecificCox,
    ConditionalProbability,
    CumulativeIncidence,
    FineGrayRegression,
    gray_test,
    metrics,
    pepe_mori_test,
)

TIMES = [1, 3, 5]
REPEATS = 5


def work(n: int) -> dict[str, Callable[[], object]]:
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(n, 3)), columns=["a", "b", "c"]).assign(group=rng.integers(3, size=n))
    latent = rng.exponential(size=(3, n)) / [np.full(n, 0.1), 0.15 * np.exp(X["a"]), 0.1 * np.exp(X["b"] / 2)]
    y = np.rec.fromarrays([latent.argmin(axis=0), latent.min(axis=0)], names="cause,time")
    entry = np.minimum(y["time"], 2) * rng.random(n) * (rng.random(n) < 0.3)
    fine_gray, hazards = FineGrayRegression().fit(X, y), CauseSpecificCox().fit(X, y)
    stratified = CauseSpecificCox(strata="group").fit(X, y)
    return {
        "CumulativeIncidence": lambda: CumulativeIncidence("group").fit(X, y).summary(),
        "ConditionalProbability": lambda: ConditionalProbability("group").fit(X, y).summary(),
        "gray_test": lambda: gray_test(X, y, "group"),
        "pepe_mori_test": lambda: pepe_mori_test(X, y, "group"),
        "FineGrayRegression": lambda: FineGrayRegression().fit(X, y),
        "... groups and entry": lambda: FineGrayRegression(censoring_by="group").fit(X, y, entry=entry),
        "... score": lambda: fine_gray.score(X, y),
        "... Brier score": lambda: metrics.incidence_brier_score(fine_gray, X, y, TIMES),
        "CauseSpecificCox": lambda: CauseSpecificCox().fit(X, y),
        "... predict": lambda: hazards.predict(X),
        "... predict, strata": lambda: stratified.predict(X),
        "... incidence": lambda: hazards.predict_cumulative_incidence(X, TIMES),
    }


def seconds(call: Callable[[], object]) -> float:
    return min(timeit.repeat(call, timer=time.process_time, number=1, repeat=REPEATS))


def compare(name: str, small: Callable[[], object], large: Callable[[], object], n: int) -> dict[str, object]:
    tracemalloc.start()
    large()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    short, long = seconds(small), seconds(large)
    return {
        "work": name,
        f"{n:,} (s)": f"{short:.3f}",
        f"{10 * n:,} (s)": f"{long:.3f}",
        "ratio": f"{long / short:.1f}",
        "bytes a patient": round(peak / (10 * n)),
    }


if __name__ == "__main__":
    n = int(sys.argv[1]) if len(sys.argv) > 1 else 10_000
    small, large = work(n), work(10 * n)
    print(pd.DataFrame(compare(name, small[name], large[name], n) for name in small).to_string(index=False))
