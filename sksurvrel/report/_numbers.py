"""Numbers as a paper prints them."""

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from sksurvrel._core.messages import show

NO_NUMBER = "\N{EN DASH}"
# From here on a limit is written with an exponent.
_HUGE = 1e6


def format_interval(estimate: Any, lower: Any, upper: Any, *, decimals: int = 1, percent: bool = False) -> Any:
    """Write estimates with their intervals, as in "59.2 (57.1 to 61.4)".

    Parameters
    ----------
    estimate, lower, upper : float, or array or Series of one length
        A missing estimate becomes a dash. An estimate without either limit stands alone.
    decimals : int, default=1
    percent : bool, default=False
        Whether to multiply by 100. The sign % is left to the column's heading.

    Returns
    -------
    str, or Series of str
        With the index of `estimate`, if it has one.

    Examples
    --------
    >>> from sksurvrel import format_interval
    >>> format_interval(0.5921, 0.5708, 0.6142, percent=True)
    '59.2 (57.1 to 61.4)'
    """
    check_decimals(decimals)
    given = [estimate, lower, upper]
    if len({np.shape(values) for values in given}) > 1:
        raise ValueError(f"estimate, lower and upper must have one shape; got {[np.shape(each) for each in given]}.")
    indexes = [values.index for values in given if isinstance(values, pd.Series)]
    if not all(index.equals(indexes[0]) for index in indexes):
        raise ValueError("estimate, lower and upper have different indexes. Take them from one table.")

    def write(*values: float) -> str:
        middle, low, high = (format_number(value * (100 if percent else 1), decimals) for value in values)
        return middle if middle == NO_NUMBER or low == high == NO_NUMBER else f"{middle} ({low} to {high})"

    return _shaped_like(estimate, [write(*row) for row in zip(*map(_floats, given), strict=True)])


def format_p_value(p_value: Any, *, decimals: int = 3) -> Any:
    """Write p-values, none of which is rounded to 0 or 1.

    Parameters
    ----------
    p_value : float, array or Series
        A missing one becomes a dash.
    decimals : int, default=3

    Returns
    -------
    str, or Series of str

    Examples
    --------
    >>> from sksurvrel import format_p_value
    >>> format_p_value([0.0432, 0.00002]).tolist()
    ['0.043', '<0.001']
    """
    check_decimals(decimals, least=1)
    values, step = _floats(p_value), 10.0**-decimals
    if (outside := (values < 0) | (values > 1)).any():
        raise ValueError(f"A p-value is between 0 and 1; got {show(values[outside][0])}.")
    texts = [
        f"<{step:.{decimals}f}"
        if p < step
        else f">{1 - step:.{decimals}f}"
        if p > 1 - step
        else format_number(p, decimals)
        for p in values
    ]
    return _shaped_like(p_value, texts)


def format_number(value: float, decimals: int) -> str:
    if pd.isna(value):
        return NO_NUMBER
    if np.isinf(value):
        return "-\N{INFINITY}" if value < 0 else "\N{INFINITY}"
    return f"{value:.1e}" if abs(value) >= _HUGE else f"{value:z.{decimals}f}"


def format_count(value: float, decimals: int = 1) -> str:
    """Weights and penalties can make a count fractional."""
    return NO_NUMBER if pd.isna(value) else f"{value:z,.{decimals if round(value, 6) % 1 else 0}f}"


def check_decimals(decimals: Any, least: int = 0) -> None:
    if not isinstance(decimals, Integral) or int(decimals) < least:
        raise ValueError(f"decimals must be a whole number, {least} or more; got {show(decimals)}.")


def _floats(values: Any) -> Any:
    return pd.Series(values if np.ndim(values) else [values], dtype="Float64").to_numpy(float, na_value=np.nan)


def _shaped_like(given: Any, texts: list[str]) -> Any:
    return pd.Series(texts, index=given.index if isinstance(given, pd.Series) else None) if np.ndim(given) else texts[0]


def format_time(time: float, unit: str | None) -> str:
    return f"{time:.6g} {(unit or '').removesuffix('s' * (time == 1))}".strip()
