"""The columns of `ActuarialSurvival.table_` for one group."""

from typing import Any

import numpy as np

from sksurvrel._core.typing import Floats
from sksurvrel._numerics.kaplan_meier import ratio
from sksurvrel._numerics.knots import CurveValues
from sksurvrel.nonparametric._actuarial.life_table import CRUDE, LifeTable, Steps
from sksurvrel.nonparametric._actuarial.reading import TableCurve, TableLimits, curve_of
from sksurvrel.nonparametric._age_standards.weighted_curve import Standardised, measured, named_parts


def table_columns(
    curve: LifeTable | Standardised, limits: TableLimits, units_per_year: float, *, crude: bool, whole_counts: bool
) -> dict[str, Any]:
    """With a standard, the counts are sums and the rest follows from the standardised curves."""
    tables, knots = [table for _, table in named_parts(curve, "")], curve.knots
    stops, first = knots[1:], tables[0]

    def total(name: str) -> Floats:
        return np.sum([np.append(getattr(table, name), 0 * stops)[: len(stops)] for table in tables], axis=0)

    def cumulative(measure: str, name: str, prefix: str) -> dict[str, Floats]:
        own = curve_of(curve, measure)
        _, _, estimate, std_error = values = own.at(stops)
        lower, upper = limits(own, values)
        return {name: estimate, f"{prefix}std_error": std_error, f"{prefix}lower": lower, f"{prefix}upper": upper}

    columns = {"start": knots[:-1], "stop": stops}
    for name in ("alive", "deaths", "withdrawn"):
        columns[name] = np.rint(total(name)).astype(np.int64) if whole_counts else total(name)
    columns["exposed"] = total("exposed")
    if first.person_time is not None:
        columns["person_years"] = total("person_time") / units_per_year
    steps = _mean_steps(curve) if isinstance(curve, Standardised) else curve.steps("observed")
    columns |= {"interval_survival": steps.survival} | cumulative("observed", "survival", "")
    hazard, std_error = _hazard(steps, transformed=first.person_time is not None) / (np.diff(knots) / units_per_year)
    columns |= {"hazard": hazard, "hazard_std_error": std_error}
    if first.expected is not None:
        expected = measured(curve, _expected, knots, hold=False)[0].estimate
        columns |= {"interval_expected": expected[1:] / expected[:-1], "expected": expected[1:]}
        further = ["ederer2", *["pohar-perme"] * (first.net is not None), *(first.projected or ()), *CRUDE * crude]
        for measure in further:
            name = measure.replace("-", "_")
            columns |= cumulative(measure, name, f"{name}_")
    # Where one age group ends within an interval, the others' counts are of the whole of it.
    whole = [np.isin(stops, table.knots) | (stops > table.knots[-1]) for table in tables]
    followed = ~np.isnan(columns["survival"]) & np.all(whole, axis=0)
    return {name: values[followed] for name, values in columns.items()}


def _expected(table: LifeTable, times: Floats) -> list[CurveValues]:
    return [CurveValues(times, 0 * times, table.cumulative_expected(times), 0 * times)]


def _hazard(steps: Steps, *, transformed: bool) -> Floats:
    """Over a whole interval, with its standard error."""
    survival, std_error = steps.survival, np.sqrt(steps.variance)
    if transformed:
        with np.errstate(divide="ignore"):
            return np.array([np.abs(np.log(survival)), ratio(std_error, survival, np.nan)])
    return np.array([2 * (1 - survival) / (1 + survival), 4 * std_error / (1 + survival) ** 2])


def _mean_steps(curve: Standardised) -> Steps:
    """The ratio of the mean survival to that an interval before. Both rest on the earlier intervals."""
    parts, knots = [TableCurve(part, "observed") for part in curve.parts], curve.knots
    values = np.array(
        [
            part.after_dying_out(part.table.at(np.minimum(knots, part.knots[-1])), knots > part.knots[-1])[2:]
            for part in parts
        ]
    )
    survival, std_error = np.moveaxis(values * curve.weights[:, None, None], 1, 0)
    before, log_variance = survival[:, :-1].sum(axis=0), ratio(std_error, survival) ** 2
    mean = ratio(survival[:, 1:].sum(axis=0), before)
    own = survival[:, 1:] ** 2 * np.maximum(np.diff(log_variance), 0)
    carried = (survival[:, 1:] - mean * survival[:, :-1]) ** 2 * log_variance[:, :-1]
    return Steps(mean, ratio((own + carried).sum(axis=0), before**2))
