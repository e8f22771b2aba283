"""Time and memory of decoding a CSV file, beside pandas.read_csv: python benchmarks/reading_files.py"""

import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from sksurvrel._core.files.read import read_table


def write_extract(path: Path, n_rows: int) -> None:
    rng = np.random.default_rng(0)
    days = np.datetime64("2000-01-01") + rng.integers(0, 7000, (3, n_rows))
    columns = {
        "id": np.char.zfill(np.arange(n_rows).astype(str), 8),
        **dict(zip(["born", "diagnosed", "exit"], days.astype(str), strict=True)),
        "sex": rng.choice(["M", "F"], n_rows),
        "site": rng.choice(["C18.7", "C20"], n_rows),
        "region": rng.choice(["São Paulo", "Pará"], n_rows),
        "size": rng.uniform(0, 9, n_rows).round(1),
    }
    pd.DataFrame(columns).to_csv(path, sep=";", decimal=",", index=False)


def seconds(read: Callable[[], object]) -> float:
    start = time.process_time()
    read()
    return time.process_time() - start


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for n_rows in 100_000, 1_000_000:
            write_extract(path := Path(folder, "extract.csv"), n_rows)
            ours = seconds(partial(read_table, path))
            theirs = seconds(partial(pd.read_csv, path, sep=";", dtype=object))
            tracemalloc.start()
            read_table(path)
            peak = tracemalloc.get_traced_memory()[1] / path.stat().st_size
            tracemalloc.stop()
            print(f"{n_rows:>9,} rows: {ours:.2f} s, {ours / theirs:.1f} x pandas; peak memory {peak:.1f} x the file")
