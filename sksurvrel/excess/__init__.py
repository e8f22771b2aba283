"""Regression models for the hazard in excess of the population's."""

from sksurvrel.excess._esteve import EsteveRegression
from sksurvrel.excess._hakulinen_tenkanen import HakulinenTenkanenRegression
from sksurvrel.excess._poisson import PoissonExcessRegression

__all__ = ["EsteveRegression", "HakulinenTenkanenRegression", "PoissonExcessRegression"]
