"""Small tables and cohorts, and the peers' results."""

import json
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from sksurv.util import Surv

from sksurvrel import ExpectedHazard, RateTable
from sksurvrel.datasets import load_ratetable

YEAR = 365.241
DATA = Path(__file__).parent / "data"
REFERENCE = json.loads((DATA / "colorectal.json").read_text()) | json.loads((DATA / "peer_results.json").read_text())


def outcome(event, time):
    return Surv.from_arrays(np.asarray(event, dtype=bool), time)


def table_frame(ages=(0, 50, 70), years=(1990, 2000, 2010), seed=0, highest=0.3, **strata):
    strata = strata or {"sex": ["male", "female"]}
    frame = pd.DataFrame(product(ages, years, *strata.values()), columns=["age", "year", *strata])
    return frame.assign(rate=np.random.default_rng(seed).uniform(0, highest, len(frame)))


def constant_table(rate):
    return RateTable.from_frame(pd.DataFrame({"age": [0], "rate": [rate]}), year=None, strata=())


def patients(**columns):
    defaults = {"age": [60.0, 72.5, 81.0], "sex": ["male", "female", "male"], "diagnosis_date": "2001-03-04"}
    return pd.DataFrame(defaults | columns)


def attach(X, table=None, **options):
    return ExpectedHazard(table or load_ratetable("slovenia"), **options).fit_transform(X)


def design(X, columns=(), table=None, **options):
    """Numeric covariates and the expected hazard, without a Formula."""
    return attach(X, table, **options)[[*columns, "expected_hazard"]]


def random_cohort(seed, n=40, *, ties=False):
    """Patients, y, whole weights and entry times; half enter late."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(
        {
            "age": rng.uniform(35, 80, n),
            "sex": rng.choice(["male", "female"], n),
            "diagnosis_date": np.datetime64("1993-01-01") + rng.integers(0, 5000, n).astype("timedelta64[D]"),
            "x": rng.normal(size=n),
        }
    )
    time = np.minimum(rng.exponential(3, n), 6)
    entry = time * rng.uniform(0, 0.9, n) * (rng.random(n) < 0.5)
    if ties:
        time, entry = np.floor(time * 2) / 2, np.floor(entry) / 2
    return X, outcome(rng.random(n) < 0.7, time), rng.integers(1, 4, n), entry
