"""A proportional excess hazard whose baseline is constant within intervals."""

from functools import partial
from typing import Any, Self

import numpy as np

from sksurvrel._base.description import RATIO_NAMES, terms_of
from sksurvrel._core.typing import Floats, Integers
from sksurvrel._core.units import UNITS_PER_YEAR
from sksurvrel._numerics.breaks import interval_of
from sksurvrel._numerics.delta_method import Estimate
from sksurvrel.excess._engine.flexible_likelihood import SmoothCurves
from sksurvrel.excess._engine.population_factor import factor_terms
from sksurvrel.excess._predict.fitted_hazard import FittedHazard, ends_of

# Keeps a hazard finite, so that it still integrates to 0 at time 0.
_MAX_LOG_HAZARD = 600


class PiecewiseCurves(SmoothCurves):
    """The last interval goes on for ever."""

    stepwise = True

    def __init__(self, breaks: Floats, coef: Floats, log_rates: Floats, matrix: Floats) -> None:
        self._breaks, self._matrix = breaks, matrix
        # With a covariate far from 0, such as a year, the hazard ratio and the baseline would each overflow alone. So
        # these are each patient's highest hazard, and each interval's share of it.
        highest = log_rates.max()
        self._peak = np.exp(np.minimum(matrix @ coef + highest, _MAX_LOG_HAZARD))
        self._shape = np.exp(log_rates - highest)

    @classmethod
    def of(cls, breaks: Floats, parameters: Floats, matrix: Floats) -> Self:
        return cls(breaks, parameters[: matrix.shape[1]], parameters[matrix.shape[1] :], matrix)

    def hazard(self, rows: Integers, years: Floats, gradient: bool = False) -> Estimate:
        if not gradient:
            return Estimate.plain(self._peak[rows] * self._baseline("hazard", years))
        return self._with_gradient(rows, interval_of(years, self._breaks)[:, None] == np.arange(len(self._shape)))

    def cumulative(self, rows: Integers, years: Floats, gradient: bool = False) -> Estimate:
        if not gradient:
            return Estimate.plain(self._peak[rows] * self._baseline("cumulative", years))
        widths = np.append(np.diff(self._breaks[:-1]), np.inf)
        return self._with_gradient(rows, np.clip(years[:, None] - self._breaks[:-1], 0, widths))

    def on_grid(self, quantity: str, n_rows: int, years: Floats, gradient: bool = False) -> Estimate:
        if gradient:
            return super().on_grid(quantity, n_rows, years, gradient)
        return Estimate.plain(np.outer(self._peak, self._baseline(quantity, years)))

    def hazard_hessian(self, rows: Integers, years: Floats, weight: Floats) -> Floats:
        return self._derivatives(rows, self.hazard(rows, years, True).gradient, weight)[1]

    def cumulative_derivatives(self, rows: Integers, years: Floats, weight: Floats) -> tuple[Floats, Floats]:
        return self._derivatives(rows, self.cumulative(rows, years, True).gradient, weight)

    def _derivatives(self, rows: Integers, slopes: Floats, weight: Floats) -> tuple[Floats, Floats]:
        gradient, of_covariates = weight @ slopes, (self._matrix[rows].T * weight) @ slopes
        first = len(of_covariates)
        return gradient, np.block([[of_covariates], [of_covariates.T[first:], np.diag(gradient[first:])]])

    def _baseline(self, quantity: str, years: Floats) -> Floats:
        interval = interval_of(years, self._breaks)
        if quantity == "hazard":
            return self._shape[interval]
        before = np.append(0.0, np.cumsum(self._shape * np.diff(self._breaks)))
        return before[interval] + self._shape[interval] * (years - self._breaks[interval])

    def _with_gradient(self, rows: Integers, counts: Any) -> Estimate:
        parts = self._peak[rows, None] * (counts * self._shape)
        value = parts.sum(axis=1)
        return Estimate(value, np.hstack([self._matrix[rows] * value[:, None], parts]))


def describe_piecewise(model: Any, **facts: Any) -> FittedHazard:
    """A model whose excess hazard per year is exp(x @ coef_ + baseline_coef_[k]) in the k-th interval of `breaks_`."""
    names, n_covariates, n_own = model._terms, len(model.coef_), len(model.coef_) + len(model.baseline_coef_)
    edges = model.breaks_ / UNITS_PER_YEAR[model.time_unit_]
    return FittedHazard(
        **facts,
        **ends_of(model, model.breaks_[-1]),
        jumps=model.breaks_[1:],
        terms=terms_of(names[:n_covariates], "covariate", RATIO_NAMES["excess"])
        + terms_of(names[n_covariates:n_own], "baseline", "Excess hazard per year")
        + factor_terms(names[n_own:]),
        proportional=True,
        # The EM model has no factor.
        population_factor=getattr(model, "population_factor_", 1.0),
        factor_is_estimated=getattr(model, "fit_population_factor", False),
        read=model._read,
        curves=partial(PiecewiseCurves, edges, model.coef_, model.baseline_coef_),
        edges=edges,
    )
