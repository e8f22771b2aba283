"""Time this library and R's relsurv on the colorectal data in one run, and check that their answers agree.

Needs Rscript with relsurv (Debian: r-cran-relsurv). Both sides start from data in memory; our time includes matching
patients to the table and building the design. Each side's time is its best of several runs.
"""

import shutil
import subprocess
import sys
import timeit
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.pipeline import make_pipeline

from sksurvrel import EsteveRegression, ExpectedHazard, Formula, NetSurvival
from sksurvrel.datasets import load_colorectal, load_ratetable

YEAR = 365.241
REPEATS = 7
TABLE = load_ratetable("slovenia")


def pohar_perme(X: pd.DataFrame, y: np.ndarray) -> np.ndarray:
    net = make_pipeline(ExpectedHazard(TABLE), NetSurvival()).fit(X, y)
    return net[-1].summary(np.array([365, 1095, 1826]) / YEAR)["estimate"].to_numpy()


def esteve(X: pd.DataFrame, y: np.ndarray) -> np.ndarray:
    model = make_pipeline(ExpectedHazard(TABLE), Formula("stage + site + sex + age"), EsteveRegression())
    return model.fit(X, y)[-1].summary()["coef"].to_numpy()


def compare(title: str, work: Callable[..., np.ndarray], last_day: int, tolerance: float) -> dict[str, object]:
    command = ["Rscript", str(Path(__file__).with_name("relsurv.R")), work.__name__, str(last_day), str(REPEATS)]
    output = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
    peer_seconds, *peer_answers = map(float, output.splitlines()[-1].split())

    run = partial(work, *load_colorectal(max_follow_up=last_day / YEAR))
    difference = np.abs(run() - peer_answers).max()
    if not difference <= tolerance:
        sys.exit(f"{title}: the answers differ by {difference:.2g}, more than {tolerance}.")
    seconds = min(timeit.repeat(run, number=1, repeat=REPEATS))
    return {
        "work": title,
        "relsurv (s)": f"{peer_seconds:.2f}",
        "sksurvrel (s)": f"{seconds:.3f}",
        "times faster": f"{peer_seconds / seconds:.0f}",
        "largest difference": f"{difference:.0e}",
    }


if __name__ == "__main__":
    if shutil.which("Rscript") is None:
        sys.exit("This benchmark needs R with relsurv. On Debian or Ubuntu: apt-get install r-cran-relsurv")
    rows = [
        compare("Pohar Perme, 5 years", pohar_perme, 1826, 2e-4),
        compare("Pohar Perme, 10 years", pohar_perme, 3652, 2e-4),
        compare("Pohar Perme, all 22 years", pohar_perme, 9000, 2e-4),
        compare("Estève, 5 years", esteve, 1826, 1e-3),
    ]
    print(pd.DataFrame(rows).to_string(index=False))
