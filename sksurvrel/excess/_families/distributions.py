"""The distributions that are functions of a power of time, which is in years."""

from sksurvrel._base.description import Term
from sksurvrel._core.typing import Floats
from sksurvrel._numerics.jets import Jet
from sksurvrel.excess._engine.formula_family import Distribution


def _weibull(log_time: Floats, log_rate: Jet, log_shape: Jet) -> tuple[Jet, Jet]:
    log_cumulative = log_rate + log_shape.exp() * log_time
    return log_cumulative + log_shape - log_time, log_cumulative.exp()


def _log_logistic(log_time: Floats, log_scale: Jet, log_shape: Jet) -> tuple[Jet, Jet]:
    log_odds = log_shape.exp() * (log_time - log_scale)
    cumulative = log_odds.log1p_exp()
    return log_odds - cumulative + log_shape - log_time, cumulative


def _weibull_by_scale(log_time: Floats, log_scale: Jet, log_shape: Jet) -> tuple[Jet, Jet]:
    log_cumulative = log_shape.exp() * (log_time - log_scale)
    return log_cumulative + log_shape - log_time, log_cumulative.exp()


SCALE = Term("scale", "baseline", "Scale in years")
MEDIAN = Term("scale", "baseline", "Median net survival time in years")
_SHAPE = Term("shape", "shape", "Shape")
DISTRIBUTIONS = {
    "weibull": Distribution(
        _weibull,
        measure="Excess hazard ratio",
        terms=(Term("rate", "baseline", "Cumulative excess hazard at one year"), _SHAPE),
        start=lambda log_rate: (log_rate, 0),
        proportional=True,
    ),
    "loglogistic": Distribution(
        _log_logistic,
        measure="Time ratio",
        terms=(MEDIAN, _SHAPE),
        start=lambda log_rate: (-log_rate, 0),
    ),
}
WEIBULL_BY_SCALE = Distribution(
    _weibull_by_scale,
    measure="Time ratio",
    terms=(SCALE, _SHAPE),
    start=lambda log_rate: (-log_rate, 0),
)
