"""From a registry's extract to a cohort."""

from sksurvrel.registry._cohort import RegistryCohort, make_cohort
from sksurvrel.registry._groups import age_groups, colorectal_stage
from sksurvrel.registry._icd import classify_cause, icd_site
from sksurvrel.registry._linkage import Linkage
from sksurvrel.registry._linker import DeathLinker
from sksurvrel.registry._read import read_registry

__all__ = [
    "DeathLinker",
    "Linkage",
    "RegistryCohort",
    "age_groups",
    "classify_cause",
    "colorectal_stage",
    "icd_site",
    "make_cohort",
    "read_registry",
]
