"""Curves estimated without a model, and tests that compare them."""

from sksurvrel.nonparametric._net_survival import NetSurvival

__all__ = ["NetSurvival"]
