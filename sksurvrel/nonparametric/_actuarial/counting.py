"""From one group's patients to its life table."""

from dataclasses import replace
from typing import Any

import numpy as np

from sksurvrel._core.outcome import Outcome
from sksurvrel._core.typing import Booleans, Floats
from sksurvrel._core.units import SAME_TIME
from sksurvrel._numerics.breaks import Exposure
from sksurvrel._numerics.kaplan_meier import ratio
from sksurvrel._numerics.risk_sets import sum_over_ranges
from sksurvrel.nonparametric._actuarial.fates import Fates
from sksurvrel.nonparametric._actuarial.life_table import LifeTable, Steps
from sksurvrel.nonparametric._actuarial.rules import Rules
from sksurvrel.nonparametric._influence.adjustment import crude_adjustments
from sksurvrel.nonparametric._pohar_perme import PoharPerme
from sksurvrel.nonparametric._samples import Sample
from sksurvrel.population._internal import Cohort


def count_outcome(outcome: Outcome, rules: Rules, scale: Floats | float = 1.0) -> LifeTable:
    """The observed part. `scale` is the part of each patient's weight that is not a frequency."""
    return _observed(outcome, scale, rules)[0]


def count_sample(sample: Sample, rules: Rules) -> LifeTable:
    """With the measures that need the population's rates."""
    cohort, scale = sample.observed()
    table, fates = _observed(cohort.outcome, scale, rules)
    dominance = PoharPerme(cohort, scale, sample.part).dominance if len(cohort.lives) else None
    cohort = replace(cohort, lives=rules.placed(cohort.lives))
    expected, net = _relative(cohort, np.broadcast_to(scale, len(fates.last)), fates, table.knots, rules)
    projected, end = {}, table.knots[-1]
    if rules.ederer1:
        everyone = replace(cohort.outcome, time=np.full(len(fates.last), end))
        projected["ederer1"] = _projected(replace(cohort, outcome=everyone), table.knots, rules)
    if sample.potential is not None:
        potential = sample.projected(end)
        projected["hakulinen"] = _projected(replace(potential, lives=rules.placed(potential.lives)), table.knots, rules)
    adjustments = None
    if rules.crude and not rules.strs:
        within = replace(cohort, outcome=cohort.outcome.censored_at(end))
        adjustments = crude_adjustments(Sample(within, scale=scale), end)
    return replace(table, expected=expected, net=net, projected=projected, dominance=dominance, adjustments=adjustments)


def _observed(outcome: Outcome, scale: Floats | float, rules: Rules) -> tuple[LifeTable, Fates]:
    frequency = outcome.weight / scale
    intervals = rules.intervals_for(replace(outcome, weight=frequency))
    fates = Fates.of(outcome, intervals)
    present = fates.first <= fates.last
    size = int(fates.last[present].max(initial=-1)) + 1
    # Follow-up that was cut at a break says nothing about the interval that starts there.
    in_last = present & (fates.last == size - 1)
    into_last = outcome.time[in_last] - intervals.breaks[size - 1]
    if size and not fates.dies[in_last].any() and (into_last < intervals.margins[size - 1]).all():
        size -= 1
    breaks, n_intervals = intervals.breaks[: size + 1], len(intervals.margins)

    def ending(weight: Floats, did: Booleans) -> Floats:
        return np.bincount(fates.last, weight * did, n_intervals).astype(float)[:size]

    def starting(weight: Floats) -> Floats:
        first, stop = fates.first[present], fates.last[present] + 1
        anyone = sum_over_ranges(first, stop, None, n_intervals) > 0
        return (sum_over_ranges(first, stop, weight[present], n_intervals) * anyone)[:size]

    def counts(weight: Floats) -> LifeTable:
        return LifeTable(breaks, starting(weight), ending(weight, fates.dies), ending(weight, fates.withdraws))

    table, weighted, squared = counts(frequency), counts(outcome.weight), counts(outcome.weight * scale)
    if rules.hazard_transformation:
        exposure = Exposure(outcome[present].censored_at(intervals.breaks[-1]), intervals.breaks, 1.0)
        time, own = (exposure.per_interval(w[present])[:size] * (table.alive > 0) for w in (outcome.weight, frequency))
        steps = _transformed(weighted.deaths, 0.0, squared.deaths, time / np.diff(breaks))
        return replace(table, observed=steps, person_time=own, first_entry=outcome.entry.min(initial=np.inf)), fates
    if isinstance(scale, np.ndarray):
        survival = weighted.steps("observed").survival
        spread = squared.deaths * survival**2 + (squared.exposed - squared.deaths) * (1 - survival) ** 2
        return replace(table, observed=Steps(survival, ratio(spread, weighted.exposed**2))), fates
    return table, fates


def _transformed(deaths: Any, expected: Any, squares: Any, time: Any) -> Steps:
    """Survival at a constant hazard. `time` is in widths of the interval, and `squares` is of the dead's weights."""
    survival = np.where((time <= 0) & (deaths > 0), 0, np.exp(-ratio(deaths - expected, time)))
    return Steps(survival, survival**2 * ratio(squares, time**2))


