"""The conventions in which life tables of patients differ."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from sksurvrel._core.outcome import Outcome
from sksurvrel._core.typing import Booleans, Floats, Integers
from sksurvrel._core.units import DAYS_PER_YEAR
from sksurvrel.nonparametric._actuarial.fates import TableIntervals
from sksurvrel.population._internal import FIRST_YEAR, LAST_YEAR, Lives, Walk, days_of_years

STRS_MAX_AGE = 99
# stnet counts years of 365.241 days from here.
_STATA_EPOCH = 1960.0
# Twelve steps of 0.0833333 have reached the birthday.
_NEARLY_WHOLE = 1e-5


class Reached(NamedTuple):
    """The patients who reach an interval, and their cumulative population hazards at its two ends."""

    rows: Integers
    at_start: Floats
    at_end: Floats

    def only(self, kept: Booleans) -> Self:
        return type(self)(self.rows[kept], self.at_start[kept], self.at_end[kept])


@dataclass(frozen=True)
class Rules:
    """How one fit counts. With `strs` they are those of Stata's commands strs and stnet."""

    intervals: TableIntervals
    strs: bool = False
    hazard_transformation: bool = False
    max_age: float | None = None
    # Whether the diagnoses are known only to the year, which then starts the calendar under `strs`.
    whole_years: bool = False
    ederer1: bool = False
    crude: bool = False

    def intervals_for(self, outcome: Outcome) -> TableIntervals:
        if self.strs:
            return self.intervals._replace(closed="right", margins=0 * self.intervals.margins)
        return self.intervals.for_group(outcome)

    def placed(self, lives: Lives) -> Lives:
        """The patients in the table as these rules read it."""
        grid, calendar = lives.grid, lives.calendar
        if self.max_age is not None:
            kept = max(int(np.searchsorted(grid.ages, self.max_age, side="right")), 1)
            grid = replace(grid, rates=np.ascontiguousarray(grid.rates[..., :kept]), ages=grid.ages[:kept])
        if self.strs and not grid.on_birthday:
            # The calendar then runs in decimal years, so that whole years of follow-up stay whole.
            grid, calendar = replace(grid, on_birthday=True), _decimal_years(lives) - self.whole_years / 2
            if self.hazard_transformation and not self.whole_years:
                calendar = _STATA_EPOCH + lives.calendar - days_of_years(np.array([_STATA_EPOCH])) / DAYS_PER_YEAR
        return replace(lives, grid=grid, calendar=calendar)

    def stretches(self, lives: Lives, last: Integers, years: Floats) -> Iterator[Reached]:
        """Walk `placed` patients through the intervals between `years`, each up to their `last`."""
        walk, rows, until = Walk(lives), np.arange(len(lives)), np.zeros(len(lives))
        for interval, (start, stop) in enumerate(pairwise(years)):
            rows = rows[last[rows] >= interval]
            at_start, until[rows] = walk.cumulative[rows], stop
            if self.strs:
                walk.cumulative[rows] += lives[rows].hazard(np.array([start + _NEARLY_WHOLE])) * (stop - start)
            else:
                for _ in walk.advance(until):
                    pass
            yield Reached(rows, at_start, walk.cumulative[rows])


def dated_by_year(lives: Lives) -> bool:
    """Whether everyone is dated at the middle of a year, as `ExpectedHazard` dates a column of whole years."""
    return not lives.grid.on_birthday and bool((np.abs(_decimal_years(lives) % 1 - 0.5) < 1e-7).all())


def _decimal_years(lives: Lives) -> Floats:
    years = np.arange(FIRST_YEAR, LAST_YEAR + 2.0)
    return np.interp(lives.calendar * DAYS_PER_YEAR, days_of_years(years), years)
