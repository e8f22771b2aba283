"""Cohorts with a known, steeply falling excess hazard, for the tests of the flexible models."""

import numpy as np

from sksurvrel import RateTable
from sksurvrel.datasets import load_ratetable, make_relative_survival
from tests.helpers import design, outcome

SLOVENIA = load_ratetable("slovenia")
COLUMNS = ["group", "x0"]


def log_hazard(t, group, x0):
    """The effect of the group fades, and that of x0 does not."""
    return np.log(0.08 + 0.5 * np.exp(-3 * t)) + group * (0.2 + np.exp(-t)) + 0.4 * x0


GRID = np.linspace(0, 5, 5001)
BY_GROUP = [np.append(0, np.cumsum(np.exp(log_hazard(GRID[1:] - 0.0005, group, 0))) * 0.001) for group in (0, 1)]


def cumulative(t, group, x0):
    return np.where(group, np.interp(t, GRID, BY_GROUP[1]), np.interp(t, GRID, BY_GROUP[0])) * np.exp(0.4 * x0)


def fading_cohort(n, seed):
    rng = np.random.default_rng(seed)
    X, other = make_relative_survival(n, baseline_rate=0, max_follow_up=5, random_state=rng)
    X["group"] = (X.x1 > 0).astype(float)
    draw = rng.standard_exponential(n) / np.exp(0.4 * X.x0.to_numpy())
    net = np.where(X.group, *(np.interp(draw, BY_GROUP[group], GRID, right=np.inf) for group in (1, 0)))
    return design(X, COLUMNS, SLOVENIA), outcome(other["event"] | (net < other["time"]), np.minimum(net, other["time"]))


def scaled_table(factor):
    frame = SLOVENIA.to_frame()
    return RateTable.from_frame(frame.assign(rate=frame.rate * factor))
