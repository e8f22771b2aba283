"""What a column of an extract holds: numbers, truth values, dates or text."""

import re
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from sksurvrel._core.files.numbers import MISSING, is_number, parse_numbers
from sksurvrel._core.frames import title_of
from sksurvrel._core.messages import DataWarning, show_some, warn
from sksurvrel.registry._date_forms import Form
from sksurvrel.registry._dates import split_dates

# A leading zero or plus, more digits than a float holds, or 12E3: as a number, the value would be damaged.
_IDENTIFIER = re.compile(r"0\d.*|\+\d{7,}|\d{16,}|\d+[eE]\d+")
_TRUTH = {"true": True, "false": False}
_SAMPLE = 200
_MOSTLY = 0.9


def holds_text(values: pd.Series) -> bool:
    return pd.api.types.infer_dtype(values, skipna=True) in ("string", "empty")


def without_markers(values: pd.Series, markers: Collection[str]) -> pd.Series:
    """Trimmed text, with NaN for blanks and for the markers of a missing value."""
    rows, distinct = pd.factorize(values)
    texts = [text.strip() for text in distinct.tolist()]
    cleaned = np.array([text if text and text not in markers else np.nan for text in texts] + [np.nan], dtype=object)
    return pd.Series(cleaned[rows], index=values.index, name=values.name, dtype=object)


def _sample(values: pd.Series) -> pd.Series:
    present = values.dropna()
    return present.iloc[:: max(1, len(present) // _SAMPLE)]


def looks_like_dates(values: pd.Series) -> bool:
    """Whether most values are whole dates. Bare numbers are never taken for dates unasked."""
    if values.dtype.kind == "M" or pd.api.types.infer_dtype(values, skipna=True) in ("date", "datetime"):
        return True
    if not holds_text(values):
        return False
    sample = _sample(values)
    rows, parts = split_dates(sample)
    form, _, month, day = parts[rows].T
    written = np.isin(form, [Form.KNOWN_ORDER, Form.EITHER_ORDER]) & ~sample.map(is_number).to_numpy(dtype=bool)
    possible = (np.minimum(day, month) >= 1) & (np.minimum(day, month) <= 12) & (np.maximum(day, month) <= 31)
    return bool(np.count_nonzero(written & possible) > np.count_nonzero(form != Form.BLANK) / 2)


def convert_text(values: pd.Series, decimal: str | None, fallback: str | None) -> pd.Series:
    """Numbers or truth values if every cell is one, and otherwise the text as it is."""
    sample = [text for text in _sample(values) if text.casefold() not in MISSING]
    if not sample and values.count() and not any(map(is_number, values.dropna().unique())):
        return values
    if sample and all(text.lower() in _TRUTH for text in sample):
        truth: Any = values.str.lower().map(_TRUTH)
        return truth.astype("boolean" if truth.hasnans else bool) if truth.count() == values.count() else values
    if sum(map(is_number, sample)) < _MOSTLY * len(sample) or any(map(_IDENTIFIER.fullmatch, values.dropna().unique())):
        return values
    numbers, other = parse_numbers(values, title_of(values), decimal=decimal, fallback=fallback)
    if other.any():
        warn(
            f"{title_of(values)} is mostly numbers, but is kept as text because of {other.sum()} other cells (rows "
            f"{show_some(values.index[other], 3)}). If they mark a missing value, add them to missing=; if the column "
            "holds codes, name it in text=.",
            DataWarning,
        )
        return values
    whole = bool(((np.abs(numbers) < 2**53) & (np.floor(numbers) == numbers)).all())
    return pd.Series(numbers.astype(np.int64) if whole else numbers, index=values.index, name=values.name)
