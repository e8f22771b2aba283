"""Telling apart the copies of a cluster in a resample.

Under one label they would be a single cluster of twice the size, whose halves agree perfectly. That inflates a
frailty's variance and robust errors, and fills a stratum with ties.
"""

from typing import Any

import numpy as np
import pandas as pd

from sksurvrel._core.frames import as_frame, get_column, listed
from sksurvrel._core.levels import read_levels
from sksurvrel._core.messages import DataWarning, show, warn
from sksurvrel._core.typing import Integers
from sksurvrel.resampling._resamples import Resampler


def columns_to_relabel(model: Any, last_step: Any, frame: pd.DataFrame, resampler: Resampler) -> list[int]:
    """The positions in X of the last step's groups, if each lies within one of the units that are drawn."""
    positions, table_strata = set(), _table_strata(model)
    for option in ("frailty", "random", "cluster", "strata"):
        for column in listed(getattr(last_step, option, None)):
            # Earlier steps may move or rename columns.
            in_x = last_step is model or (isinstance(column, str) and column in frame.columns)
            labels = get_column(frame, column, f"{option}=") if in_x else None
            if labels is not None and not resampler.keeps_whole(labels):
                problem = (
                    "but the resamples split those groups, as if their rows were independent. "
                    f"Give bootstrap cluster={show(column)}."
                )
            elif labels is None or labels.name in table_strata:
                problem = (
                    "but the copies of a group in a resample cannot be told apart, which inflates the variance between "
                    "groups and robust errors. Name a column of X that reaches the model unchanged and serves "
                    "nothing else."
                )
            else:
                positions.add(frame.columns.get_loc(labels.name))
                continue
            if option != "strata":
                warn(f"The model has {option}={show(column)}, {problem}", DataWarning)
    return sorted(positions)


def _table_strata(model: Any) -> set[Any]:
    steps = [step for step in model.get_params().values() if hasattr(getattr(step, "ratetable", None), "strata")]
    return {(step.strata or {}).get(name, name) for step in steps for name in step.ratetable.strata}


def relabel(X: Any, rows: Integers, positions: list[int]) -> Any:
    """X holds those `rows` of the data, in order. A first copy keeps its label, and each further one gets a new one."""
    if not positions:
        return X
    copy_number = np.arange(len(rows)) - np.searchsorted(rows, rows)
    frame = (X if isinstance(X, pd.DataFrame) else as_frame(X)).copy(deep=False)
    for position in positions:
        frame.isetitem(position, _new_labels(np.asarray(frame.iloc[:, position]), copy_number))
    return frame if hasattr(X, "columns") else frame.to_numpy()


def _new_labels(labels: Any, copy_number: Integers) -> Any:
    codes, levels, _ = read_levels(pd.Series(labels), sort=False)
    if labels.dtype.kind in "iuf":
        labels = labels.astype(float if labels.dtype.kind == "f" else np.int64)
        return np.where(copy_number == 0, labels, labels.max() + codes + len(levels) * copy_number)
    names = [f"{levels[k]} (copy {n})" if n else str(levels[k]) for k, n in zip(codes, copy_number, strict=True)]
    return np.array(names, dtype=object)
