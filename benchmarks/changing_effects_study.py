"""Royston-Parmar scales and cure, Aalen's model and Fine-Gray over time: coverage, error rates and CPU seconds.

python benchmarks/changing_effects_study.py [splines] [aalen] [proportionality] [intervals] [speed]
"""

import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logit, ndtri
from sksurv.util import Surv

import sksurvrel as sr
from sksurvrel.datasets import load_colorectal, load_mgus, load_ratetable, make_relative_survival

EXPECTED = sr.ExpectedHazard(load_ratetable("slovenia"))
TIMES = np.array([0.5, 2, 4])
PAIR = pd.DataFrame({"x": [-0.5, 0.5], "z": [0.0, 1.0]})


def covariates(rng: np.random.Generator, n: int) -> pd.DataFrame:
    return pd.DataFrame({"x": rng.uniform(-1, 1, n), "z": 1.0 * (rng.random(n) < 0.4)})


def with_population(rng: np.random.Generator, X: pd.DataFrame, net_times: Any) -> tuple[pd.DataFrame, Any]:
    raw, y = make_relative_survival(len(X), baseline_rate=0, max_follow_up=8, random_state=rng)
    X = X.assign(expected_hazard=EXPECTED.fit_transform(raw)["expected_hazard"])
    return X, Surv.from_arrays(y["event"] | (net_times < y["time"]), np.minimum(y["time"], net_times))


def truncated(rng: np.random.Generator, X: pd.DataFrame, y: Any, late: float) -> tuple[pd.DataFrame, Any, Any]:
    """That share enter during the first year, if they are still followed then."""
    entry = rng.random(len(y)) * (rng.random(len(y)) < late)
    seen = entry < y["time"]
    return X[seen], y[seen], entry[seen]


def report(name: str, tables: list[pd.DataFrame], truth: Any) -> None:
    """Ranges over the rows of the tables."""
    estimate, std_error, lower, upper = np.array([table.iloc[:, -4:] for table in tables]).transpose(2, 0, 1)
    spread, covered = estimate.std(axis=0), ((lower <= truth) & (truth <= upper)).mean(axis=0)
    ratio, bias = std_error.mean(axis=0) / spread, np.abs(estimate.mean(axis=0) - truth) / spread
    print(
        f"{name}, {len(tables)} cohorts: coverage {covered.min():.3f} to {covered.max():.3f}, standard error over "
        f"spread {ratio.min():.2f} to {ratio.max():.2f}, bias at most {bias.max():.2f} of the spread"
    )


def coefficients(model: Any, n_terms: int) -> pd.DataFrame:
    table = model.summary()[:n_terms]
    return table[["coef", "std_error"]].join(np.log(table[["lower", "upper"]]))


def splines(n_cohorts: int = 200) -> None:
    """The true curve is straight in log time or, with cure, levels off as a cubic between 1 and 6 years."""
    grid, knots = np.linspace(-25, np.log(6), 20_000), [0.05, 1, 6]
    levelling = grid - np.maximum(grid - np.log(0.05), 0) ** 3 / (3 * np.log(20) * np.log(120))
    levelling += np.maximum(grid, 0) ** 3 / (3 * np.log(20) * np.log(6))
    for name, options, link, curve in [
        ("odds", {"df": 3, "scale": "odds"}, logit, grid - 1.5),
        ("probit", {"df": 3, "scale": "probit"}, ndtri, 0.6 * grid - 1),
        ("cure", {"knots": knots, "cure": True}, lambda dead: np.log(-np.log1p(-dead)), levelling - 0.5),
    ]:
        rng, tables = np.random.default_rng(0), []
        for _ in range(n_cohorts):
            X = covariates(rng, 1500)
            net_times = np.exp(np.interp(link(rng.random(1500)) - X @ [0.5, -0.4], curve, grid, right=np.inf))
            X, y = with_population(rng, X, net_times)
            y = Surv.from_arrays(y["event"] & (y["time"] < 5.99), np.minimum(y["time"], 5.99))
            model = sr.RoystonParmarRegression(**options).fit(X, y)
            survival = model.net_survival_interval(X[:2].assign(**PAIR), [0.5, 5.99]).drop(columns="time")
            tables.append(pd.DataFrame(np.vstack([coefficients(model, 2), survival])))
        dead = np.linspace(1e-6, 1 - 1e-6, 100_000)
        predictors = np.add.outer(PAIR.to_numpy() @ [0.5, -0.4], np.interp(np.log([0.5, 5.99]), grid, curve))
        report(f"Royston-Parmar, {name}", tables, np.append([0.5, -0.4], 1 - np.interp(predictors, link(dead), dead)))


