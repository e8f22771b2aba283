"""Seeded studies of TensorExcessRegression. Each prints a table.

python benchmarks/tensor_study.py speed     # CPU seconds on the colorectal cohort, beside survPen's
python benchmarks/tensor_study.py million   # time, age and year on a million patients: seconds and memory
python benchmarks/tensor_study.py coverage  # bias and coverage, with and without the allowance for smoothing
python benchmarks/tensor_study.py sparse    # cohorts with few excess deaths
python benchmarks/tensor_study.py penalty   # why SplineExcessRegression uses fewer degrees of freedom than survPen
"""

import argparse
import json
import resource
import time
import warnings
from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path
from types import SimpleNamespace
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
from sklearn.base import clone
from sksurv.util import Surv

import sksurvrel as sr
from sksurvrel.datasets import load_colorectal, load_ratetable, make_relative_survival
from sksurvrel.excess._engine.smoothing import choose_alpha_in_full
from sksurvrel.excess._splines import penalised_family, spline_family
from sksurvrel.excess._splines.natural_spline import roughness_modes

EXPECTED = sr.ExpectedHazard(load_ratetable("slovenia"))
COLUMNS = ["x0", "age", "year", "expected_hazard"]
THREE = {"time": 6, "age": 5, "year": 3}
EDGES = np.linspace(0, 1, 201) ** 2 * 5
LogHazard = Callable[[Any, Any, Any], Any]
# Of time, of age in decades from 65, and of decades from 2000.
TRUTHS: dict[str, LogHazard] = {
    "flat": lambda t, a, y: np.log(0.2) - 0.2 * t + 0.2 * a - 0.3 * y,
    "fading": lambda t, a, y: np.log(0.08 + 0.5 * np.exp(-3 * t + 0.5 * a)) + 0.05 * a**2 - 0.4 * y * np.exp(-t / 2),
    "bent": lambda t, a, y: -1.8 + 1.2 * t * np.exp(-t) - 0.25 * t + 0.3 * np.sin(1.2 * a) - 0.3 * np.tanh(4 * y),
}


def cumulative(truth: LogHazard, X: pd.DataFrame) -> Any:
    """At `EDGES`, for each patient."""
    age, year = ((X[[name]].to_numpy() - middle) / 10 for name, middle in (("age", 65), ("year", 2000)))
    hazard = np.exp(truth((EDGES[1:] + EDGES[:-1]) / 2, age, year) + 0.5 * X[["x0"]].to_numpy())
    return np.pad(np.cumsum(hazard * np.diff(EDGES), axis=1), ((0, 0), (1, 0)))


def cohort(truth: LogHazard, n: int, seed: int, ages: tuple[float, float] = (35, 90)) -> tuple[pd.DataFrame, Any]:
    rng = np.random.default_rng(seed)
    X, other = make_relative_survival(n, baseline_rate=0, max_follow_up=5, age_range=ages, random_state=rng)
    X["year"] = X.diagnosis_date.dt.year + (X.diagnosis_date.dt.day_of_year - 0.5) / 366
    net = np.concatenate(
        [
            [
                np.interp(rng.standard_exponential(), row, EDGES, right=np.inf)
                for row in cumulative(truth, X[k : k + 5000])
            ]
            for k in range(0, n, 5000)
        ]
    )
    y = Surv.from_arrays(other["event"] | (net < other["time"]), np.minimum(net, other["time"]))
    return EXPECTED.fit_transform(X)[COLUMNS], y


def colorectal(formula: str, years: float) -> tuple[pd.DataFrame, Any]:
    X, y = load_colorectal(max_follow_up=years)
    X["year"] = 1970 + (X.diagnosis_date - pd.Timestamp("1970-01-01")).dt.days / 365.241
    return sr.Formula(formula).fit_transform(EXPECTED.fit_transform(X)), y


def seconds(model: Any, X: pd.DataFrame, y: Any) -> float:
    start = time.process_time()
    model.fit(X, y)
    return time.process_time() - start


