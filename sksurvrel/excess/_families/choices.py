"""The distributions by the names that users give."""

from sksurvrel.excess._families.distributions import DISTRIBUTIONS, WEIBULL_BY_SCALE
from sksurvrel.excess._families.generalised_gamma import GENERALISED_GAMMA, LOG_NORMAL
from sksurvrel.excess._families.gompertz import GOMPERTZ

PARAMETRIC = DISTRIBUTIONS | {"gompertz": GOMPERTZ, "lognormal": LOG_NORMAL, "generalised-gamma": GENERALISED_GAMMA}
# For the uncured: the first predictor is the log of a scale of time, and nobody lives for ever.
UNCURED = {"weibull": WEIBULL_BY_SCALE} | {name: each for name, each in PARAMETRIC.items() if not each.proportional}
