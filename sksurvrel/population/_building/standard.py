"""A typical curve of mortality by age. It gives the shape wherever the data are too few, or too coarse, to give it."""

import numpy as np
from scipy.special import expit

from sksurvrel._core.typing import Floats

LAST_AGE = 110
# Nobody of an open age band is left by this age.
END_OF_LIFE = 125


def standard_rates(ages: Floats) -> Floats:
    """For the years of age that start at `ages`: infancy, childhood, accidents, and a logistic rise with age."""
    middle = ages + 0.5
    childhood = np.where(ages < 1, 8e-3, 8e-4 / middle)
    accidents = 4e-4 * expit((middle - 17) / 1.5)
    ageing = expit(0.092 * middle + 0.165 * np.logaddexp(0, (middle - 76) / 5) - 10.25)
    return childhood + accidents + ageing


def warped(ages: Floats) -> Floats:
    """A scale of age on which populations depart smoothly from the standard: long in youth, and short past 95."""
    return ages + 30 * np.log1p(ages / 3) - 2.8 * np.logaddexp(0, (ages - 95) / 4)


def years_lived(rates: Floats) -> Floats:
    """In each year of age, which is the last axis, for one person alive at the first."""
    rates = np.maximum(rates, 1e-300)
    return np.exp(rates - np.cumsum(rates, axis=-1)) * -np.expm1(-rates) / rates


def open_rate(rates: Floats) -> Floats:
    """One over the life expectancy: a life table's rate for all these years of age together. The last goes on."""
    beyond = np.exp(-rates.sum(axis=-1)) / rates[..., -1]
    return 1 / (years_lived(rates).sum(axis=-1) + beyond)
