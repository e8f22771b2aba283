"""The nonparametric estimators from their definitions, by quadrature over every stretch on which nothing changes."""

import json
from itertools import pairwise

import numpy as np
import pytest

from sksurvrel import RateTable
from sksurvrel.datasets import load_colorectal
from tests import slow_and_obvious
from tests.helpers import DATA, YEAR, attach, random_cohort, table_frame

PEER = json.loads((DATA / "curve_results.json").read_text())
PEER_TIMES = np.array([365, 1095, 1826, 3652]) / YEAR
NODES, NODE_WEIGHTS = np.polynomial.legendre.leggauss(6)

small_cohorts = pytest.mark.filterwarnings("ignore::sksurvrel.UnstableEstimateWarning")


def colorectal(days=3652):
    X, y = load_colorectal(max_follow_up=days / YEAR)
    return attach(X), y


class Case:
    """A small random cohort on a rough table."""

    def __init__(self, seed, ties=False, n=12, late=True):
        frame = table_frame(ages=(0, 50, 51, 60, 62, 70, 75, 80), years=(1990, 1999, 2000, 2004, 2010), seed=seed)
        raw, self.y, self.weight, entry = random_cohort(seed, n, ties=ties)
        self.X, self.people = attach(raw, RateTable.from_frame(frame)), slow_and_obvious.people(frame, raw)
        self.event, self.time, self.entry = self.y["event"], self.y["time"], entry * late
        self.times = self.time.max() * np.array([0, 0.13, 0.5, 1])

    @property
    def data(self):
        return self.X, self.y, self.weight, self.entry

    def at_risk(self, u):
        return self.weight * (((self.entry < u) | (self.entry == 0)) & (u <= self.time))

    def dying(self, u):
        return self.at_risk(u) * (self.event & (self.time == u))

    def death_times(self, t=np.inf):
        return [u for u in np.unique(self.time[self.time <= t]) if self.dying(u).any()]

    def kaplan_meier(self, t):
        return np.prod([1 - self.dying(u).sum() / self.at_risk(u).sum() for u in self.death_times(t)])

    def hazards(self, u):
        return np.array([person.hazard(u) for person in self.people])

    def survivals(self, u):
        return np.exp([-person.cumulative_hazard(u) for person in self.people])

    def stretches(self, t, more=()):
        edges = np.unique([0, t, *self.time, *self.entry, *more, *(at for p in self.people for at in p.changes)])
        return list(pairwise(edges[(edges >= 0) & (edges <= t)]))

    def integral(self, function, t, more=()):
        """`function` takes a time, and everyone's population hazard and expected survival then."""
        total = 0.0
        for a, b in self.stretches(t, more):
            hazard, survival = self.hazards((a + b) / 2), self.survivals(a)
            for step, weight in zip((NODES + 1) * (b - a) / 2, NODE_WEIGHTS * (b - a) / 2, strict=True):
                total = total + weight * function(a + step, hazard, survival * np.exp(-hazard * step))
        return total


def mean(values, weights):
    return values @ weights / weights.sum() if weights.any() else 0.0
