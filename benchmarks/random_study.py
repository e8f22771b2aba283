"""Random intercepts: agreement with mexhaz, coverage in simulation, cohorts with few excess deaths, and speed.

    python benchmarks/random_study.py peer FOLDER
    python benchmarks/random_study.py coverage [cohorts]
    python benchmarks/random_study.py sparse [cohorts]
    python benchmarks/random_study.py speed [patients]

FOLDER holds mexhaz's cohort as simdatn1.csv and its results as random_intercept.json. They are not part of sksurvrel.
"""

import json
import sys
import time
import warnings
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sksurv.util import Surv
from timing import peak_megabytes

import sksurvrel as sr

RATE, EFFECT, END, BREAKS = 0.15, 0.4, 5.0, [0, 1, 5]
# The population hazard is constant, and one of these.
RATES = pd.DataFrame({"age": 0, "risk": range(4), "rate": [0.01, 0.02, 0.05, 0.12]})
EXPECTED = sr.ExpectedHazard(sr.RateTable.from_frame(RATES, year=None, strata=["risk"]))
MODELS = {
    "Estève": sr.EsteveRegression(BREAKS, random="hospital"),
    "Weibull": sr.ParametricExcessRegression(random="hospital"),
    "spline": sr.SplineExcessRegression(df=4, random="hospital"),
}
LIMITS = ["estimate", "lower", "upper"]


def timed(model: Any, X: pd.DataFrame, y: Any) -> float:
    start = time.process_time()
    model.fit(X, y)
    return time.process_time() - start


def peer(folder: str) -> None:
    data, reference = (
        pd.read_csv(Path(folder, "simdatn1.csv")),
        json.loads(Path(folder, "random_intercept.json").read_text()),
    )
    rates = pd.DataFrame({"age": 0, "patient": data.index, "rate": data["popmrate"]})
    expected = sr.ExpectedHazard(sr.RateTable.from_frame(rates, year=None, strata=["patient"]))
    X = expected.fit_transform(data.assign(patient=data.index))[
        ["agecr", "depindex", "IsexH", "clust", "expected_hazard"]
    ]
    y, years = Surv.from_arrays(data["vstat"] == 1, data["timesurv"]), reference["years"]
    models = {"weibull": sr.ParametricExcessRegression(), "piecewise": sr.EsteveRegression([0, 0.5, 1, 2, 3, 5, 10])}
    failed = False
    for name, model in models.items():
        theirs, seconds = reference["models"][name], timed(model.set_params(random="clust"), X, y)
        table, effects, clusters = model.summary(), model.random_effects_, theirs["clusters"]
        table = table.iloc[[*range(3, len(table) - 1), 0, 1, 2, -1]]
        # The peer leaves out the cumulative population hazard.
        ours = model.log_likelihood_ + data["popmrate"] @ data["timesurv"]
        without = ours - model.random_test_.statistic / 2
        gaps = {
            "coefficients": (table["coef"] - theirs["coef"], 2e-4),
            "standard errors, relative": (table["std_error"] / theirs["std_error"] - 1, 5e-3),
            "log-likelihood": (ours - theirs["log_likelihood"], 1e-3),
            "log-likelihood at sd 0": (without - theirs["log_likelihood_without_random_effect"], 1e-3),
            "modes": (effects["coef"] - clusters["mode"], 2e-4),
            "conditional sd": (effects["conditional_sd"] - clusters["conditional_sd"], 2e-4),
            "modes' standard errors, relative": (effects["std_error"] / clusters["std_error"] - 1, 1e-2),
        }
        for key, predict, label in [
            ("net_survival_at_u_0", model.net_survival_interval, sr.MEDIAN_CLUSTER),
            ("excess_hazard_at_u_0", model.excess_hazard_interval, sr.MEDIAN_CLUSTER),
            ("net_survival_marginal", model.net_survival_interval, None),
        ]:
            found = [
                predict(X.head(1).assign(**values, clust=label), years)[LIMITS]
                - pd.DataFrame(theirs[key][patient])[LIMITS].to_numpy()
                for patient, values in reference["patients"].items()
            ]
            gaps[f"{key} and limits"] = (np.array(found), 2e-4)
        print(f"{name}: {seconds:.2f} CPU seconds; mexhaz {theirs['cpu_seconds']}, from another run")
        for what, (gap, allowed) in gaps.items():
            failed |= not np.max(np.abs(gap)) <= allowed
            print(f"  {what:36}{np.max(np.abs(gap)):9.1e} of {allowed:.0e}")
    sys.exit(failed)


