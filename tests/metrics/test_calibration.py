import numpy as np
import pandas as pd

from sksurvrel import EsteveRegression, NetSurvival, predict_net_survival
from sksurvrel.metrics import net_calibration
from tests.helpers import attach
from tests.metrics.cohorts import attached, pipeline, simulate, survival_of, true_risk


def test_a_few_distinct_predictions_are_the_groups(colorectal):
    X, y = colorectal
    model = pipeline("stage", EsteveRegression()).fit(X, y)
    table = net_calibration(model, X, y, 3, conf_level=0.9, conf_type="plain")
    by_stage = NetSurvival(by="stage", conf_level=0.9, conf_type="plain").fit(attach(X), y).summary(3)
    by_stage["n"] = X.stage.value_counts(sort=False).to_numpy()
    by_stage["predicted"] = pd.Series(predict_net_survival(model, X, 3)[:, 0]).groupby(X.stage.cat.codes).mean()
    wanted = by_stage.sort_values("predicted", ascending=False, ignore_index=True).assign(group=[1, 2, 3, 4])
    assert list(table) == ["group", "time", "n", "predicted", "n_risk", "estimate", "std_error", "lower", "upper"]
    pd.testing.assert_frame_equal(table, wanted[list(table)])


def test_the_truth_is_calibrated_and_an_overconfident_model_is_not():
    X, y, _ = attached(10_000)
    table = net_calibration(survival_of(true_risk(X), [1, 5]), X, y, [1, 5])
    assert table.n.tolist() == [2000] * 10
    assert (abs(table.predicted - table.estimate) < 3 * table.std_error).all()
    table = net_calibration(survival_of(2 * true_risk(X), [5]), X, y, 5)
    assert table.predicted.iloc[0] > table.upper.iloc[0]
    assert table.predicted.iloc[-1] < table.lower.iloc[-1]


def test_whole_weights_equal_repeated_rows():
    X, y, _ = simulate(500)
    model = pipeline("x0", EsteveRegression()).fit(X, y)
    weight = np.random.default_rng(0).integers(0, 4, len(y))
    rows = np.repeat(np.arange(len(y)), weight)
    pd.testing.assert_frame_equal(
        net_calibration(model, X, y, [1, 2], n_groups=3, sample_weight=weight),
        net_calibration(model, X.iloc[rows], y[rows], [1, 2], n_groups=3),
    )
