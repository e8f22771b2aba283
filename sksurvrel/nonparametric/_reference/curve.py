"""One group's survival and crude mortality, had its other causes of death been those of a reference population."""

from itertools import chain, pairwise

import numpy as np
from scipy.special import exprel

from sksurvrel._core.typing import Floats
from sksurvrel._core.units import SAME_TIME
from sksurvrel._numerics.kaplan_meier import ratio
from sksurvrel._numerics.knots import CurveValues, locate, snap_to_knots
from sksurvrel._numerics.risk_sets import RiskSets, sum_over_ranges
from sksurvrel.nonparametric._crude import crude_influences
from sksurvrel.nonparametric._dominance import Dominance, dominant_row
from sksurvrel.nonparametric._influence.adjustment import adjusted, crude_adjustments
from sksurvrel.nonparametric._observed import Influence, sum_of_squares
from sksurvrel.nonparametric._pohar_perme import last_sound_time
from sksurvrel.nonparametric._samples import Sample
from sksurvrel.population._internal import Walk

# Weights and rates are held for so many years, at their mid-point and their mean.
_STEP = 1 / 12


class ReferenceCurve:
    """Known at the risk sets' times and at `times`. A patient weighs the reference's survival over their own."""

    def __init__(self, sample: Sample, times: Floats) -> None:
        sample = sample[sample.cohort.outcome.weight > 0]
        outcome, year = sample.cohort.outcome, sample.cohort.units_per_year
        end = outcome.time.max()
        edges = np.append(np.arange(0, end * (1 - SAME_TIME), _STEP * year), end) if end > 0 else np.zeros(2)
        risk = RiskSets(outcome, np.append(edges, snap_to_knots(times[times < end], np.union1d(outcome.time, [0.0]))))
        self.knots, self.n_risk = risk.times, risk.at_risk(outcome.weight / sample.scale)
        self.dominance: Dominance | None = None
        at_risk, own, other, deaths, squares = self._sums(sample, risk, edges)

        years = np.diff(self.knots, prepend=0) / year
        hazard, other_hazard = ratio(other - own, at_risk) * years, ratio(other, at_risk) * years
        surviving = np.where(deaths < at_risk * (1 - 1e-9), 1 - ratio(deaths, at_risk), at_risk == 0)
        self.survival = np.cumprod(np.exp(-hazard) * surviving, dtype=float)
        self.population = np.cumsum(np.append(1.0, self.survival[:-1]) * other_hazard * exprel(-hazard))
        self.hazard_variance = ratio(squares, at_risk**2)
        self.adjustments = crude_adjustments(sample, end)

    def _sums(self, sample: Sample, risk: RiskSets, edges: Floats) -> Floats:
        """At each knot: the weight at risk, the same times each table's rate, and the dead's weight and its square."""
        assert sample.reference is not None
        cohort, sums = sample.cohort, np.zeros((5, len(risk.times)))
        outcome, scale = cohort.outcome, np.broadcast_to(sample.scale, len(cohort.lives))
        walks, rows, until = [Walk(cohort.lives), Walk(sample.reference)], np.arange(len(scale)), np.zeros(len(scale))
        bounds = np.append(0, np.searchsorted(risk.times, edges[1:], side="right"))
        for (low, high), (start, stop) in zip(pairwise(bounds), pairwise(edges / cohort.units_per_year), strict=True):
            rows = rows[risk.last[rows] >= low]
            here = rows[risk.first[rows] < high]
            before, until[rows] = np.array([walk.cumulative[here] for walk in walks]), stop
            for _ in chain(*(walk.advance(until) for walk in walks)):
                pass
            after = np.array([walk.cumulative[here] for walk in walks])
            growth = np.exp(np.subtract(*(before + after)) / 2)
            weight = outcome.weight[here] * growth
            first, last = np.maximum(risk.first[here], low) - low, np.minimum(risk.last[here], high) - low
            rates = (after - before) / (stop - start) if stop > start else 0 * after
            for term, values in enumerate((weight, *(weight * rates))):
                sums[term, low:high] = sum_over_ranges(first, np.minimum(last + 1, high - low), values, high - low)
            dead = weight * outcome.event[here]
            for term, values in enumerate((dead, dead * growth * scale[here]), 3):
                sums[term, low:high] = np.bincount(last, values, high - low + 1)[:-1]
            if self.dominance is None and (found := dominant_row(growth, outcome.weight[here], sample.part)):
                row, share = found
                self.dominance = Dominance(stop * cohort.units_per_year, cohort.lives.age[here[row]] + stop, share)
        return sums * (self.n_risk > 0)

    def last_sound_time(self) -> float:
        return last_sound_time(self.knots, self.survival, self.dominance)

    def at_knots(self) -> CurveValues:
        return CurveValues(
            self.knots, self.n_risk, self.survival, self.survival * np.cumsum(self.hazard_variance) ** 0.5
        )

    def at(self, times: Floats) -> CurveValues:
        return self.measures(times)[0]

    def measures(self, times: Floats) -> list[CurveValues]:
        """Survival, and the probabilities of death from the disease and from other causes."""
        where = locate(times, self.knots)
        survival, population = where.step(self.survival), where.step(self.population)
        disease = 1 - survival - population
        estimates = {"survival": survival, "disease": disease, "population": population}
        influences: list[Influence] = [[(survival, 1.0)], *crude_influences(disease, population, self.population)]
        errors = (np.sqrt(sum_of_squares(self.hazard_variance, where.knot, terms)) for terms in influences)
        return [
            adjusted(CurveValues(times, where.at_risk(self.n_risk), estimate, std_error), self.adjustments, name)
            for (name, estimate), std_error in zip(estimates.items(), errors, strict=True)
        ]
