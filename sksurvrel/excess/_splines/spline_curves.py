"""An excess hazard whose logarithm is a spline of time, and its integral.

Follow-up is cut into panels, on each of which the log hazard is one cubic. Everything that the likelihood needs of a
stretch is then in the integrals of the hazard times powers of time. Patients with the same time-varying columns share
those of whole panels, and only the last, partial panel is integrated for each patient.
"""

from dataclasses import dataclass
from itertools import pairwise
from math import factorial
from typing import Self

import numpy as np
from scipy import sparse

from sksurvrel._core.typing import Floats, Integers
from sksurvrel._numerics.covariates import cross_products
from sksurvrel._numerics.delta_method import Estimate
from sksurvrel.excess._engine.flexible_likelihood import SmoothCurves
from sksurvrel.excess._predict.curves import bounded_exp, gauss_rule
from sksurvrel.excess._splines.natural_spline import NaturalSpline
from sksurvrel.excess._splines.time_terms import TimeTerms

_NODES, _WEIGHTS = gauss_rule(8)
# Beyond the follow-up, each panel ends this much later than the one before.
_GROWTH = 1.25
_CUBIC = 4
# The product of two cubics has this many coefficients.
_SQUARED = 2 * _CUBIC - 1
_MOMENT_WEIGHTS = _WEIGHTS * _NODES ** np.arange(_SQUARED)[:, None]


@dataclass(frozen=True, eq=False)
class Panels:
    """``powers[p, r]`` holds each basis function's coefficient of (t - edges[p])^r."""

    edges: Floats
    powers: Floats

    @classmethod
    def between(cls, spline: NaturalSpline, edges: Floats) -> Self:
        return cls(edges, np.stack([spline(edges[:-1], r) / factorial(r) for r in range(_CUBIC)], axis=1))

    @classmethod
    def up_to(cls, spline: NaturalSpline, end: float, n_parts: int) -> Self:
        """Cut each stretch between 0, the knots and `end` into equal parts."""
        stretches = pairwise(np.union1d(spline.knots, [0.0, end]))
        return cls.between(spline, np.unique([np.linspace(start, stop, n_parts + 1) for start, stop in stretches]))

    def until(self, spline: NaturalSpline, years: float) -> Self:
        """These panels, and ever longer ones after them if they end too soon."""
        if years <= (end := self.edges[-1]):
            return self
        later = np.geomspace(end, years, int(np.log(years / end) / np.log(_GROWTH)) + 2)[1:]
        return self.between(spline, np.append(self.edges, later))

    def locate(self, years: Floats) -> tuple[Integers, Floats]:
        """The panel of each time, and how far into it the time lies."""
        panel = np.searchsorted(self.edges[1:-1], years, side="right")
        return panel, years - self.edges[panel]


def _moments(cubics: Floats, width: Floats, count: int) -> Floats:
    """The integrals from 0 to `width` of exp(cubic) times 1, t, t^2 and so on. Powers run down the first axis."""
    times = _NODES[:, None] * width
    exponent = cubics[3] * times
    for power in (2, 1):
        exponent += cubics[power]
        exponent *= times
    exponent += cubics[0]
    moments = _MOMENT_WEIGHTS[:count] @ bounded_exp(exponent)
    for power in range(count):
        moments[power:] *= width
    return moments


