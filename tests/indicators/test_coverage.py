"""Merged cells in simulation, against the known truth of the full standard."""

import numpy as np

from sksurvrel import ExpectedHazard, survival_indicators
from sksurvrel.datasets import make_relative_survival
from tests.error_bands import assert_standard_normal
from tests.indicators.registries import TABLE


def test_the_intervals_of_merged_cells_cover():
    n_cells, size = 400, 120
    X, y = make_relative_survival(n_cells * size, coef=[], age_coef=0.02, age_range=(44.5, 85), random_state=0)
    X = ExpectedHazard(TABLE).fit_transform(X).assign(cell=np.arange(len(X)) % n_cells)
    merged = survival_indicators(X, y, "cell", 3, standard="icss1").query("status == 'merged'")
    assert len(merged) > 0.95 * n_cells

    ages = [np.linspace(*edges, 1000) for edges in [(44.5, 45), (45, 55), (55, 65), (65, 75), (75, 85)]]
    truth = np.exp(-0.2 * 3 * np.exp(0.02 * (np.array(ages) - 70))).mean(axis=1) @ [0.07, 0.12, 0.23, 0.29, 0.29]
    assert_standard_normal(((merged["estimate"] - truth) / merged["std_error"]).to_numpy())
    assert 0.92 < ((merged["lower"] < truth) & (truth < merged["upper"])).mean() < 0.98
