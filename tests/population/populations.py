"""Abridged tables and counts made from a known table, by arithmetic that shares nothing with the package's."""

import warnings
from functools import cache

import numpy as np
import pandas as pd

import sksurvrel as sr

AGES = np.arange(125)
SEXES = ("female", "male")


def curves_of(table):
    """Rates by sex, year and single age to 124."""
    rates = table.to_frame().rate.to_numpy().reshape(2, -1, len(table.ages))
    return rates[..., np.searchsorted(table.ages, AGES, side="right") - 1]


def frame_of(years, ages, **columns):
    cells = pd.MultiIndex.from_product([SEXES, np.asarray(years, dtype=int), ages], names=["sex", "year", "age"])
    return cells.to_frame(index=False).assign(**{name: values.ravel() for name, values in columns.items()})


def true_table(name, years=range(1994, 2011)):
    """Some years of a bundled table, each starting in January."""
    table = sr.datasets.load_ratetable(name)
    rates = curves_of(table)[:, np.searchsorted(table.years, years, side="right") - 1, :110]
    return sr.RateTable.from_frame(frame_of(years, AGES[:110], rate=rates))


def person_years(rates):
    alive = np.exp(-np.cumsum(rates, axis=-1) + rates)
    return alive * np.where(rates > 0, (1 - np.exp(-rates)) / np.maximum(rates, 1e-12), 1)


def band_starts(last, width):
    return np.unique([0, 1, *range(0, last + 1, width)])


def abridge(table, last, *, width=5, central=False, is_open=True):
    """Closed bands keep their survival, or have their central rates. The last is open, or is one more band."""
    rates, starts = curves_of(table), band_starts(last, width)
    people = person_years(rates)
    weights = np.where(central | ((last <= AGES) & bool(is_open)), people, 1) * (bool(is_open) | (last + width > AGES))
    bands = np.add.reduceat(rates * weights, starts, axis=-1) / np.add.reduceat(weights, starts, axis=-1)
    return sr.RateTable.from_frame(frame_of(table.years, starts, rate=bands))


def draw_counts(table, people, seed, *, last=100, width=1, growth=0.01):
    """So many people of each sex in each year, whose births grew steadily. Without a seed, the expected deaths."""
    rates, starts = curves_of(table), band_starts(last, width)
    population = person_years(rates) * np.exp(-growth * AGES)
    population *= people / population.sum(axis=-1, keepdims=True)
    deaths, population = (np.add.reduceat(each, starts, axis=-1) for each in (rates * population, population))
    if seed is not None:
        deaths, population = np.random.default_rng(seed).poisson(deaths), population.round()
    return frame_of(table.years, starts, deaths=deaths, population=population)


@cache
def old_patients():
    X, y = sr.datasets.load_colorectal(max_follow_up=10)
    old = ((X.age >= 75) & (X.age < 90)).to_numpy()
    return X[old], y[old]


def net_survival(table):
    """At five and ten years, of the colorectal patients aged 75 to 89."""
    X, y = old_patients()
    with warnings.catch_warnings(action="ignore", category=sr.OutsideTableWarning):
        fitted = sr.NetSurvival().fit(sr.ExpectedHazard(table).fit_transform(X), y)
    with warnings.catch_warnings(action="ignore", category=sr.UnstableEstimateWarning):
        return fitted.summary([5, 10]).estimate.to_numpy()
