"""Regression models for the hazard in excess of the population's."""

from sksurvrel._base.intervals import hazard_ratio, standardised_difference, standardised_survival
from sksurvrel.excess._aalen.aalen import AalenExcessRegression
from sksurvrel.excess._boosting.boosted import BoostedExcessRegression
from sksurvrel.excess._cure.cure import CureRegression
from sksurvrel.excess._cure.measures import (
    cure_fraction_interval,
    cure_probability_interval,
    predict_cure_fraction,
    time_to_cure_interval,
    uncured_median_interval,
)
from sksurvrel.excess._families.parametric import ParametricExcessRegression
from sksurvrel.excess._predict.interval_functions import (
    crude_mortality_interval,
    excess_hazard_interval,
    life_expectancy_loss,
    net_survival_interval,
)
from sksurvrel.excess._random.clusters import MEDIAN_CLUSTER
from sksurvrel.excess._splines.royston_parmar import RoystonParmarRegression
from sksurvrel.excess._splines.spline import SplineExcessRegression
from sksurvrel.excess._stepwise.em import EMExcessRegression
from sksurvrel.excess._stepwise.esteve import EsteveRegression
from sksurvrel.excess._stepwise.hakulinen_tenkanen import HakulinenTenkanenRegression
from sksurvrel.excess._stepwise.poisson import PoissonExcessRegression
from sksurvrel.excess._tensor.tensor import TensorExcessRegression
from sksurvrel.excess._tensor.trend import standardised_trend

__all__ = [
    "MEDIAN_CLUSTER",
    "AalenExcessRegression",
    "BoostedExcessRegression",
    "CureRegression",
    "EMExcessRegression",
    "EsteveRegression",
    "HakulinenTenkanenRegression",
    "ParametricExcessRegression",
    "PoissonExcessRegression",
    "RoystonParmarRegression",
    "SplineExcessRegression",
    "TensorExcessRegression",
    "crude_mortality_interval",
    "cure_fraction_interval",
    "cure_probability_interval",
    "excess_hazard_interval",
    "hazard_ratio",
    "life_expectancy_loss",
    "net_survival_interval",
    "predict_cure_fraction",
    "standardised_difference",
    "standardised_survival",
    "standardised_trend",
    "time_to_cure_interval",
    "uncured_median_interval",
]
