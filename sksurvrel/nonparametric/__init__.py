"""Curves estimated without a model."""

from sksurvrel.nonparametric._net_survival import NetSurvival

__all__ = ["NetSurvival"]
