"""Time `survival_indicators` on a million patients in 2,000 cells, with and without totals.

Usage: python benchmarks/indicators.py [patients]
"""

import resource
import sys
import time

import numpy as np
import pandas as pd

from sksurvrel import ActuarialSurvival, ExpectedHazard, NetSurvival, Period, survival_indicators
from sksurvrel.datasets import load_ratetable, make_relative_survival

YEAR = 365.241
BY = ["site", "sex", "region"]


def registry(n_patients: int) -> tuple[pd.DataFrame, np.ndarray]:
    """25 sites and 10 regions of uneven size, diagnosed over 20 years and followed, in whole days, for two more."""
    random = np.random.default_rng(1)
    X, y = make_relative_survival(
        n_patients,
        coef=[],
        age_coef=0.02,
        age_range=(15, 99),
        year_range=(1990, 2010),
        max_follow_up=22,
        random_state=0,
    )
    for name, labels in [("site", [f"C{code}" for code in range(43, 68)]), ("region", list("ABCDEFGHIJ"))]:
        share = 1 / np.arange(1, len(labels) + 1)
        X[name] = random.choice(labels, n_patients, p=share / share.sum())
    X["patient"] = random.integers(10 * n_patients, size=n_patients)
    potential, days = (pd.Timestamp("2011-12-31") - X["diagnosis_date"]).dt.days, np.floor(y["time"] * YEAR)
    y["event"], y["time"] = y["event"] & (days <= potential), np.minimum(days, potential) / YEAR
    return ExpectedHazard(load_ratetable("slovenia")).fit_transform(X), y


def main(n_patients: int) -> None:
    X, y = registry(n_patients)
    periods = [*(Period.years(first, first + 4) for first in (1990, 1995, 2000)), Period.years(2005, 2009, "period")]
    shared = {"standard": "icss", "site": "site", "patient_id": "patient", "periods": periods}
    for name, options in {
        "no totals": {},
        "totals of sex and region": {"totals": ["sex", "region"]},
        "totals of site, sex and region": {"totals": BY},
        "no totals, Ederer II": {"estimator": NetSurvival("ederer2")},
        "no totals, yearly life table": {"estimator": ActuarialSurvival(range(6))},
    }.items():
        start = time.process_time()
        table = survival_indicators(X, y, BY, [1, 3, 5], **shared, **options)
        seconds, peak = time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        statuses = table["status"].value_counts().to_dict()
        print(f"{name}: {len(table) // 3} cells, {seconds:.1f} CPU seconds, {peak:.0f} MB at most so far; {statuses}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 1_000_000)
