"""The likelihood of a cure model, which often has several maxima, and the search for the highest."""

from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from sksurvrel._core.messages import warn
from sksurvrel._core.terms import find_columns
from sksurvrel._core.typing import Floats
from sksurvrel._numerics.newton import Maximum, Ridge
from sksurvrel.excess._cure.formulas import with_cure
from sksurvrel.excess._engine.family import Climber, Problem
from sksurvrel.excess._engine.formula_family import FormulaFamily
from sksurvrel.excess._families.choices import UNCURED

# Differences in log-likelihood: that within which two searches agree, and that which a 95% interval spans.
_AGREEMENT, _RIVALRY = 0.01, 1.92
# Other maxima are rare where no standardised parameter has a standard error above this.
_SHARP = 0.25
# Starts with scattered effects are for small cohorts, where they are both needed and cheap.
_N_SCATTERED, _FEW_DEATHS = 6, 2000
# Beyond this log shape or log sigma, the excess hazard is a spike at a few deaths or flat in log time.
_DEGENERATE = 2.3


class CureFamily(FormulaFamily):
    why_unbounded = (
        "A term of cure runs to minus infinity if nobody in a group is cured, and to plus infinity if the group has no "
        "more deaths than the population. Merge levels, let the covariate act on the scale too, or set ridge > 0. If "
        "nobody at all is cured, use ParametricExcessRegression."
    )

    def __init__(self, problem: Problem, kind: str, name: str, scale_features: Any) -> None:
        on_scale = tuple(find_columns("scale_features", scale_features, problem.columns))
        super().__init__(problem, f"{name} {kind} cure", with_cure(kind, UNCURED[name]), on_scale)

    def search(self, climb: Climber, start: Floats, ridge: Floats) -> tuple[Maximum, Floats]:
        """Climb from two starts, and from more unless both end at one maximum that is unlikely to have a rival."""
        objective, factors = Ridge(self.objective, ridge), start[len(self.names) :]

        def climb_from(starts: list[Floats]) -> list[Maximum]:
            with np.errstate(all="ignore"):
                points = [np.append(each, factors) for each in starts]
                points = [point for point in points if np.isfinite(objective.value(point))]
            return [climb(objective, point) for point in points]

        second, *further = self._other_starts()
        found = [climb(objective, start), *climb_from([second])]
        sharp = all(each.converged and np.diag(each.inverse_information).max() < _SHARP**2 for each in found)
        # An effect on the scale can stand in for one on cure.
        if abs(found[0].value - found[-1].value) > _AGREEMENT or (self.on_second and not sharp):
            found += climb_from(further)
        return self._highest(found), ridge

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

    def _highest(self, found: list[Maximum]) -> Maximum:
        """The population can explain every other death, so a spike at one of them makes the likelihood unbounded."""
        shape = len(self.problem.columns) + 2
        proper = [each for each in found if abs(each.parameters[shape]) < _DEGENERATE] or found[:1]
        top = max(each.value for each in proper)
        best = max((each for each in proper if each.value > top - 1e-6), key=lambda each: each.converged)
        if rivals := [
            top - each.value for each in proper if each.converged and _AGREEMENT < top - each.value < _RIVALRY
        ]:
            warn(
                f"The likelihood has another maximum only {min(rivals):.2g} lower on the log scale. The higher is "
                "reported, and its intervals do not allow for the other. Use fewer covariates or scale_features, or "
                "set ridge > 0.",
                ConvergenceWarning,
            )
        return best
