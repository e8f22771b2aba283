"""Regression models for the hazard in excess of the population's."""

from sksurvrel.excess._boosted import BoostedExcessRegression
from sksurvrel.excess._em import EMExcessRegression
from sksurvrel.excess._esteve import EsteveRegression
from sksurvrel.excess._hakulinen_tenkanen import HakulinenTenkanenRegression
from sksurvrel.excess._interval_functions import (
    crude_mortality_interval,
    excess_hazard_interval,
    hazard_ratio,
    life_expectancy_loss,
    net_survival_interval,
    standardised_difference,
    standardised_survival,
)
from sksurvrel.excess._poisson import PoissonExcessRegression
from sksurvrel.excess._royston_parmar import RoystonParmarRegression
from sksurvrel.excess._spline import SplineExcessRegression

__all__ = [
    "BoostedExcessRegression",
    "EMExcessRegression",
    "EsteveRegression",
    "HakulinenTenkanenRegression",
    "PoissonExcessRegression",
    "RoystonParmarRegression",
    "SplineExcessRegression",
    "crude_mortality_interval",
    "excess_hazard_interval",
    "hazard_ratio",
    "life_expectancy_loss",
    "net_survival_interval",
    "standardised_difference",
    "standardised_survival",
]
