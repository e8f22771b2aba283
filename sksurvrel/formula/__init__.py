"""Choosing and encoding covariates with a formula."""

from sksurvrel.formula._transformer import Formula

__all__ = ["Formula"]
