"""Seeded studies of the parametric and the cure models. Each prints a table.

python benchmarks/parametric_study.py speed            # CPU seconds, beside those recorded for the peers
python benchmarks/parametric_study.py coverage         # bias and coverage of coefficients and measures of cure
python benchmarks/parametric_study.py plateau          # how often a cure model warns, with and without a plateau
python benchmarks/parametric_study.py starts [FOLDER]  # the fit against a search from many starts, on real subsets

FOLDER holds Dickman's teaching data: colon.csv, melanoma.csv and popmort.csv.
"""

import argparse
import json
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit
from sksurv.util import Surv

import sksurvrel as sr
from sksurvrel._entrance.admit import admit
from sksurvrel.datasets import load_colorectal, load_ratetable
from sksurvrel.excess._cure.cure_family import CureFamily
from sksurvrel.excess._engine.family import Climber, Problem
from sksurvrel.excess._predict.curves import HALF_A_DAY

DATA = Path(__file__).parents[1] / "tests" / "data"
SLOVENIA = sr.ExpectedHazard(load_ratetable("slovenia"))
RATE = 0.04
FLAT = sr.ExpectedHazard(sr.RateTable.from_frame(pd.DataFrame({"age": [0], "rate": [RATE]}), year=None, strata=()))


def fit_and_listen(model: Any, X: Any, y: Any) -> str:
    with warnings.catch_warnings(record=True, action="always") as caught:
        model.fit(X, y)
    return " ".join(str(each.message) for each in caught)


def two_groups(n: int) -> pd.DataFrame:
    return FLAT.fit_transform(pd.DataFrame({"age": 60, "x": np.arange(n) % 2}))[["x", "expected_hazard"]]


def observe(net_times: Any, end: float, rng: np.random.Generator) -> Any:
    """A third of the patients are censored early."""
    n = len(net_times)
    death, last = np.minimum(net_times, rng.exponential(1 / RATE, n)), np.minimum(rng.uniform(0, 3 * end, n), end)
    return Surv.from_arrays(death < last, np.minimum(death, last))


def speed() -> pd.DataFrame:
    raw, y = load_colorectal(max_follow_up=10)
    X = sr.Formula("stage + sex + age").fit_transform(SLOVENIA.fit_transform(raw))
    models = {name: sr.ParametricExcessRegression(name) for name in ("gompertz", "lognormal", "generalised-gamma")}
    for kind in ("mixture", "non-mixture"):
        models[kind] = sr.CureRegression(kind)
        models[f"{kind} scale"] = sr.CureRegression(kind, scale_features=["stage", "sex", "age"])
    peers, rows = json.loads((DATA / "parametric_and_cure.json").read_text())["models"], {}
    for name, model in models.items():
        seconds = []
        for _ in range(3):
            start = time.process_time()
            fit_and_listen(model, X, y)
            seconds.append(time.process_time() - start)
        rows[name] = {"seconds": min(seconds), "peer, in another run": peers[name]["cpu_seconds"]}
    table = pd.DataFrame(rows).T
    return table.assign(ratio=table.iloc[:, 1] / table.seconds)


def _cure_errors(kind: str, X: pd.DataFrame, rng: np.random.Generator) -> Iterator[tuple[str, float, pd.Series]]:
    def time_when(survival: Any, cure: Any, scale: Any) -> Any:
        left = (survival - cure) / (1 - cure) if kind == "mixture" else 1 - np.log(survival) / np.log(cure)
        return np.where(left > 0, scale * (-np.log(np.clip(left, 1e-300, 1))) ** (1 / 1.2), np.inf)

    cure, scale = expit(-0.5 + 0.7 * X.x.to_numpy()), 1.5 * 1.3 ** X.x.to_numpy()
    model = sr.CureRegression(kind, scale_features="x")
    fit_and_listen(model, X, observe(time_when(rng.random(len(X)), cure, scale), 12, rng))
    ratios, patient = model.summary().rename(columns={"exp_coef": "estimate"}), X[:1]
    yield "odds ratio", np.exp(0.7), ratios.loc["x"]
    yield "time ratio", 1.3, ratios.loc["scale:x"]
    yield "cure fraction", cure[0], sr.cure_fraction_interval(model, patient).iloc[0]
    median, late = (float(time_when(level, cure[0], scale[0])) for level in ((1 + cure[0]) / 2, cure[0] / 0.95))
    yield "median of the uncured", median, sr.uncured_median_interval(model, patient).iloc[0]
    yield "time to cure", late, sr.time_to_cure_interval(model, patient).iloc[0]
    yield "probability of cure", 0.95, sr.cure_probability_interval(model, patient, late).iloc[0]


