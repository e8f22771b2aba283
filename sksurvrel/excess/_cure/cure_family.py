"""The likelihood of a cure model, which often has several maxima, and the search for the highest."""

from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from sksurvrel._core.messages import warn
from sksurvrel._core.terms import find_columns
from sksurvrel._core.typing import Floats
from sksurvrel._numerics.newton import Maximum
from sksurvrel.excess._cure.formulas import with_cure
from sksurvrel.excess._engine.family import Climber, Problem
from sksurvrel.excess._engine.formula_family import AGREEMENT, FormulaFamily, are_sharp
from sksurvrel.excess._families.choices import UNCURED

# The difference in log-likelihood that a 95% interval spans.
_RIVALRY = 1.92
# Starts with scattered effects are for small cohorts, where they are both needed and cheap.
_N_SCATTERED, _FEW_DEATHS = 6, 2000


class CureFamily(FormulaFamily):
    why_unbounded = (
        "A term of cure runs to minus infinity if nobody in a group is cured, and to plus infinity if the group has no "
        "more deaths than the population. Merge levels, let the covariate act on the scale too, or set ridge > 0. If "
        "nobody at all is cured, use ParametricExcessRegression."
    )

    def __init__(self, problem: Problem, kind: str, name: str, scale_features: Any) -> None:
        on_scale = tuple(find_columns("scale_features", scale_features, problem.columns))
        super().__init__(problem, f"{name} {kind} cure", with_cure(kind, UNCURED[name]), on_scale)

    def _maxima(self, climb: Climber, start: Floats, ridge: Floats) -> list[Maximum]:
        """Climb from two starts, and from more unless both end at one maximum that is unlikely to have a rival."""
        second, *further = (np.append(each, start[len(self.names) :]) for each in self._other_starts())
        found = super()._maxima(climb, start, ridge) + self._climb_from([second], climb, ridge)
        # An effect on the scale can stand in for one on cure.
        if abs(found[0].value - found[-1].value) > AGREEMENT or (self.on_second and not are_sharp(found)):
            found += self._climb_from(further, climb, ridge)
        return found

    def _other_starts(self) -> list[Floats]:
        """Few or many are cured, and the others die early or late. The first is halfway in both."""
        outcome, shapes = self.problem.outcome, self.distribution.start(0)[2:]
        typical = np.quantile(outcome.time, 0.5, method="inverted_cdf", weights=outcome.weight * outcome.event)
        early, late = np.log(np.array([typical, self.problem.end]) / self.problem.per_year)
        levels = [(0, early), (1.5, early - 1), (-2, late), (-2, early), (1.5, late)]
        starts = [self.without_effects([*level, *shapes]) for level in levels]
        if self.problem.columns and self.problem.deaths < _FEW_DEATHS:
            scatter = np.random.default_rng(0).normal(size=(_N_SCATTERED // 2, len(self.names))) * self.ridged()
            scatter *= min(1, 2 / np.sqrt(len(self.problem.columns)))
            starts += [*(starts[0] + scatter), *(starts[0] - scatter)]
        return starts

    def _report(self, found: list[Maximum]) -> Maximum:
        best = self._highest(found)
        gaps = [best.value - each.value for each in self._proper(found) if each.converged]
        if rivals := [gap for gap in gaps if AGREEMENT < gap < _RIVALRY]:
            warn(
                f"The likelihood has another maximum only {min(rivals):.2g} lower on the log scale. The higher is "
                "reported, and its intervals do not allow for the other. Use fewer covariates or scale_features, or "
                "set ridge > 0.",
                ConvergenceWarning,
            )
        return best
