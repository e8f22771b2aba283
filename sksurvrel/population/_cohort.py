"""Patients' follow-up joined to their places in the rate table."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from sksurvrel._core.frames import as_frame, check_features
from sksurvrel._core.messages import DataWarning, refuse_rows, show, warn
from sksurvrel._core.outcome import Outcome, check_outcome
from sksurvrel._core.typing import Booleans, Floats, Rows
from sksurvrel._core.units import DAYS_PER_YEAR
from sksurvrel.population._ages import OLDEST_AGE
from sksurvrel.population._coverage import check_coverage
from sksurvrel.population._lives import Lives
from sksurvrel.population._lookup import Patients, find_patients, read_patients, time_unit_of

_TOLERATED_SHARE_TOO_OLD = 0.01
_LONGEST_PLAUSIBLE_YEARS = 60
_ROWS_TO_TELL_UNIT, _TIMES_TO_TELL_UNIT = 1000, 10


@dataclass(frozen=True, eq=False)
class Cohort:
    """The outcome is in the user's time unit, so that ties with their times and breaks stay exact."""

    lives: Lives
    outcome: Outcome
    units_per_year: float

    def __getitem__(self, rows: Rows) -> Self:
        return type(self)(self.lives[rows], self.outcome[rows], self.units_per_year)

    def hazard_at_exit(self) -> Floats:
        return self.lives.hazard(self.outcome.time / self.units_per_year)

    def cumulative_hazard_at_exit(self) -> Floats:
        return self.lives.cumulative_hazard(self.outcome.time / self.units_per_year)

    def cumulative_hazard_at_entry(self) -> Floats:
        late, cumulative = np.flatnonzero(self.outcome.entry), np.zeros(len(self.lives))
        cumulative[late] = self.lives[late].cumulative_hazard(self.outcome.entry[late] / self.units_per_year)
        return cumulative

    def check_coverage(self, outside: str) -> None:
        """Check that the table covers the follow-up."""
        start, stop = self.outcome.entry / self.units_per_year, self.outcome.time / self.units_per_year
        check_coverage(self.lives, start, stop, self.outcome.weight, outside)


def read_cohort(
    estimator: Any, X: Any, y: Any, sample_weight: Any, entry: Any, *, end: float = np.inf
) -> tuple[Patients, Cohort]:
    """Check the arguments of `fit`, censor at `end`, and set aside the rows that then carry no information."""
    patients, outcome = read_all_rows(estimator, X, y, sample_weight, entry)
    _check_unit_of_end(patients, outcome, end)

    per_year = patients.source.units_per_year
    cohort = Cohort(patients.lives, outcome.censored_at(end), per_year)
    informative = (outcome.weight > 0) & (outcome.entry < end)
    if not informative.any():
        raise ValueError(f"Every patient's entry is after the end of follow-up at {show(end)}.")
    if not informative.all():
        cohort = cohort[informative]
        patients = patients._replace(frame=patients.frame.loc[informative], lives=cohort.lives)
    cohort.check_coverage(patients.source.outside)
    return patients, cohort


def read_all_rows(estimator: Any, X: Any, y: Any, sample_weight: Any, entry: Any) -> tuple[Patients, Outcome]:
    """The first half of `read_cohort`, for a caller that restricts follow-up itself and then checks coverage."""
    patients = read_patients(estimator, X, fitting=True)
    outcome = check_outcome(y, len(patients.lives), sample_weight, entry)
    _check_time_unit(patients, outcome)
    return patients, outcome


def cohort_of(function: str, X: Any, y: Any, sample_weight: Any, entry: Any) -> tuple[pd.DataFrame, Cohort]:
    """`read_cohort` for a function."""
    patients = find_patients(as_frame(X), function)
    outcome = check_outcome(y, len(patients.lives), sample_weight, entry)
    _check_time_unit(patients, outcome)
    informative = outcome.weight > 0
    cohort = Cohort(patients.lives, outcome, patients.source.units_per_year)[informative]
    cohort.check_coverage(patients.source.outside)
    return patients.frame.loc[informative], cohort


def read_observed(estimator: Any, X: Any, y: Any, sample_weight: Any, entry: Any) -> tuple[pd.DataFrame, Outcome]:
    """`read_cohort` for an estimator that needs no table. Its `time_unit_` is None if X has no expected hazard."""
    frame = check_features(estimator, X, fitting=True, allow_no_columns=True)
    outcome = check_outcome(y, len(frame), sample_weight, entry)
    estimator.time_unit_ = time_unit_of(frame)
    informative = outcome.weight > 0
    return (frame, outcome) if informative.all() else (frame.loc[informative], outcome[informative])


def _check_time_unit(patients: Patients, outcome: Outcome) -> None:
    unit = patients.source.time_unit
    final_age = patients.lives.age + outcome.time / patients.source.units_per_year
    too_old = (final_age > OLDEST_AGE) & (outcome.weight > 0)
    remedy = 'Set ExpectedHazard(time_unit=) to the unit of y: "years", "months" or "days".'
    if outcome.weight @ too_old > _TOLERATED_SHARE_TOO_OLD * outcome.weight.sum():
        refuse_rows(
            too_old,
            pd.Series(outcome.time, index=patients.frame.index),
            f"The time in y, read as {unit}, takes patients past age {OLDEST_AGE}",
            remedy,
        )
    if unit == "days" and outcome.time.max() < _LONGEST_PLAUSIBLE_YEARS and (outcome.time % 0.5 != 0).any():
        warn(
            f"The times in y have fractions and none exceeds {outcome.time.max():.3g}, but they are read "
            f"as days. {remedy}",
            DataWarning,
        )
    if unit == "months" and _are_days_in_years(outcome.time):
        warn(
            f"The times in y look like years, being whole days divided by a year's length, but they are read as "
            f"months. {remedy}",
            DataWarning,
        )


def _are_days_in_years(time: Floats) -> bool:
    """Whether times were worked out in years from dates. Their size alone cannot tell years from months."""
    # Round numbers are whole days in some year, whatever their unit.
    telling = np.unique(time[:_ROWS_TO_TELL_UNIT])
    telling = telling[~_is_whole(telling * 1200)]
    if len(telling) < _TIMES_TO_TELL_UNIT:
        return False
    days = np.outer([DAYS_PER_YEAR, 365.24, 365.2425, 365.25, 365], telling)
    # Months that were worked out from dates give whole numbers too, but multiples of 12.
    return bool(((_is_whole(days) & ~_is_whole(days / 12)).mean(axis=1) > 0.7).any())


def _is_whole(numbers: Floats) -> Booleans:
    return np.abs(numbers - np.round(numbers)) < 1e-3


def _check_unit_of_end(patients: Patients, outcome: Outcome, end: float) -> None:
    """Notice a last break that cuts off most of the follow-up, but would suit it if it were in years."""
    per_year = patients.source.units_per_year
    if per_year > 1 and end < per_year and end / 2 <= outcome.time.max() / per_year:
        warn(
            f"The last break, {show(end)} {patients.source.time_unit}, keeps only "
            f"{np.count_nonzero(outcome.event & (outcome.time <= end))} of {np.count_nonzero(outcome.event)} deaths. "
            "breaks are in the unit of y, not in years. If so short a follow-up is meant, censor y there.",
            DataWarning,
        )