def additive_cohort(rng: np.random.Generator, n: int) -> tuple[pd.DataFrame, Any]:
    """The excess hazard is 0.15 + 0.1 x, and 0.3 z more in the first year."""
    X = covariates(rng, n)
    early = rng.exponential(1 / 0.3, n)
    lasting = rng.exponential(size=n) / (0.15 + 0.1 * X["x"].to_numpy())
    return with_population(rng, X, np.minimum(lasting, np.where((early < 1) & (X["z"] == 1), early, np.inf)))


def aalen(n_cohorts: int = 600) -> None:
    truth = np.array([0.15 * TIMES, 0.1 * TIMES, 0.3 * np.minimum(TIMES, 1)])
    for n, late in (200, 0), (1000, 0.6):
        rng, tables, survivals = np.random.default_rng(0), [], []
        for _ in range(n_cohorts):
            X, y, entry = truncated(rng, *additive_cohort(rng, n), late)
            model = sr.AalenExcessRegression().fit(X, y, entry=entry)
            tables.append(model.summary(TIMES))
            survivals.append(model.net_survival_interval(X[:2].reset_index(drop=True).assign(**PAIR), TIMES))
        report(f"Aalen, {n} patients, {late:.0%} late: coefficients", tables, truth.ravel())
        report("  net survival", survivals, np.exp(-truth[0] - PAIR.to_numpy() @ truth[1:]).ravel())


def subdistribution(X: pd.DataFrame, drift: float) -> tuple[Any, Any]:
    """The cumulative hazard is total * (1 - exp(-rate t)), so the log ratio for x is 0.5 + drift t."""
    rate = 0.6 - drift * X["x"].to_numpy()
    return 0.3 * np.exp(X.to_numpy() @ [0.5, -0.4]) / rate, rate


def competing_cohort(rng: np.random.Generator, n: int, drift: float, censoring: float) -> tuple[pd.DataFrame, Any]:
    X, draw = covariates(rng, n), rng.exponential(size=n)
    total, rate = subdistribution(X, drift)
    first, times, end = draw < total, rng.exponential(2, n), rng.exponential(1 / censoring, n)
    times[first] = -np.log1p(-draw[first] / total[first]) / rate[first]
    return X, np.rec.fromarrays([np.where(end < times, 0, 2 - first), np.minimum(times, end)], names="cause,time")


