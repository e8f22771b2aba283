"""A cluster's part of the likelihood under a shared gamma frailty, exact down to a variance of 0."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval
from scipy.special import digamma, gammaln, zeta

from sksurvrel._core.typing import Floats

# Below these, the closed forms cancel and the series have converged.
_SMALL_VARIANCE = 0.04
_SMALL_ARGUMENT = 0.02
_LOG_RATIO = (-1.0) ** np.arange(12) / np.arange(1, 13)
_STIRLING = np.array([0, 1 / 12, 0, -1 / 360, 0, 1 / 1260, 0, -1 / 1680, 0, 1 / 1188])
_LOG_RATIO_SERIES = np.column_stack([np.pad(polyder(_LOG_RATIO, order), (0, order)) for order in range(3)])
_STIRLING_SERIES = np.column_stack([np.pad(polyder(_STIRLING, order), (0, order)) for order in range(3)])


class ClusterTerms(NamedTuple):
    """For each cluster: the term, and its first and second derivatives in the variance."""

    value: Floats
    slope: Floats
    curvature: Floats


def cluster_terms(variance: float, deaths: Floats, cumulative: Floats) -> ClusterTerms:
    """d log(θ) + log Γ(1/θ + d) - log Γ(1/θ) - (1/θ + d) log(1 + θA), which is -A at θ = 0."""
    value, slope, curvature = _gamma_ratio(variance, deaths)
    ratio, shrunk = _log_ratio(variance * cumulative), cumulative / (1 + variance * cumulative)
    return ClusterTerms(
        value - cumulative * ratio[0] - deaths * np.log1p(variance * cumulative),
        slope - cumulative**2 * ratio[1] - deaths * shrunk,
        curvature - cumulative**3 * ratio[2] + deaths * shrunk**2,
    )


def posterior(variance: float, deaths: Floats, cumulative: Floats) -> tuple[Floats, Floats]:
    """The mean of each cluster's frailty given its data, and the scale of that gamma distribution."""
    return (1 + variance * deaths) / (1 + variance * cumulative), variance / (1 + variance * cumulative)


def _log_ratio(x: Floats) -> Floats:
    """log(1 + x) / x and its two derivatives."""
    small = x < _SMALL_ARGUMENT
    safe = np.where(small, 1.0, x)
    value = np.log1p(safe) / safe
    slope = (1 / (1 + safe) - value) / safe
    closed = np.array([value, slope, -(1 / (1 + safe) ** 2 + 2 * slope) / safe])
    if small.any():
        closed[:, small] = polyval(x[small], _LOG_RATIO_SERIES)
    return closed


def _gamma_ratio(variance: float, deaths: Floats) -> ClusterTerms:
    """d log(θ) + log Γ(1/θ + d) - log Γ(1/θ). Weights can make d fractional."""
    if variance > _SMALL_VARIANCE:
        k = 1 / variance
        first = digamma(k + deaths) - digamma(k)
        return ClusterTerms(
            gammaln(k + deaths) - gammaln(k) - deaths * np.log(k),
            k * (deaths - k * first),
            k**2 * (2 * k * first - deaths + k**2 * (zeta(2, k + deaths) - zeta(2, k))),
        )
    # Stirling's series for both gamma functions, in 1 / (1/θ + d) and in θ.
    ratio, shrink = _log_ratio(variance * deaths), 1 / (1 + variance * deaths)
    rest, own = polyval(variance * shrink, _STIRLING_SERIES), polyval(variance, _STIRLING_SERIES)
    half, shrunk = deaths - 0.5, deaths * shrink
    rest_curvature = shrink**2 * (rest[2] * shrink**2 - 2 * rest[1] * shrunk)
    return ClusterTerms(
        deaths * (ratio[0] - 1) + half * np.log1p(variance * deaths) + rest[0] - own[0],
        deaths**2 * ratio[1] + half * shrunk + rest[1] * shrink**2 - own[1],
        deaths**3 * ratio[2] - half * shrunk**2 + rest_curvature - own[2],
    )
