"""Reading a table of `survival_indicators`, to compare its rows along one column."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from sksurvrel._core.messages import show, show_some
from sksurvrel._core.typing import Booleans
from sksurvrel._numerics.confidence import normal_quantile

_NUMBERS, _TEXTS = ("n", "estimate", "std_error", "lower", "upper"), ("standard", "age_groups", "total_of")
STANDARDISED = ("standardised", "merged")


class IndicatorTable:
    """The columns before `time` label the rows, so a table may have been filtered, or saved and read again.

    A series is the rows that differ only in the column `along`, which the caller's `argument` names.
    """

    def __init__(self, table: Any, along: Any, argument: str) -> None:
        lacking = [name for name in ("time", *_NUMBERS, "status") if name not in getattr(table, "columns", ())]
        if lacking or table.empty:
            raise ValueError(
                "table must have rows of the result of survival_indicators, with its columns; this one has no "
                f"{show_some(lacking) or 'rows'}."
            )
        labels = list(table.columns[: table.columns.get_loc("time")])
        labels = [name for name in labels if name != "design" or "period" not in labels]
        if along not in labels:
            raise ValueError(f"{argument} names {show(along)}, but the table is by {show_some(labels) or 'nothing'}.")
        self.along, self.keys = along, [*(name for name in labels if name != along), "time"]
        self.time_unit = table.attrs.get("time_unit")
        texts = {name: table[name].astype(object).fillna("").to_numpy() if name in table else "" for name in _TEXTS}
        self.rows = table.assign(**texts).reset_index(drop=True)
        self.rows.attrs = {}
        if self.rows.duplicated([*self.keys, along]).any():
            raise ValueError(f"The table has several rows for one {show_some([*labels, 'time'])}. Keep all its labels.")
        self.is_total: Booleans = np.array([f", {along}, " in f", {each}, " for each in self.rows["total_of"]])
        # Where nobody has died the standard error is 0, and only the exact interval shows the doubt.
        width = (self.rows["upper"] - self.rows["lower"]) / normal_quantile(0.95)
        self.error = self.rows["std_error"].mask(self.rows["std_error"] == 0, width).to_numpy(float)

    def levels(self) -> list[Any]:
        """Those of `along` that are not totals, in the order of its categories or else as they come."""
        column = self.rows.loc[~self.is_total, self.along]
        return list((column.sort_values() if isinstance(column.dtype, pd.CategoricalDtype) else column).unique())

    def series(self) -> Iterator[Any]:
        """The positions of the rows of each series."""
        number = self.rows.groupby(self.keys, observed=True, sort=False, dropna=False).ngroup().to_numpy()
        return iter(np.split(np.argsort(number, kind="stable"), np.cumsum(np.bincount(number))[:-1]))

    def kinds(self, *, allow_merged: bool) -> Any:
        """For each row, a text that comparable estimates share; "" if it has no estimate."""

        def kind(status: str, standard: str, ages: str, estimate: float) -> str:
            if np.isnan(estimate):
                return ""
            if status not in STANDARDISED:
                return f"unstandardised ({ages})" if ages else "unstandardised"
            return f"standardised to {standard}" + ("" if allow_merged else f" ({ages})")

        columns = (self.rows[name] for name in ("status", "standard", "age_groups", "estimate"))
        return np.array([kind(*row) for row in zip(*columns, strict=True)], dtype=object)


def commonest_kind(kinds: Any) -> str:
    """Of the standardised estimates, if there are two to compare."""
    counts = {kind: list(kinds).count(kind) for kind in sorted(set(kinds) - {""})}
    return max(
        counts, key=lambda kind: (kind.startswith("standardised") and counts[kind] > 1, counts[kind]), default=""
    )
