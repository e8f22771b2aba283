"""Reading a DataFrame of deaths and populations, and refusing what cannot be one."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sksurvrel._core.frames import refuse_missing, refuse_non_numbers
from sksurvrel._core.limits import MAX_CELLS, check_size
from sksurvrel._core.messages import refuse_rows, show, show_some
from sksurvrel._core.typing import Booleans, Floats, Integers
from sksurvrel.population._ages import OLDEST_AGE
from sksurvrel.population._building.last_band import last_band_is_open
from sksurvrel.population._building.standard import LAST_AGE
from sksurvrel.population._reading.words import Span, age_band, is_all_ages, period_of
from sksurvrel.population._table.cells import check_skips
from sksurvrel.population._table.columns import check_columns
from sksurvrel.population._table.labels import find_levels
from sksurvrel.population._table.summary import name_curve

# Rows are often left out where nobody is this old.
_CENTENARIAN = 100


@dataclass(frozen=True, eq=False)
class Counts:
    """`deaths`, `population` and `given` are by stratum, period and band. Cells that were not given hold 0.

    `bands` and `periods` have a row each, with the start and the end, which is not included and may be infinite.
    Bands overlap where years or strata divide the ages differently. `open_in_doubt` says that the last is taken to be
    open although the counts do not show it.
    """

    deaths: Floats
    population: Floats
    given: Booleans
    bands: Floats
    periods: Floats | None
    levels: dict[str, tuple[Any, ...]]
    open_in_doubt: bool

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.levels.values()))

    @property
    def raw_rates(self) -> Floats:
        """NaN where there is no population."""
        return self.deaths / np.where(self.population > 0, self.population, np.nan)

    def name(self, stratum: int, period: int, band: int | None = None) -> str:
        """A cell, or all the ages of one stratum and period, for a message."""
        parts = [] if band is None else [f"age {show_span(self.bands[band])}"]
        parts += [] if self.periods is None else [f"year {show_span(self.periods[period])}"]
        parts += [name_curve({**self.levels, "age": ()}, stratum)] if self.levels else []
        return ", ".join(parts)

    def some(self, flags: Booleans) -> str:
        """How many cells are flagged, and the first few."""
        shown = [self.name(*cell) for cell in np.argwhere(flags)[:3]] + ["..."] * int(flags.sum() > 3)
        return f"{flags.sum()} ({'; '.join(shown)})"


def show_span(span: Floats) -> str:
    start, end = span
    return f"{start:g}+" if np.isinf(end) else f"{start:g}" if end == start + 1 else f"{start:g}-{end - 1:g}"


def read_counts(
    frame: pd.DataFrame, deaths: str, population: str, age: str, year: str | None, strata: list[str]
) -> Counts:
    unused = check_columns(frame, {"deaths=": deaths, "population=": population}, age, year, strata)
    dead = _read_numbers(frame[deaths], "If nobody died there, write 0.")
    alive = _read_numbers(frame[population], "If nobody lives there, write 0.")
    found = {name: find_levels(frame[name], f"Column {show(name)}") for name in strata}
    levels = {name: labels for name, (labels, _) in found.items()}
    stratum = np.zeros(len(frame), dtype=np.intp)
    for labels, position in found.values():
        stratum = stratum * len(labels) + position
    periods, period = (None, np.zeros_like(stratum)) if year is None else _read_periods(frame[year])
    bands, band, open_in_doubt = _read_bands(frame[age], dead, alive)

    shape = (math.prod(map(len, levels.values())), int(period.max()) + 1, len(bands))
    n_years = 1 if periods is None else int(np.ptp(periods))
    remedy = "Use fewer strata or years, or build the table in parts and use RateTable.join."
    check_size("cells in the table (ages x years x strata)", shape[0] * n_years * LAST_AGE, MAX_CELLS, remedy)
    cell = np.ravel_multi_index((stratum, period, band), shape)
    sums = np.array([np.bincount(cell, each, math.prod(shape)) for each in (dead, alive, None)], dtype=float)
    dead, alive, n_rows = sums.reshape(3, *shape)
    counts = Counts(dead, alive, n_rows > 0, bands, periods, levels, open_in_doubt)
    if (n_rows > 1).any():
        hint = f" If one of the columns {show_some(unused)} tells them apart, add it to strata." if unused else ""
        raise ValueError(
            f"Some cells have duplicate rows: {counts.some(n_rows > 1)}. Keep one row for each, or add them up.{hint}"
        )
    _check_each_age_once(counts)
    return counts


def _read_numbers(values: pd.Series, if_missing: str) -> Floats:
    title = f"Column {show(values.name)}"
    refuse_non_numbers(values, title, "Convert it to numbers, without marks for thousands or for hidden counts.")
    numbers = values.to_numpy(dtype=float, na_value=np.nan)
    refuse_rows(np.isnan(numbers), values, f"{title} has missing values", f"Fill them in. {if_missing}")
    refuse_rows((numbers < 0) | np.isinf(numbers), values, f"{title} is negative or infinite", "Correct those counts.")
    return numbers


def _read_spans(values: pd.Series, read: Callable[[Any], Span | None]) -> tuple[Floats, Integers]:
    """The first and last number of each distinct label, NaN if it cannot be read; and each row's label."""
    refuse_missing(values, f"Column {show(values.name)}")
    label, labels = pd.factorize(values)
    return np.array([read(each) or (np.nan, np.nan) for each in labels.tolist()], dtype=float), label


