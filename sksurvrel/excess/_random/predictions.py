"""Predictions within a cluster of the fit, within the median cluster, and averaged over new ones.

The last column of a matrix is the cluster's code. A gradient has a column for each term; one for the error of the
row's own intercept, in conditional standard deviations; and then perhaps one for the log factor's direct effect. A mean
or a ratio has further columns after that, for the independent errors of several intercepts.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, fields
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import wrightomega

from sksurvrel._base.description import Term, pair_up
from sksurvrel._core.typing import Floats, Integers
from sksurvrel._numerics.covariates import covariate_matrix
from sksurvrel._numerics.delta_method import Estimate, Uncertain, weighted_mean
from sksurvrel.excess._predict.curves import CurveMaker, Curves, batches
from sksurvrel.excess._predict.fitted_hazard import FittedHazard, HazardInputs, ratio_of_hazards
from sksurvrel.excess._random.clusters import NEW, codes_of
from sksurvrel.excess._random.intercepts import SD_TERM, Intercepts
from sksurvrel.excess._random.quadrature import hermite_rule
from sksurvrel.population._internal import read_patients

_MOST_NODES = 200


class _Survivors(NamedTuple):
    """Over new clusters: minus the log of the mean survival, and the mean hazard ratio of those who are left."""

    cumulative: Floats
    cumulative_by_log_sd: Floats
    ratio: Floats
    ratio_by_cumulative: Floats
    ratio_by_log_sd: Floats


def _survivors(median: Floats, sd: float) -> _Survivors:
    """From the median cluster's cumulative hazard, by Gauss-Hermite quadrature about a mode that has a closed form."""
    nodes, weights = hermite_rule(min(int(12 + 40 * sd**2), _MOST_NODES))
    with np.errstate(divide="ignore"):
        fall = wrightomega(np.log(sd**2 * median))[:, None]
    at_mode, offset = median[:, None] * np.exp(-fall), sd * nodes / np.sqrt(1 + fall)
    exponent = fall / (1 + fall) * nodes**2 / 2 - at_mode * (np.expm1(offset) - offset)
    # Summing the departures from 1 keeps the precision of a tiny cumulative hazard.
    cumulative = (at_mode * (1 + fall / 2) + np.log1p(fall) / 2)[:, 0] - np.log1p(np.expm1(exponent) @ weights)
    probability, intercept = weights * np.exp(exponent), offset - fall
    probability /= probability.sum(axis=1, keepdims=True)
    ratio = np.exp(intercept)
    masses = probability * ratio
    mean, tilt = masses.sum(axis=1), (masses * intercept).sum(axis=1)
    masses *= ratio - mean[:, None]
    return _Survivors(cumulative, median * tilt, mean, -masses.sum(axis=1), tilt - median * (masses * intercept).sum(1))


