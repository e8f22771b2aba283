"""Standard errors of Brenner's method, crude mortality and the reference-adjusted measures, beside their true spread.

    python benchmarks/weights_study.py [resamples]

The first table is the standard error over a bootstrap's, on the colorectal cohort. The second is the coverage of 95%
intervals in simulated cohorts, where the truth is the estimate from 400,000 patients.
"""

import sys
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import sksurvrel as sr
from sksurvrel.datasets import load_colorectal, load_ratetable, make_relative_survival

Estimate = Callable[[pd.DataFrame, Any, Any], pd.DataFrame]
SLOVENIA, US = load_ratetable("slovenia"), load_ratetable("us")


def curve(model: Any, method: str = "summary", **options: Any) -> Estimate:
    return lambda X, y, weight: getattr(model.fit(X, y, weight), method)([1, 5], **options)


def estimates(standard: str) -> dict[str, Estimate]:
    brenner = {"standard": standard, "standard_method": "brenner"}
    return {
        "direct": curve(sr.NetSurvival(standard=standard)),
        "Brenner": curve(sr.NetSurvival(**brenner)),
        "Brenner, Ederer II": curve(sr.NetSurvival("ederer2", **brenner)),
        "Brenner, Hakulinen": curve(sr.NetSurvival("hakulinen", closing_date=2018, **brenner)),
        "Brenner, period": curve(sr.NetSurvival(period=(1999, 2002), **brenner)),
        "crude": curve(sr.CrudeMortality()),
        "crude, Brenner": curve(sr.CrudeMortality(**brenner)),
        "crude, period": curve(sr.CrudeMortality(period=(1999, 2002))),
        "years lost": curve(sr.CrudeMortality(), "years_lost"),
        "life table, other causes": curve(sr.ActuarialSurvival(range(6), crude=True), measure="crude-population"),
        "reference-adjusted": lambda X, y, weight: sr.reference_adjusted(X, y, US, [1, 5], sample_weight=weight),
    }


def beside_bootstrap(resamples: int) -> None:
    X, y = load_colorectal(max_follow_up=5.5)
    X, y = sr.ExpectedHazard(SLOVENIA).fit_transform(X)[X.age >= 15], y[X.age >= 15]
    counts = np.random.default_rng(0).multinomial(len(y), np.full(len(y), 1 / len(y)), resamples)
    for name, estimate in estimates("icss3").items():
        spread = np.std([estimate(X, y, weight).estimate for weight in counts], axis=0, ddof=1)
        print(f"{name:26}", (estimate(X, y, None).std_error / spread).round(2).tolist(), flush=True)


def coverage(cohorts: int, n: int) -> None:
    def cohort(size: int, seed: int) -> tuple[pd.DataFrame, Any, None]:
        options = {"coef": (), "age_coef": 0.04, "age_range": (35, 90), "max_follow_up": 5.5}
        X, y = make_relative_survival(size, random_state=seed, **options)
        return sr.ExpectedHazard(SLOVENIA).fit_transform(X), y, None

    everyone, samples = cohort(400_000, 0), [cohort(n, seed + 1) for seed in range(cohorts)]
    for name, estimate in estimates("icss1").items():
        truth, covered = estimate(*everyone).estimate, []
        for sample in samples:
            try:
                found = estimate(*sample)
            except ValueError:  # An age group is empty.
                continue
            covered.append(((found.lower <= truth) & (truth <= found.upper)).where(found.estimate.notna()))
        print(f"{name:26}", (100 * pd.DataFrame(covered).astype(float).mean()).round(1).tolist(), flush=True)


if __name__ == "__main__":
    repeats = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    with warnings.catch_warnings(action="ignore"):
        print("Standard error over the bootstrap's, at one and five years for each quantity")
        beside_bootstrap(repeats)
        for n in (60, 500):
            print(f"Coverage in cohorts of {n}")
            coverage(repeats, n)
