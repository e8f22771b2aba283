"""The latency model as it is written in a textbook, and a blind search of it."""

import warnings

import numpy as np
from scipy.optimize import minimize
from scipy.special import gammaln

from sksurvrel import IdentifiabilityWarning, LatencyWeibull


def fit(X, y, sample_weight=None, entry=None, **options):
    """A fit that may turn out not to be identified."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", IdentifiabilityWarning)
        return LatencyWeibull(**options).fit(X, y, sample_weight, entry)


def log_likelihood(y, scale, shape, u, *, weight=1, entry=0, population=0, clusters=None, variance=0):
    """`scale` is shape * rate^shape times the hazard ratio. The population's cumulative hazard is left out."""
    event, time = y["event"] * weight, y["time"]
    hazard = scale * (u + time) ** (shape - 1)
    # ((u + time)^shape - (u + entry)^shape) / shape, which a blind search would exploit for its rounding.
    cumulative = (
        weight * scale * (u + entry) ** shape * np.expm1(shape * np.log1p((time - entry) / (u + entry))) / shape
    )
    total = event @ np.log(hazard + population)
    if clusters is None:
        return total - cumulative.sum()
    d, a, k = np.bincount(clusters, event), np.bincount(clusters, cumulative), 1 / variance
    return total + np.sum(d * np.log(variance) + gammaln(k + d) - gammaln(k) - (k + d) * np.log1p(variance * a))


def blind_search(y, x, z, rng, starts, *, log_latency=None, **options):
    """The highest value that quasi-Newton searches reach from random starts, with u at z = 0 held if it is given."""
    middle = np.median(y["time"])

    def loss(parameters):
        level, log_shape, log_u, log_variance = parameters[:4]
        coef, latency_coef = np.split(parameters[4:], [x.shape[1]])
        shape, log_u = np.exp(log_shape), log_u if log_latency is None else log_latency
        with np.errstate(all="ignore"):
            scale = np.exp(level + x @ coef) / middle / (np.exp(log_u) + middle) ** (shape - 1)
            u = np.exp(log_u + z @ latency_coef)
            value = log_likelihood(y, scale, shape, u, variance=np.exp(log_variance), **options)
        return -value if np.isfinite(value) and scale.min() > 1e-200 else 1e10

    extra = x.shape[1] + z.shape[1]
    bounds = [(-50, 50), (-12, 4), np.log(middle) + np.array([-30, 8]), (-10, 4), *[(-15, 15)] * extra]
    centre, spread = np.r_[-1, 0, np.log(middle), -1, np.zeros(extra)], np.r_[0.5, 1, 2.5, 1, np.ones(extra)]
    return -min(minimize(loss, rng.normal(centre, spread), method="L-BFGS-B", bounds=bounds).fun for _ in range(starts))
