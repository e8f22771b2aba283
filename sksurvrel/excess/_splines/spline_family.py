"""What the models with a spline of time share."""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from sksurvrel._base.regression import CoefficientsMixin
from sksurvrel._core.messages import show, show_some
from sksurvrel._core.terms import find_columns
from sksurvrel._core.typing import Booleans, Floats
from sksurvrel.excess._engine.family import Family, Problem
from sksurvrel.excess._engine.fit import ExcessFit
from sksurvrel.excess._engine.follow_up_checks import warn_of_grouped_times, warn_of_late_start
from sksurvrel.excess._predict.excess_model import ExcessModel
from sksurvrel.excess._predict.fitted_hazard import ends_of
from sksurvrel.excess._splines.natural_spline import NaturalSpline, roughness_modes
from sksurvrel.excess._splines.time_terms import TimeTerms


class SplineFamily(Family):
    """The predictor of `TimeTerms`, in a basis whose roughness penalty is diagonal.

    `knots` are in the unit of y, and `places` the same on the spline's own scale: years, or their logarithm.
    """

    # What the spline is of.
    baseline: str
    why_unbounded = (
        "A group or a stretch of follow-up with no more deaths than the population would have has no excess hazard "
        "to estimate. Merge levels, use fewer knots or, for a covariate, set ridge > 0."
    )

    def __init__(self, problem: Problem, knots: Floats, places: Floats, time_varying: Any) -> None:
        super().__init__(problem)
        warn_of_late_start(problem.cohort)
        warn_of_grouped_times(problem.cohort)
        modes, self.roughness = roughness_modes(places)
        varying = np.array(find_columns("time_varying", time_varying, problem.columns), dtype=np.intp)
        n_covariates = len(problem.columns)
        self.terms = TimeTerms(NaturalSpline.through(places, modes), n_covariates, varying, omitted=0)
        self.shown = TimeTerms.at_knots(places, n_covariates, varying)
        self.knots, self.end = knots, float(max(problem.end, knots[-1]))
        self.names = self.shown.names(problem.columns, knots)
        self.features = [self.baseline, *(f"a time-varying effect of {show(problem.columns[k])}" for k in varying)]
        self.features += [f"a knot at {knot:.10g}" for knot in knots] * (len(knots) > 2)

    def start_at(self, values: Floats) -> Floats:
        """No covariate effects, and a baseline with these values at the knots."""
        spline, curves = self.terms.spline, np.zeros(self.terms.present.shape)
        curves[0] = np.linalg.solve(spline(spline.knots), values)
        return self.terms.join(np.zeros(self.terms.n_covariates), curves)

    def to_user_units(self) -> Floats:
        return self.terms.coefficient_map(self.problem.scaling, self.shown)

    def reach(self, *, shown: bool) -> Floats:
        return self.shown.reach(self.problem.matrix) if shown else self.terms.reach(self.problem.design)

    def ridged(self) -> Booleans:
        curves = np.ones(self.terms.present.shape)
        curves[0] = 0
        return self.terms.join(np.ones(self.terms.n_covariates), curves) > 0


class SplineRegression(CoefficientsMixin, ExcessModel, BaseEstimator):
    """A model whose predictor is that of `TimeTerms.at_knots`."""

    fit_population_factor: bool

    def _keep_spline(self, family: SplineFamily, fit: ExcessFit) -> None:
        self._keep(fit)
        self._time_terms, self._end = family.shown, family.end
        self.knots_, self.reference_time_ = family.knots, float(family.knots[family.shown.omitted])
        self.baseline_coef_ = family.shown.split(self._estimates)[1][0]
        self.time_varying_ = [family.problem.columns[column] for column in family.shown.varying]
        self.effective_df_ = fit.record.n_parameters

    def _spline_facts(self) -> dict[str, Any]:
        return self._facts() | {
            **ends_of(self, self._end),
            "proportional": not self.time_varying_,
            "instead_of_checks": (
                f"It is for constant hazard ratios, and this model lets {show_some(self.time_varying_)} vary with "
                "time. Check the model without time_varying, or compare the two by aic_."
            ),
            "population_factor": self.population_factor_,
            "factor_is_estimated": self.fit_population_factor,
            "read": self._read,
        }
