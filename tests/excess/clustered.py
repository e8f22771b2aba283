"""Patients in clusters, and their marginal likelihood by a slow and obvious sum."""

import numpy as np
import pandas as pd
from scipy.special import logsumexp
from scipy.stats import norm

from sksurvrel import ExpectedHazard, RateTable
from tests.helpers import outcome

BREAKS = np.array([0.0, 1.0, 5.0])
RATES = {"low": 0.02, "high": 0.2}
_TABLE = RateTable.from_frame(
    pd.DataFrame({"age": 0, "risk": list(RATES), "rate": list(RATES.values())}), year=None, strata=["risk"]
)
Z = np.linspace(-9, 9, 721)


def hospitals(seed=0, n_clusters=12, size=25, sd=0.6, rate=0.3):
    """X with the columns x, hospital and the expected hazard; y; and each patient's population hazard."""
    rng, n = np.random.default_rng(seed), n_clusters * size
    cluster, x, risk = rng.integers(n_clusters, size=n), rng.normal(1, 2, n), rng.choice(list(RATES), n)
    population = pd.Series(risk).map(RATES).to_numpy()
    time = rng.exponential(1 / (population + rate * np.exp(0.2 * x + rng.normal(0, sd, n_clusters)[cluster])))
    X = pd.DataFrame({"x": x, "hospital": [f"H{k:02}" for k in cluster], "age": 60.0, "risk": risk})
    X = ExpectedHazard(_TABLE).fit_transform(X)[["x", "hospital", "expected_hazard"]]
    return X, outcome(time < 5, np.minimum(time, 5)), population


def piecewise(terms, x, time):
    """The median cluster's hazard and its integral."""
    rates = np.exp(terms[0] * x[:, None] + terms[1:3])
    spent = np.clip(time[:, None] - BREAKS[:-1], 0, np.diff(BREAKS))
    return np.where(time <= 1, *rates.T), (rates * spent).sum(axis=1)


def weibull(terms, x, time):
    shape, risk = np.exp(terms[2]), np.exp(terms[0] * x + terms[1])
    return risk * shape * np.maximum(time, 1e-300) ** (shape - 1), risk * time**shape


def given_intercepts(curves, terms, X, y, population, u, weight=1.0, entry=0.0):
    """A row for each cluster and a column for each u. The terms are three of the curves, log sd and any log factor."""
    x, entry, ratio = X["x"].to_numpy(), np.broadcast_to(entry, len(y)), np.exp(u)
    (hazard, cumulative), population = curves(terms, x, y["time"]), population * np.exp(terms[4:].sum())
    cumulative = cumulative - curves(terms, x, entry)[1]
    rows = y["event"][:, None] * np.log(population[:, None] + hazard[:, None] * ratio) - cumulative[:, None] * ratio
    rows -= (population * (y["time"] - entry))[:, None]
    return (pd.get_dummies(X["hospital"]).to_numpy().T * weight) @ rows


def marginal(curves, terms, X, y, population, **options):
    given = given_intercepts(curves, terms, X, y, population, np.exp(terms[3]) * Z, **options)
    return logsumexp(given + norm.logpdf(Z), b=Z[1] - Z[0], axis=1).sum()


def slopes(function, at, step=1e-4):
    """Central differences, along a last axis."""
    moves = step * np.eye(len(at))
    return np.stack([(function(at + move) - function(at - move)) / (2 * step) for move in moves], axis=-1)
