"""Age standards cut to the ages that a study includes."""

import numpy as np
import pandas as pd

from sksurvrel.nonparametric import age_standard
from sksurvrel.study._settings import Settings

_FIRST_AGE, _OPEN_AGE, _BAND = 15, 85, 5


def is_truncated(settings: Settings) -> bool:
    """Whether the standard gives weight to ages that are excluded."""
    standard, (youngest, oldest) = settings.analysis.standard, settings.patients.ages
    if isinstance(standard, dict):
        starts = sorted(map(int, standard))
        return starts[-1] > oldest or any(start <= youngest for start in starts[1:])
    return standard.startswith("icss") and (youngest > _FIRST_AGE or oldest < _OPEN_AGE)


def truncated(name: str, settings: Settings) -> pd.Series:
    """`name` is as in the table of indicators. The ICSS is cut by its five-year weights, evenly within each."""
    given, (youngest, oldest) = settings.analysis.standard, settings.patients.ages
    if isinstance(given, dict):
        weights = pd.Series({int(age): weight for age, weight in given.items()}).sort_index()
    else:
        name, _, grouping = name.partition("-")
        bands = age_standard(name, "five-year")
        starts = pd.IntervalIndex(bands.index).left.to_numpy()
        shares = np.clip((np.minimum(starts + _BAND, oldest + 1) - np.maximum(starts, youngest)) / _BAND, 0, 1)
        shares[-1] = oldest >= _OPEN_AGE
        groups = pd.IntervalIndex(age_standard(name, grouping or None).index).left.to_numpy()
        weights = pd.Series(np.add.reduceat(bands.to_numpy() * shares, np.searchsorted(starts, groups)), groups)
    edges = np.clip([*weights.index, np.inf], youngest, oldest + 1)
    kept = np.diff(edges) > 0
    return pd.Series(weights.to_numpy()[kept], pd.IntervalIndex.from_breaks(np.unique(edges), closed="left"))
