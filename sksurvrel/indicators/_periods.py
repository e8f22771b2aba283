"""Calendar periods, each with the design by which its survival is estimated."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any, Self

import pandas as pd

from sksurvrel._core.messages import check_choice, show, show_some
from sksurvrel._core.typing import Booleans, Floats
from sksurvrel.population._internal import read_dates, show_day


@dataclass(frozen=True)
class Period:
    """A calendar period of `survival_indicators` or `data_quality`.

    Parameters
    ----------
    label : str
        What the column `period` shows.
    start, stop : date
        The first day, and the day after the last. A number is a decimal year, so the years 2010 to 2014 are
        ``start=2010, stop=2015``. `Period.years` spares you that.
    design : {"cohort", "complete", "period", "hybrid"}, default="cohort"
        "cohort" and "complete" take the patients diagnosed in the period, with all their follow-up. The estimate is the
        same, but "cohort" claims that all could be followed to the time, and a row says so if they could not. "period"
        takes the follow-up that falls in the period, whenever the diagnosis was. "hybrid" is a period estimate for data
        whose follow-up goes on after the last diagnoses, as in `NetSurvival`.
    diagnoses_end : date, optional
        For the hybrid design, when the diagnoses end; by default the `diagnoses_end` of `survival_indicators`.

    Examples
    --------
    >>> from sksurvrel import Period
    >>> Period.years(2015, 2019, "period")
    Period(label='2015-2019', start=2015, stop=2020, design='period', diagnoses_end=None)
    """

    label: str
    start: Any
    stop: Any
    design: str = "cohort"
    diagnoses_end: Any = None

    def __post_init__(self) -> None:
        if not isinstance(self.label, str) or not self.label:
            raise ValueError(f'A Period starts with its label, such as "2010-2014"; got {show(self.label)}.')
        check_choice("design", self.design, ("cohort", "complete", "period", "hybrid"))
        first, after = _day(self.start), _day(self.stop)
        if first >= after:
            raise ValueError(
                f"The period {show(self.label)} must end after it starts; got {show_day(first)} to {show_day(after)}. "
                "stop is the day after the last, so the year 2010 is start=2010, stop=2011."
            )
        if self.diagnoses_end is not None:
            _day(self.diagnoses_end)
            if self.design != "hybrid":
                raise ValueError(f'diagnoses_end is for design="hybrid"; {show(self.label)} has {show(self.design)}.')

    @classmethod
    def years(cls, first: int, last: int, design: str = "cohort", diagnoses_end: Any = None) -> Self:
        """The calendar years from `first` to `last`, both included, with a label such as "2010-2014"."""
        if not isinstance(first, Integral) or not isinstance(last, Integral):
            raise ValueError(f"Period.years takes two whole years; got {show(first)} and {show(last)}.")
        return cls(str(first) if first == last else f"{first}-{last}", first, last + 1, design, diagnoses_end)


def falls_in(period: Period, days: Floats) -> Booleans:
    """Which of some days since 1970 are in the period."""
    return (days >= _day(period.start)) & (days < _day(period.stop))


def read_periods(periods: Any) -> list[Period]:
    """One period or several, with distinct labels."""
    given = list(periods) if isinstance(periods, list | tuple) else [periods]
    if not given or not all(isinstance(period, Period) for period in given):
        raise ValueError(
            "periods must be a list of Period, such as [Period.years(2010, 2014), Period.years(2015, 2019, 'period')]; "
            f"got {show(periods)}."
        )
    labels = [period.label for period in given]
    if len(set(labels)) < len(labels):
        raise ValueError(f"Each of periods needs a label of its own; got {show_some(labels)}.")
    return given


def _day(date: Any) -> float:
    return float(read_dates(pd.Series([date]), "The date of a Period", decimal_years=True)[0][0])
