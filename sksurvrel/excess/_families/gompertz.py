"""A log hazard that is a straight line in time, with a slope of any sign."""

import numpy as np

from sksurvrel._base.description import Term
from sksurvrel._core.typing import Floats
from sksurvrel._numerics.jets import Jet
from sksurvrel.excess._engine.formula_family import Distribution


def _gompertz(log_time: Floats, log_rate: Jet, shape: Jet) -> tuple[Jet, Jet]:
    years = np.exp(log_time)
    return log_rate + shape * years, (log_rate + log_time).exp() * (shape * years).exp_remainder(1)


GOMPERTZ = Distribution(
    _gompertz,
    measure="Excess hazard ratio",
    terms=(
        Term("rate", "baseline", "Excess hazard per year at diagnosis"),
        Term("shape", "shape", "Factor on the excess hazard for each year"),
    ),
    start=lambda log_rate: (log_rate, 0),
    proportional=True,
    wall=1e6,
    # A steep fall is an ordinary plateau.
    steepness=lambda shape, years: float(np.log(max(shape * years, 1))),
)
