"""Time Cox's regression with standard errors here and in R's survival::coxph, and check that the answers agree.

Needs Rscript with survival. The cohorts are the colorectal data resampled, with ages and times jittered. Both sides
start from a data frame in memory, build their own design, and report the least CPU time of several fits.
"""

import shutil
import subprocess
import sys
import tempfile
import time
import timeit
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.pipeline import make_pipeline
from sksurv.util import Surv

from sksurvrel import CoxRegression, Formula
from sksurvrel.datasets import load_colorectal

SIZES = (30_000, 100_000)
REPEATS = 7
FORMULA = "stage + site + sex + age"
# Near ties stay apart, as they do here; that also spares coxph some work.
PEER = f"""
library(survival)
cohort <- read.csv(commandArgs(trailingOnly = TRUE), colClasses = c(stage = "factor", site = "factor", sex = "factor"))
work <- function() {{
  fit <- coxph(Surv(days, dead) ~ {FORMULA}, cohort, timefix = FALSE)
  c(coef(fit), sqrt(diag(vcov(fit))))
}}
answers <- work()
seconds <- replicate({REPEATS}, sum(system.time(work())[1:2]))
cat(format(c(min(seconds), answers), digits = 12))
"""


def resample(n: int, *, tied: bool) -> tuple[pd.DataFrame, np.ndarray]:
    rng = np.random.default_rng(0)
    X, y = load_colorectal()
    rows = rng.integers(len(y), size=n)
    event, years = (y[field][rows] for field in y.dtype.names)
    days = years * 365.241 * rng.uniform(0.95, 1.05, n)
    X = X.iloc[rows].reset_index(drop=True)
    return X.assign(age=X["age"] + rng.uniform(-0.5, 0.5, n)), Surv.from_arrays(event, np.ceil(days) if tied else days)


def compare(n: int, *, tied: bool) -> dict[str, object]:
    X, y = resample(n, tied=tied)

    def fit() -> np.ndarray:
        table = make_pipeline(Formula(FORMULA), CoxRegression()).fit(X, y)[-1].summary()
        return np.append(table["coef"], table["std_error"])

    with tempfile.TemporaryDirectory() as folder:
        script, data = Path(folder) / "peer.R", Path(folder) / "cohort.csv"
        script.write_text(PEER)
        codes = {name: X[name].cat.codes for name in ("stage", "site", "sex")}
        X.assign(**codes, days=y["time"], dead=y["event"].astype(int)).to_csv(data, index=False)
        output = subprocess.run(["Rscript", script, data], stdout=subprocess.PIPE, text=True, check=True).stdout
    peer_seconds, *peer_answers = map(float, output.split())
    difference = np.abs(fit() - peer_answers).max()
    if not difference <= 1e-6:
        sys.exit(f"With {n} patients the answers differ by {difference:.2g}.")
    seconds = min(timeit.repeat(fit, timer=time.process_time, number=1, repeat=REPEATS))
    return {
        "patients": n,
        "times": "whole days" if tied else "untied",
        "coxph (s)": f"{peer_seconds:.3f}",
        "sksurvrel (s)": f"{seconds:.3f}",
        "times faster": f"{peer_seconds / seconds:.1f}",
        "largest difference": f"{difference:.0e}",
    }


if __name__ == "__main__":
    if shutil.which("Rscript") is None:
        sys.exit("This benchmark needs R with survival. On Debian or Ubuntu: apt-get install r-cran-survival")
    print(pd.DataFrame(compare(n, tied=tied) for n in SIZES for tied in (True, False)).to_string(index=False))
