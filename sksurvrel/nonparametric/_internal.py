"""What this package offers the others, beyond its public names. None of it is for users."""

from sksurvrel.nonparametric._age_standards.samples_by_age import Standardiser
from sksurvrel.nonparametric._age_standards.standard import Standard, read_standard
from sksurvrel.nonparametric._age_standards.weighted_curve import Standardised
from sksurvrel.nonparametric._batched.curves import curves_of_rows
from sksurvrel.nonparametric._calendar import period_window, within
from sksurvrel.nonparametric._influence.adjustment import adjusted
from sksurvrel.nonparametric._pohar_perme import PoharPerme
from sksurvrel.nonparametric._recipe import Recipe
from sksurvrel.nonparametric._samples import Sample

__all__ = [
    "PoharPerme",
    "Recipe",
    "Sample",
    "Standard",
    "Standardised",
    "Standardiser",
    "adjusted",
    "curves_of_rows",
    "period_window",
    "read_standard",
    "within",
]
