"""The expected survival of one group, by the three classic methods, and relative survival as a ratio to it."""

import numpy as np

from sksurvrel._core.typing import Floats
from sksurvrel._numerics.kaplan_meier import ratio
from sksurvrel._numerics.knots import CurveValues, locate
from sksurvrel._numerics.risk_sets import RiskSets
from sksurvrel.nonparametric._influence.adjustment import Adjustments
from sksurvrel.nonparametric._observed import ObservedCurve
from sksurvrel.nonparametric._samples import Sample
from sksurvrel.population._internal import (
    Cohort,
    WeightedRiskSets,
    expected_deaths,
    expected_deaths_since_knot,
    growth_since_knot,
)

METHODS = ("ederer1", "ederer2", "hakulinen")


class EdererII:
    """The mean population hazard of those at risk."""

    def __init__(self, cohort: Cohort, observed: ObservedCurve) -> None:
        self.cohort, self.knots, self.weight_at_risk = cohort, observed.knots, observed.weight_at_risk
        self.cumulative = np.cumsum(ratio(expected_deaths(cohort, self.knots).number, self.weight_at_risk), dtype=float)

    def __call__(self, times: Floats) -> Floats:
        where = locate(times, self.knots)
        since = expected_deaths_since_knot(self.cohort, self.knots, where).number
        return np.exp(-where.step(self.cumulative) - ratio(since, where.at_risk(self.weight_at_risk)))


class PotentialSurvival:
    """The population hazard of those in potential follow-up, weighted by their expected survival.

    That is Hakulinen's method, and Ederer I's if everyone's potential follow-up lasts to the end.
    """

    def __init__(self, potential: Cohort) -> None:
        risk = RiskSets(potential.outcome)
        sums = WeightedRiskSets.of(potential, risk, power=-1)
        self.potential, self.knots, self.after_knot = potential, risk.times, sums.after_knot
        self.estimate = np.cumprod(sums.growth(), dtype=float)

    def __call__(self, times: Floats) -> Floats:
        where = locate(times, self.knots)
        return where.step(self.estimate) * growth_since_knot(self.potential, self.after_knot, where, power=-1)


class RelativeCurve:
    """Observed over expected survival. The table is taken as exact, so only the observed part has variance."""

    dominance = None
    # For the standard errors under Brenner's weights.
    adjustments: Adjustments | None = None

    def __init__(self, sample: Sample) -> None:
        self.cohort, self.scale = sample.observed()
        self.observed = ObservedCurve.of(self.cohort.outcome, self.scale)
        self.expected = (
            EdererII(self.cohort, self.observed) if sample.potential is None else PotentialSurvival(sample.projected())
        )
        self.knots = self.observed.knots

    def last_sound_time(self) -> float:
        return self.observed.last_sound_time()

    def at_knots(self) -> CurveValues:
        """Observed survival, which is 0 where relative survival is."""
        return self.observed.at_knots()

    def at(self, times: Floats) -> CurveValues:
        where = locate(times, self.knots)
        estimate = where.step(self.observed.estimate) / self.expected(times)
        std_error = estimate * np.sqrt(where.step(np.cumsum(self.observed.hazard_variance, dtype=float)))
        return CurveValues(times, where.at_risk(self.observed.n_risk), estimate, std_error)


class ExpectedCurve(RelativeCurve):
    """The denominator alone."""

    def last_sound_time(self) -> float:
        return float(self.knots[-1])

    def at_knots(self) -> CurveValues:
        """Only the risk sets matter here: expected survival goes on when all at risk have died."""
        return self.observed.at_knots()._replace(estimate=np.ones(len(self.knots)))

    def at(self, times: Floats) -> CurveValues:
        estimate = self.expected(times)
        return CurveValues(times, locate(times, self.knots).at_risk(self.observed.n_risk), estimate, 0 * estimate)
