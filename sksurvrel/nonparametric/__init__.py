"""Curves estimated without a model, and tests that compare them."""

from sksurvrel.nonparametric._actuarial_survival import ActuarialSurvival
from sksurvrel.nonparametric._crude_mortality import CrudeMortality
from sksurvrel.nonparametric._expected_survival import ExpectedSurvival
from sksurvrel.nonparametric._logrank import logrank_test
from sksurvrel.nonparametric._mortality_ratio import standardised_mortality_ratio
from sksurvrel.nonparametric._net_logrank import net_logrank_test
from sksurvrel.nonparametric._net_survival import NetSurvival
from sksurvrel.nonparametric._observed_survival import ObservedSurvival
from sksurvrel.nonparametric._smoothed_hazard import SmoothedHazard
from sksurvrel.nonparametric._standards import age_standard

__all__ = [
    "ActuarialSurvival",
    "CrudeMortality",
    "ExpectedSurvival",
    "NetSurvival",
    "ObservedSurvival",
    "SmoothedHazard",
    "age_standard",
    "logrank_test",
    "net_logrank_test",
    "standardised_mortality_ratio",
]