def proportionality(n_cohorts: int = 1000) -> None:
    for n, drift, censoring, late in [
        (150, 0, 0.1, 0),
        (600, 0, 0.1, 0),
        (600, 0, 0.7, 0),
        (600, 0, 0.1, 0.8),
        (600, 0.2, 0.1, 0),
        (600, 0.4, 0.1, 0),
    ]:
        rng, p_values = np.random.default_rng(0), []
        for _ in range(n_cohorts // (4 if drift else 1)):
            X, y, entry = truncated(rng, *competing_cohort(rng, n, drift, censoring), late)
            model = sr.FineGrayRegression().fit(X, y, entry=entry)
            score, bridge = (test(model, X, y, entry=entry) for test in (sr.schoenfeld_test, sr.brownian_bridge_test))
            p_values.append([*score.table["p_value"], bridge.table["p_value"]["x"]])
        print(
            f"{n} patients, drift {drift}, censoring {censoring}, {late:.0%} late, {len(p_values)} cohorts: rejected "
            f"for x, z, both, and x by the bridge {np.mean(np.array(p_values) < 0.05, axis=0).round(3)}"
        )


def intervals(n_cohorts: int = 1000) -> None:
    for n, drift, censoring, late in (200, 0, 0.3, 0), (600, 0, 0.1, 0.8), (600, 0.3, 0.2, 0):
        rng, tables, terms = np.random.default_rng(0), [], []
        model = sr.FineGrayRegression(time_varying="x" if drift else None, time_varying_knots=[0, 1, 5])
        for _ in range(n_cohorts // (3 if drift else 1)):
            X, y, entry = truncated(rng, *competing_cohort(rng, n, drift, censoring), late)
            tables.append(model.fit(X, y, entry=entry).cumulative_incidence_interval(PAIR, TIMES))
            terms.append(coefficients(model, 4))
        total, rate = subdistribution(PAIR, drift)
        truth = -np.expm1(total[:, None] * np.expm1(-np.outer(rate, TIMES)))
        report(f"Incidence, {n} patients, drift {drift}, {late:.0%} late", tables, truth.ravel())
        report("  coefficients", terms, np.array([0.5 + drift, -0.4, -drift, 4 * drift])[: len(terms[0])])
    X, y = load_mgus(competing_risks=True)
    X, model = sr.Formula("age + sex").fit_transform(X), sr.FineGrayRegression()
    predict = partial(sr.predict_cumulative_incidence, X=X[:3], times=[5, 10, 20])
    resampled = sr.bootstrap(model, X, y, lambda fit: predict(fit).ravel(), n_resamples=1000, random_state=0).table
    table = model.fit(X, y).cumulative_incidence_interval(X[:3], [5, 10, 20])
    ratio = table["std_error"].to_numpy() / resampled["std_error"].to_numpy()
    print(f"MGUS: standard errors over those of 1,000 resamples {ratio.min():.2f} to {ratio.max():.2f}")


def seconds(work: Callable[[], Any], runs: int = 1) -> float:
    found = []
    for _ in range(runs):
        start = time.process_time()
        work()
        found.append(time.process_time() - start)
    return round(min(found), 3)


def speed() -> None:
    raw, y = load_colorectal(max_follow_up=10)
    X = sr.Formula("stage + sex + age10").fit_transform(EXPECTED.fit_transform(raw.assign(age10=(raw.age - 70) / 10)))
    spline = partial(sr.RoystonParmarRegression, knots=[0.04, 0.25, 0.75, 1.5, 3.5, 10])
    cure = partial(sr.RoystonParmarRegression, knots=[0.04, 0.25, 0.75, 1.5, 3, 7, 10], cure=True)
    for name, model, peer in [
        ("odds", spline(scale="odds"), 0.17),
        ("probit", spline(scale="probit"), 0.33),
        ("two small effects", spline(time_varying=["sex", "age10"], time_varying_knots=[0.04, 1, 10]), 0.26),
        ("cure", cure(), 0.24),
        ("cure and an effect", cure(time_varying="age10", time_varying_knots=[0.04, 1, 4, 10]), 0.25),
        ("Aalen", sr.AalenExcessRegression(max_follow_up=5), 3.7),
    ]:
        print(f"Colorectal, {name}: {seconds(partial(model.fit, X, y), 3)} s; the peer {peer} s in another run")
    for n in 100_000, 1_000_000:
        rng = np.random.default_rng(0)
        print(n, "Aalen", seconds(partial(sr.AalenExcessRegression().fit, *additive_cohort(rng, n))))
        X, y = competing_cohort(rng, n, 0.3, 0.2)
        model = sr.FineGrayRegression()
        print(n, "Fine-Gray", seconds(partial(model.fit, X, y)))
        print(n, "  its test", seconds(partial(sr.schoenfeld_test, model, X, y)))
        print(n, "  its intervals", seconds(partial(model.cumulative_incidence_interval, PAIR, TIMES)))
        print(n, "  time-varying", seconds(partial(model.set_params(time_varying="x").fit, X, y)))


if __name__ == "__main__":
    warnings.simplefilter("ignore", sr.UnstableEstimateWarning)
    for study in splines, aalen, proportionality, intervals, speed:
        if study.__name__ in sys.argv or len(sys.argv) == 1:
            study()