def speed() -> pd.DataFrame:
    """The median of five fits. survPen's seconds were recorded in another run."""
    rows = {}
    for name, peer in json.loads((Path(__file__).parents[1] / "tests/data/tensor.json").read_text()).items():
        X, y = colorectal(" + ".join(["stage", *list(peer["knots"])[1:]]), 10)
        own = np.median([seconds(sr.TensorExcessRegression(peer["knots"]), X, y) for _ in range(5)])
        rows[name] = {"seconds": own, "survPen, another run": peer["cpu_seconds"], "ratio": peer["cpu_seconds"] / own}
    return pd.DataFrame(rows).T


def million() -> pd.DataFrame:
    """The memory is the peak of the whole process, the simulation included."""
    model = sr.TensorExcessRegression(THREE)
    taken = seconds(model, *cohort(TRUTHS["fading"], 1_000_000, 0))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    found = {"seconds": taken, "GB": peak, "steps": model.n_iter_, "df": model.effective_df_, "x0": model.coef_[0]}
    return pd.DataFrame([found])


def compare(model: Any, truth: LogHazard, X: pd.DataFrame, ages: list[float]) -> pd.DataFrame:
    """Estimates with their limits beside the truth: nine patients at five times, and the trend in X."""
    times, years = EDGES[[28, 63, 89, 141, 190]], [1996, 2000, 2003]
    patients = X[:9].assign(x0=0.0, age=np.repeat(ages, 3), year=np.tile(years, 3) + 0.5)
    age, year = ((patients[[name]].to_numpy() - middle) / 10 for name, middle in (("age", 65), ("year", 2000)))
    standard = {0: 0.4, ages[1]: 0.6}
    weight = np.where(old := X.age >= ages[1], 0.6 / old.sum(), 0.4 / (~old).sum())
    survival = np.exp(-cumulative(truth, patients)[:, np.searchsorted(EDGES, times)])
    tables = {
        "hazard": model.excess_hazard_interval(patients, times).assign(truth=np.exp(truth(times, age, year)).ravel()),
        "survival": model.net_survival_interval(patients, times).assign(truth=survival.ravel()),
        "trend": sr.standardised_trend(model, X, times[-1], years=years, standard=standard).assign(
            truth=[weight @ np.exp(-cumulative(truth, X.assign(year=each + 0.5))[:, 190]) for each in years]
        ),
        "ratio": model.summary()[:1].rename(columns={"exp_coef": "estimate"}).assign(truth=np.exp(0.5)),
    }
    found = pd.concat({name: table.reset_index() for name, table in tables.items()}, names=["quantity", "point"])
    found = found.eval("covered = 100 * (lower <= truth <= upper)").eval("error = estimate - truth")
    return found.eval("width = upper - lower")[["covered", "error", "width"]].astype(float)


def coverage(n_cohorts: int = 50, cases: Any = (("flat", 3), ("fading", 3), ("bent", 3), ("bent", 5))) -> pd.DataFrame:
    """Cohorts of 3,000. "given" is the same fit with the chosen weights taken as known, as in survPen's default."""
    tables = {}
    for name, n_knots in cases:
        truth, first = TRUTHS[name], 1000 * list(TRUTHS).index(name)
        for seed in range(first, first + n_cohorts):
            X, y = cohort(truth, 3000, seed)
            model = sr.TensorExcessRegression(THREE | {"year": n_knots}).fit(X, y)
            for kind, fit in ("auto", model), ("given", clone(model).set_params(smoothing=model.smoothing_).fit(X, y)):
                tables[f"{name}, {n_knots} knots of year", kind, seed] = compare(fit, truth, X[:200], [45, 65, 82])
    points = pd.concat(tables, names=["truth", "smoothing", "seed"]).groupby(
        ["truth", "quantity", "smoothing", "point"]
    )
    return (
        points.mean()
        .groupby(["truth", "quantity", "smoothing"])
        .agg(mean=("covered", "mean"), worst=("covered", "min"), bias=("error", "mean"), width=("width", "mean"))
    )


