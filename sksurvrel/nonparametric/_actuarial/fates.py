"""The interval of a life table in which each patient's follow-up ends, and how it ends."""

from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from sksurvrel._core.outcome import Outcome
from sksurvrel._core.typing import Booleans, Floats, Integers
from sksurvrel._core.units import DAYS_PER_YEAR, SAME_TIME, UNITS_PER_YEAR
from sksurvrel._numerics.breaks import interval_of
from sksurvrel._numerics.knots import snap_to_knots

# Follow-up that ends within this share of an interval from its end, and within so many days, has covered it.
_NEAR_SHARE, _NEAR_DAYS = 0.1, 37
# It was cut at a time when so many are censored, who are such shares of those left and of the interval's withdrawn.
_CUT_PATIENTS, _CUT_OF_LEFT, _CUT_OF_WITHDRAWN = 3, 0.5, 0.1
# A rounded time may lie a step earlier, where the share of the withdrawn must be more than any one step's by chance.
_CUT_A_STEP_EARLIER = 0.7
# A step under this share of an interval does not stand for the whole of it.
_FINE = 0.4


class TableIntervals(NamedTuple):
    """The intervals. A censoring within an interval's margin of its end has completed it."""

    breaks: Floats
    closed: str
    margins: Floats
    # What the times were rounded to, or 0.
    step: float

    @classmethod
    def of(cls, breaks: Floats, closed: str, times: Floats, time_unit: str | None) -> Self:
        """Five years are not a whole number of days, so a censoring under a day from an interval's end is on it."""
        widths = np.diff(breaks)
        if time_unit is not None:
            day = np.full(len(widths), UNITS_PER_YEAR[time_unit] / DAYS_PER_YEAR)
        else:
            # Whole times may be days; if they are months or years, a margin under 1 moves none onto a whole break.
            day = np.ones(len(widths)) if (times % 1 == 0).all() else np.maximum(widths, 1) / DAYS_PER_YEAR
        return cls(breaks, closed, np.minimum(day * (1 - 1e-9), widths / 20), _step_of(times[times < breaks[-1]]))

    @property
    def near(self) -> Floats:
        return np.minimum(_NEAR_SHARE * np.diff(self.breaks), _NEAR_DAYS * self.margins)

    def for_group(self, outcome: Outcome) -> Self:
        """So that the last interval says nothing of a time that nobody reached, and a cut is no withdrawal."""
        return self._ending_with(outcome)._with_cuts(outcome)

    def _ending_with(self, outcome: Outcome) -> Self:
        longest = np.array([outcome.time.argmax()])
        last = int(Fates.of(outcome[longest], self).last[0])
        start, stop = self.breaks[last : last + 2]
        end, margins = float(snap_to_knots(outcome.time[longest], self.breaks)[0]), self.margins[: last + 1].copy()
        on_break, fine = end < start + margins[last], 0 < self.step < _FINE * (stop - start)
        # A death in a completed day or month shows that the step after it was followed too.
        goes_on = fine and self.closed == "left" and outcome.event[outcome.time == outcome.time[longest]].any()
        # Otherwise a time on a break may stand for its whole interval.
        if (on_break and not goes_on) or outcome.event[outcome.time > start - on_break * margins[last]].all():
            return self
        if self.step > self.near[last] or (goes_on and (on_break or self.step > 1.5 * margins[last])):
            steps = end / self.step
            reach = self.step * (np.floor(steps + 0.01) + 1 if self.closed == "left" else np.ceil(steps - 0.01))
            end, margins[last] = reach, max(margins[last], fine * (reach - end) * (1 + 1e-6))
        else:
            # A little later, so that a death at the very end is still inside.
            end, margins[last] = end * (1 + 5 * SAME_TIME), end * SAME_TIME * 10
        if end >= stop - self.near[last]:
            return self
        return self._replace(breaks=np.append(self.breaks[: last + 1], end), margins=margins)

    def _with_cuts(self, outcome: Outcome) -> Self:
        fates, margins = Fates.of(outcome, self), self.margins.copy()
        short = self.breaks[1:][fates.last] - outcome.time
        within = self.near + self.step * (self.step < _FINE * np.diff(self.breaks))
        rows = np.flatnonzero(fates.withdraws & (short <= within[fates.last]))
        _, first, position = np.unique(outcome.time[rows], return_index=True, return_inverse=True)
        censored = np.bincount(position, outcome.weight[rows])
        withdrawn = np.bincount(fates.last, outcome.weight * fates.withdraws)
        interval = fates.last[rows[first]]
        share = np.where(short[rows[first]] <= self.near[interval], _CUT_OF_WITHDRAWN, _CUT_A_STEP_EARLIER)
        heaped = censored >= np.maximum(_CUT_PATIENTS, share * withdrawn[interval])
        for row, count in zip(rows[first[heaped]], censored[heaped], strict=True):
            if count >= _CUT_OF_LEFT * outcome.weight[outcome.time >= outcome.time[row]].sum():
                margins[fates.last[row]] = max(margins[fates.last[row]], short[row] * (1 + 1e-6))
        return self._replace(margins=margins)


class Fates(NamedTuple):
    """The last interval that each patient starts, what becomes of them in it, and the interval that they enter."""

    last: Integers
    dies: Booleans
    withdraws: Booleans
    first: Integers

    @classmethod
    def of(cls, outcome: Outcome, intervals: TableIntervals) -> Self:
        breaks = intervals.breaks
        time, n_intervals = snap_to_knots(outcome.time, breaks), len(breaks) - 1
        last = np.searchsorted(breaks, time, side="right") - 1
        if intervals.closed == "right":
            last = np.where(time > breaks[-1], n_intervals, interval_of(time, breaks))
        inside, last = last < n_intervals, np.minimum(last, n_intervals - 1)
        completes = time >= (breaks[1:] - intervals.margins)[last]
        first = np.searchsorted(breaks, snap_to_knots(outcome.entry, breaks), side="right") - 1
        first = np.where(inside, np.minimum(first, last), first)
        return cls(last, inside & outcome.event, inside & ~outcome.event & ~completes, first)


def _step_of(times: Floats) -> float:
    """The step of times that all lie on one grid, such as completed years or their midpoints; or else 0."""
    gaps = np.diff(np.sort(pd.unique(times)))
    if len(gaps) == 0 or (len(gaps) < 3 and len(times) < 3 * len(gaps) + 3):
        return 0.0
    step = float(gaps.min())
    return step if np.allclose(gaps / step, np.rint(gaps / step), rtol=0, atol=0.02) else 0.0
