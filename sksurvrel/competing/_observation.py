"""The chance of being under observation, by which Fine and Gray weight those who had a competing event."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sksurvrel._core.outcome import Outcome
from sksurvrel._core.typing import Booleans, Floats, Integers
from sksurvrel._numerics.event_steps import Lingering, Stay
from sksurvrel._numerics.kaplan_meier import ratio
from sksurvrel._numerics.partial_likelihood import Evaluation, PartialLikelihood
from sksurvrel._numerics.risk_sets import RiskSets

# Keeps a product finite in a fit that diverges.
_LARGEST_LOG = 300.0


class Totals(NamedTuple):
    """The part of some sums that is expected of patients after their competing event: by patient, and by step."""

    by_row: Floats
    by_step: Floats


class Observation:
    """One censoring group. Censoring lowers the chance of being observed, and delayed entry raises it.

    `before[j]` is proportional to that chance just before `knots[j]`, and has one more value for after the last.
    """

    def __init__(self, rows: Integers, outcome: Outcome, competing: Booleans, name: str) -> None:
        self.rows, self._outcome = rows, outcome
        self._risk = risk = RiskSets(outcome)
        self._n_risk = risk.at_risk(outcome.weight)
        self._censored = ratio(risk.leaving(outcome.weight * ~outcome.event), self._n_risk)
        factor = np.maximum(1 - self._censored, 0)
        if len(risk.late):
            self._staying = risk.covering(risk.first, risk.last, outcome.weight)
            entering = risk.entering(outcome.weight)
            self._entered = ratio(entering, self._staying)
            factor *= 1 + self._entered
            # Only ratios from the first competing event on are used.
            unused = np.arange(len(factor)) < risk.last[competing].min()
            factor[unused] = 1
            if (gap := ~unused & (entering > 0) & (self._staying == 0)).any():
                raise ValueError(
                    f"In {name} nobody is left at risk when others enter at {risk.times[gap][0]:.4g}, so those with an "
                    "earlier competing event cannot be weighted. End follow-up before that gap, or start it after."
                )
        self.before = np.append(1.0, np.cumprod(factor))

    def at_exit(self) -> Floats:
        """The chance just before each row's own time."""
        return self.before[self._risk.last]

    def at(self, times: Floats) -> Floats:
        """The chance just before any times."""
        return self.before[np.searchsorted(self._risk.times, times)]

    def influence(self, exits: Integers, times: Floats, totals: Totals) -> Floats:
        """What each of the group's patients adds to the sums by changing the weights; as (rows, sums).

        The rows of `totals` are at the positions `exits` in the group, and its steps at `times`.
        """
        risk, size = self._risk, len(self._risk.times)
        influence = np.empty((len(self.rows), totals.by_row.shape[1]), order="F")
        exit_knot, knot_after = risk.last[exits], np.searchsorted(risk.times, times, side="right")
        knot_reached = np.searchsorted(risk.times, times)

        def so_far(knot: Integers, values: Floats) -> Floats:
            return np.cumsum(np.bincount(knot, values, size + 1), dtype=float)[:size]

        for result, by_row, by_step in zip(influence.T, totals.by_row.T, totals.by_step.T, strict=True):
            # What spans a knot has begun before it, and is not yet spent. With ties, a censoring spans the events tied
            # with it and not the competing events, as in Fine and Gray's paper.
            per_patient = ratio(so_far(exit_knot + 1, by_row) - so_far(knot_after, by_step), self._n_risk)
            expected = np.append(0.0, np.cumsum(per_patient * self._censored))
            result[:] = per_patient[risk.last] * ~self._outcome.event - expected[risk.last + 1] + expected[risk.first]
            if len(risk.late):
                spanning = so_far(exit_knot, by_row) - so_far(knot_reached, by_step)
                per_patient = ratio(spanning, self._staying * (1 + self._entered))
                expected = np.append(0.0, np.cumsum(per_patient * self._entered))
                result += expected[risk.last] - expected[risk.first]
                result[risk.late] -= per_patient[risk.first[risk.late] - 1]
        return influence


def add_influence_of_weights(
    influence: Floats, observations: list[Observation], sets: PartialLikelihood, totals: Callable[[Stay], Totals]
) -> None:
    """Add, in place, what each patient does to some sums through the estimated weights."""
    group, position = np.zeros((2, len(influence)), dtype=np.intp)
    for number, observation in enumerate(observations):
        group[observation.rows], position[observation.rows] = number, np.arange(len(observation.rows))
    # The first stay is each patient's own follow-up.
    for stay in sets.stays[1:]:
        observation = observations[group[stay.rows][0]]
        added = observation.influence(position[stay.rows], sets.steps.times, totals(stay))
        influence[observation.rows] += added


def constant_score_totals(sets: PartialLikelihood, fit: Evaluation, stay: Stay) -> Totals:
    """Of the score of constant coefficients."""
    design, ranges = sets.design[stay.rows], stay.ranges
    predictor = design @ fit.coef
    risk = stay.row_factor * sets.weight[stay.rows] * np.exp(predictor - predictor.max())
    hazard = stay.step_factor * np.exp(np.minimum(fit.log_hazard + predictor.max(), _LARGEST_LOG))
    later, earlier = ranges.within(hazard, careful=False), ranges.covering(risk, careful=False)
    totals = Totals(np.empty(design.shape, order="F"), np.empty(fit.means.shape, order="F"))
    for by_row, by_step, column, mean in zip(totals.by_row.T, totals.by_step.T, design.T, fit.means.T, strict=True):
        by_row[:] = risk * (column * later - ranges.within(hazard * mean, careful=False))
        by_step[:] = hazard * (ranges.covering(risk * column, careful=False) - mean * earlier)
    return totals


def lingering(observations: list[Observation], competing: Booleans, times: Floats) -> Lingering | None:
    """The weights G(t-) / G(T-) after a competing event at T, at the event `times`."""
    if not observations:
        return None
    row_factor, group = np.zeros(len(competing)), np.zeros(len(competing), dtype=np.intp)
    for position, observation in enumerate(observations):
        row_factor[observation.rows] = ratio(competing[observation.rows].astype(float), observation.at_exit())
        group[observation.rows] = position
    return Lingering(row_factor, group, np.array([observation.at(times) for observation in observations]))
