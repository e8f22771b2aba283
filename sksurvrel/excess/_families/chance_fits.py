"""Fits that converge, but follow chance deaths from other causes."""

import numpy as np
from scipy.special import chdtri

from sksurvrel._core.messages import UnstableEstimateWarning, show, warn
from sksurvrel.excess._engine.family import Problem
from sksurvrel.excess._engine.fit import ExcessFit
from sksurvrel.excess._engine.formula_family import FormulaFamily

# The standard deviations by which deaths must exceed those expected, to bear a cure fraction, a surface or a peak.
CLEAR_EXCESS = 3.0
# Beyond this steepness the hazard has a peak or a sharp rise.
_STEEP = 1.15
# An extreme shape is believed if its logarithm has a smaller standard error, which takes some twenty excess deaths.
_KNOWN_SHAPE = 0.2
# The level at which a fit must beat the population's hazard alone, if the count of deaths does not.
_LEVEL = 0.001


def warn_of_little_excess(problem: Problem, factor: float, least: float, sequel: str, *, fewest: float = 0) -> bool:
    """Unless deaths exceed those expected by `least` standard deviations, and by `fewest` deaths."""
    expected = factor * problem.follow_up.expected_deaths
    if little := bool(problem.deaths - expected < max(least * np.sqrt(expected), fewest)):
        warn(
            f"There were {problem.deaths:.6g} deaths where {expected:.1f} were expected, which is too small an excess "
            f"{sequel}",
            UnstableEstimateWarning,
        )
    return little


def warn_of_degenerate_shape(family: FormulaFamily, fit: ExcessFit) -> bool:
    place, inference = family.shape_place, fit.inference
    if not (_is_finite(fit) and family.is_degenerate(inference.estimates)):
        return False
    steeper = inference.estimates.copy()
    steeper[place] += np.copysign(np.sqrt(inference.covariance[place, place]), steeper[place])
    if degenerate := family.steepness(steeper) - family.steepness(inference.estimates) > _KNOWN_SHAPE:
        warn(
            f"The fitted {show(fit.terms[place])} is so extreme (coef {inference.estimates[place]:.3g}) that the "
            "excess hazard is a spike or a sudden step. It rests on a few deaths, which is too small an excess to show "
            "that, so its estimates and intervals cannot be trusted. Use fewer covariates or another distribution, or "
            "report net survival.",
            UnstableEstimateWarning,
        )
    return degenerate


def warn_of_chance_fit(family: FormulaFamily, fit: ExcessFit) -> None:
    """A gentle shape needs only some excess, since its intervals widen as that shrinks. A steep one needs a clear one.

    An excess in one group or at one time can be real though the cohort's total does not show it.
    """
    if not _is_finite(fit) or warn_of_degenerate_shape(family, fit):
        return
    gain = fit.log_likelihood - _without_excess(family.problem)
    estimates = fit.inference.estimates
    least = CLEAR_EXCESS * (family.steepness(estimates) > _STEEP)
    if family.is_degenerate(estimates) or 2 * gain < chdtri(len(family.names), _LEVEL):
        sequel = (
            "for this fit. The model must find some, so it may be fitting chance, and its intervals can be too "
            "narrow. Use a larger cohort, or report net survival from NetSurvival."
        )
        warn_of_little_excess(family.problem, fit.population_factor, least, sequel)


def _is_finite(fit: ExcessFit) -> bool:
    """A fit that failed, or ran to infinity, has said so already."""
    return fit.record.converged and not fit.inference.unbounded.any()


def _without_excess(problem: Problem) -> float:
    """The log-likelihood of the population's hazard alone."""
    outcome, expected = problem.outcome, problem.follow_up.expected_deaths
    factor = problem.deaths / expected if problem.n_factors else 1.0
    with np.errstate(divide="ignore"):
        log_hazard = np.log(factor * problem.population[outcome.event])
    return float(outcome.weight[outcome.event] @ log_hazard - factor * expected)
