"""Recognising a file of deaths and populations, which gives no rates until a table is built from it."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from sksurvrel._core.messages import show, show_some
from sksurvrel.population._reading import vocabulary
from sksurvrel.population._reading.layout import Layout
from sksurvrel.population._reading.parts import has_number
from sksurvrel.population._reading.words import read_header, words

_NAMES = {"deaths": vocabulary.DEATHS, "population": vocabulary.PEOPLE}
_DEFAULTS = {"deaths": "deaths", "population": "population", "age": "age", "year": "year", "strata": ["sex"]}
_MOST_LABELS = 10


class CountColumns(NamedTuple):
    """The names of a file's counts, and the arguments of `RateTable.from_counts` if each has one column."""

    deaths: list[str]
    population: list[str]
    arguments: dict[str, Any] | None

    def advice(self) -> str:
        found = (
            f"It holds counts of deaths ({show_some(self.deaths, 3)}) and of people ({show_some(self.population, 3)})"
        )
        if self.arguments is None:
            shape, given = " with one column of deaths and one of people (see pandas.melt and pivot)", ", ..."
        else:
            changed = {name: value for name, value in self.arguments.items() if value != _DEFAULTS[name]}
            shape, given = "", "".join(f", {name}={show(value)}" for name, value in changed.items())
        return (
            f"{found}, not rates. Read it into a DataFrame{shape}, and build the table with "
            f"RateTable.from_counts(frame{given}). If a column does hold rates, choose it with "
            'columns={"value": name}.'
        )


class HoldsCountsError(ValueError):
    """`columns` are the counts of the file that `read_ratetable` refused."""

    columns: CountColumns


def find_counts(layout: Layout, roles: Mapping[str, int], strata: Mapping[str, int]) -> CountColumns | None:
    """By their headers, or by the labels of a column that stacks them."""
    free = [column for column in layout.columns.values() if column.role in (None, "value")]
    numeric = [column for column in free if any(map(has_number, layout.body[column.key].iloc[:100]))]
    # The lower row of a header may name only the sex.
    found = _by_kind([column.label for column in numeric]) or _by_kind([cell for row in layout.header for cell in row])
    if found and all(len(names) == 1 and sum(one.label in names for one in numeric) == 1 for names in found):
        (deaths,), (population,) = found
        label = {role: layout.columns[key].label for role, key in {**roles, **strata}.items()}
        others = [
            name for role, name in label.items() if role not in ("age", "year") and name not in (deaths, population)
        ]
        named = {"deaths": deaths, "population": population, "age": label["age"], "year": label.get("year")}
        return CountColumns(*found, named | {"strata": others})
    for column in free:
        if not found and column not in numeric and len(labels := layout.body[column.key].unique()) <= _MOST_LABELS:
            found = _by_kind(list(map(str, labels)))
    return CountColumns(*found, None) if found else None


def _by_kind(names: list[str]) -> tuple[list[str], list[str]] | None:
    """Those of deaths and those of people, if there are both. "Deaths per 100,000 people" is neither."""
    plain = {name: words(re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", name)) for name in names if not read_header(name).per}
    deaths, people = ([name for name in plain if re.search(_NAMES[kind], plain[name])] for kind in _NAMES)
    people = [name for name in people if name not in deaths]
    return (deaths, people) if deaths and people else None
