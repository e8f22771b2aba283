"""The rates of a table that its figure shows."""

from collections.abc import Mapping
from itertools import product
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sksurvrel._core.frames import listed
from sksurvrel._core.messages import show, show_some
from sksurvrel._core.typing import Floats
from sksurvrel.population._table.labels import key_function

if TYPE_CHECKING:
    from sksurvrel.population._table.ratetable import RateTable

# An open band is drawn this wide, which puts its raw rate near the mean age of its people.
_OPEN_YEARS = 10


def rates_to_draw(
    table: "RateTable", years: list[Any], ages: list[Any], where: Mapping[str, Any], most: int
) -> pd.DataFrame:
    """The strata, age, year, `end` of the band or period along the axis, `kind` ("table" or "raw") and rate.

    With `ages` the axis is the calendar year. Otherwise it is age, for `years` or else for the first and the last.
    """
    grid = table._grid
    if ages and years:
        raise ValueError("Give year= for rates by age, or age= for rates by year, but not both.")
    if grid.years is None and (ages or years):
        raise ValueError("The table's rates hold at all dates, so it can only be drawn by age, without year= or age=.")
    periods = np.array([[0.0, 1.0]]) if grid.years is None else _spans(grid.years)
    sources = {"table": (grid.rates, _spans(grid.ages), periods)}
    if table._raw is not None:
        rates, bands, counted = table._raw
        sources["raw"] = (rates, bands, periods if counted is None else counted)
    chosen = _checked("age", ages, grid.ages[0], np.inf) or _checked("year", years, periods.min(), periods.max())
    chosen = chosen or list(dict.fromkeys(periods[[0, -1], 0]))

    parts = []
    for (stratum, labels), value, kind in product(_strata(table, where, most), chosen, sources):
        rates, bands, spans = sources[kind]
        curves, along, across = (rates[stratum].T, spans, bands) if ages else (rates[stratum], bands, spans)
        ends = np.where(np.isinf(along[:, 1]), along[:, 0] + _OPEN_YEARS, along[:, 1])
        holds = (across[:, 0] <= value) & (value < across[:, 1])
        holds[-1] |= kind == "table" and not holds.any()
        value = int(value) if value % 1 == 0 else value
        for curve in curves[holds]:
            place = {"age": value, "year": along[:, 0]} if ages else {"age": along[:, 0], "year": value}
            parts.append(pd.DataFrame(labels | place | {"end": ends, "kind": kind, "rate": curve.astype(float)}))
    data = pd.concat(parts).dropna(subset="rate").reset_index(drop=True)
    return data.drop(columns="year") if grid.years is None else data


def _spans(starts: Floats) -> Floats:
    """The last is as long as the one before."""
    last = starts[-1] - starts[-2] if len(starts) > 1 else 1
    return np.column_stack([starts, np.append(starts[1:], starts[-1] + last)])


def _checked(name: str, values: list[Any], first: float, end: float) -> list[Any]:
    for value in values:
        if not isinstance(value, Real) or not first <= float(value) < end:
            limits = f"from {first:g}" + f" to {end - 1:g}" * bool(np.isfinite(end))
            raise ValueError(f"{name} must be one or more numbers within the table, {limits}; got {show(value)}.")
    return list(dict.fromkeys(values))


def _strata(table: "RateTable", where: Mapping[str, Any], most: int) -> list[tuple[int, dict[str, Any]]]:
    """The index into the rates, and the labels, of each chosen combination."""
    strata = table.strata
    if not isinstance(where, Mapping) or not set(where) <= set(strata):
        raise ValueError(f"where must be a dictionary of the table's strata ({show_some(strata) or 'it has none'}).")
    chosen: list[tuple[int, dict[str, Any]]] = [(0, {})]
    for name, levels in strata.items():
        key = key_function(levels)
        known, wanted = {key(level): place for place, level in enumerate(levels)}, listed(where.get(name, levels))
        if not wanted or not all(key(label) in known for label in wanted):
            raise ValueError(f"where asks for {show_some(wanted) or 'nothing'}, but {name} has {show_some(levels)}.")
        places = dict.fromkeys(known[key(label)] for label in wanted)
        chosen = [(at * len(levels) + i, labels | {name: levels[i]}) for at, labels in chosen for i in places]
    if len(chosen) > most:
        name = max(strata, key=lambda name: len({labels[name] for _, labels in chosen}))
        raise ValueError(
            f"The figure would have {len(chosen)} panels, and the limit is {most}. Choose some, as in "
            f"where={{{show(name)}: [{show_some(strata[name][:2])}]}}."
        )
    return chosen
