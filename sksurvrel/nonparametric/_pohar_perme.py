"""The Pohar Perme estimator for one group, exact at every time.

Each patient weighs w = 1 / expected survival, and W is the sum of w over those at risk. Since dw = w * hazard * dt,
the population's share of the hazard between two changes of the risk set is the log of the growth of W over that
stretch. Net survival is therefore a product of ratios of W, and needs no integration grid.
"""

import numpy as np

from sksurvrel._core.curves import CurveValues, snap_to_knots
from sksurvrel._core.risk_sets import RiskSets
from sksurvrel._core.typing import Floats
from sksurvrel.nonparametric._dominance import find_dominance
from sksurvrel.population._cohort import Cohort
from sksurvrel.population._sums import inverse_survival_sums

# Beyond this the squared weights overflow.
_MAX_CUMULATIVE_HAZARD = 300


class PoharPerme:
    """Keeps the cohort, because W between two knots cannot be recovered from its values at them."""

    def __init__(self, cohort: Cohort) -> None:
        outcome, risk = cohort.outcome, RiskSets(cohort.outcome)
        years = risk.times / cohort.units_per_year
        with np.errstate(over="ignore", invalid="ignore"):
            staying, expected = inverse_survival_sums(
                cohort.lives, outcome.weight, years, risk.first, risk.last, years[risk.last]
            )
        if expected.max() > _MAX_CUMULATIVE_HAZARD:
            raise ValueError(
                f"The table gives some patients an expected survival of exp(-{expected.max():.0f}), which cannot be "
                "inverted into a weight. Check that its rates are per year, and the time unit."
            )
        w_exit = np.exp(expected)
        dying = outcome.weight * outcome.event * w_exit

        # Every W is built by adding to those who stay, so that a large weight never has to be subtracted.
        staying *= risk.staying() > 0
        surviving = staying + risk.leaving(outcome.weight * ~outcome.event * w_exit)
        at_knot = surviving + risk.leaving(dying)
        after_knot = staying + risk.entering(outcome.weight * np.exp(cohort.cumulative_hazard_at_entry()))

        growth = np.append(1.0, _ratio(at_knot[1:], after_knot[:-1]))
        self.estimate = np.cumprod(growth * _ratio(surviving, at_knot))
        self.log_variance = np.cumsum(risk.leaving(dying * w_exit) * _ratio(1.0, at_knot) ** 2)
        self.knots, self.after_knot, self.cohort = risk.times, after_knot, cohort
        self.n_risk = risk.at_risk(outcome.weight)
        self.dominance = find_dominance(cohort, risk, w_exit, at_knot, after_knot, self.n_risk)

    def last_sound_time(self) -> float:
        """The last knot before the estimate falls to 0 or one weight takes over."""
        sound = (self.estimate > 0) & (self.knots < (self.dominance.time if self.dominance else np.inf))
        return float(self.knots[sound].max(initial=0.0))

    def at_knots(self) -> CurveValues:
        """The curve at 0 and at each change of the risk set."""
        return CurveValues(self.knots, self.n_risk, self.estimate, self.estimate * np.sqrt(self.log_variance))

    def at(self, times: Floats) -> CurveValues:
        """The curve at any times; NaN past the end of follow-up."""
        snapped = snap_to_knots(times, self.knots)
        knot = np.searchsorted(self.knots, snapped, side="right") - 1
        past = snapped > self.knots[-1]
        between = (snapped > self.knots[knot]) & ~past

        estimate = np.where(past, np.nan, self.estimate[knot])
        if between.any():
            estimate[between] *= _ratio(self._weight_at(snapped[between]), self.after_knot[knot[between]])
        n_risk = np.where(past, 0, self.n_risk[knot + between])
        return CurveValues(times, n_risk, estimate, estimate * np.sqrt(self.log_variance[knot]))

    def _weight_at(self, times: Floats) -> Floats:
        distinct, position = np.unique(times, return_inverse=True)
        outcome = self.cohort.outcome
        first, stop = (np.searchsorted(distinct, edge, side="right") for edge in (outcome.entry, outcome.time))
        years = distinct / self.cohort.units_per_year
        until = np.where(stop > first, years[stop - 1], 0)
        return inverse_survival_sums(self.cohort.lives, outcome.weight, years, first, stop, until)[0][position]


def _ratio(numerator: Floats | float, denominator: Floats) -> Floats:
    """Where nobody is at risk the ratio is 1, and the curve stays level."""
    return np.divide(numerator, denominator, out=np.ones(len(denominator)), where=denominator > 0)
