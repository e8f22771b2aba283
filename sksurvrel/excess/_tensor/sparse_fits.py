"""Fits that converge, but rest on too few excess deaths."""

import numpy as np

from sksurvrel._core.messages import UnstableEstimateWarning, warn
from sksurvrel._core.typing import Floats
from sksurvrel.excess._engine.family import Problem
from sksurvrel.excess._engine.fit import ExcessFit
from sksurvrel.excess._families.chance_fits import CLEAR_EXCESS, warn_of_little_excess
from sksurvrel.excess._tensor.surface import Surface

# A log hazard with a larger standard error than this is as good as infinite.
_UNKNOWN = 50
_REMEDY = "Pool more patients, use fewer margins or a shorter follow-up, or use EsteveRegression with few breaks."


def warn_of_sparse_fit(problem: Problem, surface: Surface, values: list[Floats], fit: ExcessFit) -> None:
    """`values` holds the variables of the smooths and of the margins."""
    used = fit.record.n_parameters
    sequel = (
        f"for a surface with {used:.1f} degrees of freedom. It follows chance, and its intervals can be too narrow."
    )
    if warn_of_little_excess(problem, fit.population_factor, CLEAR_EXCESS, f"{sequel} {_REMEDY}", fewest=used):
        return
    if (error := _largest_error(np.column_stack([problem.matrix, *values]), surface, fit)) > _UNKNOWN:
        warn(
            "There are too few excess deaths to tell the excess hazard of some patients: its logarithm has a standard "
            f"error of up to {error:.0f}. Estimates with such wide intervals mean nothing. {_REMEDY}",
            UnstableEstimateWarning,
        )


def _largest_error(matrix: Floats, surface: Surface, fit: ExcessFit) -> float:
    """Of the log hazard at the knots of time, among the patients at the extremes of each column."""
    extremes, terms = surface.expand(matrix[np.unique([0, *matrix.argmin(0), *matrix.argmax(0)])]), surface.terms
    knots = np.tile(np.eye(len(surface.time_knots)), (len(extremes), 1))
    design = terms.design(extremes.repeat(knots.shape[1], axis=0), np.ones(len(knots)), knots)
    covariance = fit.inference.covariance[: terms.n_parameters, : terms.n_parameters]
    return float(np.sqrt(((design @ covariance) * design).sum(axis=1).max()))