def _parametric_errors(name: str, X: pd.DataFrame, rng: np.random.Generator) -> Iterator[tuple[str, float, pd.Series]]:
    ratio = 2.0 ** X.x.to_numpy()
    if name == "gompertz":
        left = 1 - 0.2 * rng.exponential(size=len(X)) / (0.2 * ratio)
        times, at_20 = np.where(left > 0, -np.log(np.abs(left)) / 0.2, np.inf), np.exp(np.expm1(-4))
    else:
        law = stats.lognorm(1.2, scale=3) if name == "lognormal" else stats.gengamma(4, -0.5 / 1.2, scale=3 * 4**2.4)
        times, at_20 = law.rvs(len(X), random_state=rng) * ratio, law.sf(20)
    model = sr.ParametricExcessRegression(name)
    fit_and_listen(model, X, observe(times, 10, rng))
    yield "ratio", 2.0, model.summary().rename(columns={"exp_coef": "estimate"}).loc["x"]
    yield "net survival at twice the follow-up", at_20, sr.net_survival_interval(model, X[:1], 20).iloc[0]


def coverage(n_cohorts: int = 150) -> pd.DataFrame:
    """Cohorts of 1,000 patients. The generalised gamma has Q = -0.5."""
    rng, X, rows = np.random.default_rng(0), two_groups(1000), []
    for name in ("mixture", "non-mixture", "gompertz", "lognormal", "generalised-gamma"):
        for _ in range(n_cohorts):
            for what, truth, found in (_cure_errors if "mixture" in name else _parametric_errors)(name, X, rng):
                rows.append((name, what, found.estimate / truth, found.lower <= truth <= found.upper))
    table = pd.DataFrame(rows, columns=["model", "measure", "estimate over truth", "covered"])
    return table.groupby(["model", "measure"], sort=False).agg({"estimate over truth": "median", "covered": "mean"})


def plateau(n_cohorts: int = 50) -> pd.DataFrame:
    """The share of Weibull mixtures that warn. Follow-up is ten years."""
    rng, rows = np.random.default_rng(1), {}
    truths = {
        "40% cured, 0.1% of the others left": (0.4, stats.weibull_min(1, scale=1.45)),
        "80% cured, 0.1% of the others left": (0.8, stats.weibull_min(1, scale=1.45)),
        "10% cured, 0.1% of the others left": (0.1, stats.weibull_min(1, scale=1.45)),
        "40% cured, 2% of the others left": (0.4, stats.weibull_min(1, scale=2.55)),
        "40% cured, 30% of the others left": (0.4, stats.weibull_min(1, scale=8.3)),
        "no cure, constant hazard": (0, stats.expon(scale=10)),
        "no cure, Weibull of shape 0.6": (0, stats.weibull_min(0.6, scale=8)),
        "no cure, log-logistic": (0, stats.fisk(1, scale=2)),
        "no cure, log-normal": (0, stats.lognorm(1.5, scale=4)),
    }
    for name, (cure, law) in truths.items():
        rows[name] = {}
        for n in (500, 3000):
            X, said = two_groups(n)[["expected_hazard"]], []
            for _ in range(n_cohorts):
                times = np.where(rng.random(n) < cure, np.inf, law.rvs(n, random_state=rng))
                said.append("no plateau" in fit_and_listen(sr.CureRegression(), X, observe(times, 10, rng)))
            rows[name][f"{n} patients"] = np.mean(said)
    return pd.DataFrame(rows).T


