"""Net survival by group."""

from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from sksurvrel._core.confidence import CONF_TYPES, normal_quantile
from sksurvrel._core.curves import CurveValues, check_group_names, curve_table, warn_of_gaps
from sksurvrel._core.groups import By, Groups
from sksurvrel._core.messages import UnstableEstimateWarning, check_choice, warn
from sksurvrel._core.outcome import check_times
from sksurvrel._core.typing import Floats, Integers
from sksurvrel.nonparametric._pohar_perme import PoharPerme
from sksurvrel.population._all_cause import AllCauseMixin, ScaledCurves
from sksurvrel.population._cohort import read_cohort
from sksurvrel.population._lookup import Patients

_METHODS = {"pohar-perme": PoharPerme}
_SMALLEST = np.finfo(float).tiny


class NetSurvival(AllCauseMixin, BaseEstimator):
    r"""Net survival: the survival there would be if the disease were the only cause of death.

    The Pohar Perme estimator weights each patient by :math:`w_i(t)`, one over the expected survival since diagnosis.
    With :math:`W` the sum of the weights at risk, and :math:`t_k` the times at which the risk set changes,

    .. math:: \hat S(t) = \prod_{t_k \le t} \Big(1 - \frac{\sum_i w_i\, dN_i}{W(t_k)}\Big) \frac{W(t_k)}{W(t_{k-1}+)},
              \qquad \operatorname{Var} \log \hat S(t) = \sum_{t_k \le t} \frac{\sum_i w_i^2\, dN_i}{W(t_k)^2},

    continued exactly between those times. The curve rises between deaths and may exceed 1; it is not clipped.
    Deaths at time 0 count there. X needs the column that `ExpectedHazard` attaches.

    Parameters
    ----------
    method : {"pohar-perme"}, default="pohar-perme"
    by : str, int or list of them, optional
        The columns of X whose combinations each get a curve.
    conf_level : float, default=0.95
    conf_type : {"log", "log-log", "plain"}, default="log"
        The scale on which intervals are symmetric. Log-log does not exist for an estimate of 1 or more, which gets
        the log interval. No limit is cut at 1; plain lower limits are cut at 0.

    Attributes
    ----------
    unique_times_ : ndarray
        The distinct times in y.
    time_unit_ : str
    n_features_in_ : int
    feature_names_in_ : ndarray of str

    Warns
    -----
    UnstableEstimateWarning
        If, by a time asked for, one patient has held a tenth of the weight at risk and five times the others' mean.

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> from sksurvrel import ExpectedHazard, NetSurvival
    >>> from sksurvrel.datasets import load_colorectal, load_ratetable
    >>> X, y = load_colorectal()
    >>> net = make_pipeline(ExpectedHazard(load_ratetable("slovenia")), NetSurvival(by="sex")).fit(X, y)
    >>> net[-1].summary([5]).round(3)
          sex  time  n_risk  estimate  std_error  lower  upper
    0    male   5.0    1139     0.434      0.011  0.413  0.456
    1  female   5.0    1024     0.450      0.011  0.428  0.473
    """

    def __init__(
        self, method: str = "pohar-perme", *, by: By = None, conf_level: float = 0.95, conf_type: str = "log"
    ) -> None:
        self.method = method
        self.by = by
        self.conf_level = conf_level
        self.conf_type = conf_type

    def fit(self, X: Any, y: Any, sample_weight: Any = None, entry: Any = None) -> Self:
        """Estimate a curve for each group.

        Parameters
        ----------
        X : DataFrame or array of shape (n_samples, n_features)
            Holds the expected hazard and the `by` columns; others are ignored.
        y : structured array of shape (n_samples,)
            Death from any cause, then time since diagnosis.
        sample_weight : array of shape (n_samples,), optional
            Frequency weights: a weight of 2 is the row repeated, in the variance too.
        entry : array of shape (n_samples,), optional
            When each patient came under observation, on the clock of y. Population weights still count from diagnosis.

        Returns
        -------
        self
        """
        check_choice("method", self.method, _METHODS)
        self._check_intervals()
        patients, cohort = read_cohort(self, X, y, sample_weight, entry)
        groups, codes = Groups.find(patients.frame, self.by)
        check_group_names(groups)
        curves = [_METHODS[self.method](cohort[rows]) for rows in groups.members(codes)]
        warn_of_gaps(groups, [curve.at_knots() for curve in curves], self.time_unit_)

        self._groups, self._curves = groups, curves
        self._whole_weights = bool((cohort.outcome.weight % 1 == 0).all())
        self.unique_times_ = np.unique(cohort.outcome.time)
        return self

    def summary(self, times: Any = None) -> pd.DataFrame:
        """Tabulate the curves.

        Parameters
        ----------
        times : float or array, optional
            Times since diagnosis, in the unit of y. By default 0 and each time at which a group's risk set changes.

        Returns
        -------
        DataFrame
            A row for each group and time: the `by` columns, `time`, `n_risk`, `estimate`, `std_error`, `lower` and
            `upper`. Past a group's follow-up `n_risk` is 0 and the rest is NaN.
        """
        check_is_fitted(self, "unique_times_")
        self._check_intervals()
        asked = None if times is None else check_times(times)
        values = self._evaluate({g: curve.knots if asked is None else asked for g, curve in enumerate(self._curves)})
        return curve_table(self._groups, values, self.conf_level, self.conf_type, whole_counts=self._whole_weights)

    def predict_net_survival(self, X: Any, times: Any) -> Floats:
        """The curve of each row's group, as an array (rows, times); NaN past the group's follow-up."""
        curves, curve_of_row = self._curves_of(self._read(X), check_times(times), hold_last=False)
        return curves[curve_of_row]

    def predict(self, X: Any) -> Floats:
        """The log cumulative excess hazard of each row's group, at the end of the follow-up that all groups share.

        That is the last time at which every group's estimate exists, is above 0 and is not dominated by one weight.
        Groups whose net survival is then 1 or more share the lowest score.
        """
        patients = self._read(X)
        excess = self._cumulative_excess(patients, np.array([min(curve.last_sound_time() for curve in self._curves)]))
        return np.log(np.maximum(excess.curves[excess.curve_of_row, 0], _SMALLEST))

    def _cumulative_excess(self, patients: Patients, knots: Floats) -> ScaledCurves:
        # Scorers cannot take NaN, so a group that ends early keeps its last value, as in a survival tree.
        curves, curve_of_row = self._curves_of(patients, knots, hold_last=True)
        return ScaledCurves(-np.log(np.maximum(curves, _SMALLEST)), curve_of_row, np.ones(len(curve_of_row)))

    def _curves_of(self, patients: Patients, times: Floats, *, hold_last: bool) -> tuple[Floats, Integers]:
        present, curve_of_row = np.unique(self._groups.assign(patients.frame), return_inverse=True)
        asked = {g: np.minimum(times, self._curves[g].knots[-1]) if hold_last else times for g in present.tolist()}
        return np.array([values.estimate for values in self._evaluate(asked)]), curve_of_row

    def _evaluate(self, times_of_group: dict[int, Floats]) -> list[CurveValues]:
        results, findings = [], []
        for group, times in times_of_group.items():
            values, found = self._curves[group].at(times), self._curves[group].dominance
            results.append(values)
            if found and (times[~np.isnan(values.estimate)] >= found.time).any():
                findings.append(
                    f"in {self._groups.name(group)} after {found.time:.4g} {self.time_unit_}, when one "
                    f"patient aged {found.age:.0f} comes to hold {found.share:.0%} of the weight at risk"
                )
        if findings:
            warn(
                f"Net survival is dominated by single very old patients: {'; '.join(findings)}. The estimate and its "
                "interval are unreliable from then on. Report earlier times, or restrict the ages at diagnosis.",
                UnstableEstimateWarning,
            )
        return results

    def _check_intervals(self) -> None:
        normal_quantile(self.conf_level)
        check_choice("conf_type", self.conf_type, CONF_TYPES)
