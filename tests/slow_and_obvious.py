"""Textbook calculations, a patient at a time, that share no code with the library."""

from datetime import date
from itertools import pairwise

import numpy as np
import pandas as pd

from tests.helpers import YEAR


class Person:
    """One patient's population hazard under a table given as a frame of age, year, sex and rate."""

    def __init__(self, table, row):
        day = pd.Timestamp(row.diagnosis_date).date()
        self.rates = table[table.sex == row.sex].set_index(["age", "year"]).rate.to_dict()
        self.birthdays = {age: age - row.age for age in sorted(set(table.age))}
        self.new_years = {year: (date(year, 1, 1) - day).days / YEAR for year in sorted(set(table.year))}
        self.changes = sorted({*self.birthdays.values(), *self.new_years.values()})

    def hazard(self, t):
        cell = (
            max((start for start, at in reached.items() if at <= t), default=min(reached))
            for reached in (self.birthdays, self.new_years)
        )
        return self.rates[tuple(cell)]

    def cumulative_hazard(self, t):
        edges = [0, *(at for at in self.changes if 0 < at < t), t]
        return sum(self.hazard((a + b) / 2) * (b - a) for a, b in pairwise(edges))


def people(table, X):
    return [Person(table, row) for row in X.itertuples()]


def pohar_perme(cohort, y, weight, entry, t):
    """Estimate, standard error and number at risk, integrating the population term by quadrature."""
    event, time = y["event"], y["time"]

    def weights(u, at_risk):
        return np.array([weight[i] * np.exp(p.cumulative_hazard(u)) if at_risk[i] else 0 for i, p in enumerate(cohort)])

    def at_risk(u):
        return ((entry < u) | (entry == 0)) & (u <= time)

    survival, variance = 1.0, 0.0
    for u in np.unique(time[event & (time <= t)]):
        w, dead = weights(u, at_risk(u)), event & (time == u)
        survival *= 1 - w[dead].sum() / w.sum()
        variance += (w[dead] ** 2 / weight[dead]).sum() / w.sum() ** 2

    edges = np.unique([0, t, *time, *entry, *(at for p in cohort for at in p.changes)])
    nodes, node_weights = np.polynomial.legendre.leggauss(6)
    for a, b in pairwise(edges[(edges >= 0) & (edges <= t)]):
        present = at_risk((a + b) / 2)
        rates = np.array([p.hazard((a + b) / 2) for p in cohort])
        at_start = weights(a, present)
        for node, node_weight in zip(nodes, node_weights, strict=True):
            w = at_start * np.exp(rates * (node + 1) * (b - a) / 2)
            survival *= np.exp(node_weight * (b - a) / 2 * (w @ rates) / w.sum()) if present.any() else 1
    return survival, survival * np.sqrt(variance), weight @ at_risk(t)


def esteve_log_likelihood(cohort, covariates, y, weight, entry, breaks):
    """The log-likelihood as a function of the coefficients followed by the log baseline rates."""
    time = np.minimum(y["time"], breaks[-1])
    event = y["event"] & (y["time"] <= breaks[-1])
    exposure = np.array([np.maximum(np.minimum(time, b) - np.maximum(entry, a), 0) for a, b in pairwise(breaks)]).T
    interval = [next(k for k, end in enumerate(breaks[1:]) if t <= end) for t in time]
    hazard = np.array([p.hazard(t) for p, t in zip(cohort, time, strict=True)])
    expected = [
        p.cumulative_hazard(t) - p.cumulative_hazard(min(e, t)) for p, t, e in zip(cohort, time, entry, strict=True)
    ]

    def log_likelihood(parameters):
        coef, log_rates = np.split(parameters, [covariates.shape[1]])
        excess = np.exp((covariates @ coef)[:, None] + log_rates)
        at_exit = hazard + excess[np.arange(len(time)), interval]
        return weight @ (event * np.log(at_exit) - (excess * exposure).sum(axis=1) - expected)

    return log_likelihood


def numerical_derivative(function, point, step=1e-5):
    return np.array([(function(point + d) - function(point - d)) / (2 * step) for d in np.eye(len(point)) * step])