def _real_cohorts(folder: Path | None) -> dict[str, tuple[pd.DataFrame, Any]]:
    raw, y = load_colorectal()
    cohorts = {"colorectal": (SLOVENIA.fit_transform(raw), y)}
    if folder is not None:
        rates = pd.read_csv(folder / "popmort.csv").rename(columns={"_year": "year", "_age": "age"})
        expected = sr.ExpectedHazard(sr.RateTable.from_frame(rates.drop(columns="prob")))
        for name in ("colon", "melanoma"):
            raw = pd.read_csv(folder / f"{name}.csv")
            X = raw[["sex"]].assign(age=raw.age + 0.5, stage=raw.stage.astype(str), diagnosis_date=raw.dx)
            cohorts[name] = expected.fit_transform(X), Surv.from_arrays(raw.status.isin([1, 2]), raw.surv_mm / 12)
    return cohorts


def _best_of_many(model: sr.CureRegression, X: pd.DataFrame, y: Any, rng: np.random.Generator) -> float:
    """Spikes at single times of death, which make the likelihood unbounded, do not count."""
    data = admit("study", X, y, None, None, table=True)
    problem = Problem(data, ridge=0, fit_population_factor=False, max_iter=60, first_deaths=HALF_A_DAY)
    family = CureFamily(problem, model.kind, model.distribution, model.scale_features)
    climb, shape, best = Climber(family.reach(shown=False), problem.deaths, 60), len(problem.columns) + 2, -np.inf
    for _ in range(12):
        start = rng.normal(size=len(family.names))
        start[shape - 2 : shape + 1] = rng.normal([0, 0.7, 0], [1.5, 1.2, 0.3])
        with np.errstate(all="ignore"):
            if np.isfinite(family.objective.value(start)):
                found = climb(family.objective, start)
                best = max(best, found.value) if abs(found.parameters[shape]) < 2 else best
    return best


def starts(folder: Path | None, n_subsets: int = 90) -> pd.DataFrame:
    """Subsets of any stage or of one, with 5 to 15 years of follow-up, each against 12 random starts."""
    rng, cohorts, rows = np.random.default_rng(2), list(_real_cohorts(folder).values()), []
    for subset in range(n_subsets):
        (raw, whole), formula = cohorts[subset % len(cohorts)], str(rng.choice(["stage + sex + age", "sex + age"]))
        eligible = np.flatnonzero(("stage" in formula) | (raw.stage == rng.choice(raw.stage)))
        size, end = rng.choice([300, 1000, 3000]), rng.choice([5, 10, 15])
        chosen = rng.permutation(eligible)[:size]
        X, y = sr.Formula(formula).fit_transform(raw.iloc[chosen]), whole[chosen]
        y = Surv.from_arrays(y["event"] & (y["time"] <= end), np.minimum(y["time"], end))
        kind = str(rng.choice(["mixture", "non-mixture"]))
        distribution = str(rng.choice(["weibull", "weibull", "lognormal", "loglogistic"]))
        model = sr.CureRegression(kind, distribution, formula.split(" + ") if rng.random() < 0.6 else None)
        said = fit_and_listen(model, X, y)
        with warnings.catch_warnings(action="ignore"):
            gap = max(_best_of_many(model, X, y, rng) - model.log_likelihood_, 0)
        rows.append((size, 1, gap > 0.01, gap > 0.01 and not said, gap))
    table = pd.DataFrame(rows, columns=["at most", "fits", "short", "short and silent", "largest gap"])
    return table.groupby("at most").agg(dict.fromkeys(table.columns[1:4], "sum") | {"largest gap": "max"})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("study", choices=["speed", "coverage", "plateau", "starts"])
    parser.add_argument("folder", nargs="?", type=Path)
    asked = parser.parse_args()
    studies = {"speed": speed, "coverage": coverage, "plateau": plateau, "starts": lambda: starts(asked.folder)}
    print(studies[asked.study]().round(3).to_string())
