"""Finding the expected hazard of the patients being scored, wherever a pipeline makes or drops it."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import FeatureUnion, Pipeline

from sksurvrel._core.frames import as_frame
from sksurvrel._core.messages import show_some
from sksurvrel.population._lookup import expected_columns
from sksurvrel.population._transformer import ExpectedHazard


def find_expected(model: Any, X: Any, final_X: Any, expected: ExpectedHazard | None) -> pd.DataFrame:
    """The column alone: from `expected`, or as the last step receives it, or in X, or from inside the model."""
    if expected is not None:
        if not isinstance(expected, ExpectedHazard):
            raise ValueError(f"expected must be an ExpectedHazard(ratetable), not {type(expected).__name__}.")
        frame = as_frame(X)
        frame = frame.drop(columns=expected_columns(frame))
        fitted = hasattr(expected, "n_features_in_")
        found = _columns_of(expected.transform(frame) if fitted else clone(expected).fit_transform(frame))
    else:
        found = _columns_of(final_X) or _columns_of(X) or list(_made_by(model, X))
    if not found:
        raise ValueError(
            "A net score needs each patient's expected hazard, and neither X nor the model has one. Start the pipeline "
            "with ExpectedHazard(ratetable), or give the score expected=ExpectedHazard(ratetable)."
        )
    if not all(found[0].array.equals(other.array) for other in found[1:]):
        raise ValueError(
            f"A net score needs one expected hazard, but found {len(found)} that differ: "
            f"{show_some(column.name for column in found)}. Choose with expected=ExpectedHazard(ratetable)."
        )
    return found[0].to_frame("expected_hazard")


def _columns_of(X: Any) -> list[pd.Series]:
    if not isinstance(X, pd.DataFrame) and not (isinstance(X, np.ndarray) and X.dtype == object and X.ndim == 2):
        return []
    frame = as_frame(X)
    return [frame[name].astype("expected_hazard") for name in expected_columns(frame)]


def _made_by(step: Any, X: Any) -> Iterator[pd.Series]:
    """The output of each ExpectedHazard inside a fitted step."""
    if isinstance(step, FrozenEstimator):
        yield from _made_by(step.estimator, X)
    elif isinstance(step, ExpectedHazard):
        yield from _columns_of(step.transform(X))
    elif isinstance(step, Pipeline):
        steps = [inner for _, inner in step.steps if inner is not None and inner != "passthrough"]
        for position, inner in enumerate(steps):
            X = steps[position - 1].transform(X) if position else X
            if found := _columns_of(X) or list(_made_by(inner, X)):
                yield from found
                return
    elif isinstance(step, FeatureUnion):
        for _, inner in step.transformer_list:
            yield from _made_by(inner, X)
    elif isinstance(step, ColumnTransformer):
        for _, inner, columns in step.transformers_:
            if not isinstance(inner, str) and np.size(columns):
                yield from _made_by(inner, _select(X, columns))
    else:
        for name in ("best_estimator_", "estimator_"):
            if hasattr(step, name):
                yield from _made_by(getattr(step, name), X)
                return


def _select(X: Any, columns: Any) -> Any:
    """The columns that a ColumnTransformer gives to one branch."""
    if not isinstance(X, pd.DataFrame):
        return X[:, columns]
    keys = [columns.start, columns.stop] if isinstance(columns, slice) else np.ravel(columns)
    return X.loc[:, columns] if any(isinstance(key, str) for key in keys) else X.iloc[:, columns]
