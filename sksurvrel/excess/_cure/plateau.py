"""Whether follow-up went on long enough for net survival to level off. Without that a cure fraction is a guess."""

import numpy as np

from sksurvrel._core.messages import UnstableEstimateWarning, warn
from sksurvrel._numerics.delta_method import Estimate, propagate, weighted_mean
from sksurvrel.excess._cure.measures import survival_of
from sksurvrel.excess._engine.family import Problem
from sksurvrel.excess._families.chance_fits import CLEAR_EXCESS, warn_of_little_excess
from sksurvrel.excess._predict.curves import batches
from sksurvrel.excess._predict.fitted_hazard import FittedHazard

# Follow-up counts as far as this many patients reach, and this share of them.
_FEWEST_LEFT, _LEAST_SHARE_LEFT = 10, 0.01
# The deaths from the disease that may be still to come, as shares of all such deaths and of the net survivors.
_OF_DEATHS, _OF_SURVIVORS = 0.15, 0.5
# The last stretch of follow-up, and how far net survival may fall in it, as a share of its distance from 0 or 1.
_LAST_PART, _LATE_FALL = 1 / 3, 0.075


def warn_without_plateau(fitted: FittedHazard, problem: Problem) -> None:
    """The fitted curve must have come near its limit, and the deaths themselves must have died down.

    The second finds a plateau that the model's form has forced on the data.
    """
    sequel = (
        "to show a fall and then a plateau. The cure model may be fitting chance. Use a larger cohort, or report net "
        "survival."
    )
    if warn_of_little_excess(problem, fitted.population_factor, CLEAR_EXCESS, sequel):
        return
    weight = problem.outcome.weight
    share_left = np.clip(_FEWEST_LEFT / weight.sum(), _LEAST_SHARE_LEFT, 0.5)
    end = float(np.quantile(problem.outcome.time, 1 - share_left, method="inverted_cdf", weights=weight))
    alive, to_come, error = _at_the_end(fitted, problem, end / problem.per_year)
    if not to_come + error < min(_OF_DEATHS * (1 - alive + to_come), _OF_SURVIVORS * alive):
        reason = (
            f"the fitted net survival is {alive:.1%} there, and has {to_come:.1%} still to fall (standard error "
            f"{error:.1%})"
        )
    else:
        start = end * (1 - _LAST_PART)
        deaths, expected, years = _between(problem, start, end)
        expected *= fitted.population_factor
        tolerated = np.log1p(_LATE_FALL * min(1, (1 - alive) / alive)) * years / fitted.in_years(end - start or 1)
        if deaths <= expected + tolerated + np.sqrt(expected + tolerated):
            return
        reason = f"from {start:.3g} on there were still {deaths:.0f} deaths where {expected:.1f} were expected"
    warn(
        f"Follow-up shows no plateau by {end:.3g} {fitted.time_unit}: {reason}. The cure fraction then rests on the "
        "form of the model, and its interval does not allow for that. Use longer follow-up, or report net survival.",
        UnstableEstimateWarning,
    )


def _at_the_end(fitted: FittedHazard, problem: Problem, years: float) -> tuple[float, float, float]:
    """The cohort's net survival, how far that is above its cure fraction, and the standard error of the difference."""
    assert fitted.cure is not None
    assert fitted.inference is not None
    times, parts = np.array([min(years, fitted.cure.years), fitted.cure.years]), []
    weight = problem.outcome.weight / problem.outcome.weight.sum()
    for rows in batches(len(weight), len(times)):
        cumulative = fitted.curves(problem.matrix[rows]).on_grid("cumulative", rows.stop - rows.start, times, True)
        parts.append(weighted_mean([survival_of(cumulative)], weight[rows]))
    (alive, cured), (slope, cured_slope) = (np.sum(each, axis=0) for each in zip(*parts, strict=True))
    gap = propagate([Estimate(np.array(alive - cured), slope - cured_slope)], fitted.inference.covariance, None)[0]
    return float(alive), float(alive - cured), float(gap.std_error[0])


def _between(problem: Problem, start: float, end: float) -> tuple[float, float, float]:
    """The deaths in a stretch of follow-up, those that the rate table expects, and the person-years."""
    cohort = problem.cohort[np.flatnonzero(problem.outcome.time > start)]
    outcome = cohort.outcome
    first, last = (np.clip(times, start, end) / problem.per_year for times in (outcome.entry, outcome.time))
    expected = cohort.lives.cumulative_hazard(last) - cohort.lives.cumulative_hazard(first)
    deaths, expected_deaths, years = (
        np.array([outcome.event & (outcome.time <= end), expected, last - first]) @ outcome.weight
    )
    return float(deaths), float(expected_deaths), float(years)
