"""What the dates show of how patients were followed, whatever their columns are named."""

from collections.abc import Iterable

import pandas as pd

from sksurvrel.registry._internal import looks_like_dates

_FEWEST, _ENOUGH, _NEARLY_ALL = 5, 20, 0.98


def dates_only_of(frame: pd.DataFrame, names: Iterable[str], rows: pd.Series) -> list[str]:
    """The columns of dates that are filled for most of these rows, and for hardly any other."""

    def theirs(filled: pd.Series) -> bool:
        own = (filled & rows).sum()
        return bool(own >= max(_FEWEST, rows.sum() / 2, _NEARLY_ALL * filled.sum()) and filled[~rows].mean() < 0.5)

    return [
        name
        for name in names
        if theirs(frame[name].notna()) and looks_like_dates(frame[name].rename("date"), incomplete=False)
    ]


def share_leaving_early(diagnosed: pd.Series, exits: pd.Series, dead: pd.Series, alive: pd.Series) -> float:
    """Of the living, those whose exit is over a year before deaths stop, both by the calendar and since diagnosis."""
    followed, year = exits - diagnosed, pd.Timedelta(days=366)
    dead, alive = dead & followed.notna(), alive & followed.notna()
    if min(dead.sum(), alive.sum()) < _ENOUGH:
        return 0.0
    early = (exits < exits[dead].quantile(_NEARLY_ALL) - year) & (
        followed < followed[dead].quantile(_NEARLY_ALL) - year
    )
    return float(early[alive].mean())
