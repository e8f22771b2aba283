"""Time and memory of read_registry and make_cohort as an extract grows, beside pandas reading the same file.

    python benchmarks/read_extract.py [rows ...]

Each measurement has a process of its own. Memory is the growth of that process's peak, on Linux or macOS.
"""

import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd

from sksurvrel.registry import make_cohort, read_registry

DATES = ["born", "diagnosed", "last_seen"]


def write_extract(path: Path, n_rows: int) -> None:
    """Ten columns, with semicolons, decimal commas, day-first dates and a Windows code page."""
    rng = np.random.default_rng(0)
    calendar = pd.date_range("1910-01-01", "2020-12-31").strftime("%d/%m/%Y").to_numpy()
    diagnosed = rng.integers(33_000, 37_000, n_rows)
    columns = {
        "id": np.char.zfill(np.arange(n_rows).astype(str), 8),
        "sex": rng.choice(["M", "F"], n_rows),
        "born": calendar[diagnosed - rng.integers(7000, 33_000, n_rows)],
        "diagnosed": calendar[diagnosed],
        "last_seen": calendar[diagnosed + rng.integers(0, 3500, n_rows)],
        "status": rng.choice(["óbito", "vivo", "ignorado"], n_rows, p=[0.5, 0.49, 0.01]),
        "site": rng.choice(["C18.7", "C187", "C19", "C20.9"], n_rows),
        "stage": rng.integers(1, 5, n_rows),
        "size": rng.integers(1, 200, n_rows) / 10,
        "district": rng.integers(1, 5000, n_rows),
    }
    pd.DataFrame(columns).to_csv(path, sep=";", decimal=",", encoding="cp1252", index=False)


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def measure_ours(path: Path) -> tuple[float, float, float]:
    memory, start = peak_megabytes(), time.process_time()
    frame = read_registry(path)
    read, memory = time.process_time(), peak_megabytes() - memory
    roles = {"birth_date": "born", "diagnosis_date": "diagnosed", "exit_date": "last_seen", "patient_id": "id"}
    make_cohort(frame, **roles, status="status", dead="óbito", alive="vivo", age_range=(15, 99))
    return read - start, memory, time.process_time() - read


def measure_pandas(path: Path) -> float:
    start = time.process_time()
    pd.read_csv(
        path, sep=";", decimal=",", encoding="cp1252", dtype={"id": str}, parse_dates=DATES, date_format="%d/%m/%Y"
    )
    return time.process_time() - start


def main() -> None:
    print("| Rows | File, MB | read_registry, s | Its memory, MB | make_cohort, s | pandas, told the layout, s |")
    print("|---" * 6 + "|")
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as fresh,
    ):
        path = Path(folder, "extract.csv")
        for n_rows in [int(argument) for argument in sys.argv[1:]] or [100_000, 1_000_000]:
            fresh.submit(write_extract, path, n_rows).result()
            reading, memory, cohort = fresh.submit(measure_ours, path).result()
            plain = fresh.submit(measure_pandas, path).result()
            size = path.stat().st_size / 1e6
            print(f"| {n_rows:,} | {size:.0f} | {reading:.1f} | {memory:.0f} | {cohort:.1f} | {plain:.1f} |")


if __name__ == "__main__":
    main()
