"""The conventions in which life tables of patients differ."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from sksurvrel._core.outcome import Outcome
from sksurvrel._core.typing import Booleans, Floats, Integers
from sksurvrel.nonparametric._actuarial.fates import TableIntervals
from sksurvrel.population._internal import Lives, Walk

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
    ederer1: bool = False
    crude: bool = False

    def intervals_for(self, outcome: Outcome) -> TableIntervals:
        if self.strs:
            return self.intervals._replace(closed="right", margins=0 * self.intervals.margins)
        return self.intervals.for_group(outcome)

    def placed(self, lives: Lives) -> Lives:
        """The patients in a table that stops at `max_age`."""
        if self.max_age is None:
            return lives
        grid = lives.grid
        kept = max(int(np.searchsorted(grid.ages, self.max_age, side="right")), 1)
        return replace(lives, grid=replace(grid, rates=grid.rates[..., :kept].copy(), ages=grid.ages[:kept]))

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
