"""The table that every curve estimator reports."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sksurvrel._core.groups import Groups
from sksurvrel._core.messages import UnstableEstimateWarning, show_some, warn
from sksurvrel._core.typing import Floats
from sksurvrel._core.units import DAYS_PER_YEAR, UNITS_PER_YEAR
from sksurvrel._numerics.confidence import curve_limits, net_limits, unseen_share
from sksurvrel._numerics.knots import CurveValues


def check_group_names(groups: Groups, also: Sequence[str] = ()) -> None:
    """Refuse group columns that the table's own columns would overwrite."""
    taken = [name for name in groups.columns if name in (*CurveValues._fields, "lower", "upper", *also)]
    if taken:
        raise ValueError(f"The summary has its own column {show_some(taken)}. Rename that column of X to group by it.")


def limits_of(
    values: CurveValues,
    conf_level: float,
    conf_type: str,
    *,
    probability: bool,
    spread: Any = 1.0,
    before: Any = 1.0,
    seen: Any = None,
    certain: Any = None,
    beyond: tuple[Any, Any] | None = None,
) -> tuple[Floats, Floats]:
    """A curve's confidence limits. The upper one of a `probability` is cut at 1, unless the estimate is above.

    Where nobody has had the event, or everybody has, the standard error is 0 but the estimate is not certain. The limit
    is then the exact one for so many patients. `spread` is what a probability of 1 would add to an estimate of 0 or
    less; 0 if the curve is indeed exact. `before` is the value of a survival curve before it fell to 0.
    The patients are those at risk, unless `seen` counts them, and the rows are those with a standard error of 0, unless
    `certain` marks them. In a mean of curves, `beyond` is how far below and above the parts without a variance may lie;
    distances add in squares.
    """
    time, n_risk, estimate, std_error = values
    lower, upper = (curve_limits if probability else net_limits)(estimate, std_error, conf_level, conf_type)
    if beyond is not None:
        lower = np.where(
            beyond[0] > 0, np.maximum(estimate - np.hypot(estimate - lower, beyond[0]), np.minimum(lower, 0)), lower
        )
        upper = np.where(beyond[1] > 0, estimate + np.hypot(upper - estimate, beyond[1]), upper)
    certain = (std_error == 0 if certain is None else certain) & (spread > 0) & (time > 0)
    if certain.any():
        share = unseen_share(
            np.maximum(n_risk if seen is None else seen, 1) / np.where(estimate == 0, np.minimum(before, 1), 1),
            conf_level,
        )
        lower = np.where(certain & (estimate > 0), np.minimum(lower, estimate * (1 - share)), lower)
        upper = np.where(
            certain & (estimate <= 0), np.maximum(upper, estimate + share * spread * np.maximum(before, 1)), upper
        )
    return lower, np.where(probability & (estimate <= 1), np.minimum(upper, 1), upper)


def value_before_zero(curve: Any, values: CurveValues) -> float:
    """The `before` of `limits_of`, for these values of a survival curve."""
    if not (values.estimate == 0).any():
        return 1.0
    before = float(curve.at(np.array([curve.last_sound_time()])).estimate[0])
    if before > 0 and "net" in (getattr(curve, "adjustments", None) or ()):
        # The last to die may have a tiny Brenner's weight. The variance halfway down tells the effective patients.
        _, _, estimate, std_error = curve.at_knots()
        if len(inside := np.flatnonzero((estimate > 0) & (estimate < 1))):
            half = inside[np.abs(estimate[inside] - 0.5).argmin()]
            before = max(before, min(std_error[half] ** 2 / (estimate[half] * (1 - estimate[half])), 1.0))
    return before if before > 0 else 1.0


def curve_table(
    groups: Groups,
    curves: Sequence[CurveValues],
    conf_level: float,
    conf_type: str,
    *,
    whole_counts: bool,
    causes: Sequence[Any] = (),
    named: str = "cause",
    probability: bool = False,
    **exact: Any,
) -> pd.DataFrame:
    """A row for each group and time. With `causes`, each group has a curve for each of them in turn, `named` so.

    The last arguments are those of `limits_of`, for all rows or for each.
    """
    values = CurveValues(*map(np.concatenate, zip(*curves, strict=True)))
    lower, upper = limits_of(values, conf_level, conf_type, probability=probability, **exact)
    curve_of_row = np.repeat(np.arange(len(curves)), [len(curve.time) for curve in curves])
    group_of_row, cause_of_row = np.divmod(curve_of_row, len(causes) or 1)
    labels = groups.label_columns(group_of_row)
    if len(causes):
        labels[named] = pd.Series(list(causes)).array[cause_of_row]
    counts = {"n_risk": np.rint(values.n_risk).astype(np.int64)} if whole_counts else {}
    return pd.DataFrame(labels | values._asdict() | counts | {"lower": lower, "upper": upper})


def warn_of_gaps(
    groups: Groups | Sequence[str], curves: Sequence[CurveValues], time_unit: str | None, *, in_period: bool = False
) -> None:
    """Warn where delayed entry lets a risk set run empty, given each group's survival at its knots."""
    names = [groups.name(group) for group in range(len(groups))] if isinstance(groups, Groups) else groups
    # A continuous entry time is never quite 0, so the first week is not held against a cohort. A period has no excuse.
    findings, excused = [], UNITS_PER_YEAR[time_unit or "years"] / DAYS_PER_YEAR * (0 if in_period else 7)
    time_unit = time_unit or "units of time"
    for name, (knots, n_risk, estimate, _) in zip(names, curves, strict=True):
        if (estimate[:-1] == 0).any():
            findings.append(
                f"in {name} everyone at risk has died at {knots[np.argmax(estimate == 0)]:.4g} "
                f"{time_unit}, so the curve stays at 0 although others enter later"
            )
            continue
        # Those at risk at a knot were at risk since the one before.
        empty = np.diff(np.concatenate([[0], n_risk[1:] == 0, [0]]))
        start, stop = knots[empty > 0], knots[empty < 0]
        for gap in np.flatnonzero((start > 0) | (stop > excused))[:1]:
            findings.append(
                f"in {name} nobody is at risk from {start[gap]:.4g} to {stop[gap]:.4g} {time_unit}, so "
                "later values are conditional on surviving that stretch"
            )
    if findings:
        cause = "The period" if in_period else "Delayed entry"
        hybrid = " Start it earlier, so that it holds some diagnoses, or give diagnoses_end for a hybrid analysis."
        remedy = hybrid if in_period else ""
        warn(f"{cause} leaves an empty risk set: {'; '.join(findings)}.{remedy}", UnstableEstimateWarning)
