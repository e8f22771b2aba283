"""Cohorts whose net times are known."""

import numpy as np
from sklearn.pipeline import make_pipeline

from sksurvrel import ExpectedHazard, Formula
from sksurvrel.datasets import load_ratetable, make_relative_survival
from tests.helpers import attach

EXPECTED = ExpectedHazard(load_ratetable("slovenia"))


def simulate(n, seed=0, **options):
    """Age drives population mortality, which causes about a third of the deaths, and not the excess."""
    defaults = {"coef": (0.7, -0.4), "baseline_rate": 0.1, "age_range": (50, 90), "max_follow_up": 5}
    return make_relative_survival(n, return_net_times=True, random_state=seed, **defaults | options)


def attached(n, seed=0, **options):
    X, y, net_times = simulate(n, seed, **options)
    return attach(X), y, net_times


def true_risk(X):
    return (0.7 * X.x0 - 0.4 * X.x1).to_numpy()


def survival_of(risk, times):
    return np.exp(-0.1 * np.outer(np.exp(risk), times))


def pipeline(formula, *steps):
    return make_pipeline(EXPECTED, Formula(formula), *steps)


def uncensored_before(y, weight, t):
    """The reverse Kaplan-Meier estimate, one censoring time after another."""
    chance = 1.0
    for s in np.unique(y["time"][~y["event"] & (y["time"] < t)]):
        censored = weight @ (~y["event"] & (y["time"] == s))
        chance *= 1 - censored / (censored + weight @ (y["time"] > s))
    return chance