class SplineCurves(SmoothCurves):
    """A cell is one panel of one pattern of the time-varying columns."""

    def __init__(self, terms: TimeTerms, panels: Panels, parameters: Floats, matrix: Floats) -> None:
        self._terms, self._panels, self._matrix = terms, panels, matrix
        coef, curves = terms.split(parameters)
        self._multipliers, self._pattern = terms.patterns(matrix)
        self._shape = (len(self._multipliers), len(panels.powers))
        # With a covariate far from 0, such as a year, the hazard ratio and the baseline would each overflow alone.
        peak = (self._multipliers @ (curves @ terms.spline(terms.spline.knots).T)).max(axis=1)
        self._log_risk = matrix @ coef + peak[self._pattern]
        cubics = self._multipliers @ (panels.powers @ curves.T).transpose(1, 2, 0)
        cubics[0] -= peak[:, None]
        self._cubics = cubics.reshape(_CUBIC, -1)
        self._whole = np.empty((0, *self._shape))

    def hazard(self, rows: Integers, years: Floats, gradient: bool = False) -> Estimate:
        _, cell, offset = self._locate(rows, years)
        shape = np.polynomial.polynomial.polyval(offset, self._cubics.take(cell, axis=1), tensor=False)
        value = bounded_exp(self._log_risk[rows] + shape)
        if not gradient:
            return Estimate.plain(value)
        return Estimate(
            value, self._terms.design(self._matrix[rows], value, value[:, None] * self._terms.spline(years))
        )

    def hazard_hessian(self, rows: Integers, years: Floats, weight: Floats) -> Floats:
        design = self._terms.design(self._matrix[rows], np.ones(len(rows)), self._terms.spline(years))
        return cross_products(design, weight * self.hazard(rows, years).value)

    def cumulative(self, rows: Integers, years: Floats, gradient: bool = False) -> Estimate:
        panel, cell, offset = self._locate(rows, years)
        partial = _moments(self._cubics.take(cell, axis=1), offset, _CUBIC if gradient else 1)
        return self._add_whole_panels(rows, panel, cell, partial)

    def cumulative_derivatives(self, rows: Integers, years: Floats, weight: Floats) -> tuple[Floats, Floats]:
        panel, cell, offset = self._locate(rows, years)
        whole, partial = self._whole_moments(_SQUARED), _moments(self._cubics.take(cell, axis=1), offset, _SQUARED)
        slopes = self._add_whole_panels(rows, panel, cell, partial[:_CUBIC]).gradient

        def per_cell(values: Floats) -> Floats:
            return np.bincount(cell, values, whole[0].size).astype(float, copy=False).reshape(self._shape)

        risk = weight * bounded_exp(self._log_risk[rows])
        passing = _sums_before(per_cell(risk)[:, ::-1])[:, ::-1]
        moments = whole * passing + [per_cell(risk * moment) for moment in partial]
        n_curves, powers = self._multipliers.shape[1], self._panels.powers
        pairs = (self._multipliers[:, :, None] * self._multipliers[:, None]).reshape(-1, n_curves**2)
        by_powers = (pairs.T @ moments)[np.add.outer(np.arange(_CUBIC), np.arange(_CUBIC))]
        products = powers.transpose(0, 2, 1) @ by_powers.transpose(2, 3, 0, 1) @ powers
        present = self._terms.present.ravel()
        blocks = products.sum(axis=1).reshape(n_curves, n_curves, *products.shape[2:]).transpose(0, 2, 1, 3)
        of_time = blocks.reshape(len(present), -1)[np.ix_(present, present)]
        of_covariates = (self._matrix[rows].T * weight) @ slopes
        return weight @ slopes, np.block([[of_covariates], [of_covariates.T[len(of_covariates) :], of_time]])

    def _locate(self, rows: Integers, years: Floats) -> tuple[Integers, Integers, Floats]:
        panel, offset = self._panels.locate(years)
        return panel, self._pattern[rows] * self._shape[1] + panel, offset

    def _whole_moments(self, count: int) -> Floats:
        if len(self._whole) < count:
            widths = np.tile(np.diff(self._panels.edges), self._shape[0])
            self._whole = whole = _moments(self._cubics, widths, count).reshape(count, *self._shape)
            self._before = _sums_before(whole[0]).ravel()
            if count >= _CUBIC:
                of_basis = (whole[:_CUBIC].transpose(2, 1, 0) @ self._panels.powers).transpose(1, 0, 2)
                self._basis_before = _sums_before(of_basis).reshape(len(self._before), -1)
        return self._whole[:count]

    def _add_whole_panels(self, rows: Integers, panel: Integers, cell: Integers, partial: Floats) -> Estimate:
        self._whole_moments(len(partial))
        risk = bounded_exp(self._log_risk[rows])
        value = risk * (self._before[cell] + partial[0])
        if len(partial) < _CUBIC:
            return Estimate.plain(value)
        powers = self._panels.powers.reshape(_CUBIC * self._shape[1], -1)
        columns = (_CUBIC * panel[:, None] + np.arange(_CUBIC)).ravel()
        starts = _CUBIC * np.arange(len(rows) + 1)
        in_last = sparse.csr_array((partial.T.ravel(), columns, starts), shape=(len(rows), len(powers))) @ powers
        of_basis = risk[:, None] * (self._basis_before.take(cell, axis=0) + in_last)
        return Estimate(value, self._terms.design(self._matrix[rows], value, of_basis))


def _sums_before(values: Floats) -> Floats:
    """Along the second axis, the sum of the earlier values."""
    sums = np.zeros(values.shape)
    np.cumsum(values[:, :-1], axis=1, out=sums[:, 1:])
    return sums
