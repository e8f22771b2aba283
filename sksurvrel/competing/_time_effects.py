"""Coefficients of Fine and Gray's model that change with time, as natural cubic splines."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander
from scipy.interpolate import CubicSpline

from sksurvrel._core.limits import MAX_KNOTS, check_size
from sksurvrel._core.messages import DataWarning, check_count, show, show_some, warn
from sksurvrel._core.outcome import Outcome, check_times
from sksurvrel._core.terms import find_columns
from sksurvrel._core.typing import Floats, Integers

_DEFAULT_DF = 2
_NODES = chebpts1(12)
_TO_CHEBYSHEV = np.linalg.inv(chebvander(_NODES, len(_NODES) - 1))
# The relative error that interpolation may leave in the most extreme patients' risks.
_TOLERANCE = 1e-11


class Panel(NamedTuple):
    """Over these steps, a patient's relative risks are `weights` times those at a few nodes."""

    steps: slice
    # The change in each varying coefficient, as (nodes, varying columns).
    changes: Floats
    weights: Floats


@dataclass(frozen=True, eq=False)
class TimeEffects:
    """The parameters are the coefficients at the middle knot, then each `varying` one's change at every other knot."""

    n_covariates: int
    varying: Integers
    knots: Floats

    @classmethod
    def read(cls, time_varying: Any, df: Any, knots: Any, columns: Sequence[str], outcome: Outcome) -> Self:
        """From the options of the model. Without varying columns the others are not used."""
        varying = np.array(find_columns("time_varying", time_varying, columns), dtype=np.intp)
        if not len(varying):
            return cls(len(columns), varying, np.zeros(1))
        if df is not None and knots is not None:
            raise ValueError("Give time_varying_knots or time_varying_df, not both.")
        times, weight = outcome.time[outcome.event], outcome.weight[outcome.event]
        if np.ptp(times) == 0:
            raise ValueError(f"Every event is at time {show(times[0])}, so no effect can vary. Leave out time_varying.")
        return cls(len(columns), varying, _placed(df, times, weight) if knots is None else _given(knots, times))

    @property
    def reference(self) -> int:
        return len(self.knots) // 2

    @property
    def column(self) -> Integers:
        """The covariate that each parameter multiplies."""
        return np.append(np.arange(self.n_covariates), self.varying.repeat(len(self.knots) - 1))

    @property
    def function(self) -> Integers:
        """The column of `basis` that it multiplies too."""
        return np.append(
            np.zeros(self.n_covariates, np.intp), np.tile(np.arange(1, len(self.knots)), len(self.varying))
        )

    def names(self, columns: Sequence[str]) -> list[str]:
        knots = np.delete(self.knots, self.reference)
        return [*columns, *(f"{columns[column]}:time[{knot:.6g}]" for column in self.varying for knot in knots)]

    def basis(self, times: Floats) -> Floats:
        """A constant, and then the splines that are 1 at one knot and 0 at the others. They are straight outside."""
        if not len(self.varying):
            return np.ones((len(times), 1))
        spline = CubicSpline(self.knots, np.delete(np.eye(len(self.knots)), self.reference, 1), bc_type="natural")
        within = np.clip(times, self.knots[0], self.knots[-1])
        return np.column_stack([np.ones(len(times)), spline(within) + (times - within)[:, None] * spline(within, 1)])

    def expand(self, matrix: Floats, basis: Floats) -> Floats:
        """A column for each parameter, from a row of covariates and a row of `basis` each."""
        return matrix[..., self.column] * basis[..., self.function]

    def changes(self, parameters: Floats, times: Floats) -> Floats:
        """Of the varying coefficients, as (times, varying columns)."""
        by_column = parameters[self.n_covariates :].reshape(len(self.varying), len(self.knots) - 1)
        return self.basis(times)[:, 1:] @ by_column.T

    def panels(self, parameters: Floats, times: Floats, design: Floats) -> Iterator[Panel]:
        """Cut the ascending `times`, by halving, until a polynomial follows the risk of every row of `design`."""
        if not len(self.varying):
            yield Panel(slice(0, len(times)), np.empty((1, 0)), np.ones((len(times), 1)))
            return
        values, changes = design[:, self.varying], self.changes(parameters, times)
        extremes = values[np.unique([*values.argmin(axis=0), *values.argmax(axis=0), np.abs(values).sum(1).argmax()])]
        waiting = list(pairwise(np.union1d(np.searchsorted(times, self.knots), [0, len(times)]).tolist()))
        while waiting:
            first, stop = waiting.pop()
            steps = slice(first, stop)
            if stop - first <= len(_NODES):
                yield Panel(steps, changes[steps], np.eye(stop - first))
                continue
            middle, half = (times[stop - 1] + times[first]) / 2, (times[stop - 1] - times[first]) / 2
            weights = chebvander((times[steps] - middle) / half, len(_NODES) - 1) @ _TO_CHEBYSHEV
            at_nodes = self.changes(parameters, middle + half * _NODES)
            with np.errstate(over="ignore", invalid="ignore"):
                found = weights @ np.exp((at_nodes - changes[first]) @ extremes.T)
                error = np.abs(found * np.exp((changes[first] - changes[steps]) @ extremes.T) - 1).max()
            if error < _TOLERANCE:
                yield Panel(steps, at_nodes, weights)
            else:
                cut = int(np.searchsorted(times, middle))
                waiting += [(first, cut), (cut, stop)]


def _placed(df: Any, times: Floats, weight: Floats) -> Floats:
    wanted = _DEFAULT_DF if df is None else df
    check_count("time_varying_df", wanted)
    check_size("knots from time_varying_df", wanted + 1, MAX_KNOTS, "Lower it.")
    knots = np.unique(np.quantile(times, np.linspace(0, 1, wanted + 1), method="inverted_cdf", weights=weight))
    if df is not None and len(knots) <= df:
        warn(
            f"So many events are tied that time_varying_df={df} gives only the knots {show_some(knots)}. Lower it.",
            DataWarning,
        )
    return knots


def _given(knots: Any, times: Floats) -> Floats:
    given = check_times(knots, "time_varying_knots")
    check_size("time_varying_knots", len(given), MAX_KNOTS, "Give fewer.")
    if len(given) < 2 or (np.diff(given) <= 0).any() or given[-2] >= times.max() or given[1] <= times.min():
        raise ValueError(
            "time_varying_knots must be two or more increasing times in the unit of y. Only the first and the last may "
            f"lie outside the events, which run from {times.min():.6g} to {times.max():.6g}; got {show_some(given)}."
        )
    return given
