"""Estève's regression of the excess hazard."""

from functools import partial
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator

from sksurvrel._core.breaks import check_breaks, interval_names, refuse_empty_intervals, yearly_breaks
from sksurvrel._core.covariates import Scaling, clip_extremes, covariate_matrix, refuse_collinear
from sksurvrel._core.messages import check_count, check_positive
from sksurvrel._core.newton import Ridge, maximise
from sksurvrel._core.regression import FULL_LIKELIHOOD, CoefficientsMixin, higher_maximum, report_convergence
from sksurvrel.excess._esteve_likelihood import EsteveLikelihood
from sksurvrel.excess._piecewise import PiecewiseExcessMixin
from sksurvrel.population._cohort import read_cohort

_WHY_UNBOUNDED = (
    "A group or an interval with no more deaths than the population would have has no excess hazard to estimate. "
    "Merge it with a neighbour (fewer levels, wider breaks) or, for a covariate, set alpha > 0."
)


class EsteveRegression(CoefficientsMixin, PiecewiseExcessMixin, BaseEstimator):
    r"""Proportional excess hazards with a piecewise constant baseline, by maximum likelihood on exact times.

    In the k-th interval of follow-up the hazard per year of patient i is

    .. math:: \lambda_i(t) + \exp(\beta x_i + \gamma_k),

    where :math:`\lambda_i` is the population hazard that `ExpectedHazard` attaches. Every other column of X is a
    covariate, and there may be none.

    The likelihood is not concave. Where a covariate has extreme values the search is run from two starts; with only a
    handful of excess deaths the maximum found may still be a local one.

    Parameters
    ----------
    breaks : sequence of float, optional
        The edges of the intervals, from 0, in the unit of y. An interval includes its end, and the first also
        time 0. Follow-up past the last break is censored there. The default is yearly, except that years after the
        last death, or a last year followed for under a tenth of its length, join the interval before.
    alpha : float, default=0
        The ridge penalty: ``alpha / 2`` times the sum of the squared coefficients of the *standardised* covariates is
        taken from the log-likelihood, so their units do not matter. The baseline is not penalised.
    max_iter : int, default=100
        The most Newton steps to take.

    Attributes
    ----------
    coef_ : ndarray of shape (n_covariates,)
        Log excess hazard ratios.
    baseline_coef_ : ndarray of shape (n_intervals,)
        Log excess hazards per year when every covariate is 0.
    covariance_ : ndarray of shape (n_covariates + n_intervals,) * 2
        The inverse of the observed information, penalty included, in the order of `summary`.
    log_likelihood_ : float
        The full log-likelihood with hazards per year: the population's part is included, the penalty is not.
    aic_, bic_ : float
        With a penalty, they count the effective number of parameters. BIC's sample size is the number of deaths.
    breaks_ : ndarray of shape (n_intervals + 1,)
    n_iter_ : int
    unique_times_ : ndarray
        The distinct times in y, after censoring at the last break.
    time_unit_ : str
    n_features_in_ : int
    feature_names_in_ : ndarray of str

    Warns
    -----
    ConvergenceWarning
        If the fit does not converge, or a term runs to infinity; the term is named.

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> from sksurvrel import EsteveRegression, ExpectedHazard, Formula
    >>> from sksurvrel.datasets import load_colorectal, load_ratetable
    >>> X, y = load_colorectal(max_follow_up=5)
    >>> model = make_pipeline(ExpectedHazard(load_ratetable("slovenia")), Formula("stage"), EsteveRegression([0, 1, 5]))
    >>> model.fit(X, y)[-1].summary()[["exp_coef", "lower", "upper"]].round(2)
                      exp_coef  lower  upper
    term
    stage[2]              2.75   2.22   3.40
    stage[3]             17.81  14.38  22.06
    stage[unknown]       10.64   8.39  13.50
    follow-up [0, 1]      0.08   0.06   0.09
    follow-up (1, 5]      0.04   0.03   0.04
    """

    def __init__(self, breaks: Any = None, alpha: float = 0.0, *, max_iter: int = 100) -> None:
        self.breaks = breaks
        self.alpha = alpha
        self.max_iter = max_iter

    def fit(self, X: Any, y: Any, sample_weight: Any = None, entry: Any = None) -> Self:
        """Maximise the likelihood.

        Parameters
        ----------
        X : DataFrame or array of shape (n_samples, n_features)
            The expected hazard and numeric covariates.
        y : structured array of shape (n_samples,)
            Death from any cause, then time since diagnosis.
        sample_weight : array of shape (n_samples,), optional
            Frequency weights: a weight of 2 is the row repeated, in the standard errors too.
        entry : array of shape (n_samples,), optional
            When each patient came under observation, on the clock of y.

        Returns
        -------
        self
        """
        alpha = check_positive("alpha", self.alpha, or_zero=True)
        check_count("max_iter", self.max_iter)
        given = None if self.breaks is None else check_breaks(self.breaks)
        patients, cohort = read_cohort(self, X, y, sample_weight, entry, end=np.inf if given is None else given[-1])
        covariates, outcome = patients.covariates, cohort.outcome
        matrix = covariate_matrix(covariates)
        if not outcome.event.any():
            raise ValueError("y has no deaths up to the last break, so there is no excess hazard to estimate.")
        breaks = yearly_breaks(outcome, cohort.units_per_year) if given is None else given
        refuse_empty_intervals(outcome, breaks)
        terms = [*covariates.columns, *interval_names(breaks)]
        n_covariates, n_intervals = matrix.shape[1], len(breaks) - 1

        scaling = Scaling.of(matrix, outcome.weight)
        design = scaling.apply(matrix)
        likelihood = EsteveLikelihood(design, cohort, breaks)
        start = likelihood.start()
        if alpha == 0:
            refuse_collinear(likelihood.exposure_moments(start)[1], terms, n_intervals)
        strength = np.repeat([alpha, 0.0], [n_covariates, n_intervals])
        reach = np.append(np.ptp(design, axis=0), np.ones(n_intervals))
        climb = partial(maximise, reach=reach, size=likelihood.deaths.sum(), max_iter=self.max_iter)
        objective = Ridge(likelihood, strength)
        maximum = climb(objective, start)
        # One death with an extreme covariate can hold the search at a lower maximum, where it is an excess death.
        if (clipped := clip_extremes(design, outcome.weight)) is not None:
            restart = climb(Ridge(EsteveLikelihood(clipped, cohort, breaks), strength), start).parameters
            if np.isfinite(objective.value(restart)):
                suspects = covariates.columns[(clipped != design).any(axis=0)]
                maximum = higher_maximum(maximum, climb(objective, restart), suspects)

        to_user_units = scaling.coefficient_map(n_intervals)
        self._terms, self._estimates = terms, to_user_units @ maximum.parameters
        movement = to_user_units @ maximum.next_step * np.append(np.ptp(matrix, axis=0), np.ones(n_intervals))
        self._unbounded = report_convergence(maximum, movement, terms, _WHY_UNBOUNDED)
        self.coef_, self.baseline_coef_ = np.split(self._estimates.copy(), [n_covariates])
        self.covariance_ = to_user_units @ maximum.inverse_information @ to_user_units.T
        self._record_fit(
            likelihood.value(maximum.parameters),
            len(terms) - strength @ np.diag(maximum.inverse_information),
            likelihood=FULL_LIKELIHOOD,
            outcome=outcome,
            covariates=matrix,
            expected=cohort.hazard_at_exit(),
            features=["a piecewise constant baseline", *(f"a break at {edge:.10g}" for edge in breaks[1:-1])],
            penalised=alpha > 0,
            converged=maximum.converged,
        )
        self.breaks_, self.n_iter_ = breaks, maximum.n_iter
        self.unique_times_ = np.unique(outcome.time)
        return self
