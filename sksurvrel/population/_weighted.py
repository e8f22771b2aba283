"""Risk sets in which each patient weighs one over their expected survival, or that survival itself.

A weight w changes at the patient's population hazard. So between two changes of the risk set, the weighted mean hazard
integrates to the log of the change in the sum of w, and needs no grid.
"""

from typing import NamedTuple, Self

import numpy as np

from sksurvrel._core.typing import Floats
from sksurvrel._numerics.kaplan_meier import ratio
from sksurvrel._numerics.knots import Location
from sksurvrel._numerics.risk_sets import RiskSets
from sksurvrel.population._cohort import Cohort
from sksurvrel.population._sums import inverse_survival_sums

# Beyond this the squared weights overflow.
_MAX_CUMULATIVE_HAZARD = 300


class WeightedRiskSets(NamedTuple):
    """Sums of frequency times weight at the risk sets' times."""

    # Each patient's last weight.
    at_exit: Floats
    # Over those at risk, over those of them who do not die there, and over those at risk just afterwards.
    at_knot: Floats
    surviving: Floats
    after_knot: Floats

    @classmethod
    def of(cls, cohort: Cohort, risk: RiskSets, power: int = 1) -> Self:
        """The weight is one over expected survival, to the given power."""
        outcome, years = cohort.outcome, risk.times / cohort.units_per_year
        with np.errstate(over="ignore", invalid="ignore"):
            staying, expected = inverse_survival_sums(
                cohort.lives, outcome.weight, years, risk.first, risk.last, years[risk.last], power, risk.group_of_time
            )
        if power * expected.max() > _MAX_CUMULATIVE_HAZARD:
            raise ValueError(
                f"The table gives some patients an expected survival of exp(-{expected.max():.0f}), which cannot be "
                "inverted into a weight. Check that its rates are per year, and the time unit."
            )
        at_exit = np.exp(power * expected)

        # Every sum is built by adding to those who stay, so that a large weight never has to be subtracted.
        staying *= risk.staying() > 0
        surviving = staying + risk.leaving(outcome.weight * ~outcome.event * at_exit)
        at_knot = surviving + risk.leaving(outcome.weight * outcome.event * at_exit)
        after_knot = staying + risk.entering(outcome.weight * np.exp(power * cohort.cumulative_hazard_at_entry()))
        return cls(at_exit, at_knot, surviving, after_knot)

    def growth(self) -> Floats:
        """The factor by which the same people's weights changed since the knot before; 1 where nobody is at risk."""
        return np.append(1.0, ratio(self.at_knot[1:], self.after_knot[:-1], 1.0))


def growth_since_knot(cohort: Cohort, after_knot: Floats, where: Location, power: int = 1) -> Floats:
    """`WeightedRiskSets.growth` up to times that may lie between knots."""
    growth = np.ones(len(where.times))
    if where.between.any():
        distinct, position = np.unique(where.times[where.between], return_inverse=True)
        outcome = cohort.outcome
        first, stop = (np.searchsorted(distinct, edge, side="right") for edge in (outcome.entry, outcome.time))
        years = distinct / cohort.units_per_year
        until = np.where(stop > first, years[stop - 1], 0)
        sums, _ = inverse_survival_sums(cohort.lives, outcome.weight, years, first, stop, until, power)
        growth[where.between] = ratio(sums[position], after_knot[where.knot[where.between]], 1.0)
    return growth
