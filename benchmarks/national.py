"""Ten million patients. Each fit has a process of its own, whose peak memory includes the data."""

import subprocess
import sys
import time
from collections.abc import Iterator

from cohorts import FORMULA, TIMES, colorectal, expected
from sklearn.pipeline import make_pipeline
from timing import peak_megabytes

import sksurvrel as sr

N_PATIENTS, LIMIT_MB = 10_000_000, 4000


def measure() -> Iterator[dict[str, object]]:
    for work in ("pohar_perme", "esteve"):
        for times, n_jobs in [("days", 1), ("days", 2), ("untied", 1)]:
            command = [sys.executable, __file__, work, times, str(n_jobs)]
            seconds, megabytes = map(float, subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout.split())
            yield {
                "work": work,
                "times": times,
                "n_jobs": n_jobs,
                "seconds": round(seconds, 1),
                "peak (MB)": round(megabytes),
                "verdict": "ok" if megabytes <= LIMIT_MB else "short",
            }


if __name__ == "__main__":
    work, times, n_jobs = sys.argv[1:]
    X, y = colorectal(N_PATIENTS, tied=times == "days")
    start = time.perf_counter()
    if work == "pohar_perme":
        make_pipeline(expected(), sr.NetSurvival(n_jobs=int(n_jobs))).fit(X, y)[-1].summary(TIMES)
    else:
        make_pipeline(expected(), sr.Formula(FORMULA), sr.EsteveRegression(n_jobs=int(n_jobs))).fit(X, y)[-1].summary()
    print(time.perf_counter() - start, peak_megabytes())
