"""Finding when one patient's weight takes over the Pohar Perme estimate."""

from typing import NamedTuple

import numpy as np

from sksurvrel._core.risk_sets import RiskSets
from sksurvrel._core.typing import Floats
from sksurvrel.population._cohort import Cohort

# A patient dominates with this share of the weight at risk...
_SHARE = 0.1
# ...and this many times the others' mean weight, which a merely small risk set does not give.
_TIMES_OTHERS = 5.0
_MAX_TIMES_SEARCHED = 2000


class Dominance(NamedTuple):
    """The first time at which one patient dominates. The estimate is a running product, so it stays affected."""

    time: float
    # The change of the risk set before `time`.
    last_safe_time: float
    age: float
    share: float


def find_dominance(cohort: Cohort, risk: RiskSets, w_exit: Floats, total: Floats, n_risk: Floats) -> Dominance | None:
    """`total` is the weight at risk at each of the risk sets' times, and `w_exit` each patient's last weight."""
    # A sample weight of 3 stands for three patients, and none of them holds more than a third of it.
    person = np.minimum(cohort.outcome.weight, 1)
    # Weights grow with time, so those who never come near the limits at their exit need not be followed.
    suspects = np.flatnonzero((w_exit >= _TIMES_OTHERS) & (person * w_exit >= _SHARE / 4 * total[risk.last]))
    if len(suspects) == 0:
        return None
    person, first, last = person[suspects, None], risk.first[suspects, None], risk.last[suspects, None]
    possible = np.flatnonzero((total > 0) & (_SHARE * total <= (person[:, 0] * w_exit[suspects]).max()))
    knots = np.union1d(possible[:: len(possible) // _MAX_TIMES_SEARCHED + 1], last)

    years = risk.times[knots] / cohort.units_per_year
    at_risk = (first <= knots) & (knots <= last)
    w = np.exp(cohort.lives[suspects].cumulative_hazard_matrix(years) * at_risk) * at_risk
    share = person * w / total[knots]
    n_others = n_risk[knots] - person
    mean_of_others = np.divide(total[knots] - person * w, n_others, out=np.ones_like(w), where=n_others > 1e-9 * person)
    dominant = (share >= _SHARE) & (w >= _TIMES_OTHERS * np.maximum(mean_of_others, 1))
    if not dominant.any():
        return None
    column = int(np.argmax(dominant.any(axis=0)))
    row = int(np.argmax(share[:, column] * dominant[:, column]))
    return Dominance(
        time=float(risk.times[knots[column]]),
        last_safe_time=float(risk.times[knots[column] - 1]),
        age=float(cohort.lives.age[suspects[row]] + years[column]),
        share=float(share[row, column]),
    )
