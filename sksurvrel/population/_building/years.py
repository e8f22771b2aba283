"""Rates for the calendar years between those of a table."""

import numpy as np

from sksurvrel._core.typing import Floats


def interpolate(rates: Floats, years: Floats, *, at_middle: bool) -> tuple[Floats, Floats]:
    """The rates by stratum, year and age, and those years. The last period is as long as the one before."""
    lengths = np.append(np.diff(years), years[-1] - years[-2]) if at_middle else np.ones(len(years))
    every = np.union1d(years, np.arange(np.ceil(years[0]), years[-1] + lengths[-1] - 0.5))
    place = np.interp(every, years + np.maximum(lengths - 1, 0) / 2, np.arange(len(years)))
    first, share = place.astype(int), (place % 1)[:, None]
    before, after = rates[:, first], rates[:, np.minimum(first + 1, len(years) - 1)]
    # Mortality changes by a steady factor, but no factor leads from 0.
    geometric = before ** (1 - share) * after**share
    return np.where((before > 0) & (after > 0), geometric, before + share * (after - before)), every
