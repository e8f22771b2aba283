"""Finding when one patient's weight takes over the Pohar Perme estimate."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sksurvrel._core.messages import UnstableEstimateWarning, warn
from sksurvrel._core.typing import Booleans, Floats, Integers
from sksurvrel._numerics.risk_sets import RiskSets
from sksurvrel.population._internal import Cohort, WeightedRiskSets

# A row dominates with this share of the weight at risk...
_SHARE, _LARGEST_SHARE = 0.1, 0.5
# ...and this many times the others' mean population weight, which a merely small risk set does not give.
_TIMES_OTHERS = 5.0
_MAX_SUSPECTS, _MAX_KNOTS, _STEPS_BETWEEN_KNOTS = 500, 2000, 200


class Dominance(NamedTuple):
    """When one patient first dominates. The estimate is a running product, so it stays affected from then on."""

    time: float
    age: float
    share: float


def heavy_weights(at_exit: Floats) -> Floats:
    """The last weights of the patients who might dominate, and 0 for the others."""
    return np.where(at_exit >= _TIMES_OTHERS, at_exit, 0)


def could_dominate(heavy: Floats, at_knot: Floats, part: float) -> bool:
    """False if sums alone rule dominance out. `heavy` adds the `heavy_weights` of those who leave at each knot."""
    lowest = np.minimum.accumulate(np.where(at_knot > 0, at_knot, np.inf))
    return bool((heavy >= _dominant_share(part) * lowest).any())


def _dominant_share(part: float) -> float:
    return min(_SHARE / part, _LARGEST_SHARE)


def find_dominance(
    cohort: Cohort, risk: RiskSets, sums: WeightedRiskSets, part: float = 1.0, n_risk: Floats | None = None
) -> Dominance | None:
    """`part` is the cohort's weight in a standardised estimate, of which a patient must then hold more.

    If the cohort is one partition of the patients, the sums at the knots and `n_risk` are over all of them.
    """
    w_exit, at_knot, after_knot, share = sums.at_exit, sums.at_knot, sums.after_knot, _dominant_share(part)
    n_risk = risk.at_risk(cohort.outcome.weight) if n_risk is None else n_risk
    years = risk.times / cohort.units_per_year
    suspects = _suspects(cohort, risk, w_exit, at_knot, share)
    if len(suspects) == 0:
        return None
    lives, count = cohort.lives[suspects], cohort.outcome.weight[suspects, None]
    first, last = risk.first[suspects, None], risk.last[suspects, None]
    possible = np.flatnonzero((at_knot > 0) & (share * at_knot <= (count[:, 0] * w_exit[suspects]).max()))
    knots = np.union1d(possible[:: len(possible) // _MAX_KNOTS + 1], last)

    at_risk = (first <= knots) & (knots <= last)
    w = np.exp(lives.cumulative_hazard_matrix(years[knots]) * at_risk) * at_risk
    dominant = _dominates(w, count, at_knot[knots] - count * w, n_risk[knots] - count, share)
    if not dominant.any():
        return None
    column = np.argmax(dominant.any(axis=0))
    row, knot = int(np.argmax(count[:, 0] * w[:, column] * dominant[:, column])), knots[column]

    # Knots can be years apart. Between two, the others' weights grow smoothly enough to interpolate.
    times = np.linspace(risk.times[knot - 1], risk.times[knot], _STEPS_BETWEEN_KNOTS)
    between = times / cohort.units_per_year
    w = np.exp(lives[row : row + 1].cumulative_hazard_matrix(between)[0])
    ends = np.array([after_knot[knot - 1], at_knot[knot]]) - count[row] * w[[0, -1]]
    at_start, at_end = np.maximum(ends, np.finfo(float).tiny)
    others = np.geomspace(at_start, at_end, _STEPS_BETWEEN_KNOTS)
    onset = np.argmax(np.append(_dominates(w, count[row], others, n_risk[knot] - count[row], share)[:-1], True))
    held = count[row, 0] * w[onset]
    return Dominance(
        time=float(times[onset]),
        age=float(lives.age[row] + between[onset]),
        share=float(held / (held + others[onset])),
    )


def dominant_row(w: Floats, count: Floats, part: float) -> tuple[int, float] | None:
    """In one risk set with population weights `w`: the row that dominates, if any, and its share."""
    held = count * w
    dominant = _dominates(w, count, held.sum() - held, count.sum() - count, _dominant_share(part))
    return (row := int(np.argmax(held * dominant)), float(held[row] / held.sum())) if dominant.any() else None


def warn_of_dominance(curves: Iterable[tuple[str, Dominance | None, float]], time_unit: str | None) -> None:
    """Warn once, given each curve's name, its dominance if any, and the last time at which it is reported."""
    findings = [
        f"in {name} after {found.time:.4g} {time_unit}, when one patient aged {found.age:.0f} comes to hold "
        f"{found.share:.0%} of the weight at risk"
        for name, found, reached in curves
        if found and reached >= found.time
    ]
    if findings:
        warn(
            f"Net survival is dominated by single very old patients: {'; '.join(findings)}. The estimate and its "
            "interval are unreliable from then on. Report earlier times, or restrict the ages at diagnosis.",
            UnstableEstimateWarning,
        )


def _suspects(cohort: Cohort, risk: RiskSets, w_exit: Floats, at_knot: Floats, share: float) -> Integers:
    """Weights only grow, so a patient's last weight over the lowest total while it was heavy bounds their share."""
    heavy = np.flatnonzero(w_exit >= _TIMES_OTHERS)
    if len(heavy) == 0:
        return heavy
    exits = cohort.outcome.time[heavy] / cohort.units_per_year
    earliest = cohort.lives[heavy].time_to_reach(np.full(len(heavy), np.log(_TIMES_OTHERS)), exits).min()
    lowest = np.minimum.accumulate(
        np.where((at_knot > 0) & (risk.times / cohort.units_per_year >= earliest), at_knot, np.inf)
    )
    bound = cohort.outcome.weight[heavy] * w_exit[heavy] / lowest[risk.last[heavy]]
    largest = np.argsort(-bound)[:_MAX_SUSPECTS]
    return heavy[largest[bound[largest] >= share]]


def _dominates(w: Floats, count: Floats, others: Floats, n_others: Floats, share: float) -> Booleans:
    mean_of_others = np.divide(others, n_others, out=np.ones_like(w), where=n_others > 1e-9 * count)
    return (count * w >= share * (count * w + others)) & (w >= _TIMES_OTHERS * np.maximum(mean_of_others, 1))
