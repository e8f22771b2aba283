"""The Pohar Perme estimator for one group, exact at every time.

Each patient weighs w = 1 / expected survival, and W is the sum of w over those at risk. Net survival is the product of
the share of W that survives each death, and of the growth of W between them.
"""

import numpy as np

from sksurvrel._core.curves import CurveValues, locate
from sksurvrel._core.kaplan_meier import ratio
from sksurvrel._core.risk_sets import RiskSets
from sksurvrel._core.typing import Floats
from sksurvrel.nonparametric._dominance import find_dominance
from sksurvrel.population._cohort import Cohort
from sksurvrel.population._weighted import WeightedRiskSets, growth_since_knot


class PoharPerme:
    """Keeps the cohort, because W between two knots cannot be recovered from its values at them.

    `scale` is the part of each patient's weight that is not a frequency. `part` is the curve's weight in a standard.
    """

    scale: Floats | float = 1.0

    def __init__(self, cohort: Cohort, scale: Floats | float = 1.0, part: float = 1.0) -> None:
        outcome, risk = cohort.outcome, RiskSets(cohort.outcome)
        sums = WeightedRiskSets.of(cohort, risk)
        self.estimate = np.cumprod(sums.growth() * ratio(sums.surviving, sums.at_knot, 1.0), dtype=float)
        squares = risk.leaving(outcome.weight * scale * outcome.event * sums.at_exit**2)
        self.log_variance = np.cumsum(squares * ratio(1.0, sums.at_knot) ** 2, dtype=float)
        self.knots, self.after_knot, self.cohort, self.scale = risk.times, sums.after_knot, cohort, scale
        self.n_risk = risk.at_risk(outcome.weight / scale)
        self.dominance = find_dominance(cohort, risk, sums, part)

    def last_sound_time(self) -> float:
        """The last knot before the estimate falls to 0 or one weight takes over."""
        sound = (self.estimate > 0) & (self.knots < (self.dominance.time if self.dominance else np.inf))
        return float(self.knots[sound].max(initial=0.0))

    def at_knots(self) -> CurveValues:
        """The curve at 0 and at each change of the risk set."""
        return CurveValues(self.knots, self.n_risk, self.estimate, self.estimate * np.sqrt(self.log_variance))

    def at(self, times: Floats) -> CurveValues:
        """The curve at any times; NaN past the end of follow-up."""
        where = locate(times, self.knots)
        estimate = where.step(self.estimate) * growth_since_knot(self.cohort, self.after_knot, where)
        std_error = estimate * np.sqrt(where.step(self.log_variance))
        return CurveValues(times, where.at_risk(self.n_risk), estimate, std_error)
