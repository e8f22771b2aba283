import json

import numpy as np
import pytest
from sklearn.pipeline import make_pipeline

from sksurvrel import (
    CoxRegression,
    EsteveRegression,
    Formula,
    brownian_bridge_test,
    martingale_residuals,
    schoenfeld_residuals,
    schoenfeld_test,
)
from sksurvrel.datasets import load_colorectal, load_mgus
from tests.helpers import DATA, YEAR, outcome
from tests.proportional.reference import colorectal_design

COLORECTAL = json.loads((DATA / "colorectal_diagnostics.json").read_text())
SURVIVAL = json.loads((DATA / "diagnostics.json").read_text())


def test_colorectal_agrees_with_cox_zph():
    X, y = colorectal_design()
    test, peer = schoenfeld_test(CoxRegression().fit(X, y), X, y, by_column=True), COLORECTAL["schoenfeld_cox"]
    np.testing.assert_allclose(test.table[["statistic", "df"]].T, [peer["chisq"], peer["df"]], rtol=1e-7)
    np.testing.assert_allclose(test.table.p_value, peer["p"], rtol=1e-5)
    assert (test.statistic, test.df, test.p_value) == tuple(test.table.loc["global"].iloc[:3])


@pytest.mark.parametrize(("key", "model"), [("cox", CoxRegression()), ("esteve", EsteveRegression(range(6)))])
def test_colorectal_bridges_agree_with_relsurv(key, model):
    X, y = colorectal_design()
    test, peer = brownian_bridge_test(model.fit(X, y), X, y), COLORECTAL["brownian_bridge"][key]
    # relsurv's global statistic for the additive model, 9.66, is not that of the definition.
    wanted = peer["max"] if key == "cox" else [*peer["max"][:-1], 2.34]
    np.testing.assert_allclose(test.table.statistic, wanted, atol=0.03)
    assert test.table.p_value["sex[female]"] == pytest.approx(peer["p"][4], rel=0.03)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("case", list(SURVIVAL["efron"]))
def test_tests_and_residuals_agree_with_survival(case, ties):
    X, y = (part[::10] for part in load_colorectal(max_follow_up=1826 / YEAR))
    row, months = np.arange(len(y)), np.ceil(np.round(y["time"] * YEAR) / 30)
    y, strata = outcome(y["event"], months), "site" if "strata" in case else None
    X = Formula("stage + I((age - 70) / 10)", keep=strata).fit_transform(X)
    weight = 1 + row % 3 * ("weights" in case)
    given = {"sample_weight": weight, "entry": np.floor(months * (row % 4) / 5) * ("entry" in case)}
    model = CoxRegression(ties, strata=strata).fit(X, y, **given)
    test = schoenfeld_test(model, X, y, by_column=True, **given)

    def by_month(residuals):
        return residuals.mul(test.weights, axis=0).groupby("time").sum().iloc[[0, 1, 11, 29]]

    found = {
        transform: schoenfeld_test(model, X, y, transform, **given).table.statistic
        for transform in ("km", "rank", "identity", "log")
    } | {
        "by_column": test.table.statistic,
        "correlation": test.correlation,
        "schoenfeld": by_month(schoenfeld_residuals(model, X, y, **given)),
        "scaled": by_month(schoenfeld_residuals(model, X, y, scaled=True, **given)),
        "martingale": np.repeat(martingale_residuals(model, X, y, **given), weight)[:12],
    }
    for name, peer in SURVIVAL[ties][case].items():
        np.testing.assert_allclose(found[name], peer, rtol=1e-6, err_msg=name)


def test_one_cause_agrees_with_survival():
    X, y = load_mgus(competing_risks=True)
    model = make_pipeline(Formula("age + sex"), CoxRegression(cause=1)).fit(X, y)
    np.testing.assert_allclose(schoenfeld_test(model, X, y).table.statistic, SURVIVAL["cause"], rtol=1e-6)
