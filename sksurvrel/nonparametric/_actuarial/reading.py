"""Reading a measure and its limits from a life table, or from a standardised mean of several."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sksurvrel._base.curve_tables import limits_of, value_before_zero
from sksurvrel._core.typing import Booleans, Floats
from sksurvrel._numerics.confidence import curve_limits
from sksurvrel._numerics.knots import CurveValues
from sksurvrel.nonparametric._actuarial.life_table import CRUDE, LifeTable
from sksurvrel.nonparametric._age_standards.weighted_curve import Standardised, named_parts, unseen_in
from sksurvrel.nonparametric._dominance import Dominance
from sksurvrel.nonparametric._expected import METHODS

MEASURES = ("observed", "ederer2", "pohar-perme", "ederer1", "hakulinen", *CRUDE)


@dataclass(frozen=True, eq=False)
class TableCurve:
    """One measure of a life table, with the methods of other curves."""

    table: LifeTable
    measure: str

    @property
    def knots(self) -> Floats:
        return self.table.knots

    @property
    def dominance(self) -> Dominance | None:
        return self.table.dominance if self.measure == "pohar-perme" else None

    @property
    def vanishes(self) -> bool:
        return self.table.vanishes

    def last_sound_time(self) -> float:
        return self.table.last_sound_time()

    def at_knots(self) -> CurveValues:
        return self.table.at_knots()

    def at_changes(self) -> CurveValues:
        return self.table.at_changes()

    def at(self, times: Floats) -> CurveValues:
        """NaN in an interval in which nobody is followed. Later values take survival over it as 1."""
        values = self.table.at(times, self.measure)
        blank = np.where(self.table.is_unobserved(times), np.nan, 0)
        return values._replace(estimate=values.estimate + blank, std_error=values.std_error + blank)

    def after_dying_out(self, values: CurveValues, held: Booleans) -> CurveValues:
        """Survival is then 0, whatever the last interval's hazard made of it."""
        kept = ~held | (self.measure in CRUDE)
        return values._replace(estimate=values.estimate * kept, std_error=values.std_error * kept)

    def expected(self, times: Floats) -> Floats:
        """Pohar Perme's estimate has none of its own, and gets Ederer II's."""
        return self.table.cumulative_expected(times, self.measure if self.measure in METHODS else "ederer2")


def curve_of(table: LifeTable | Standardised, measure: str) -> TableCurve | Standardised:
    if isinstance(table, Standardised):
        return replace(table, parts=[TableCurve(part, measure) for part in table.parts])
    return TableCurve(table, measure)


@dataclass(frozen=True)
class TableLimits:
    """The confidence limits of any result of `curve_of`."""

    conf_level: float
    conf_type: str
    strs: bool

    def __call__(self, curve: TableCurve | Standardised, values: CurveValues) -> tuple[Floats, Floats]:
        parts = [part for _, part in named_parts(curve, "")]
        measure = parts[0].measure
        if measure in CRUDE:
            return limits_of(values, self.conf_level, "plain", probability=True)
        conf_type = "log-log" if self.strs and self.conf_type == "log" else self.conf_type
        exact: dict[str, Any] = {"before": value_before_zero(curve, values)}
        if isinstance(curve, Standardised):
            exact["beyond"] = unseen_in(curve, _without_false_variance, values.time, self.conf_level)
        elif self.strs and measure in METHODS:
            observed = TableCurve(curve.table, "observed")
            lower, upper = np.divide(self(observed, observed.at(values.time)), curve.expected(values.time))
            return lower, upper
        else:
            exact |= curve.table.for_exact_limits(values.time)
        lower, upper = limits_of(values, self.conf_level, conf_type, probability=measure == "observed", **exact)
        if self.strs:
            # Stata keeps to log-log limits however near to 1 the estimate is.
            inside = (values.estimate < 1) & (values.estimate > 0) & (values.std_error > 0)
            lower, upper = np.where(inside, curve_limits(*values[2:], self.conf_level, conf_type), (lower, upper))
        return lower, upper


def _without_false_variance(curve: TableCurve, times: Floats) -> list[CurveValues]:
    """Pohar Perme's weights vary even if nobody dies."""
    values = curve.at(times)
    return [values._replace(std_error=values.std_error * (curve.table.at(times).std_error > 0))]
