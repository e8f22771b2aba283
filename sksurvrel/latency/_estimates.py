"""The estimates in the user's units, and the reasons not to trust them."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import chdtri
from sklearn.exceptions import ConvergenceWarning

from sksurvrel._core.messages import show_some
from sksurvrel._core.typing import Booleans, Floats
from sksurvrel.latency._climb import Point, reach_of
from sksurvrel.latency._inputs import Inputs
from sksurvrel.latency._likelihood import Likelihood
from sksurvrel.latency._search import Search

_NEAR_ONE = 0.05
# The rate goes as a power 1 / shape, so below this it is astronomical, or overflows.
_NEAR_ZERO = 0.01
# A term runs to infinity if a step still moves a log hazard by the first, or its standard error by the second.
_STILL_MOVING, _NO_INFORMATION = 0.01, 1e3


class IdentifiabilityWarning(ConvergenceWarning):
    """The data do not determine the latency. The message says why.

    Examples
    --------
    >>> import warnings
    >>> import sksurvrel as sr
    >>> X, y = sr.datasets.load_colorectal(max_follow_up=5)
    >>> late = X["stage"] == "3"
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     _ = sr.LatencyWeibull().fit(X.loc[late, []], y[late])
    >>> caught[0].category.__name__
    'IdentifiabilityWarning'
    """


@dataclass(frozen=True, eq=False)
class Estimates:
    """Covariates, latency features, then the logs of the rate, the shape, the latency in years and the variance.

    `covariance` is NaN for a term that was held, is on a boundary or has no information. `runaway` marks the terms
    that run to infinity.
    """

    values: Floats
    covariance: Floats
    runaway: Booleans
    log_scale: float
    n_covariates: int

    @classmethod
    def of(cls, point: Point, inputs: Inputs, *, hold_latency: bool) -> Self:
        hazard, sample, layout = point.hazard, inputs.sample, inputs.sample.layout
        parameters, shape = hazard.parameters, np.float64(hazard.shape)
        covariates, features = inputs.covariate_scaling, inputs.feature_scaling
        n_covariates, rate = layout.n_covariates, layout.n_covariates + layout.n_features
        reference = features.apply(np.zeros(layout.n_features)) - hazard.origin

        # The last four rows give log(shape * rate^shape), the shape, the log latency less the pivot and the variance.
        jacobian = np.zeros((len(parameters), len(parameters)))
        jacobian[:n_covariates, :n_covariates] = np.diag(1 / covariates.scale)
        jacobian[n_covariates:rate, layout.features] = np.diag(1 / features.scale)
        jacobian[rate, : layout.shape + 1] = [*(-covariates.center / covariates.scale), 1, -hazard.pivot]
        jacobian[-2, layout.features] = reference
        jacobian[[-3, -2, -1], [layout.shape, layout.latency, layout.variance]] = 1
        values = jacobian @ parameters
        values[[rate, -2]] += hazard.pivot
        log_scale = float(values[rate])

        free = np.ones(len(parameters), dtype=bool)
        free[layout.features.start : layout.variance] = not hold_latency
        free[[layout.shape, layout.variance]] = shape > 0, hazard.variance > 0
        with np.errstate(all="ignore"):
            likelihood = Likelihood(sample, hazard.origin, hazard.pivot)
            inverse = _inverse(likelihood.derivatives(parameters)[1], free)
            spread = np.sqrt(np.diag(inverse)) * reach_of(likelihood, parameters)
            lost = (np.abs(point.movement) > _STILL_MOVING) & point.converged | ~(spread < _NO_INFORMATION)

            values[[-3, -1]] = np.log([shape, hazard.variance])
            values[rate] = (log_scale - values[-3]) / shape
            # The logs of a shape and a variance of 0 have no derivative, and no standard error either.
            jacobian[-3] /= shape or 1
            jacobian[-1] /= hazard.variance or 1
            if shape > 0:
                jacobian[rate] = jacobian[rate] / shape - jacobian[-3] * (1 / shape + values[rate])
            covariance = jacobian @ inverse @ jacobian.T

        order = np.r_[:n_covariates, layout.features, layout.level, layout.shape, layout.latency, layout.variance]
        runaway, unknown = lost[order], (lost | ~free)[order]
        unknown[rate] |= shape == 0
        covariance[unknown], covariance[:, unknown] = np.nan, np.nan
        return cls(values, covariance, runaway, log_scale, n_covariates)

    def without_baseline(self) -> Self:
        """With standard errors only for the covariates and the variance."""
        covariance = self.covariance.copy()
        covariance[self.n_covariates : -1], covariance[:, self.n_covariates : -1] = np.nan, np.nan
        return replace(self, covariance=covariance)

    def without_errors(self) -> Self:
        return replace(self, covariance=np.full_like(self.covariance, np.nan))


def _inverse(information: Floats, free: Booleans) -> Floats:
    """Of the free block. A direction in which the likelihood does not curve down gets an enormous variance."""
    block, inverse = information[np.ix_(free, free)], np.zeros_like(information)
    if np.isfinite(block).all():
        scale = 1 / np.sqrt(np.maximum(np.abs(np.diag(block)), 1e-100))
        eigenvalues, vectors = np.linalg.eigh(block * scale * scale[:, None])
        vectors = vectors * scale[:, None]
        inverse[np.ix_(free, free)] = (vectors / np.maximum(eigenvalues, 1e-15)) @ vectors.T
    else:
        inverse[np.ix_(free, free)] = np.nan
    return inverse


def fit_problems(point: Point, runaway: list[str], *, converged: bool = True) -> dict[str, str]:
    """What went wrong with a fit, by a short key, whether or not the latency was estimated."""
    problems = {}
    if point.hazard.shape == 0:
        problems["shape 0"] = (
            "the fit ends on a boundary, where 'shape' is 0 and 'rate' is infinite: the hazard falls faster than a "
            "Weibull's can, as it does when some patients are cured or their risks differ widely"
        )
    if runaway:
        problems["no finite estimate"] = (
            f"the likelihood has no finite maximum in {show_some(runaway)}, as when a group has no deaths, or none "
            "beyond the population's"
        )
    if not (point.converged and converged):
        problems["not converged"] = "the search did not converge (raise max_iter, or simplify the model)"
    return problems


def latency_problems(found: Search, groups: list[str], conf_level: float) -> dict[str, str]:
    """Why the likelihood does not determine the latency, by a short key."""
    problems, shape = {}, found.best.hazard.shape
    cutoff, cutoff_on_2_df = found.best.value - chdtri([1, 2], 1 - conf_level) / 2

    def note(key: str, message: str, applies: list[bool]) -> None:
        if named := [group for group, flag in zip(groups, applies, strict=True) if flag]:
            problems[key] = message if len(groups) == 1 else f"{message} for {show_some(named)}"

    traces = found.traces
    note("latency 0", "the fit ends on a boundary, where 'latency' is 0", [one.latency == 0 for one in traces])
    note(
        "latency infinite",
        "the fit ends on a boundary, where 'latency' is infinite",
        [one.latency == np.inf for one in traces],
    )
    note("open below", "the profile interval reaches down to 0", [one.lower == 0 for one in traces])
    note("open above", "the profile interval has no upper limit", [one.upper == np.inf for one in traces])
    note(
        "several maxima",
        "separate ranges of latency fit well, and the interval spans them",
        [one.split for one in traces],
    )
    # Under a falling hazard the deviance at 0 needs 2 df: see latency_test.
    note(
        "0 not rejected",
        "a latency of 0 is not rejected, because a small one always improves the fit of a falling hazard",
        [
            one.lower > 0
            and one.at_zero is not None
            and one.at_zero.hazard.shape < 1
            and one.at_zero.value >= cutoff_on_2_df
            for one in traces
        ],
    )
    if 0 < shape < _NEAR_ZERO:
        problems["shape near 0"] = f"'shape' is {shape:.2g}, next to the boundary at 0, where 'rate' is infinite"
    if abs(shape - 1) < _NEAR_ONE:
        problems["shape near 1"] = f"'shape' is {shape:.3g}, near 1, where the latency vanishes from the likelihood"
    elif found.constant >= cutoff:
        problems["shape near 1"] = "a constant hazard fits nearly as well, and at 'shape' 1 the latency plays no part"
    return problems