class ClusterCurves(Curves):
    def __init__(self, median_curves: CurveMaker, intercepts: Intercepts, matrix: Floats) -> None:
        self._median, self._intercepts = median_curves(matrix[:, :-1]), intercepts
        self._codes = matrix[:, -1].astype(np.intp)
        self.stepwise = self._median.stepwise and not (self._codes == NEW).any()

    def hazard(self, rows: Integers, years: Floats, gradient: bool = False) -> Estimate:
        found, new = self._within(self._median.hazard(rows, years, gradient), rows, gradient)
        for part in new:
            cumulative, slopes = self._median.cumulative(rows[part], years[part], gradient)
            survivors, median, place = _survivors(cumulative, self._intercepts.sd), found.value[part], slopes.shape[1]
            found.value[part] *= survivors.ratio
            if gradient:
                found.gradient[part] *= survivors.ratio[:, None]
                found.gradient[part, :place] += (median * survivors.ratio_by_cumulative)[:, None] * slopes
                found.gradient[part, self._intercepts.place] = median * survivors.ratio_by_log_sd
        return found

    def cumulative(self, rows: Integers, years: Floats, gradient: bool = False) -> Estimate:
        found, new = self._within(self._median.cumulative(rows, years, gradient), rows, gradient)
        for part in new:
            survivors = _survivors(found.value[part], self._intercepts.sd)
            found.value[part] = survivors.cumulative
            if gradient:
                found.gradient[part] *= survivors.ratio[:, None]
                found.gradient[part, self._intercepts.place] = survivors.cumulative_by_log_sd
        return found

    def _within(self, median: Estimate, rows: Integers, gradient: bool) -> tuple[Estimate, list[Integers]]:
        """With each known cluster's intercept; and the positions of the new clusters, a few at a time."""
        intercepts, codes = self._intercepts, self._codes[rows]
        known, new = codes >= 0, np.flatnonzero(codes == NEW)
        ratio, parts = np.exp(intercepts.mode[codes] * known), [new[part] for part in batches(len(new))]
        value = ratio * median.value
        if not gradient:
            return Estimate.plain(value), parts
        slopes = np.column_stack([intercepts.slopes[codes], intercepts.spread[codes]]) * (value * known)[:, None]
        slopes[:, : median.gradient.shape[1]] += ratio[:, None] * median.gradient
        return Estimate(value, slopes), parts


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedClusters(FittedHazard):
    """A hazard with a random intercept."""

    intercepts: Intercepts

    def mean_over(self, estimates: Iterable[Estimate], matrix: Floats, shares: Floats) -> Estimate:
        """The patients of a cluster share the error of its intercept."""
        own, n_clusters, start = len(self.terms), len(self.intercepts.labels), 0
        total: Any = 0.0
        errors = None
        for value, gradient in estimates:
            rows = slice(start, start := start + len(value))
            errors = np.zeros((n_clusters, *value.shape[1:])) if errors is None else errors
            # A row that is in none of the clusters adds 0.
            np.add.at(errors, matrix[rows, -1].astype(np.intp), (gradient[..., own].T * shares[rows]).T)
            mean = weighted_mean([Estimate(value, self._padded(gradient))], shares[rows])
            total = total + np.concatenate([mean.value[..., None], mean.gradient], axis=-1)
        assert errors is not None
        total[..., 1 + own] = 0
        return Estimate(total[..., 0], np.concatenate([total[..., 1:], errors.T], axis=-1))

    def hazard_ratio(self, X: Any, reference: Any, times: Any) -> Uncertain:
        matrix, others, asked = self.read(X).matrix, self.read(reference).matrix, self.check_times(times)
        paired, own = others[pair_up(len(matrix), len(others))], len(self.terms)

        def ratios(apart: Any) -> Iterator[Estimate]:
            hazards = (self.on_grid("hazard", group, asked, gradient=True) for group in (matrix, paired))
            for above, below in zip(*hazards, strict=True):
                differ, apart = np.split(apart, [len(above.value)])
                slopes = [self._padded(estimate.gradient, extra=1) for estimate in (above, below)]
                slopes[1][differ, :, -1], slopes[1][differ, :, own] = below.gradient[differ, :, own], 0
                yield ratio_of_hazards(Estimate(above.value, slopes[0]), Estimate(below.value, slopes[1]))

        return self.with_precision(ratios(matrix[:, -1] != paired[:, -1]))

    def with_precision(self, estimates: Iterable[Estimate]) -> Uncertain:
        own, variances = len(self.terms), []

        def by_terms(estimate: Estimate) -> Estimate:
            gradient = self._padded(estimate.gradient)
            gradient[..., own - 1] += self.factor_is_estimated * gradient[..., own + 1]
            gradient[..., own + 1] = 0
            variances.append((gradient[..., own:] ** 2).sum(axis=-1).ravel())
            return Estimate(estimate.value, gradient[..., :own])

        found = self.by_delta_method(map(by_terms, estimates))
        return found._replace(std_error=np.sqrt(found.std_error**2 + np.concatenate(variances)))

    def _padded(self, gradient: Floats, extra: int = 0) -> Floats:
        """A copy that reaches to the column of the factor's direct effect, and `extra` columns further."""
        lacking = max(len(self.terms) + 2 - gradient.shape[-1], 0) + extra
        return np.concatenate([gradient, np.zeros((*gradient.shape[:-1], lacking))], axis=-1)


def with_intercepts(median: FittedHazard, model: Any) -> FittedHazard:
    """The description of a model, given that of its median cluster. A model without `random` has no other."""
    intercepts: Intercepts | None = model._intercepts
    if intercepts is None:
        return median
    terms, extended = list(median.terms), median.extended_curves
    terms[intercepts.place] = Term(SD_TERM, "random", "Standard deviation of the clusters' log excess hazards")
    changes: dict[str, Any] = {
        "terms": terms,
        "profiled": {intercepts.place: intercepts},
        "proportional": False,
        "instead_of_checks": (
            "Its patients share random intercepts, and these checks take them as independent. Check the model without "
            "random, use martingale_residuals, or compare aic_ with that of a model with time_varying effects."
        ),
        "read": partial(_read, model, intercepts),
        "curves": partial(ClusterCurves, median.curves, intercepts),
        "extended_curves": extended and partial(_extended, extended, intercepts),
    }
    facts = {field.name: getattr(median, field.name) for field in fields(median)}
    return FittedClusters(**facts | changes, intercepts=intercepts)


def _extended(median_curves: Callable[[float], CurveMaker], intercepts: Intercepts, until: float) -> CurveMaker:
    return partial(ClusterCurves, median_curves(until), intercepts)


def _read(model: Any, intercepts: Intercepts, X: Any) -> HazardInputs:
    patients, name = read_patients(model, X, fitting=False), intercepts.labels.name
    matrix = covariate_matrix(patients.covariates.drop(columns=name))
    return HazardInputs(np.column_stack([matrix, codes_of(patients.frame[name], intercepts.labels)]), patients)
