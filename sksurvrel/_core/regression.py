"""What every regression reports: its coefficients, their precision, and whether the fit can be trusted."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtr
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from sksurvrel._core.confidence import normal_quantile
from sksurvrel._core.messages import show, show_some, warn
from sksurvrel._core.newton import Maximum
from sksurvrel._core.typing import Booleans, Floats

# A term that still moves a log hazard by this much at each step, for no gain, has no finite estimate.
_STILL_MOVING = 0.01
_SAME_VALUE = 1e-8


def higher_maximum(first: Maximum, second: Maximum, extreme_columns: Sequence[str]) -> Maximum:
    """The better end of two searches, with a warning if the other is a different maximum."""
    if not second.converged and first.converged:
        return first
    difference = second.value - first.value
    if abs(difference) <= _SAME_VALUE * abs(first.value):
        return first
    if first.converged:
        warn(
            f"The likelihood has two maxima, {abs(difference):.3g} apart on the log scale, and the higher is reported. "
            f"The fit hinges on extreme values of {show_some(extreme_columns)}: check them, or transform the column.",
            ConvergenceWarning,
        )
    return second if difference > 0 else first


def report_convergence(maximum: Maximum, movement: Floats, terms: Sequence[str], explanation: str) -> Booleans:
    """Warn unless the fit ended at a finite maximum, and return which terms run to infinity.

    `movement` is what the next step would do to the log hazard through each term.
    """
    if not maximum.converged:
        moving = np.array(terms)[np.argsort(-np.abs(movement))[:3]]
        warn(
            f"The fit did not converge in {maximum.n_iter} iterations; the terms still moving most are "
            f"{show_some(moving)}. Raise max_iter, or simplify the model.",
            ConvergenceWarning,
        )
        return np.zeros(len(terms), dtype=bool)
    unbounded = np.abs(movement) > _STILL_MOVING
    if unbounded.any():
        fates = [
            f"{show(terms[term])} runs to {'minus' if movement[term] < 0 else 'plus'} infinity"
            for term in np.flatnonzero(unbounded).tolist()
        ]
        warn(
            f"The fit ends on a boundary: {', '.join(fates)}. {explanation} "
            "The value shown for such a term is arbitrary, and it has no standard error.",
            ConvergenceWarning,
        )
    return unbounded


class CoefficientsMixin:
    """Gives a regression its coefficient table."""

    covariance_: Floats
    _terms: list[str]
    _estimates: Floats
    _unbounded: Booleans

    def summary(self, *, conf_level: float = 0.95) -> pd.DataFrame:
        """The coefficient table: covariates in column order, then the baseline.

        Parameters
        ----------
        conf_level : float, default=0.95

        Returns
        -------
        DataFrame
            Indexed by term, with `coef`, `std_error`, Wald's `z` and `p_value`, and `exp_coef` with its confidence
            limits `lower` and `upper`. `exp_coef` is a hazard ratio for a covariate and a rate per year for the
            baseline. A term that ran to infinity has only `coef` and `exp_coef`.
        """
        check_is_fitted(self)
        coef = self._estimates
        std_error = np.where(self._unbounded, np.nan, np.sqrt(np.diag(self.covariance_)))
        z = coef / std_error
        margin = normal_quantile(conf_level) * std_error
        with np.errstate(over="ignore"):
            ratios = {"exp_coef": np.exp(coef), "lower": np.exp(coef - margin), "upper": np.exp(coef + margin)}
        return pd.DataFrame(
            {"coef": coef, "std_error": std_error, "z": z, "p_value": 2 * ndtr(-np.abs(z)), **ratios},
            index=pd.Index(self._terms, name="term"),
        )
