"""What this package offers the others, beyond its public names. None of it is for users."""

from sksurvrel.nonparametric._age_standards.standard import read_standard
from sksurvrel.nonparametric._age_standards.weighted_curve import Standardised
from sksurvrel.nonparametric._calendar import period_window, within
from sksurvrel.nonparametric._pohar_perme import PoharPerme
from sksurvrel.nonparametric._recipe import Recipe
from sksurvrel.nonparametric._samples import Sample

__all__ = ["PoharPerme", "Recipe", "Sample", "Standardised", "period_window", "read_standard", "within"]
