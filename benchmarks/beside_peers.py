"""This library and its peers on the same cohorts. Each side runs in a process of its own, from data in memory."""

import importlib.util
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from cohorts import YEAR, colorectal

HERE = Path(__file__).parent


class Comparison(NamedTuple):
    work: str
    peer: str
    # How many times as fast we mean to be, and how far the answers may differ.
    target: float
    tolerance: float
    sizes: Sequence[int] = (30_000, 100_000)
    youngest: float = 0


COMPARISONS = [
    Comparison("pohar_perme", "relsurv", 60, 2e-4),
    Comparison("ederer2", "relsurv", 60, 2e-4),
    Comparison("crude_mortality", "relsurv", 60, 2e-4),
    # The root of chi-square, which does not grow apart with the size.
    Comparison("net_logrank", "relsurv", 40, 0.01),
    Comparison("esteve", "relsurv", 30, 1e-3),
    # relsurv stops at the rates of 0 that the young pass through.
    Comparison("andersen", "relsurv", 10, 0.01, youngest=36),
    # The smoothers differ. This is 1.5 standard errors of the coefficients for stage.
    Comparison("em", "relsurv", 20, 0.17, sizes=(6_000,)),
    Comparison("cox", "survival", 1, 1e-6),
    Comparison("fine_gray", "comprisk", 1, 1e-4, sizes=(6_000, 30_000, 100_000)),
    Comparison("concordance", "sksurv", 50, 1e-12, sizes=(40_000,)),
]


class Run(NamedTuple):
    seconds: float
    megabytes: float
    answers: np.ndarray


def check_peers(comparisons: Sequence[Comparison]) -> None:
    peers = {comparison.peer for comparison in comparisons}
    if peers & {"relsurv", "survival"} and shutil.which("Rscript") is None:
        sys.exit("The benchmark needs R with relsurv. On Debian or Ubuntu: apt-get install r-cran-relsurv")
    if "comprisk" in peers and importlib.util.find_spec("comprisk") is None:
        sys.exit("The benchmark needs comprisk: pip install comprisk")


def compare(comparison: Comparison, patience: float) -> Iterator[dict[str, object]]:
    """A peer that is not done in `patience` seconds is stopped, and not tried on more patients."""
    for tied in (True, False):
        gave_up = False
        for size in comparison.sizes:
            with tempfile.TemporaryDirectory() as folder:
                pickle, csv = _save(*colorectal(size, tied=tied, youngest=comparison.youngest), Path(folder), tied)
                ours = _run([sys.executable, HERE / "sides.py", comparison.work, pickle], None)
                command = [sys.executable, HERE / "sides.py", f"{comparison.peer}_{comparison.work}", pickle]
                if comparison.peer in ("relsurv", "survival"):
                    command = ["Rscript", HERE / "peers.R", comparison.work, csv]
                theirs = None if gave_up else _run(command, patience)
            gave_up = theirs is None
            yield {"work": comparison.work, "patients": size, "times": "days" if tied else "untied"} | _row(
                comparison, ours, theirs, patience
            )


def _save(X: pd.DataFrame, y: np.ndarray, folder: Path, tied: bool) -> tuple[Path, Path]:
    pd.to_pickle((X, y), folder / "cohort.pickle")
    days = np.round(y["time"] * YEAR, 0 if tied else 10)
    X.assign(event=y["event"].astype(int), time=days).to_csv(folder / "cohort.csv", index=False)
    return folder / "cohort.pickle", folder / "cohort.csv"


def _run(command: list[object], patience: float | None) -> Run | None:
    try:
        done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=patience)
    except subprocess.TimeoutExpired:
        return None
    if done.returncode:
        sys.exit(f"{' '.join(map(str, command))} failed:\n{done.stderr}")
    seconds, megabytes, *answers = map(float, done.stdout.splitlines()[-1].split())
    return Run(seconds, megabytes, np.array(answers))


def _row(comparison: Comparison, ours: Run, theirs: Run | None, patience: float) -> dict[str, object]:
    # A stopped peer also spent a few seconds starting and reading its data.
    seconds, over = (patience - 5, ">") if theirs is None else (theirs.seconds, "")
    ratio = seconds / ours.seconds
    difference = np.nan if theirs is None else np.abs(ours.answers - theirs.answers).max()
    disagree = theirs is not None and not difference <= comparison.tolerance
    return {
        "peer (s)": f"{over}{seconds:.3g}",
        "ours (s)": f"{ours.seconds:.3g}",
        "faster": f"{over}{ratio:.{int(ratio < 10)}f}",
        "target": comparison.target,
        "peer (MB)": "" if theirs is None else f"{theirs.megabytes:.0f}",
        "ours (MB)": f"{ours.megabytes:.0f}",
        "differ by": "" if theirs is None else f"{difference:.0e}",
        "verdict": "DISAGREE" if disagree else "ok" if ratio >= comparison.target else "short",
    }
