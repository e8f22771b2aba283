"""An excess hazard whose integral is a function of a spline of log time."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import erfcx, expit, log_ndtr

from sksurvrel._core.typing import Floats, Integers
from sksurvrel._numerics.delta_method import Estimate
from sksurvrel.excess._engine.flexible_likelihood import SmoothCurves
from sksurvrel.excess._predict.curves import after_zero, bounded_exp
from sksurvrel.excess._splines.time_terms import TimeTerms


class Integral(NamedTuple):
    """The cumulative hazard, and its first three derivatives by the predictor."""

    value: Floats
    first: Floats
    second: Floats
    third: Floats


def _from_log_hazard(predictor: Floats) -> Integral:
    value = bounded_exp(predictor)
    return Integral(value, value, value, value)


def _from_log_odds(predictor: Floats) -> Integral:
    dead, alive = expit(predictor), expit(-predictor)
    return Integral(np.logaddexp(0, predictor), dead, dead * alive, dead * alive * (alive - dead))


def _from_probit(predictor: Floats) -> Integral:
    first = np.sqrt(2 / np.pi) / erfcx(predictor / np.sqrt(2))
    second = first * (first - predictor)
    return Integral(-log_ndtr(-predictor), first, second, second * (2 * first - predictor) - first)


class Scale(NamedTuple):
    """What the spline is of, and what exp(coef) then is."""

    integral: Callable[[Floats], Integral]
    spline_of: str
    constant_ratio: str
    varying_ratio: str
    baseline: str
    # Roughly how far the predictor moves for a unit of the log cumulative hazard.
    stretch: float = 1.0


_ODDS_RATIO, _PROBIT = "Odds ratio of net mortality", "Exponentiated probit coefficient"
SCALES = {
    "hazard": Scale(
        _from_log_hazard,
        "log cumulative hazard",
        "Excess hazard ratio",
        "Cumulative excess hazard ratio",
        "Cumulative excess hazard",
    ),
    "odds": Scale(_from_log_odds, "log odds", _ODDS_RATIO, _ODDS_RATIO, "Odds of net mortality"),
    "probit": Scale(_from_probit, "probit", _PROBIT, _PROBIT, "Exponentiated probit of net mortality", 0.5),
}


class RoystonParmarCurves(SmoothCurves):
    """At time 0 the hazard is that at half a day."""

    def __init__(self, terms: TimeTerms, parameters: Floats, matrix: Floats, scale: str = "hazard") -> None:
        self._terms, self._matrix, self._integral = terms, matrix, SCALES[scale].integral
        coef, curves = terms.split(parameters)
        self._predictor, self._curves = matrix @ coef, terms.multipliers(matrix) @ curves

    def cumulative(self, rows: Integers, years: Floats, gradient: bool = False) -> Estimate:
        integral, basis = self._at(rows, years)
        value, first = integral.value * (years > 0), integral.first * (years > 0)
        if not gradient:
            return Estimate.plain(value)
        return Estimate(value, self._terms.design(self._matrix[rows], first, first[:, None] * basis))

    def cumulative_derivatives(self, rows: Integers, years: Floats, weight: Floats) -> tuple[Floats, Floats]:
        (integral, basis), weight = self._at(rows, years), weight * (years > 0)
        design = self._terms.design(self._matrix[rows], np.ones(len(rows)), basis)
        return (weight * integral.first) @ design, (design.T * (weight * integral.second)) @ design

    def hazard(self, rows: Integers, years: Floats, gradient: bool = False) -> Estimate:
        (integral, basis), (slope, basis_slope) = self._at(rows, years), self._slope(rows, years)
        value, level = integral.first * slope, integral.second * slope
        if not gradient:
            return Estimate.plain(value)
        of_basis = level[:, None] * basis + integral.first[:, None] * basis_slope
        return Estimate(value, self._terms.design(self._matrix[rows], level, of_basis))

    def hazard_hessian(self, rows: Integers, years: Floats, weight: Floats) -> Floats:
        (integral, basis), (slope, basis_slope) = self._at(rows, years), self._slope(rows, years)
        matrix, level = self._matrix[rows], integral.third * slope / 2
        design = self._terms.design(matrix, np.ones(len(rows)), basis)
        partner = self._terms.design(matrix, level, level[:, None] * basis + integral.second[:, None] * basis_slope)
        half = (design.T * weight) @ partner
        return half + half.T

    def _at(self, rows: Integers, years: Floats) -> tuple[Integral, Floats]:
        basis = self._terms.spline(np.log(after_zero(years)))
        return self._integral(self._predictor[rows] + np.einsum("ik,ik->i", self._curves[rows], basis)), basis

    def _slope(self, rows: Integers, years: Floats) -> tuple[Floats, Floats]:
        """Of the predictor and of the basis, by time."""
        years = after_zero(years)
        basis_slope = self._terms.spline(np.log(years), 1) / years[:, None]
        return np.einsum("ik,ik->i", self._curves[rows], basis_slope), basis_slope
