"""Reading the options of a spline of time: its knots, and the columns whose effects vary."""

from typing import Any

import numpy as np

from sksurvrel._core.limits import MAX_KNOTS, check_size
from sksurvrel._core.messages import DataWarning, check_count, show, show_some, warn
from sksurvrel._core.outcome import Outcome, check_times
from sksurvrel._core.typing import Floats


def check_knots(knots: Any, df: Any, outcome: Outcome, units_per_year: float) -> Floats:
    """Read the knots that the user gave, boundary knots included."""
    if df is not None:
        raise ValueError(f"Give knots or df, not both: df={show(df)} would place knots of its own.")
    given, longest = check_times(knots, "knots"), outcome.time.max()
    check_size("knots", len(given), MAX_KNOTS, "Give fewer.")
    if len(given) < 2 or (np.diff(given) <= 0).any():
        raise ValueError(
            f"knots must be two or more increasing times, the boundary knots included; got {show_some(given)}."
        )
    if given[-2] >= longest or given[1] <= outcome.entry.min():
        raise ValueError(
            f"Follow-up runs from {outcome.entry.min():.6g} to {longest:.6g}, and only the first and last knots may "
            f"lie outside it; got {show_some(given)}. Give knots in the unit of y."
        )
    if units_per_year > 1 and given[-1] * units_per_year <= 2 * longest:
        warn(
            f"The last knot is at {show(given[-1])}, but follow-up runs to {longest:.6g}, and the spline is a "
            "straight line in between. knots are in the unit of y, not in years.",
            DataWarning,
        )
    return given


def knots_at_quantiles(outcome: Outcome, df: Any, default_df: int, first: float, last: float) -> Floats:
    """The boundary knots, and between them knots that divide the deaths equally."""
    wanted = default_df if df is None else df
    check_count("df", wanted)
    check_size("knots from df", wanted + 1, MAX_KNOTS, "Lower df.")
    times, weight = outcome.time[outcome.event], outcome.weight[outcome.event]
    inner = np.quantile(times, np.arange(1, wanted) / wanted, method="inverted_cdf", weights=weight)
    knots = np.unique([first, *inner, last])
    if len(knots) < 2:
        raise ValueError(
            f"Every death is at time {show(first)} (n_samples={len(outcome.time)}), so no curve over time can be "
            "fitted. Use EsteveRegression."
        )
    if df is not None and len(knots) <= wanted:
        warn(
            f"So many deaths are tied that df={wanted} gives only {len(knots)} distinct knots ({show_some(knots)}), "
            f"which is df={len(knots) - 1}. Lower df, or give knots.",
            DataWarning,
        )
    return knots
