"""What the readers are asked for, and what they hand on."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from sksurvrel._core.messages import show, show_some
from sksurvrel._core.typing import Booleans
from sksurvrel._files.numbers import is_number
from sksurvrel.population._table.labels import key_function

if TYPE_CHECKING:
    from sksurvrel.population._reading.count_files import CountColumns

NOTES = "notes and headings"
# What publishers write after a value, such as p for provisional or * for a footnote.
FLAG = re.compile(r"(?<=[\d:])(?:\s[a-z]{1,3}|\s?(?:\([a-z\d]\)|\[[a-z\d]\]|[*†]+))$")


class Request(NamedTuple):
    """The arguments of `read_ratetable` that say how to read one file."""

    sex: Any
    where: Mapping[Any, Any]
    columns: Mapping[str, Any]
    codes: Mapping[str, Mapping[Any, Any]]
    kind: str | None
    per: float | None
    sheet: Any
    encoding: str | None
    separator: str | None
    decimal: str | None
    max_cells: int


@dataclass
class Part:
    """The table in one file or sheet.

    `cells` has a row for each cell: "age", the value of that `kind` as "rate", the strata, and perhaps "year", which
    holds the first and last year of each period. Its index tells the rows of the file apart.
    """

    title: str
    cells: pd.DataFrame
    kind: str = "rate"
    year_starts: str | None = None
    # Each column or other place that was read, and as what.
    read: list[tuple[str, str]] = field(default_factory=list)
    # Each column of values, what it was read as, and the sex and year in its header, which may not be selected.
    values: list[tuple[str, str, dict[str, Any]]] = field(default_factory=list)
    # A finished table keeps its labels, and lacks years or sexes on purpose.
    finished: bool = False
    year_from_title: bool = False
    # The number of the file's rows that were left out for each reason.
    left_out: Counter[str] = field(default_factory=Counter)
    # What the user must still say, in a sentence each, so that all can be asked for at once.
    needs: list[str] = field(default_factory=list)
    # For "year" and "sex": what to write in columns= for a column that looks as if it holds them.
    likely: dict[str, str] = field(default_factory=dict)
    years_are_strata: bool = False
    # False for a sheet with other functions of the life table, which gives way to those with rates.
    has_rates: bool = True
    # The warnings to give if the part is used, and how more of them name its values; None if these are in doubt.
    doubts: list[str] = field(default_factory=list)
    judged: str | None = None
    # The columns of a sheet that has deaths and populations in place of rates.
    counts: "CountColumns | None" = None

    def keep(self, rows: Any, reason: str) -> None:
        """Keep those cells, and count the rows of the file of which none is left."""
        before = self.cells.index.nunique()
        self.cells = self.cells[np.asarray(rows, dtype=bool)].copy()
        self.left_out[reason] += before - self.cells.index.nunique()

    @property
    def strata(self) -> list[str]:
        return [name for name in self.cells.columns if name not in ("age", "year", "rate")]


def map_distinct(values: pd.Series, read: Callable[[Any], Any]) -> pd.Series:
    """Apply `read` once to each distinct value; missing values are read as ""."""
    code, distinct = pd.factorize(values)
    results = np.fromiter(map(read, [*distinct.tolist(), ""]), dtype=object)
    return pd.Series(results[code], index=values.index, dtype=object)


def has_number(cell: object) -> bool:
    """Whether the cell is a number, perhaps with a flag or a unit after it."""
    return is_number(FLAG.sub("", str(cell)).rstrip("%‰ "))


def show_label(label: str | tuple[float, float]) -> str:
    """A sex or a period."""
    return label if isinstance(label, str) else "-".join(map(show, dict.fromkeys(label)))


def as_list(choice: Any) -> list[Any]:
    return list(choice) if is_several(choice) else [choice]


def is_several(choice: Any) -> bool:
    return isinstance(choice, Iterable) and not isinstance(choice, str)


def rows_with(values: pd.Series, wanted: Any, name: str, title: str, codes: pd.Series | None = None) -> Booleans:
    """The rows that have one of the wanted labels, or the Stata code of one. Each label must occur."""
    key = key_function(values.dropna().unique())
    keys = [map_distinct(column, key) for column in (values, codes) if column is not None]
    chosen = np.zeros(len(values), dtype=bool)
    for label in as_list(wanted):
        rows = next((rows for column in keys if (rows := (column == key(label)).to_numpy()).any()), None)
        if rows is None:
            raise ValueError(
                f"{title} has no {show(label)} in {show(name)}; it has {show_some(values.dropna().unique())}."
            )
        chosen |= rows
    return chosen


def no_column(title: str, name: str, argument: str, names: Iterable[str]) -> ValueError:
    return ValueError(f"{argument} names {show(name)}, but {title} has the columns {show_some(names)}.")
