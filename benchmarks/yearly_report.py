"""A million patients in 2,000 cells, from CSV to the finished report, by the command in a process of its own."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import pandas as pd
from timing import peak_megabytes

# A twentieth of the records are excluded.
N_RECORDS, N_REGIONS, LIMIT_SECONDS, LIMIT_MB = 1_060_000, 9, 60, 2000


def measure() -> Iterator[dict[str, object]]:
    from sksurvrel.study import write_demo

    with tempfile.TemporaryDirectory() as folder:
        study = write_demo(folder, n_records=N_RECORDS, n_regions=N_REGIONS)
        threads = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        command = [sys.executable, __file__, "report", str(study), "--out", folder, "--quiet"]
        start = time.perf_counter()
        done = subprocess.run(command, stdout=subprocess.PIPE, check=True, env=os.environ | threads)
        seconds, (cpu_seconds, megabytes) = time.perf_counter() - start, json.loads(done.stdout)
        indicators, quality = (pd.read_csv(Path(folder, name)) for name in ("indicators.csv", "quality.csv"))
        yield {
            "patients": int(quality.loc[quality["site"] == "All records", "included"].sum()),
            "cells": len(indicators) // indicators["time"].nunique(),
            "seconds": round(seconds, 1),
            "CPU seconds": round(cpu_seconds, 1),
            "peak (MB)": round(megabytes),
            "page (MB)": round(Path(folder, "report.html").stat().st_size / 1e6, 1),
            "verdict": "ok" if seconds <= LIMIT_SECONDS and megabytes <= LIMIT_MB else "short",
        }


if __name__ == "__main__":
    if len(sys.argv) == 1:
        print(*measure())
    else:
        from sksurvrel.__main__ import main

        try:
            main()
        finally:
            print(json.dumps([time.process_time(), peak_megabytes()]))
