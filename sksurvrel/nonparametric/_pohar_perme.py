"""The Pohar Perme estimator for one group, exact at every time.

Each patient weighs w = 1 / expected survival, and W is the sum of w over those at risk. Net survival is the product of
the share of W that survives each death, and of the growth of W between them.
"""

import numpy as np

from sksurvrel._core.typing import Floats
from sksurvrel._numerics.kaplan_meier import ratio
from sksurvrel._numerics.knots import CurveValues, locate
from sksurvrel._numerics.risk_sets import RiskSets
from sksurvrel.nonparametric._dominance import Dominance, find_dominance
from sksurvrel.nonparametric._expected import EdererII
from sksurvrel.nonparametric._influence.adjustment import Adjustments
from sksurvrel.nonparametric._observed import ObservedCurve
from sksurvrel.population._internal import Cohort, WeightedRiskSets, growth_since_knot


class PoharPerme:
    """Keeps the cohort, because W between two knots cannot be recovered from its values at them.

    `scale` is the part of each patient's weight that is not a frequency. `part` is the curve's weight in a standard.
    """

    scale: Floats | float = 1.0
    # For the standard errors under Brenner's weights.
    adjustments: Adjustments | None = None

    def __init__(self, cohort: Cohort, scale: Floats | float = 1.0, part: float = 1.0) -> None:
        outcome, risk = cohort.outcome, RiskSets(cohort.outcome)
        sums = WeightedRiskSets.of(cohort, risk)
        self.estimate = np.cumprod(sums.growth() * ratio(sums.surviving, sums.at_knot, 1.0), dtype=float)
        squares = risk.leaving(outcome.weight * scale * outcome.event * sums.at_exit**2)
        self.log_variance = log_variance(squares, sums.at_knot)
        self.knots, self.after_knot, self.cohort, self.scale = risk.times, sums.after_knot, cohort, scale
        self.n_risk = risk.at_risk(outcome.weight / scale)
        self.dominance = find_dominance(cohort, risk, sums, part)

    @property
    def observed(self) -> ObservedCurve:
        return ObservedCurve.of(self.cohort.outcome, self.scale)

    def expected(self, times: Floats) -> Floats:
        """Ederer II's expected survival: this estimator has none of its own."""
        return EdererII(self.cohort, self.observed)(times)

    def last_sound_time(self) -> float:
        return last_sound_time(self.knots, self.estimate, self.dominance)

    def at_knots(self) -> CurveValues:
        """The curve at 0 and at each change of the risk set."""
        return CurveValues(self.knots, self.n_risk, self.estimate, self.estimate * np.sqrt(self.log_variance))

    def at(self, times: Floats) -> CurveValues:
        """The curve at any times; NaN past the end of follow-up."""
        where = locate(times, self.knots)
        estimate = where.step(self.estimate) * growth_since_knot(self.cohort, self.after_knot, where)
        std_error = estimate * np.sqrt(where.step(self.log_variance))
        return CurveValues(times, where.at_risk(self.n_risk), estimate, std_error)


def log_variance(squares: Floats, at_knot: Floats) -> Floats:
    """From the sums at each knot of the dead's squared weights, and of the weights at risk."""
    return np.cumsum(squares * ratio(1.0, at_knot) ** 2, dtype=float)


def last_sound_time(knots: Floats, estimate: Floats, dominance: Dominance | None) -> float:
    """The last knot before the estimate falls to 0 or one weight takes over."""
    return float(knots[(estimate > 0) & (knots < (dominance.time if dominance else np.inf))].max(initial=0.0))
