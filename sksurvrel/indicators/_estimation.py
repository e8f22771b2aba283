"""Estimating many cells of one period, fitting only the curves that the rule asks for."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sksurvrel._core.typing import Floats, Integers
from sksurvrel._core.units import DAYS_PER_YEAR, SAME_TIME
from sksurvrel._numerics.confidence import normal_quantile
from sksurvrel._numerics.knots import CurveValues
from sksurvrel.indicators._decision import NOT_FOLLOWED, Decision, Standing, decide
from sksurvrel.indicators._rule import SparseRule
from sksurvrel.indicators._standards import AgeWeights, Span
from sksurvrel.nonparametric._internal import (
    Recipe,
    Sample,
    Standard,
    Standardised,
    Standardiser,
    adjusted,
    curves_of_rows,
)


class CellPatients(NamedTuple):
    """The rows of a cell, its standard, and what is to be said of it at any time."""

    rows: Integers
    standard: AgeWeights
    notes: list[str]


class Indicator(NamedTuple):
    """A row of the table, after its labels."""

    time: float
    n: float
    deaths: float
    estimate: float
    std_error: float
    lower: float
    upper: float
    status: str
    reason: str
    n_risk: float
    n_outside: float
    standard: str
    age_groups: str
    unstable: bool
    warnings: str


class Estimation(NamedTuple):
    """What the cells of one period share. A cohort has `followable`, how long each patient could be followed."""

    estimator: Any
    recipe: Recipe
    sample: Sample
    times: Floats
    rule: SparseRule
    followable: Floats | None

    @property
    def brenner(self) -> bool:
        return self.recipe.sampling.standard_method == "brenner"

    def indicators(self, batch: Sequence[CellPatients]) -> list[list[Indicator]]:
        """Each round fits, all at once, the curves that the undecided cells are waiting for."""
        cells = [_Cell(self, patients) for patients in batch]
        while wanted := [(cell, span) for cell in cells for span in cell.awaited()]:
            rows = [cell.rows_of(span) for cell, span in wanted]
            parts = [cell.standard.weight(span) for cell, span in wanted]
            curves = curves_of_rows(self.estimator, self.recipe, self.sample, rows, parts, self.times)
            for (cell, span), curve in zip(wanted, curves, strict=True):
                cell.add(span, curve)
        return [cell.indicators() for cell in cells]


class _Cell:
    def __init__(self, shared: Estimation, patients: CellPatients) -> None:
        self.shared, self.standard, self.notes = shared, patients.standard, patients.notes
        sample, n_groups = shared.sample, len(self.standard.weights)
        self.rows = patients.rows
        self.position = self.standard.position(sample.cohort.lives.age[self.rows])
        self.outcome = outcome = sample.cohort.outcome[self.rows]
        if isinstance(sample.scale, np.ndarray):
            self.outcome = outcome = replace(outcome, weight=np.round(outcome.weight / sample.scale[self.rows], 12))

        def by_age(rows: Any) -> Floats:
            return np.bincount(self.position + 1, outcome.weight * rows, n_groups + 1).astype(float)

        # Those who enter after a time tell nothing of it. The first column is for ages outside the standard.
        self.at_diagnosis = by_age(outcome.entry == 0)[1:]
        self.counts = np.array(
            [by_age((outcome.entry < t * (1 - SAME_TIME)) | (outcome.entry == 0)) for t in shared.times]
        )
        self.deaths = [by_age(outcome.event & (outcome.time <= t * (1 + SAME_TIME)))[1:].sum() for t in shared.times]
        self.curves: dict[Span, Any] = {}
        self.standings: dict[Span, list[Standing]] = {}
        self.decisions: list[Decision | None] = [None] * len(shared.times)

    def rows_of(self, span: Span) -> Integers:
        return self.rows[self._within(span)]

    def awaited(self) -> list[Span]:
        """Decide what can be decided, and name the curves that the rest needs."""
        missing: set[Span] = set()
        for moment in [moment for moment, decision in enumerate(self.decisions) if decision is None]:

            def standings(spans: Sequence[Span], moment: int = moment) -> list[Standing] | None:
                # Brenner's method has one curve, so its age groups stand or fall together.
                spans = [(spans[0][0], spans[-1][1])] * len(spans) if self.shared.brenner else spans
                missing.update(absent := set(spans) - self.curves.keys())
                return None if absent else [self.standings[span][moment] for span in spans]

            counts = self.counts[moment, 1:]
            by_age = self.at_diagnosis if self.shared.brenner else counts
            self.decisions[moment] = decide(
                self.shared.rule,
                self.standard,
                counts.sum(),
                by_age,
                standings,
                some_outside=self.counts[moment, 0] > 0,
            )
        return sorted(missing)

    def add(self, span: Span, curve: Any) -> None:
        values, survival = self._values(curve, [curve]), curve.at_knots().estimate
        gap = self._first_gap(span, curve.knots[:-1][survival[:-1] == 0]) if self.outcome.entry.any() else np.inf
        self.curves[span] = curve
        self.standings[span] = [
            Standing(n_risk, bool(np.isfinite(estimate)), survival[-1] == 0, time * (1 - SAME_TIME) > gap)
            for time, n_risk, estimate, _ in zip(self.shared.times, *values[1:], strict=True)
        ]

    def indicators(self) -> list[Indicator]:
        decisions = [decision for decision in self.decisions if decision]
        estimates = {spans: self._estimate(spans) for spans in {decision.spans for decision in decisions} if spans}
        return [self._indicator(moment, each, estimates.get(each.spans)) for moment, each in enumerate(decisions)]

    def _values(self, curve: Any, parts: list[Any]) -> CurveValues:
        """A cell in which every patient has died stays at 0. To leave it out would make the other cells look better."""
        times = self.shared.times
        over = np.isclose(self.deaths, self.counts[:, 1:].sum(axis=1), rtol=1e-12)
        if over.any() and all(part.at_knots().estimate[-1] == 0 for part in parts):
            times = np.where(over, np.minimum(times, curve.knots[-1]), times)
        return curve.at(times)

    def _within(self, span: Span) -> Any:
        return (self.position >= span[0]) & (self.position < span[1])

    def _first_gap(self, span: Span, all_dead: Floats) -> float:
        """When delayed entry first leaves nobody at risk, or nobody alive, although others are still to enter."""
        rows = np.flatnonzero(self._within(span) & (self.outcome.weight > 0))
        entry, exit_ = self.outcome.entry[rows], self.outcome.time[rows]
        reached = exit_[entry == 0].max(initial=0.0)
        late = np.flatnonzero(exit_ > reached)
        late = late[np.argsort(entry[late])]
        covered = np.maximum.accumulate(np.append(reached, exit_[late]))[:-1]
        # A continuous entry time is never quite 0, so the first week is not held against a cohort.
        week = 7 / DAYS_PER_YEAR * self.shared.sample.cohort.units_per_year
        gaps = covered[entry[late] > np.where(covered == 0, week, covered * (1 + SAME_TIME))]
        return float(np.append(gaps, all_dead).min(initial=np.inf))

    def _estimate(self, spans: tuple[Span, ...]) -> tuple[Floats, float]:
        """At each time the number at risk, estimate, standard error and limits; and when one patient takes over."""
        recipe, weights = self.shared.recipe, np.array([self.standard.weight(span) for span in spans])
        if len(spans) == 1:
            parts = [curve := self.curves[spans[0]]]
        elif self.shared.brenner:
            brenner, inside = Standardiser(Standard.read(dict(enumerate(weights))), "brenner"), self.position >= 0
            sample = self.shared.sample[self.rows[inside]]
            merged = np.searchsorted([stop for _, stop in spans], self.position[inside], side="right")
            curve = recipe.curve(brenner.divide(sample, merged, brenner.count(sample.cohort.outcome, merged))[0])
            parts = [curve]
        else:
            parts = [self.curves[span] for span in spans]
            curve = Standardised(parts, weights, [self.standard.ages(span) for span in spans])
        values = adjusted(self._values(curve, parts), getattr(curve, "adjustments", None), "net")
        dominated = min((part.dominance.time for part in parts if part.dominance), default=np.inf)
        n_risk = values.n_risk * (values.time == self.shared.times)
        return np.array([n_risk, *values[2:], *recipe.limits(curve, values)]).T, dominated

    def _indicator(self, moment: int, decision: Decision, estimated: tuple[Floats, float] | None) -> Indicator:
        time, outside, n = self.shared.times[moment], self.counts[moment, 0], self.counts[moment, 1:].sum()
        status, reason, spans = decision
        n_risk, estimate, std_error, lower, upper = np.full(5, np.nan) if estimated is None else estimated[0][moment]
        if spans and not lower < upper:
            status, reason = "suppressed", NOT_FOLLOWED if np.isnan(estimate) else "the estimate has no interval"
        notes, doubts = list(self.notes), []
        if outside:
            ages = self.standard.ages((0, len(self.standard.weights)))
            notes.append(f"Patients to whose age the standard ({ages}) gives no weight are left out.")
        if estimated is None or status == "suppressed":
            spans, estimate, std_error, lower, upper = (), np.nan, np.nan, np.nan, np.nan
            entry, exit_, reached = self.outcome.entry, self.outcome.time, time * (1 - SAME_TIME)
            n_risk = self.outcome.weight[
                (self.position >= 0) & ((entry < reached) | (entry == 0)) & (exit_ >= reached)
            ].sum()
        else:
            implied = (upper - lower) / (2 * normal_quantile(self.shared.estimator.conf_level))
            doubts = _doubts(self.shared.rule, n_risk, std_error, implied, dominated=time >= estimated[1])
            if self.shared.followable is not None and self.shared.followable[self.rows].min() < time:
                notes.append("Not all of the cohort could be followed for this long, so this is a complete estimate.")
        return Indicator(
            *(time, n, self.deaths[moment], estimate, std_error, lower, upper, status, reason, n_risk, outside),
            standard=self.standard.name,
            age_groups=", ".join(map(self.standard.ages, spans)),
            unstable=bool(doubts),
            warnings=" ".join(doubts + notes),
        )


def _doubts(rule: SparseRule, n_risk: float, std_error: float, implied: float, *, dominated: bool) -> list[str]:
    """`implied` is the error that the interval's width stands for. An age group at 0 or 1 shows only in that."""
    most = rule.flag_std_error
    doubts = {
        f"The standard error is above {most:g}.": std_error > most,
        f"The interval is as wide as for a standard error above {most:g}.": implied > most >= std_error,
        f"Fewer than {rule.flag_at_risk:g} patients are at risk.": n_risk < rule.flag_at_risk,
        "One very old patient dominates the estimate.": dominated,
    }
    return [doubt for doubt, holds in doubts.items() if holds]
