"""Fine and Gray's pseudo-likelihood when relative risks change with time, and each patient's influence on it.

Within a panel of event times, a risk is a fixed combination of its values at a few nodes. A sum over the risk sets is
then one running sum for each node, so no patient meets every time.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations_with_replacement, islice

import numpy as np
from scipy import sparse

from sksurvrel._core.typing import Floats, Integers
from sksurvrel._numerics.covariates import cross_products
from sksurvrel._numerics.event_steps import Stay
from sksurvrel._numerics.partial_likelihood import PartialLikelihood
from sksurvrel.competing._observation import Observation, Totals, add_influence_of_weights
from sksurvrel.competing._time_effects import Panel, TimeEffects

# Only a search that diverges needs more, and it would take time quadratic in the number of patients.
_MAX_PANELS = 400
# Keeps a hazard, and its products with the covariates, finite.
_LEAST_TOTAL = 1e-200


class ChangingRisks:
    """At given parameters. `sets` has the standardised covariates, the risk sets and the events."""

    def __init__(self, sets: PartialLikelihood, effects: TimeEffects, parameters: Floats) -> None:
        self._sets, self._effects, self.parameters = sets, effects, parameters.copy()
        self._panels = list(islice(effects.panels(parameters, sets.steps.times, sets.design), _MAX_PANELS + 1))
        if len(self._panels) > _MAX_PANELS:
            raise OverflowError("The relative risks change too fast to be followed.")
        self._log_risk = sets.design @ parameters[: effects.n_covariates] + sets.log_weight
        self._varying, self._basis = sets.design[:, effects.varying], effects.basis(sets.steps.times)
        # The risks of each panel are relative to the highest of those at risk in it.
        self._top = np.empty(len(sets.steps))
        for steps, changes, _ in self._panels:
            log_risk = self._log_risk + self._varying @ changes.mean(axis=0)
            self._top[steps] = max(
                log_risk[rows].max(where=(ranges.first < steps.stop) & (ranges.stop > steps.start), initial=-np.inf)
                for rows, ranges, _, _ in sets.stays
            )
        self._ones_and_design = np.column_stack([np.ones(len(sets.design)), sets.design])
        sums = np.sum([self._over_rows(stay, self._ones_and_design) for stay in sets.stays], axis=0)
        if not ((sums[:, 0] > _LEAST_TOTAL) & (sums[:, 0] < 1 / _LEAST_TOTAL)).all():
            raise OverflowError("The relative risks are too far apart to be compared.")
        self._total, self._rate = sums[:, 0], sets.deaths / sums[:, 0]
        self.means = effects.expand(sums[:, 1:] / sums[:, :1], self._basis)
        self._of_events = effects.expand(sets.design[sets.event_rows], self._basis[sets.event_step])

    @property
    def value(self) -> float:
        of_events = self._sets.event_weight @ self._of_events @ self.parameters
        return float(of_events - self._sets.deaths @ (np.log(self._total) + self._top))

    @property
    def log_hazard(self) -> Floats:
        """The log of the baseline's increment at each step."""
        return np.log(self._rate) - self._top

    @property
    def gradient(self) -> Floats:
        return self._sets.event_weight @ self._of_events - self._sets.deaths @ self.means

    @cached_property
    def information(self) -> Floats:
        sets, column, function = self._sets, self._effects.column, self._effects.function
        first, second = np.transpose(list(combinations_with_replacement(range(self._basis.shape[1]), 2)))
        amounts = self._rate[:, None] * self._basis[:, first] * self._basis[:, second]
        expected = np.zeros((len(sets.design), len(first)))
        for stay in sets.stays:
            expected[stay.rows] += self._over_steps(stay, amounts)
        products = np.empty((self._basis.shape[1],) * 2 + (sets.design.shape[1],) * 2)
        products[first, second] = products[second, first] = [cross_products(sets.design, each) for each in expected.T]
        return products[function[:, None], function, column[:, None], column] - cross_products(self.means, sets.deaths)

    def score_influence(self, observations: list[Observation]) -> Floats:
        """What a patient of weight 1 adds to the gradient, as (rows, parameters)."""
        expand, rate = self._effects.expand, self._rate[:, None]

        def of_rows(stay: Stay) -> Floats:
            sums = self._over_steps(stay, rate * np.hstack([self._basis, self.means]))
            basis, means = np.hsplit(sums, [self._basis.shape[1]])
            return expand(self._sets.design[stay.rows], basis) - means

        def of_steps(stay: Stay) -> Floats:
            sums = rate * self._over_rows(stay, self._ones_and_design)
            return expand(sums[:, 1:], self._basis) - sums[:, :1] * self.means

        return self._influence(self._of_events - self.means[self._sets.event_step], of_rows, of_steps, observations)

    def hazard_influence(self, amounts: Floats, observations: list[Observation]) -> Floats:
        """What such a patient adds to each column's sum, where `amounts` are multiples of the baseline's increments."""
        sets, per_risk = self._sets, amounts / self._total[:, None]
        return self._influence(
            (amounts / sets.deaths[:, None])[sets.event_step],
            lambda stay: self._over_steps(stay, per_risk),
            lambda stay: per_risk * self._over_rows(stay, self._ones_and_design[:, :1]),
            observations,
        )

    def _influence(
        self,
        of_events: Floats,
        of_rows: Callable[[Stay], Floats],
        of_steps: Callable[[Stay], Floats],
        observations: list[Observation],
    ) -> Floats:
        """Of a sum of what the events add, less what those at risk were expected to."""
        sets, own = self._sets, self._sets.stays[0]
        influence = np.zeros((len(sets.design), of_events.shape[1]))
        influence[sets.event_rows] = of_events
        influence[own.rows] -= of_rows(own) / sets.weight[own.rows, None]

        def totals(stay: Stay) -> Totals:
            by_row = of_rows(stay)
            influence[stay.rows] -= by_row / sets.weight[stay.rows, None]
            return Totals(by_row, of_steps(stay))

        add_influence_of_weights(influence, observations, sets, totals)
        return influence

    def _over_rows(self, stay: Stay, values: Floats) -> Floats:
        """At each step, the sum of the risks times the rows' values."""
        sums, values = np.zeros((len(self._top), values.shape[1])), values[stay.rows]
        for (steps, _, weights), whole, part, (first, stop), (of_whole, of_part) in self._pieces(stay):
            sums[steps] = weights @ (of_whole.T @ values[whole])
            starts, ends = np.arange(0, 2 * len(part) + 1, 2), np.column_stack([first, stop]).ravel()
            change = sparse.csc_array((np.tile([-1.0, 1.0], len(part)), ends, starts), (len(weights) + 1, len(part)))
            own = values[part]
            for weight, risk in zip(weights.T, of_part.T, strict=True):
                sums[steps] += weight[:, None] * np.cumsum((change @ (risk[:, None] * own))[:0:-1], axis=0)[::-1]
        return sums * stay.step_factor[:, None]

    def _over_steps(self, stay: Stay, values: Floats) -> Floats:
        """For each row of the stay, the sum of its risks times the steps' values."""
        sums, values = np.zeros((len(stay.row_factor), values.shape[1])), values * stay.step_factor[:, None]
        for (steps, _, weights), whole, part, (first, stop), (of_whole, of_part) in self._pieces(stay):
            sums[whole] += of_whole @ (weights.T @ values[steps])
            running, own = np.zeros((len(weights) + 1, values.shape[1])), np.zeros((len(part), values.shape[1]))
            for weight, risk in zip(weights.T, of_part.T, strict=True):
                np.cumsum(weight[:, None] * values[steps], axis=0, out=running[1:])
                own += risk[:, None] * (running[stop] - running[first])
            sums[part] += own
        return sums

    def _pieces(self, stay: Stay) -> Iterator[tuple[Panel, Integers, Integers, Integers, list[Floats]]]:
        """Each panel; the rows at risk throughout it, and for a part; where those parts lie; and the risks at nodes."""
        first, stop, varying = stay.ranges.first, stay.ranges.stop, self._varying[stay.rows]
        log_risk = self._log_risk[stay.rows] + np.log(stay.row_factor)
        for panel in self._panels:
            low, high = panel.steps.start, panel.steps.stop
            throughout = (first <= low) & (stop >= high)
            whole, part = np.flatnonzero(throughout), np.flatnonzero((first < high) & (stop > low) & ~throughout)
            risks = [varying[rows] @ panel.changes.T for rows in (whole, part)]
            for risk, rows in zip(risks, (whole, part), strict=True):
                risk += (log_risk[rows] - self._top[low])[:, None]
                np.exp(risk, out=risk)
            yield panel, whole, part, np.clip([first[part], stop[part]], low, high) - low, risks


@dataclass(eq=False)
class ChangingLikelihood:
    """The objective. The latest evaluation is kept, as a search asks for it twice."""

    sets: PartialLikelihood
    effects: TimeEffects
    _latest: ChangingRisks | None = field(default=None, init=False)

    def at(self, parameters: Floats) -> ChangingRisks:
        if self._latest is None or not np.array_equal(parameters, self._latest.parameters):
            self._latest = ChangingRisks(self.sets, self.effects, parameters)
        return self._latest

    def value(self, parameters: Floats) -> float:
        try:
            return self.at(parameters).value
        except OverflowError:
            return -np.inf

    def derivatives(self, parameters: Floats) -> tuple[Floats, Floats]:
        return self.at(parameters).gradient, self.at(parameters).information
