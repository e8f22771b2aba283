"""The variables that have splines: reading them from X, and placing their knots."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from sksurvrel._core.frames import as_numbers, get_kept_columns, title_of
from sksurvrel._core.limits import MAX_KNOTS, check_size
from sksurvrel._core.messages import DataWarning, show, show_some, warn
from sksurvrel._core.typing import Booleans, Floats, Integers
from sksurvrel.excess._engine.family import Problem
from sksurvrel.excess._splines.knots import check_knots, knots_at_quantiles
from sksurvrel.population._internal import FIRST_YEAR, LAST_YEAR, Patients, days_of_years, read_dates

TIME, AGE, YEAR = "time", "age", "year"
_FIRST_MONTH = 1 / 12


@dataclass(frozen=True)
class SplineVariable:
    """A column of numbers or of dates; or the age or the date of diagnosis that the expected hazard holds."""

    name: str
    source: Literal["numbers", "dates", "expected hazard"]

    @classmethod
    def find(cls, name: str, patients: Patients, argument: str) -> Self:
        covariates = patients.covariates
        if name in (AGE, YEAR) and name not in covariates:
            return cls(name, "expected hazard")
        (column,) = get_kept_columns(covariates, name, argument)
        first = column.iloc[0]
        dated = hasattr(first, "year") or (isinstance(first, str) and re.match(r"\s*\d{4}", first))
        return cls(name, "dates" if dated or column.dtype.kind == "M" else "numbers")

    def read(self, patients: Patients) -> Floats:
        """Dates become decimal years."""
        if self.source != "expected hazard":
            column = patients.frame[self.name]
            if self.source == "dates":
                return decimal_years(read_dates(column, title_of(column))[0])
            return as_numbers(column, title_of(column), "A spline needs numbers or dates; a factor goes in a Formula.")
        if self.name == AGE:
            return patients.lives.age
        if patients.source.table.years is None:
            raise ValueError(
                'X has no column "year", and the expected hazard holds no dates, because its table has no calendar '
                "years. Add the year of diagnosis to X, and to any Formula."
            )
        return decimal_years(patients.diagnosis_days())


@dataclass(frozen=True)
class Calendar:
    """What a fit saw of the years of diagnosis."""

    variable: SplineVariable
    # Its place in the matrix of patients, and what to add to a year for its middle: 0 in a column of whole years.
    column: int
    middle: float
    # For each year with diagnoses, the earliest time since diagnosis at which any of them was followed, in years.
    entries: Mapping[int, float]
    # The latest date on which anyone was followed, as a decimal year.
    closing: float

    @classmethod
    def find(cls, variables: list[SplineVariable], values: Mapping[str, Floats], problem: Problem) -> Self | None:
        found = [each for each in variables if each.name == YEAR] or [
            each for each in variables if each.source == "dates"
        ]
        if len(found) != 1 or (years := values[found[0].name]).min() < FIRST_YEAR or years.max() > LAST_YEAR:
            return None
        middle = 0.0 if found[0].source == "numbers" and not (years % 1).any() else 0.5
        closing = float((years + problem.outcome.time / problem.per_year).max())
        column = len(problem.columns) + variables.index(found[0])
        entries = pd.Series(problem.outcome.entry / problem.per_year).groupby(years.astype(int)).min()
        return cls(found[0], column, middle, entries.to_dict(), closing)

    def unseen(self, year: Integers, years_since: Floats) -> Booleans:
        """Whether survival to each time needs follow-up that the fit did not have for that year's diagnoses."""
        entry = np.array([self.entries.get(each, np.inf) for each in year.tolist()])
        return (entry > _FIRST_MONTH) | (year + years_since > self.closing)


def decimal_years(days: Floats) -> Floats:
    years = np.arange(FIRST_YEAR, LAST_YEAR + 2.0)
    return np.interp(days, days_of_years(years), years)


def check_splines(argument: str, given: Any, example: str) -> dict[str, Any]:
    """`margins` or `smooths`, as far as they can be checked without data."""
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        raise ValueError(
            f"{argument} must be a dict from names to a number of knots or the knots, such as {example}; "
            f"got {show(given)}."
        )
    for name, knots in given.items():
        if np.ndim(knots) == 0 and not (isinstance(knots, Integral) and int(knots) >= 2):
            raise ValueError(
                f"{argument}[{show(name)}] must be a whole number of knots, 2 or more, or the knots; got {show(knots)}."
            )
        check_size(f"knots for {show(name)}", len(knots) if np.ndim(knots) else knots, MAX_KNOTS, "Use fewer.")
    return dict(given)


def time_knots(given: Any, problem: Problem) -> Floats:
    """In the unit of y."""
    if np.ndim(given):
        return check_knots(given, None, problem.outcome, problem.per_year)
    knots = knots_at_quantiles(problem.outcome, None, given - 1, 0.0, problem.outcome.time.max())
    _warn_of_ties(TIME, given, knots)
    return knots


def knots_of(name: str, given: Any, values: Floats, weight: Floats) -> Floats:
    """The knots that were given, or so many from the least value to the greatest that divide the patients equally."""
    low, high = values.min(), values.max()
    if low == high:
        raise ValueError(
            f"{show(name)} is {low:.6g} for everyone (n_samples={len(values)}), so it can have no spline. Leave it out."
        )
    if np.ndim(given) == 0:
        shares = np.arange(1, given - 1) / (given - 1)
        knots = np.unique([low, *np.quantile(values, shares, method="inverted_cdf", weights=weight), high])
        _warn_of_ties(name, given, knots)
        return knots
    knots = as_numbers(pd.Series(list(given)), f"The list of knots for {show(name)}", "For dates, give decimal years.")
    if len(knots) < 2 or (np.diff(knots) <= 0).any():
        raise ValueError(
            f"The knots for {show(name)} must be two or more increasing numbers, the boundary knots included; "
            f"got {show_some(knots)}."
        )
    if knots[-2] >= high or knots[1] <= low:
        raise ValueError(
            f"{show(name)} runs from {low:.6g} to {high:.6g}, and only its first and last knots may lie outside that; "
            f"got {show_some(knots)}. Give knots in the unit of the column, and for dates in decimal years."
        )
    return knots


def _warn_of_ties(name: str, wanted: int, knots: Floats) -> None:
    if len(knots) < wanted:
        warn(
            f"So many values of {show(name)} are tied that it has only {len(knots)} distinct knots "
            f"({show_some(knots)}), not {wanted}. Ask for fewer, or give the knots.",
            DataWarning,
        )
