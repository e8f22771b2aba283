"""Cohorts of any size for the benchmarks: the colorectal patients, resampled with jitter."""

import numpy as np
import pandas as pd

from sksurvrel import ExpectedHazard
from sksurvrel.datasets import load_colorectal, load_ratetable

YEAR = 365.241
LAST_DAY = 1826
TIMES = np.array([365, 1095, 1826]) / YEAR
FORMULA = "stage + site + sex + age"
TABLE = load_ratetable("slovenia")


def expected() -> ExpectedHazard:
    return ExpectedHazard(TABLE)


def colorectal(n_patients: int, *, tied: bool, youngest: float = 0) -> tuple[pd.DataFrame, np.ndarray]:
    """Ages and dates move by up to half a year, and times by up to 15 days. Follow-up ends after five years.

    With `tied`, times are whole days, as in a registry. Otherwise no two deaths share a time.
    """
    random = np.random.default_rng(0)
    X, y = load_colorectal()
    rows = random.choice(np.flatnonzero(X["age"] >= youngest), n_patients)
    X, y = X.iloc[rows].reset_index(drop=True), y[rows]
    X["age"] = (np.round(X["age"] * YEAR) + random.integers(-182, 183, n_patients)) / YEAR
    X["diagnosis_date"] += random.integers(-182, 183, n_patients).astype("timedelta64[D]")
    days = np.abs(y["time"] * YEAR + random.uniform(-15, 15, n_patients))
    # relsurv drops deaths on day 0.
    days = np.ceil(days) if tied else days + 0.5
    y["event"] &= days <= LAST_DAY
    y["time"] = np.minimum(days, LAST_DAY) / YEAR
    return X, y


def with_causes(y: np.ndarray) -> np.ndarray:
    """The same follow-up, with a random quarter of the deaths given a second cause."""
    cause = y["event"] * np.random.default_rng(1).choice([1, 2], len(y), p=[0.75, 0.25])
    return np.rec.fromarrays([cause, y["time"]], names="cause,time")
