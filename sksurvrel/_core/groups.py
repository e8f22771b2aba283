"""Dividing patients into the groups named by `by`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from sksurvrel._core.frames import column_names, get_column, refuse_missing, title_of
from sksurvrel._core.messages import refuse_rows, show, show_some
from sksurvrel._core.typing import Column, Integers

By = Column | Sequence[Column] | None


@dataclass(frozen=True)
class Groups:
    """The combinations of labels that occur, in category order or else sorted. No columns make one group."""

    columns: tuple[str, ...]
    labels: tuple[tuple[Any, ...], ...]
    # For each categorical column: its categories, and whether they are ordered.
    categories: dict[str, tuple[list[Any], bool]]

    @classmethod
    def find(cls, frame: pd.DataFrame, by: By, argument: str = "by=") -> tuple[Self, Integers]:
        """The groups in `frame`, and each row's group. `argument` is how the user named the columns."""
        columns = [get_column(frame, column, argument) for column in column_names(frame, by, argument)]
        names = tuple(column.name for column in columns)
        if len(set(names)) < len(names):
            raise ValueError(f"{argument.rstrip('=')} names a column twice: {show_some(names)}.")
        labels, codes = _combinations(columns, len(frame))
        categories = {
            column.name: (column.cat.categories.tolist(), bool(column.cat.ordered))
            for column in columns
            if isinstance(column.dtype, pd.CategoricalDtype)
        }
        return cls(names, labels, categories), codes

    def __len__(self) -> int:
        return len(self.labels)

    def assign(self, frame: pd.DataFrame) -> Integers:
        """The group of each new row."""
        labels, codes = _combinations([get_column(frame, name, "by=") for name in self.columns], len(frame))
        known = {label: group for group, label in enumerate(self.labels)}
        groups = np.array([known.get(label, -1) for label in labels])[codes]
        if (groups < 0).any():
            refuse_rows(
                groups < 0,
                pd.Series([self._spell(labels[code]) for code in codes], index=frame.index),
                "X has a group that was not seen in fit",
                "Fit on data that include it, or merge it with another group.",
            )
        return groups

    def members(self, codes: Integers) -> list[Integers]:
        """The rows of each group."""
        return np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes, minlength=len(self)))[:-1])

    def name(self, group: int) -> str:
        """How messages refer to a group."""
        return self._spell(self.labels[group]) or "the cohort"

    def label_columns(self, codes: Integers) -> dict[str, Any]:
        """The `by` columns for rows of the given groups."""
        columns = {}
        for name, labels in zip(self.columns, zip(*self.labels, strict=True), strict=True):
            dtype = pd.CategoricalDtype(*self.categories[name]) if name in self.categories else None
            columns[name] = pd.Series(list(labels), dtype=dtype).array[codes]
        return columns

    def _spell(self, label: tuple[Any, ...]) -> str:
        return ", ".join(f"{name}={show(value)}" for name, value in zip(self.columns, label, strict=True))


def _combinations(columns: list[pd.Series], n_rows: int) -> tuple[tuple[tuple[Any, ...], ...], Integers]:
    labels: list[tuple[Any, ...]] = [()]
    codes = np.zeros(n_rows, dtype=np.intp)
    for column in columns:
        refuse_missing(column, title_of(column))
        level_of_row, uniques = pd.factorize(column, sort=True)
        levels = uniques.tolist()
        codes, pairs = pd.factorize(codes * len(levels) + level_of_row, sort=True)
        labels = [(*labels[pair // len(levels)], levels[pair % len(levels)]) for pair in pairs]
    return tuple(labels), codes
