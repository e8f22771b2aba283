"""Predictions of death from any cause, for models that predict the excess over the population."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from sksurvrel._core.base import SurvivalMixin
from sksurvrel._core.step_functions import Evaluator, step_functions, value_matrix
from sksurvrel._core.typing import Floats, Integers
from sksurvrel.population._lives import Lives
from sksurvrel.population._lookup import Patients, read_patients


@dataclass(frozen=True, eq=False)
class ScaledCurves:
    """Cumulative excess hazards that are multiples of a few shared curves."""

    curves: Floats
    curve_of_row: Integers
    scale: Floats

    def __call__(self, rows: slice, positions: Integers) -> Floats:
        return self.scale[rows, None] * self.curves[np.ix_(self.curve_of_row[rows], positions)]


@dataclass(frozen=True, eq=False)
class _AllCause:
    excess: Evaluator
    lives: Lives
    years: Floats

    def cumulative_hazard(self, rows: slice, positions: Integers) -> Floats:
        return self.excess(rows, positions) + self.lives[rows].cumulative_hazard_matrix(self.years[positions])

    def survival(self, rows: slice, positions: Integers) -> Floats:
        return np.exp(-self.cumulative_hazard(rows, positions))


class AllCauseMixin(SurvivalMixin):
    """scikit-survival's predictions, which concern the event in y: net survival times expected survival."""

    unique_times_: Floats
    time_unit_: str

    @abstractmethod
    def _cumulative_excess(self, patients: Patients, knots: Floats) -> Evaluator:
        """The patients' cumulative excess hazard, to be evaluated later at some of the knots."""

    def _read(self, X: Any) -> Patients:
        check_is_fitted(self, "unique_times_")
        return read_patients(self, X, fitting=False)

    def predict_survival_function(self, X: Any, return_array: bool = False) -> Any:
        """Predict survival from all causes: net survival times expected survival.

        Parameters
        ----------
        X : DataFrame or array of shape (n_samples, n_features)
            Patients, with the columns seen in `fit`.
        return_array : bool, default=False
            Whether to return the values at `unique_times_` in place of functions.

        Returns
        -------
        ndarray of StepFunction, or of shape (n_samples, n_unique_times)
            Each function has a knot at 0 and at each of `unique_times_`, and is evaluated only when asked.
        """
        return self._predict_all_cause(X, "survival", return_array)

    def predict_cumulative_hazard_function(self, X: Any, return_array: bool = False) -> Any:
        """Predict the cumulative hazard of all causes: excess plus expected.

        The parameters and the form of the result are those of `predict_survival_function`.
        """
        return self._predict_all_cause(X, "cumulative_hazard", return_array)

    def _predict_all_cause(self, X: Any, quantity: str, return_array: bool) -> Any:
        patients = self._read(X)
        knots = np.union1d([0.0], self.unique_times_)
        patients.check_coverage_until(knots)
        curves = _AllCause(
            self._cumulative_excess(patients, knots), patients.lives, knots / patients.source.units_per_year
        )
        evaluate = getattr(curves, quantity)
        if return_array:
            return value_matrix(evaluate, len(patients.lives), np.searchsorted(knots, self.unique_times_))
        return step_functions(evaluate, len(patients.lives), knots)