def cohort(seed: int, n_clusters: int, size: int, sd: float, rate: float = RATE, late: bool = False) -> tuple[Any, ...]:
    """X, y, entry and the true intercepts. With `late`, those who die before their entry are never seen."""
    rng, n = np.random.default_rng(seed), n_clusters * size
    hospital, x, risk = rng.integers(n_clusters, size=n), rng.normal(size=n), rng.integers(len(RATES), size=n)
    intercepts = rng.normal(0, sd, n_clusters)
    death = rng.exponential(1 / (RATES["rate"].to_numpy()[risk] + rate * np.exp(EFFECT * x + intercepts[hospital])))
    entry = np.maximum(rng.uniform(-2, 4, n), 0) * late
    X = EXPECTED.fit_transform(pd.DataFrame({"x": x, "hospital": hospital, "age": 60.0, "risk": risk}))
    y, seen = Surv.from_arrays(death < END, np.minimum(death, END)), death > entry
    return X.loc[seen, ["x", "hospital", "expected_hazard"]], y[seen], entry[seen], intercepts


def covers(table: pd.DataFrame, truth: Any) -> float:
    return float(np.mean((table["lower"] <= truth) & (truth <= table["upper"])))


def one_cohort(model: Any, seed: int, n_clusters: int, size: int, sd: float, late: bool) -> dict[str, float]:
    X, y, entry, intercepts = cohort(seed, n_clusters, size, sd, late=late)
    table, effects = model.fit(X, y, entry=entry).summary(), model.random_effects_
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    ratios, patients = (
        np.exp(intercepts[effects.index]),
        X.iloc[[0] * len(effects)].assign(x=0.0, hospital=effects.index),
    )
    mean = np.average(np.exp(-3 * RATE * np.exp(sd * nodes)), weights=weights)
    return {
        "mean coef": model.coef_[0],
        "mean sd": model.random_sd_,
        "p < 0.05": model.random_test_.p_value < 0.05,
        "coef": covers(table.loc[["x"]], np.exp(EFFECT)),
        "sd": covers(table.loc[["random sd"]], sd),
        "effects": covers(effects, ratios),
        "known": covers(model.net_survival_interval(patients, 3), np.exp(-3 * RATE * ratios)),
        "new": covers(model.net_survival_interval(patients.head(1).assign(hospital=None), 3), mean),
    }


def coverage(cohorts: str = "200") -> None:
    """The share of 95% intervals that hold the truth; `known` and `new` are net survival at three years."""
    warnings.simplefilter("ignore")
    for name, *design in [
        ("Estève", 50, 30, 0.4, False),
        ("Estève", 50, 30, 0.4, True),
        ("Estève", 50, 30, 0.0, False),
        ("Estève", 50, 30, 0.1, False),
        ("Estève", 10, 100, 0.4, False),
        ("Weibull", 200, 4, 0.6, False),
        ("spline", 50, 30, 0.4, False),
        ("spline", 50, 30, 0.0, False),
    ]:
        found = pd.DataFrame([one_cohort(MODELS[name], seed, *design) for seed in range(int(cohorts))]).mean()
        print(name, "{} clusters of {}, sd {}, late entry {}:".format(*design), found.round(3).to_dict(), flush=True)


def sparse(cohorts: str = "20") -> None:
    """What becomes of fits to 200 patients with few excess deaths or none."""
    for name, model in MODELS.items():
        for rate in 0.0, 0.01:
            fates: Counter[str] = Counter()
            for seed in range(int(cohorts)):
                with warnings.catch_warnings(record=True, action="always") as caught:
                    table = model.fit(*cohort(seed, 10, 20, 0.5, rate)[:2]).summary()
                finite = np.isfinite(table[["std_error", "upper"]]).all(axis=None)
                kinds = sorted({each.category.__name__ for each in caught})
                fates[" and ".join(kinds) or ("finite" if finite else "silently not finite")] += 1
            print(name, rate, dict(fates), flush=True)


def speed(patients: str = "100000") -> None:
    X, y, *_ = cohort(0, 5000, int(patients) // 5000, 0.3)
    for name, model in MODELS.items():
        seconds = timed(model, X, y)
        print(
            f"{name}, 5,000 clusters: {seconds:.1f} CPU seconds, sd {model.random_sd_:.3f}, {peak_megabytes():.0f} MB"
        )


if __name__ == "__main__":
    {"peer": peer, "coverage": coverage, "sparse": sparse, "speed": speed}[sys.argv[1]](*sys.argv[2:])
