"""Prentice's generalised gamma, and the log-normal distribution, which it is at Q = 0.

Standardised log time w has the density exp(c(Q) - drop(w)), with drop(w) = (exp(Qw) - 1 - Qw) / Q². The incomplete
gamma function has no derivatives by its shape, fails near Q = 0 and underflows in the tails. So the tail beyond w is
integrated directly, as a multiple of the density at w, which is smooth in Q and does not underflow.
"""

import numpy as np
from numpy.polynomial import Polynomial
from scipy.special import digamma, gammaln, polygamma

from sksurvrel._base.description import Term
from sksurvrel._core.typing import Floats
from sksurvrel._numerics.jets import Jet, exp_remainder
from sksurvrel.excess._engine.formula_family import Distribution, SpecialCase
from sksurvrel.excess._families.distributions import MEDIAN, SCALE, WEIBULL_BY_SCALE
from sksurvrel.excess._predict.curves import gauss_rule

_NODES, _WEIGHTS = gauss_rule(24)
# A tail is followed until the log density has fallen by this much.
_DEPTH = 30.0
_LOG_ROOT_TWO_PI = np.log(2 * np.pi) / 2
# The error of Stirling's formula for the log gamma function at 1/Q², as a series in Q, and the Q up to which it holds.
_Q = Polynomial([0, 1])
_STIRLING = _Q**2 * Polynomial([1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360])(_Q**4)
_SMALL_Q = 0.3


def _log_normal(log_time: Floats, log_scale: Jet, log_sigma: Jet) -> tuple[Jet, Jet]:
    w = (log_time - log_scale) * (-log_sigma).exp()
    cumulative = w.normal_cumulative_hazard()
    return cumulative - w * w * 0.5 - log_sigma - (log_time + _LOG_ROOT_TWO_PI), cumulative


def _generalised_gamma(log_time: Floats, log_scale: Jet, log_sigma: Jet, q: Jet) -> tuple[Jet, Jet]:
    log_hazard, cumulative = _standard_hazards((log_time - log_scale) * (-log_sigma).exp(), q)
    return log_hazard - log_sigma - log_time, cumulative


def _standard_hazards(w: Jet, q: Jet) -> tuple[Jet, Jet]:
    """The log hazard and the cumulative hazard of w. Q must be the same in every row."""
    log_density = _log_constant(q) - w * w * (q * w).exp_remainder(2)
    # Below the mode the lower tail is the small one. It is the upper tail of -w under -Q.
    upper = w.value >= 0
    sign = np.where(upper, 1.0, -1.0)
    log_ratio = _log_tail_over_density(w * sign, q * sign)
    log_tail = log_density + log_ratio
    lower = np.where(upper, 0, np.exp(log_tail.value))
    odds = lower / (1 - lower)
    cumulative = (-log_tail).where(upper, log_tail.chain(-np.log1p(-lower), odds, odds * (1 + odds)))
    return (-log_ratio).where(upper, log_density + cumulative), cumulative


def _log_constant(q: Jet) -> Jet:
    at = q.value[:1]
    if (np.abs(at) < _SMALL_Q).all():
        error, slope, bend = (_STIRLING.deriv(order)(at) for order in range(3))
    else:
        a = at**-2.0
        error = gammaln(a) - (a - 0.5) * np.log(a) + a - _LOG_ROOT_TWO_PI
        by_a, by_a_twice = digamma(a) - np.log(a) + 0.5 / a, polygamma(1, a) - 1 / a - 0.5 / a**2
        slope, bend = -2 * by_a * a / at, 4 * by_a_twice * a**3 + 6 * by_a * a**2
    return q.chain(np.broadcast_to(-_LOG_ROOT_TWO_PI - error, q.value.shape), -slope, -bend)


def _log_tail_over_density(w: Jet, q: Jet) -> Jet:
    """For w >= 0, the log of the integral of exp(-slope u - bend drop(u)) over u > 0.

    `slope` and `bend` are the derivatives of drop at w. Those of the result are moments of the integrand.
    """
    slope, bend = w * (q * w).exp_remainder(1), (q * w).exp_remainder(0)
    u, weight = _quadrature(slope.value, bend.value, q.value)
    remainder = exp_remainder(q.value * u, 2, derivatives=len(w.first) > 0)
    drop = u * u * remainder[0]
    weight *= np.exp(-slope.value * u - bend.value * drop)
    total = weight.sum(axis=0)
    if not len(w.first):
        return w.chain(np.log(total), total, total)
    weight /= total
    by_q = u * u * u * remainder[1]
    scores = np.array([u, drop, bend.value * by_q])
    means = np.einsum("kni,ni->ki", scores, weight)
    scores -= means[:, None]
    second = np.einsum("kni,lni->kli", scores * weight, scores)
    second[[1, 2], [2, 1]] -= (weight * by_q).sum(axis=0)
    second[2, 2] -= bend.value * (weight * (u * u) ** 2 * remainder[2]).sum(axis=0)
    return Jet.compose([slope, bend, q], np.log(total), -means, second)


def _quadrature(slope: Floats, bend: Floats, q: Floats) -> tuple[Floats, Floats]:
    """Nodes and weights with a column for each row, closer together where the integrand starts to fall."""
    # Either term of the exponent alone has reached the depth by its own bound.
    depth = _DEPTH / np.maximum(bend, 1e-100)
    normal, size = np.sqrt(2 * depth), np.maximum(np.abs(q), 1e-100)
    curved = np.where(q > 0, np.log1p(size * (size * depth + normal)) / size, normal + size * depth)
    length = np.minimum(curved, _DEPTH / np.maximum(slope, 1e-100))
    unit = 2 / (slope + np.sqrt(bend) + size)
    span = np.log1p(length / unit)
    u = unit * np.expm1(span * _NODES[:, None])
    return u, (u + unit) * span * _WEIGHTS[:, None]


_SIGMA = Term("sigma", "shape", "Spread of log time")
LOG_NORMAL = Distribution(
    _log_normal,
    measure="Time ratio",
    terms=(MEDIAN, _SIGMA),
    start=lambda log_rate: (-log_rate, 0.5),
)
GENERALISED_GAMMA = Distribution(
    _generalised_gamma,
    measure="Time ratio",
    terms=(SCALE, _SIGMA, Term("Q", "shape", "Exponential of Q")),
    start=lambda log_rate: (-log_rate, 0.3, 0.5),
    contains=(
        SpecialCase("weibull", WEIBULL_BY_SCALE, lambda log_shape: (-log_shape, 1)),
        SpecialCase("lognormal", LOG_NORMAL, lambda log_sigma: (log_sigma, 0)),
    ),
    far_shapes=(-1.5,),
)
