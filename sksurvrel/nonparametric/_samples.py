"""The patients behind each curve: within a period, by group, and by age for a standard."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from sksurvrel._core.groups import Groups
from sksurvrel._core.messages import DataWarning, refuse_rows, show, show_some, warn
from sksurvrel._core.outcome import Outcome
from sksurvrel._core.typing import Floats, Integers, Rows
from sksurvrel.nonparametric._standardised import Standardised
from sksurvrel.population._cohort import Cohort
from sksurvrel.population._lives import INSTANT

_HOW_TO_MERGE = 'Merge age groups, as in standard=age_standard("icss1", ages=[15, 55, 65, 75])'


@dataclass(frozen=True, eq=False)
class Sample:
    """Rows with a weight of 0 are in `cohort` or in `potential` only as a place holder for the other."""

    cohort: Cohort
    # Ederer I and Hakulinen: the follow-up there would have been, had nobody died.
    potential: Outcome | None = None
    # Brenner's factor, which is already in the weights and is no frequency.
    scale: Floats | float = 1.0
    # The sample's weight in a standard.
    part: float = 1.0

    def __getitem__(self, rows: Rows) -> Self:
        return replace(self, cohort=self.cohort[rows], potential=self.potential and self.potential[rows])

    def observed(self) -> tuple[Cohort, Floats | float]:
        """Those who are at risk at some time, and their `scale`."""
        present = self.cohort.outcome.weight > 0
        if present.all():
            return self.cohort, self.scale
        return self.cohort[present], self.scale[present] if isinstance(self.scale, np.ndarray) else self.scale

    def projected(self) -> Cohort:
        """The potential follow-up, as far as anyone was really followed."""
        assert self.potential is not None
        outcome = self.cohort.outcome
        potential = self.potential.censored_at(outcome.time[outcome.weight > 0].max())
        present = (potential.weight > 0) & ((potential.entry < potential.time) | (potential.entry == 0))
        return replace(self.cohort, outcome=potential)[present]

    def scaled(self, scale: Floats) -> Self:
        def weighted(outcome: Outcome) -> Outcome:
            return replace(outcome, weight=outcome.weight * scale)

        cohort = replace(self.cohort, outcome=weighted(self.cohort.outcome))
        return replace(self, cohort=cohort, potential=self.potential and weighted(self.potential), scale=scale)


def age_groups(sample: Sample, standard: pd.Series, index: pd.Index) -> Integers:
    """Each patient's position in the standard. `index` labels the rows."""
    edges, age = np.append(standard.index.left, standard.index.right[-1]), sample.cohort.lives.age
    position = np.searchsorted(edges, age + INSTANT, side="right") - 1
    refuse_rows(
        (position < 0) | (position >= len(standard)),
        pd.Series(age, index=index),
        f"The standard covers {_name_ages(edges[0], edges[-1])}, and the age at diagnosis is outside it",
        "Remove those patients, or give a standard that covers them.",
    )
    unweighted = standard.to_numpy()[position] == 0
    if unweighted.any():
        warn(
            f"{np.count_nonzero(unweighted)} patients, aged {age[unweighted].min():.0f} to "
            f"{age[unweighted].max():.0f}, are in age groups to which the standard gives no weight. They do not count.",
            DataWarning,
        )
    return position


def standardise(
    build: Callable[[Sample], Any], sample: Sample, position: Integers, standard: pd.Series, method: str, name: str
) -> Any:
    """One group's curve. `position` holds its patients' age groups."""
    weights, outcome = standard.to_numpy(), sample.cohort.outcome
    ages = [_name_ages(interval.left, interval.right) for interval in standard.index]
    # Those who enter late are survivors, whose ages no longer show the distribution at diagnosis.
    counted = outcome.weight * (outcome.entry == 0) if method == "brenner" else outcome.weight
    found = np.bincount(position, counted, len(weights))
    if empty := [ages[group] for group in np.flatnonzero((found == 0) & (weights > 0))]:
        followed = " followed from diagnosis" if method == "brenner" and outcome.entry.any() else ""
        raise ValueError(
            f"There are no patients{followed} at {', '.join(empty)} in {name}, so it cannot be standardised to "
            f"weights that include them. {_HOW_TO_MERGE}, or use larger groups."
        )
    if method == "brenner":
        rows = np.flatnonzero(weights[position] > 0)
        return build(sample[rows].scaled(weights[position[rows]] / found[position[rows]] * found[weights > 0].sum()))
    used = np.flatnonzero(weights)
    parts = [build(replace(sample[np.flatnonzero(position == group)], part=weights[group])) for group in used]
    return Standardised(parts, weights[used], [ages[group] for group in used])


def refuse_unobserved(groups: Groups, codes: Integers, weight: Floats, period: Any) -> None:
    """Name the groups that have no follow-up within the period."""
    if empty := [groups.name(g) for g in np.flatnonzero(np.bincount(codes, weight, len(groups)) == 0).tolist()]:
        raise ValueError(
            f"Nobody in {show_some(empty)} is under follow-up during the period {show(period)}. "
            "Check its dates, or remove those patients."
        )


def _name_ages(start: float, stop: float) -> str:
    return f"ages {show(start)} and over" if stop == np.inf else f"ages {show(start)} to under {show(stop)}"
