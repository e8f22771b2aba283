"""Curves estimated without a model, and tests that compare them."""

from sksurvrel.nonparametric._actuarial.actuarial_survival import ActuarialSurvival
from sksurvrel.nonparametric._age_standards.published import age_standard
from sksurvrel.nonparametric._comparisons.logrank import logrank_test
from sksurvrel.nonparametric._comparisons.mortality_ratio import standardised_mortality_ratio
from sksurvrel.nonparametric._comparisons.net_logrank import net_logrank_test
from sksurvrel.nonparametric._crude_mortality import CrudeMortality
from sksurvrel.nonparametric._expected_survival import ExpectedSurvival
from sksurvrel.nonparametric._hazard.smoothed_hazard import SmoothedHazard
from sksurvrel.nonparametric._net_survival import NetSurvival
from sksurvrel.nonparametric._observed_survival import ObservedSurvival
from sksurvrel.nonparametric._reference.adjusted import reference_adjusted
from sksurvrel.nonparametric._reference.avoidable import avoidable_deaths

__all__ = [
    "ActuarialSurvival",
    "CrudeMortality",
    "ExpectedSurvival",
    "NetSurvival",
    "ObservedSurvival",
    "SmoothedHazard",
    "age_standard",
    "avoidable_deaths",
    "logrank_test",
    "net_logrank_test",
    "reference_adjusted",
    "standardised_mortality_ratio",
]
