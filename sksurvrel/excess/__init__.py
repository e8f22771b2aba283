"""Regression models for the hazard in excess of the population's."""

from sksurvrel.excess._esteve import EsteveRegression
from sksurvrel.excess._hakulinen_tenkanen import HakulinenTenkanenRegression
from sksurvrel.excess._poisson import PoissonExcessRegression
from sksurvrel.excess._royston_parmar import RoystonParmarRegression
from sksurvrel.excess._spline import SplineExcessRegression

__all__ = [
    "EsteveRegression",
    "HakulinenTenkanenRegression",
    "PoissonExcessRegression",
    "RoystonParmarRegression",
    "SplineExcessRegression",
]