def _relative(cohort: Cohort, scale: Floats, fates: Fates, breaks: Floats, rules: Rules) -> tuple[Floats, Steps]:
    """Ederer II's expected survival, and Pohar Perme's net survival."""
    outcome = cohort.outcome
    expected, (survival, variance) = np.ones(len(breaks) - 1), np.outer([1.0, 0.0], np.ones(len(breaks) - 1))
    exact = rules.hazard_transformation and not rules.strs
    if exact:
        at_entry, at_exit = cohort.cumulative_hazard_at_entry(), cohort.cumulative_hazard_at_exit()
    for k, reached in enumerate(rules.stretches(cohort.lives, fates.last, breaks / cohort.units_per_year)):
        entered = fates.first[reached.rows] <= k
        if not entered.any():
            continue
        rows, at_start, at_end = reached if entered.all() else reached.only(entered)
        weight, hazard, leaves = outcome.weight[rows], at_end - at_start, fates.last[rows] == k
        dies, withdraws = leaves & fates.dies[rows], leaves & fates.withdraws[rows]
        expected[k] = np.average(np.exp(-hazard), weights=weight)
        if not (rules.strs or rules.hazard_transformation):
            survival[k], variance[k] = _by_end_weights(weight, scale[rows], at_start, at_end, dies, withdraws)
            continue

        middle = np.exp((at_start + at_end) / 2)
        start, stop = breaks[k : k + 2]
        entry, exit_ = np.maximum(outcome.entry[rows], start), np.clip(outcome.time[rows], start, stop)
        if exact:
            time = np.maximum(exit_ - entry, 0) / (stop - start)
            foreseen = np.maximum(np.minimum(at_end, at_exit[rows]) - np.maximum(at_start, at_entry[rows]), 0)
            expected[k] = np.exp(-ratio(weight @ foreseen, weight @ time))
        else:
            halved = exit_ < stop * (1 - SAME_TIME) if rules.hazard_transformation else dies | withdraws
            time = (stop - entry) / (stop - start) * np.where(halved, 0.5, 1)
            foreseen = hazard * time
        deaths, expected_deaths, person_time = (weight * middle @ each for each in (dies, foreseen, time))
        squares = (weight * scale[rows] * middle**2)[dies].sum()
        if rules.hazard_transformation:
            survival[k], variance[k] = _transformed(deaths, expected_deaths, squares, person_time)
        else:
            surviving = weight * middle @ np.where(withdraws, 0.5, ~dies)
            survival[k] = surviving / (surviving + deaths) * np.exp(expected_deaths / person_time)
            variance[k] = survival[k] ** 2 * squares / person_time**2
    return expected, Steps(survival, variance)


def _by_end_weights(
    weight: Floats, scale: Floats, at_start: Floats, at_end: Floats, dies: Booleans, withdraws: Booleans
) -> tuple[float, float]:
    """Net survival as the survivors' weights at the end of an interval over everyone's at its start, and its variance.

    The withdrawn count half in both, and survive. With all weights 1 that is the actuarial estimate, and Greenwood's.
    """
    exposed, before, after = weight * np.where(withdraws, 0.5, 1), np.exp(at_start), np.exp(at_end) * ~dies
    survival = exposed @ after / (exposed @ before)
    return survival, exposed * scale @ (after - survival * before) ** 2 / (exposed @ before) ** 2


def _projected(potential: Cohort, breaks: Floats, rules: Rules) -> Floats:
    """Each interval's survival of a matched population that is withdrawn when the patients would have been.

    It is Chiang's estimate from the expected counts. If nobody is withdrawn, it is Ederer I's.
    """
    outcome, expected = potential.outcome, np.ones(len(breaks) - 1)
    if not len(expected):
        return expected
    intervals = rules.intervals._replace(breaks=breaks, closed="right", margins=np.zeros(len(expected)))
    fates = Fates.of(replace(outcome, event=np.zeros_like(outcome.event)), intervals)
    years = breaks / potential.units_per_year
    for k, (rows, at_start, at_end) in enumerate(rules.stretches(potential.lives, fates.last, years)):
        alive = outcome.weight[rows] * np.exp(-at_start) * (fates.first[rows] <= k)
        if alive.any():
            leaves, halfway = (fates.last[rows] == k) & fates.withdraws[rows], np.exp((at_start - at_end) / 2)
            withdrawn, dying = alive * leaves @ halfway, alive * leaves @ (1 - halfway)
            exposed, staying = alive.sum() - (withdrawn + dying) / 2, alive * ~leaves @ halfway**2
            root = np.sqrt(dying**2 / 4 + 4 * exposed * (staying + withdrawn / 2))
            expected[k] = ((root - dying / 2) / (2 * exposed)) ** 2
    return expected
