"""Regression models for the hazard in excess of the population's."""

from sksurvrel.excess._esteve import EsteveRegression

__all__ = ["EsteveRegression"]