def _distinct(spans: Floats, label: Integers) -> tuple[Floats, Integers]:
    distinct, position = np.unique(spans, axis=0, return_inverse=True)
    return distinct, position.ravel()[label]


def _read_periods(values: pd.Series) -> tuple[Floats, Integers]:
    title = f"Column {show(values.name)}"
    spans, label = _read_spans(values, period_of)
    remedy = "Write a year as 2020 and a period as 2015-2019, and remove rows of totals."
    refuse_rows((spans % 1 != 0).any(axis=1)[label], values, f"{title} does not hold calendar years", remedy)
    periods, period = _distinct(_half_open(spans), label)
    holds = (periods[:, None, 0] <= periods[:, 0]) & (periods[:, None, 1] >= periods[:, 1])
    problem = f"{title} has periods that contain others"
    refuse_rows((holds.sum(axis=1) > 1)[period], values, problem, "Remove those rows, which count people twice.")
    return periods, period


def _half_open(spans: Floats) -> Floats:
    """2000-2004 ends at 2005. So does 2000-2005, if every such label ends where the next starts."""
    ranges = np.unique(spans[spans[:, 1] > spans[:, 0]], axis=0)
    shares_ends = len(ranges) > 1 and (ranges[:-1, 1] == ranges[1:, 0]).all()
    return np.column_stack([spans[:, 0], np.maximum(spans[:, 1] + (not shares_ends), spans[:, 0] + 1)])


def _band_of(label: Any) -> Span | None:
    if isinstance(label, pd.Interval):
        # Whole ages in (4, 9] are 5 to 9.
        first, last = math.floor(label.left) + 1 if label.open_left else label.left, label.right
        return max(first, 0), np.inf if last >= LAST_AGE else last - label.open_right
    return age_band(label)


def _read_bands(values: pd.Series, deaths: Floats, population: Floats) -> tuple[Floats, Integers, bool]:
    """The bands, each row's band, and whether the last is open only by convention."""
    title = f"Column {show(values.name)}"
    spans, label = _read_spans(values, _band_of)
    starts, bare = spans[:, 0], np.isnan(spans[:, 1])
    if np.isnan(starts).any():
        totals = values.isin([each for each in values.unique() if is_all_ages(each)]).to_numpy()
        refuse_rows(totals, values, f"{title} has totals", "Remove those rows, which count people twice.")
    refuse_rows(
        ((starts % 1 != 0) | (starts > OLDEST_AGE) | (spans[:, 1] < starts) | (np.floor(spans[:, 1]) < spans[:, 1]))[
            label
        ],
        values,
        f"{title} does not hold ages in whole years",
        "Write them as 70, 70-74 or 85+. Share out any deaths of unknown age among the ages first.",
    )
    edges = np.unique(starts)
    if bare.all():
        check_skips(edges, np.empty(0))
    ends = _half_open(spans)[:, 1]
    ends[bare] = np.append(edges[1:], np.inf)[np.searchsorted(edges, starts[bare])]
    # Among labels such as 1-4, a number is one year of age.
    if np.isfinite(spans[:, 1]).any():
        ends = np.where(bare & np.isfinite(ends), starts + 1, ends)
    is_open: bool | None = True
    if (last := bare & (starts == edges[-1])).any():
        edge = np.searchsorted(edges, starts)[label]
        is_open = last_band_is_open(edges, *(np.bincount(edge, each).astype(float) for each in (deaths, population)))
    if is_open is False:
        ends[last] = 2 * edges[-1] - edges[-2]
    ends[ends > OLDEST_AGE + 1] = np.inf
    return *_distinct(np.column_stack([starts, ends]), label), is_open is None


def _check_each_age_once(counts: Counts) -> None:
    """Within each stratum and period that has any rows."""
    starts, ends = counts.bands.T
    ages = np.arange(starts[0], starts[-1] + 1)
    inside = (starts[:, None] <= ages) & (ages < ends[:, None])
    times = counts.given.astype(np.float32) @ inside.astype(np.float32)
    for stratum, period, age in np.argwhere(times > 1)[:1]:
        both = counts.bands[counts.given[stratum, period] & inside[:, age]]
        raise ValueError(
            f"The age bands {' and '.join(map(show_span, both))} overlap, so people are counted twice. Remove the rows "
            "that are totals of others."
        )
    holes = (times == 0) & (ages < _CENTENARIAN) & counts.given.any(axis=2, keepdims=True)
    for stratum, period, age in np.argwhere(holes)[:1]:
        place = counts.name(stratum, period)
        raise ValueError(
            f"The counts have holes, the first at age {ages[age]:g}{f' for {place}' * bool(place)}. Give a row for "
            "every age, also where nobody died, and with a population of 0 where nobody lives. If years or strata have "
            "different age bands, write them as labels, such as 80-84 and 85+."
        )
