"""Follow-up limited by calendar dates: a period's window, and the date on which follow-up closed."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sksurvrel._core.messages import DataWarning, refuse_rows, show, warn
from sksurvrel._core.outcome import Outcome
from sksurvrel._core.typing import Floats
from sksurvrel._core.units import DAYS_PER_YEAR, SAME_TIME
from sksurvrel._numerics.knots import snap_to_knots
from sksurvrel.population._internal import FIRST_YEAR, LAST_YEAR, Patients, days_of_years, read_dates, show_day

# Dates and times known only to the month or the year can put an exit up to this many days past the closing date.
_COARSEST_ROUNDING = 366
_OTHER_YEARS = (365.25, 365.24, 365.2425)


def period_window(
    patients: Patients,
    outcome: Outcome,
    period: Any,
    exits: Floats | None = None,
    *,
    diagnoses_end: Any = None,
    in_years: bool = False,
) -> tuple[Floats, Floats]:
    """When the period opens and closes for each patient, on the clock of y. It closes at 0 for later diagnoses.

    If these patients are part of a cohort, `exits` are the times of the whole. In a hybrid analysis the window for
    diagnoses opens earlier, by as much as `diagnoses_end` comes before the period's end. With `in_years`, the
    patients' calendar runs in decimal years, and the time to each edge is a difference of those.
    """
    if isinstance(period, str) or np.shape(period) != (2,):
        raise ValueError(f'period must be two dates, such as ("2008-01-01", "2013-01-01"); got {show(period)}.')
    first, last = (_read_day(date, "period") for date in period)
    if first >= last:
        raise ValueError(f"period must end after it starts; got {show_day(first)} to {show_day(last)}.")
    exits = outcome.time if exits is None else exits
    opens, closes = (_time_until(day, patients, exits, "period") for day in (first, last))
    if in_years:
        edges, unit = decimal_years(np.array([[first], [last]])), patients.source.units_per_year
        opens, closes = np.maximum(edges - patients.lives.calendar, 0) * unit
    if diagnoses_end is None:
        return opens, closes
    end, days = _read_day(diagnoses_end, "diagnoses_end"), patients.diagnosis_days()
    later = (days >= end + 1) & (closes > 0) & (outcome.weight > 0)
    if later.any():
        warn(
            f"{np.count_nonzero(later)} patients were diagnosed after diagnoses_end, {show_day(end)}, and are left "
            f"out; the last on {show_day(days[later].max())}. A year given as a number means its 1 January.",
            DataWarning,
        )
    return np.where(days >= first - max(last - end, 0), 0, opens), np.where(later, 0, closes)


def within(outcome: Outcome, opens: Floats, closes: Floats) -> Outcome:
    """Truncate and censor to the window. Those never at risk in it get a weight of 0."""
    entry, time = np.maximum(outcome.entry, opens), np.minimum(outcome.time, closes)
    present = (closes > 0) & ((entry < time) | (entry == 0))
    return Outcome(outcome.event & (outcome.time <= closes), time, entry, outcome.weight * present)


def potential_follow_up(patients: Patients, outcome: Outcome, closing_date: Any) -> Outcome:
    """How long each patient would have been followed had they lived: the dead to the closing date."""
    if closing_date is None:
        raise ValueError(
            "Hakulinen's method needs closing_date, the last date on which a death would have been recorded, such as "
            'closing_date="2017-12-31". It cannot be told from the data.'
        )
    day = _read_day(closing_date, "closing_date")
    per_day = patients.source.units_per_year / DAYS_PER_YEAR
    closes = _time_until(day, patients, outcome.time, "closing_date")
    days_late = np.where(outcome.weight > 0, patients.diagnosis_days() + outcome.time / per_day - day, 0)
    problem = f"Follow-up runs past the closing date, {show_day(day)},"
    remedy = "Give the true closing date, or censor y at this one."
    if (days_late > _COARSEST_ROUNDING).any():
        refuse_rows(days_late > 1, pd.Series(outcome.time, index=patients.frame.index), problem, remedy)
    if (days_late > 1).any():
        warn(
            f"{problem} for {np.count_nonzero(days_late > 1)} patients, by up to {days_late.max():.0f} days; their "
            f"potential follow-up is taken to last until their exit. Unless dates or times are rounded: {remedy}",
            DataWarning,
        )
    time = np.where(outcome.event, np.maximum(closes, outcome.time), outcome.time)
    return replace(outcome, event=np.zeros(len(time), dtype=bool), time=time)


def decimal_years(days: Floats) -> Floats:
    """The reverse of `days_of_years`."""
    whole = np.arange(FIRST_YEAR, LAST_YEAR + 2.0)
    return np.interp(days, days_of_years(whole), whole)


def _read_day(date: Any, argument: str) -> float:
    return float(read_dates(pd.Series([date]), argument, decimal_years=True)[0][0])


def _time_until(day: float, patients: Patients, exits: Floats, argument: str) -> Floats:
    if patients.source.table.years is None:
        raise ValueError(
            f"{argument} needs the dates of diagnosis, which ExpectedHazard reads only for a table with calendar "
            "years. Give the table a year column, even if it holds one year."
        )
    # An edge must tie exactly with the exits that fall on the same day of follow-up, however y was converted.
    knots, per_year = np.union1d(exits, [0.0]), patients.source.units_per_year
    time = np.maximum(day - patients.diagnosis_days(), 0) / _length_of_year(knots / per_year) * per_year
    return snap_to_knots(time, knots)


def _length_of_year(years: Floats) -> float:
    """The number by which whole days were divided to give most of these times; ours, if there is none."""
    for length in (DAYS_PER_YEAR, *_OTHER_YEARS):
        days = years * length
        if np.mean(np.abs(days - np.rint(days)) <= SAME_TIME * days) > 0.8:
            return length
    return DAYS_PER_YEAR
