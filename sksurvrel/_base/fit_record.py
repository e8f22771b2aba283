"""What decides whether two fits can be compared."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np

from sksurvrel._base.fingerprint import Fingerprint
from sksurvrel._core.outcome import Outcome
from sksurvrel._core.typing import Floats, Integers

# What every model of the whole hazard shares, population included, when it is fitted to exact times.
FULL_LIKELIHOOD = "full likelihood"
# Joins a column and its origin, in a feature of a model that depends on where the column's 0 is.
MEASURED_FROM = " measured from "


@dataclass(frozen=True, eq=False)
class FitRecord:
    """`of` explains the fields."""

    likelihood: str
    n_parameters: float
    n_events: float
    data: Fingerprint
    features: frozenset[str]
    boundary: frozenset[str]
    penalised: bool
    converged: bool
    no_ratio_test: str

    @classmethod
    def of(
        cls,
        likelihood: str,
        n_parameters: float,
        *,
        outcome: Outcome,
        covariates: Floats,
        expected: Floats | None = None,
        strata: Integers | None = None,
        features: Iterable[str] = (),
        boundary: Iterable[str] = (),
        penalised: bool = False,
        converged: bool = True,
        no_ratio_test: str = "",
    ) -> Self:
        """Keep what `likelihood_ratio_test` and `compare_models` must know.

        Parameters
        ----------
        likelihood
            Its kind, as a noun for messages. Only fits of the same kind are compared.
        n_parameters
            Under a penalty, the effective number.
        outcome, covariates, expected, strata
            The rows that were fitted. The covariates are the first terms, in any units; `expected` is the population
            hazard at exit.
        features
            Whatever else the model has, such as each break. Those of a nested model are among them.
        boundary
            Further features, whose absence puts a parameter on the edge of its range.
        no_ratio_test
            Why the likelihood ratio is not chi-square, if it is not.
        """
        on_boundary = frozenset(boundary)
        return cls(
            likelihood,
            float(n_parameters),
            float(outcome.weight @ outcome.event),
            Fingerprint.of(outcome, covariates, expected=expected, strata=strata),
            on_boundary.union(features),
            on_boundary,
            penalised,
            converged,
            no_ratio_test,
        )

    def aic(self, log_likelihood: float) -> float:
        return float(2 * (self.n_parameters - log_likelihood))

    def bic(self, log_likelihood: float) -> float:
        return float(np.log(self.n_events) * self.n_parameters - 2 * log_likelihood)

    def features_beyond(self, larger: Self) -> list[str]:
        """Those that the larger model lacks. If it does not depend on a column's origin, it holds every origin."""
        tied = {each.partition(MEASURED_FROM)[0] for each in larger.features if MEASURED_FROM in each}
        lacking = sorted(self.features - larger.features)
        return [each for each in lacking if MEASURED_FROM not in each or each.partition(MEASURED_FROM)[0] in tied]
