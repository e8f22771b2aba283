"""Predictions from a proportional excess hazard whose baseline is constant within intervals."""

from typing import Any

import numpy as np
from scipy.special import exprel

from sksurvrel._core.breaks import interval_of
from sksurvrel._core.covariates import covariate_matrix
from sksurvrel._core.messages import check_choice, show, show_some
from sksurvrel._core.outcome import check_times
from sksurvrel._core.typing import Floats
from sksurvrel._core.units import SAME_TIME, UNITS_PER_YEAR
from sksurvrel.population._all_cause import AllCauseMixin, OwnExcess, ScaledCurves
from sksurvrel.population._lives import Walk
from sksurvrel.population._lookup import Patients

# Keeps a hazard finite, so that it still integrates to 0 at time 0.
_MAX_LOG_HAZARD = 600


class PiecewiseExcessMixin(AllCauseMixin):
    """The excess hazard per year is exp(x @ coef_ + baseline_coef_[k]) in the k-th interval of `breaks_`."""

    coef_: Floats
    baseline_coef_: Floats
    breaks_: Floats

    def predict(self, X: Any) -> Floats:
        """The linear predictor `X @ coef_`: the log of each patient's excess hazard ratio."""
        return covariate_matrix(self._read(X).covariates) @ self.coef_

    def predict_net_survival(self, X: Any, times: Any) -> Floats:
        """Predict the survival there would be if the disease were the only cause of death.

        Parameters
        ----------
        X : DataFrame or array of shape (n_samples, n_features)
            Patients, with the columns seen in `fit`.
        times : float or array of shape (n_times,)
            Times since diagnosis in the unit of y, up to the last break.

        Returns
        -------
        ndarray of shape (n_samples, n_times)
        """
        excess = self._cumulative_excess(self._read(X), self._check_times(times))
        return np.exp(-excess.scale[:, None] * excess.curves)

    def predict_excess_hazard(self, X: Any, times: Any) -> Floats:
        """Predict the hazard above the population's, per year whatever the time unit, as an array (rows, times).

        At a break it is the hazard of the interval that ends there.
        """
        peak, shape = self._peak_and_shape(self._read(X))
        return np.outer(peak, shape[interval_of(self._check_times(times), self.breaks_)])

    def predict_crude_mortality(self, X: Any, times: Any, *, cause: str = "disease") -> Floats:
        """Predict the probability of having died of one cause while the other can strike first, as (rows, times).

        `cause` is "disease" or "population"; the two and all-cause survival sum to 1.
        """
        check_choice("cause", cause, ("disease", "population"))
        patients, asked = self._read(X), self._check_times(times)
        patients.check_coverage_until(asked)
        peak, shape = self._peak_and_shape(patients)
        edges = np.union1d(self.breaks_[self.breaks_ <= asked.max()], asked)
        rates = shape[interval_of(edges[1:], self.breaks_)]

        walk, alive, dead = Walk(patients.lives), np.ones(len(peak)), np.zeros(len(peak))
        mortality = np.zeros((len(peak), len(asked)))
        for edge, rate in zip(edges[1:], rates, strict=True):
            # Both hazards are constant on a piece, so each takes its exact share of those who die in it.
            for pieces in walk.advance(np.full(len(peak), edge / patients.source.units_per_year)):
                rows, width = pieces.rows, pieces.stop - pieces.start
                excess = peak[rows] * rate
                total = (excess + pieces.rate) * width
                dead[rows] += alive[rows] * exprel(-total) * width * (excess if cause == "disease" else pieces.rate)
                alive[rows] *= np.exp(-total)
            mortality[:, asked == edge] = dead[:, None]
        return mortality

    def _cumulative_excess(self, patients: Patients, knots: Floats) -> ScaledCurves:
        peak, shape = self._peak_and_shape(patients)
        return ScaledCurves(self._integral(shape, knots)[None], np.zeros(len(peak), dtype=np.intp), peak)

    def _excess_at(self, patients: Patients, times: Floats) -> OwnExcess:
        peak, shape = self._peak_and_shape(patients)
        return OwnExcess(peak * shape[interval_of(times, self.breaks_)], peak * self._integral(shape, times))

    def _integral(self, rates: Floats, times: Floats) -> Floats:
        at_breaks = np.append(0.0, np.cumsum(rates * np.diff(self.breaks_))) / UNITS_PER_YEAR[self.time_unit_]
        return np.interp(times, self.breaks_, at_breaks)

    def _peak_and_shape(self, patients: Patients) -> tuple[Floats, Floats]:
        """Each patient's highest excess hazard, and each interval's share of it.

        With a covariate far from 0, such as a year, the hazard ratio and the baseline would each overflow alone.
        """
        highest = self.baseline_coef_.max()
        log_peak = covariate_matrix(patients.covariates) @ self.coef_ + highest
        return np.exp(np.minimum(log_peak, _MAX_LOG_HAZARD)), np.exp(self.baseline_coef_ - highest)

    def _check_times(self, times: Any) -> Floats:
        asked, end = check_times(times), self.breaks_[-1]
        beyond = asked * (1 - SAME_TIME) > end
        if beyond.any():
            raise ValueError(
                f"The model ends at its last break, {show(end)} {self.time_unit_}, and says nothing about times "
                f"{show_some(asked[beyond])}. Ask for earlier times, or fit with a later last break."
            )
        return asked
