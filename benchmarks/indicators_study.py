"""How often the intervals of sparse cells hold the truth, and how often funnels and changes raise a false alarm.

Each cell is a sample from one population. The truth for merged cells is that of the full standard, so the bias of
merging counts against them.

Usage: python benchmarks/indicators_study.py [cells]
"""

import sys
from typing import NamedTuple

import numpy as np
import pandas as pd

from sksurvrel import ExpectedHazard, age_standard, funnel, survival_change, survival_indicators
from sksurvrel.datasets import load_ratetable, make_relative_survival

TABLE = load_ratetable("slovenia")
AGES = np.arange(15.025, 95, 0.05)
UNITS = 20


class Site(NamedTuple):
    """Ages at diagnosis are normal, and the excess hazard is `rate` at 70 and rises by 2% with each year of age."""

    rate: float
    mean_age: float
    spread: float
    standard: str

    def density(self, age: np.ndarray) -> np.ndarray:
        return np.exp(-(((age - self.mean_age) / self.spread) ** 2) / 2)

    def truth(self, time: float, *, standardised: bool) -> float:
        survival, share = np.exp(-self.rate * np.exp(0.02 * (AGES - 70)) * time), self.density(AGES)
        if not standardised:
            return np.average(survival, weights=share)
        weights = age_standard(self.standard)
        group = weights.index.get_indexer(AGES)
        return weights.to_numpy() @ (np.bincount(group, share * survival) / np.bincount(group, share))

    def table(self, sizes: np.ndarray, seed: int) -> pd.DataFrame:
        """The indicators of cells with these numbers of patients."""
        drawn = int(1.2 * sizes.sum() / self.density(AGES).mean())
        X, y = make_relative_survival(
            drawn, coef=[], age_coef=0.02, baseline_rate=self.rate, age_range=(15, 95), random_state=seed
        )
        kept = np.flatnonzero(np.random.default_rng([seed, 1]).random(drawn) < self.density(X["age"]))[: sizes.sum()]
        X = ExpectedHazard(TABLE).fit_transform(X.iloc[kept]).assign(cell=np.repeat(np.arange(len(sizes)), sizes))
        return survival_indicators(X, y[kept], "cell", [1, 5], standard=self.standard)


SITES = {
    "good": Site(0.03, 69, 11, "icss1"),
    "middling": Site(0.12, 70, 12, "icss1"),
    "poor": Site(0.45, 70, 11, "icss1"),
    "young": Site(0.06, 40, 18, "icss3"),
}


def coverage(n_cells: int) -> pd.DataFrame:
    rows = []
    for seed, (name, site) in enumerate(SITES.items()):
        table = site.table(np.resize([20, 40, 50, 60, 80, 100, 150], n_cells), seed)
        for (time, status), part in table.dropna(subset="estimate").groupby(["time", "status"]):
            truth = site.truth(time, standardised=status != "unstandardised")
            low, high = part["upper"] < truth, part["lower"] > truth
            found = (len(part), truth, part["estimate"].mean() - truth, 1 - (low | high).mean(), low.mean())
            rows.append((name, time, status, *found))
    return pd.DataFrame(rows, columns=["site", "time", "status", "cells", "truth", "bias", "covered", "too_low"])


def false_alarms(n_cells: int) -> pd.DataFrame:
    """The shares of units outside each limit, and of changes that are significant.

    `own_error_998` is for log-log limits from each unit's standard error as it stands, and includes estimates above 1.
    """
    rows = []
    for seed, (name, site) in enumerate(SITES.items(), start=10):
        table = site.table(np.resize(np.geomspace(60, 600, UNITS).astype(int), n_cells), seed)
        for position, (label, values) in enumerate(
            zip(["country", "unit"], divmod(table.pop("cell"), UNITS), strict=True)
        ):
            table.insert(position, label, values)
        units = funnel(table, "unit", overdispersion=False).query("compared")
        with np.errstate(all="ignore"):
            pooled = units["pooled"]
            units["own"] = (
                np.log(np.log(units["estimate"]) / np.log(pooled)) * pooled * np.log(pooled) / units["std_error"]
            )
        table["country"], period = divmod(table["country"], 2)
        table.insert(0, "period", period)
        changes = survival_change(table, allow_merged=True).query("comparable")
        for time, part in units.groupby("time"):
            shares = [(part[column] != "").mean() for column in ("outside_95", "outlier")]
            own = (~(part["own"].abs() < 3.09)).mean()
            rows.append(
                (name, time, len(part), *shares, own, (changes.loc[changes["time"] == time, "p_value"] < 0.05).mean())
            )
    return pd.DataFrame(
        rows, columns=["site", "time", "units", "outside_95", "outside_998", "own_error_998", "changes"]
    )


if __name__ == "__main__":
    cells = int(sys.argv[1]) if len(sys.argv) > 1 else 2000
    print(coverage(cells).round(3).to_string(index=False))
    print(false_alarms(cells).round(4).to_string(index=False))
