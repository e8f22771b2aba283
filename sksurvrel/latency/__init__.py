"""Models of how long a cancer grew before diagnosis."""

from sksurvrel.latency._estimates import IdentifiabilityWarning
from sksurvrel.latency._weibull import LatencyWeibull

__all__ = ["IdentifiabilityWarning", "LatencyWeibull"]
