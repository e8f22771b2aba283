"""The cumulative coefficients of Aalen's model, and the survival that follows from them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from sksurvrel._base.description import FittedModel, SignedCohort, shares_of
from sksurvrel._core.messages import UnstableEstimateWarning, show_some, warn
from sksurvrel._core.outcome import check_times
from sksurvrel._core.typing import Floats, Integers
from sksurvrel._core.units import SAME_TIME, UNITS_PER_YEAR
from sksurvrel._numerics.confidence import Limits, net_limits
from sksurvrel._numerics.delta_method import Estimate, Uncertain, weighted_mean
from sksurvrel._numerics.knots import locate
from sksurvrel.excess._predict.curves import batches
from sksurvrel.population._internal import Patients


@dataclass(frozen=True, eq=False)
class CumulativeCoefficients:
    """They jump at each death, and between knots drift in a straight line. Each array has a column for each term."""

    knots: Floats
    # At the knots: the sum of the jumps so far, and what the population's hazard has taken.
    observed: Floats
    expected: Floats
    # The knot of each death, in order, and its jump times the root of its weight.
    knot_of_death: Integers
    errors: Floats

    def at(self, times: Floats) -> Floats:
        where = locate(times, self.knots)
        expected = np.column_stack([np.interp(where.times, self.knots, column) for column in self.expected.T])
        return self.observed[where.knot] - expected

    def variances(self, times: Floats) -> Floats:
        running = np.vstack([np.zeros(self.errors.shape[1]), np.cumsum(self.errors**2, axis=0)])
        return running[self._deaths_by(times)]

    def covariances(self, times: Floats) -> Floats:
        """An array (times, terms, terms)."""
        counts, position = np.unique(self._deaths_by(times), return_inverse=True)
        return np.cumsum([part.T @ part for part in np.split(self.errors, counts)[:-1]], axis=0)[position]

    def _deaths_by(self, times: Floats) -> Integers:
        return np.searchsorted(self.knot_of_death, locate(times, self.knots).knot, side="right")


@dataclass(frozen=True, eq=False)
class SummedExcess:
    """The cumulative excess hazards of patients, to be evaluated later at some of the times."""

    design: Floats
    coefficients: Floats

    def __call__(self, rows: slice, positions: Integers) -> Floats:
        return self.design[rows] @ self.coefficients[positions].T


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedAdditive(FittedModel):
    """`read` gives the design, with its intercept, and the patients."""

    time_unit: str
    kinds: tuple[str, ...] = ("net", "all-cause")
    uses_table: bool = True
    instead_of_checks: str = "It assumes no proportional hazards: each effect is free to change with time. Use plot()."
    coefficients: CumulativeCoefficients
    read: Callable[[Any], tuple[Floats, Patients]]
    # Why the model ends where it does.
    ending: str

    @property
    def first_death(self) -> float:
        return float(self.coefficients.knots[self.coefficients.knot_of_death[0]])

    def check_times(self, times: Any) -> Floats:
        asked = check_times(times)
        if (late := asked * (1 - SAME_TIME) > self.end).any():
            raise ValueError(
                f"The model ends at {self.end:.6g} {self.time_unit}, {self.ending}, and says nothing about times "
                f"{show_some(asked[late])}. Ask for earlier times."
            )
        return asked

    def survival(self, X: Any, times: Any, kind: str) -> Uncertain:
        asked = self.check_times(times)
        covariances, values, variances = self.coefficients.covariances(asked), [], []
        for value, gradient in self._survival(X, asked, kind):
            values.append(value)
            variances.append(np.einsum("itp,tpq,itq->it", gradient, covariances, gradient, optimize=True))
        return Uncertain.of(np.concatenate(values), np.concatenate(variances))

    def net_survival_columns(self, X: Any, times: Any, conf_level: float) -> dict[str, Floats]:
        survival = self.survival(X, times, "net")
        warn_of_no_variance(check_times(times), self.first_death)
        return survival.columns(self.limits("net"), conf_level)

    def mean_survival(self, cohorts: Sequence[SignedCohort], times: Any, kind: str, sample_weight: Any) -> Uncertain:
        asked = self.check_times(times)
        warn_of_no_variance(asked, self.first_death)
        means = [
            weighted_mean(self._survival(X, asked, kind), sign * shares_of(sample_weight, len(X)))
            for X, sign in cohorts
        ]
        value, gradient = (np.sum(parts, axis=0) for parts in zip(*means, strict=True))
        return Uncertain.of(value, np.einsum("tp,tpq,tq->t", gradient, self.coefficients.covariances(asked), gradient))

    def limits(self, kind: str, conf_type: str = "log") -> Limits:
        # The cumulative hazard is a sum of independent terms, and may be negative, so by default it is the scale.
        return partial(net_limits, conf_type=conf_type)

    def hazard_ratio(self, X: Any, reference: Any, times: Any) -> Uncertain:
        raise ValueError(
            f"{self.name} estimates differences of cumulative hazards, not ratios: see its summary. For a ratio that "
            "changes with time, use SplineExcessRegression(time_varying=...)."
        )

    def _survival(self, X: Any, times: Floats, kind: str) -> Iterator[Estimate]:
        """The gradient at each time is by the coefficients at that time."""
        (design, patients), coefficients = self.read(X), self.coefficients.at(times)
        if kind == "all-cause":
            patients.check_coverage_until(times)
        for rows in batches(len(design), len(times)):
            cumulative = design[rows] @ coefficients.T
            if kind == "all-cause":
                cumulative += patients.lives[rows].cumulative_hazard_matrix(times / UNITS_PER_YEAR[self.time_unit])
            survival = net_survival(cumulative)
            yield Estimate(survival, -survival[..., None] * design[rows, None])


def net_survival(cumulative: Floats) -> Floats:
    """Kept finite, with its square, where the last few patients make the coefficients wild."""
    return np.exp(np.minimum(-cumulative, 300))


def warn_of_no_variance(times: Floats, first_death: float) -> None:
    if (early := (times > 0) & (times * (1 + SAME_TIME) < first_death)).any():
        warn(
            f"The intervals have no width at times {show_some(times[early], 3)}, because nobody had died by then. That "
            f"does not make them certain. Ask for times from {first_death:.6g} on.",
            UnstableEstimateWarning,
        )
