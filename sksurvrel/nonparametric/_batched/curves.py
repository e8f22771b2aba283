"""The curves of many sets of rows. Small ones cost more in calls than in arithmetic, so Pohar Perme's are stacked."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sksurvrel._core.typing import Booleans, Floats, Integers
from sksurvrel._numerics.kaplan_meier import ratio
from sksurvrel._numerics.knots import CurveValues, locate, snap_to_knots
from sksurvrel._numerics.risk_sets import StackedRiskSets
from sksurvrel.nonparametric._dominance import Dominance, could_dominate, find_dominance, heavy_weights
from sksurvrel.nonparametric._net_survival import NetSurvival
from sksurvrel.nonparametric._pohar_perme import last_sound_time, log_variance
from sksurvrel.nonparametric._recipe import Recipe
from sksurvrel.nonparametric._samples import Sample
from sksurvrel.population._internal import WeightedRiskSets

# Running sums pass from one group to the next, with rounding errors of some 1e-14 of the largest weight.
_MOST_UNEQUAL = 1e4


@dataclass(frozen=True, eq=False)
class TabulatedCurve:
    """A Pohar Perme curve without its patients, and so exact only at its knots, which hold the times asked for.

    Between them it keeps its last value. That serves for the exact limit of a mean that has fallen to 0.
    """

    values: CurveValues
    dominance: Dominance | None
    # The knots that it would have whatever was asked for.
    own: Booleans

    @property
    def knots(self) -> Floats:
        return self.values.time

    def last_sound_time(self) -> float:
        return last_sound_time(self.knots[self.own], self.values.estimate[self.own], self.dominance)

    def at_knots(self) -> CurveValues:
        return self.values

    def at(self, times: Floats) -> CurveValues:
        where, (_, n_risk, estimate, std_error) = locate(times, self.knots), self.values
        return CurveValues(times, where.at_risk(n_risk), where.step(estimate), where.step(std_error))


def curves_of_rows(
    estimator: Any, recipe: Recipe, sample: Sample, rows: Sequence[Integers], parts: Sequence[float], times: Floats
) -> list[Any]:
    """A curve for each set of rows, good for `times` and perhaps for no others. `parts` are their `Sample.part`."""
    if type(estimator) is NetSurvival and estimator.method == "pohar-perme":
        return _stacked(sample, rows, parts, times)
    return [recipe.curve(replace(sample[own], part=part)) for own, part in zip(rows, parts, strict=True)]


def _stacked(sample: Sample, rows: Sequence[Integers], parts: Sequence[float], times: Floats) -> list[TabulatedCurve]:
    """Every row must have weight. Follow-up after the last of the times is not walked."""
    stacked, group = np.concatenate(rows), np.repeat(np.arange(len(rows)), list(map(len, rows)))
    asked = np.union1d(times, [0.0])
    entry = snap_to_knots(sample.cohort.outcome.entry[stacked], asked)
    early = (entry < asked[-1]) | (entry == 0)
    own, group = sample[stacked[early]], group[early]
    outcome = own.cohort.outcome.censored_at(asked[-1])
    outcome = replace(outcome, time=snap_to_knots(outcome.time, asked), entry=entry[early])
    cohort, risk = replace(own.cohort, outcome=outcome), StackedRiskSets(outcome, group, len(rows), asked)

    sums = WeightedRiskSets.of(cohort, risk)
    if len(rows) > 1 and (apart := _swamping(outcome.weight, sums.at_exit, group)):
        found: dict[int, TabulatedCurve] = {}
        for some in filter(None, [*([each] for each in apart), sorted(set(range(len(rows))) - set(apart))]):
            found |= dict(
                zip(some, _stacked(sample, [rows[k] for k in some], [parts[k] for k in some], times), strict=True)
            )
        return [found[position] for position in range(len(rows))]
    factors = sums.growth() * ratio(sums.surviving, sums.at_knot, 1.0)
    squares = risk.leaving(outcome.weight * own.scale * outcome.event * sums.at_exit**2)
    n_risk = risk.at_risk(outcome.weight / own.scale)
    heavy = np.zeros(len(risk.times))
    np.maximum.at(heavy, risk.last, outcome.weight * heavy_weights(sums.at_exit))
    own_knots = risk.times == 0
    own_knots[risk.last] = own_knots[risk.first[risk.late] - 1] = True

    curves = []
    for position, part in enumerate(parts):
        knots = slice(*risk.starts[position : position + 2])
        estimate, dominance = np.cumprod(factors[knots], dtype=float), None
        std_error = estimate * np.sqrt(log_variance(squares[knots], sums.at_knot[knots]))
        if heavy[knots].any() and could_dominate(heavy[knots], sums.at_knot[knots], part):
            patients = slice(*np.searchsorted(group, [position, position + 1]))
            alone = WeightedRiskSets(sums.at_exit[patients], *(each[knots] for each in sums[1:]))
            dominance = find_dominance(cohort[patients], risk.alone(position, patients), alone, part)
        values = CurveValues(risk.times[knots], n_risk[knots], estimate, std_error)
        curves.append(TabulatedCurve(values, dominance, own_knots[knots]))
    return curves


def _swamping(weight: Floats, at_exit: Floats, group: Integers) -> list[int]:
    """The groups with a weight so large that it would spoil the sums of the others."""
    lightest = (np.bincount(group, weight)[group] / np.bincount(group)[group]).min()
    return np.unique(group[weight * at_exit > _MOST_UNEQUAL * lightest]).tolist()