def sparse(n_cohorts: int = 12) -> pd.DataFrame:
    """Time and age. Coverage is among the fits that gave no warning."""
    kinds = {
        "2,000 with 99% net survival": (2000, 0.002, (35, 90)),
        "2,000 with 95% net survival": (2000, 0.01, (35, 90)),
        "1,000 with no excess": (1000, 1e-12, (35, 90)),
        "300 aged 20 to 40": (300, 0.01, (20, 40)),
        "300 with 60% net survival": (300, 0.1, (35, 90)),
        "100 with 60% net survival": (100, 0.1, (35, 90)),
        "40 with 35% net survival": (40, 0.2, (35, 90)),
    }
    rows = []
    for name, (n, rate, ages) in kinds.items():

        def truth(t: Any, a: Any, y: Any, rate: float = rate) -> Any:
            return np.log(rate) + 0 * (t + a + y)

        for seed in range(n_cohorts):
            X, y = cohort(truth, n, seed, ages)
            with warnings.catch_warnings(record=True, action="always") as said:
                model = sr.TensorExcessRegression({"time": 6, "age": 5}, smooths={"year": 3}).fit(X, y)
            row = {"cohort": name, "deaths": y["event"].sum(), "warned": 100 * bool(said)}
            if not said:
                found = compare(model, truth, X[:200], np.quantile(ages, [0.2, 0.5, 0.8]).tolist())
                row |= {"full Laplace": 100 * model.full_laplace_} | found.covered.groupby("quantity").mean().to_dict()
            rows.append(row)
    return pd.DataFrame(rows).groupby("cohort", sort=False).mean()


def in_full(likelihood: Any, *arguments: Any) -> Any:
    """The tensor model's search, for a likelihood whose third derivatives are only numerical."""

    def trace_gradient(parameters: Any, matrix: Any) -> Any:
        traces = [
            (matrix * likelihood.derivatives(parameters + step)[1]).sum()
            for step in 1e-6 * np.eye(len(matrix) + 1)[:, 1:]
        ]
        return (traces[1:] - traces[0]) / 1e-6

    thrice = SimpleNamespace(value=likelihood.value, derivatives=likelihood.derivatives, trace_gradient=trace_gradient)
    return choose_alpha_in_full(thrice, *arguments, near=False)


def penalty() -> pd.DataFrame:
    """The spline's effective degrees of freedom, as it is given survPen's search, survPen's penalty, and both."""
    rows, nine = {}, [0, 0.1, 0.25, 0.5, 1, 1.5, 2.5, 3.5, 5]
    X, y = colorectal("stage + age", 5)
    for knots, varying in product([[0, 1.25, 2.5, 3.75, 5], [0, 0.25, 1, 2.5, 5], nine], [None, ["stage", "age"]]):
        spline = partial(sr.SplineExcessRegression, knots, time_varying=varying)
        search = partial(mock.patch.object, penalised_family, "choose_alpha", in_full)
        fits = {"as it is": spline().fit(X, y)}
        with search():
            fits["search"] = spline().fit(X, y)
        with mock.patch.object(spline_family, "roughness_modes", partial(roughness_modes, unit=0.5)):
            fits["penalty"] = spline().fit(X, y)
            with search():
                fits["both"] = spline().fit(X, y)
        ours, theirs = (fits[name].predict_net_survival(X, [0.25, 1, 3, 5]) for name in ("as it is", "both"))
        rows[str(knots), str(varying)] = {name: fit.effective_df_ for name, fit in fits.items()} | {
            "tensor of time": np.nan if varying else sr.TensorExcessRegression({"time": knots}).fit(X, y).effective_df_,
            "AIC, as it is less both": fits["as it is"].aic_ - fits["both"].aic_,
            "median difference in survival": np.median(np.abs(ours - theirs)),
            "largest": np.abs(ours - theirs).max(),
        }
    return pd.DataFrame(rows).T


if __name__ == "__main__":
    studies = {study.__name__: study for study in (speed, million, coverage, sparse, penalty)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("study", choices=studies)
    print(studies[parser.parse_args().study]().round(4).to_string())
