"""What the scores mean for each family of models."""

import numpy as np
import pytest
from sklearn.model_selection import GridSearchCV

import sksurvrel
from sksurvrel import CoxRegression, EsteveRegression, Formula, competing_risks_outcome, metrics
from tests.helpers import attach, design, outcome
from tests.metrics.cohorts import attached, pipeline, simulate

ADDITIVE = [
    sksurvrel.EsteveRegression(),
    sksurvrel.PoissonExcessRegression(),
    sksurvrel.HakulinenTenkanenRegression(),
    sksurvrel.SplineExcessRegression(),
    sksurvrel.RoystonParmarRegression(),
]
ALL_CAUSE = [CoxRegression(), sksurvrel.AndersenRegression(), sksurvrel.TransformedTimeRegression()]


def test_only_harrells_concordance_rewards_age_for_population_mortality():
    X, y, _ = simulate(8000)
    scoring = {
        "harrell": lambda model, X, y: model.score(X, y),
        "concordance": metrics.net_concordance_scorer(5),
        "brier": metrics.net_brier_scorer([1, 3, 5]),
    }
    grid = [
        {"coxregression": [CoxRegression()], "formula__formula": ["x0 + x1 + age", "x0 + x1"]},
        {"coxregression": [EsteveRegression()]},
    ]
    search = GridSearchCV(pipeline("x0 + x1", CoxRegression()), grid, scoring=scoring, refit=False, cv=2).fit(X, y)
    harrell, concordance, brier = (search.cv_results_[f"mean_test_{name}"] for name in scoring)
    assert harrell[0] > max(harrell[1:]) + 0.02
    assert concordance[0] < min(concordance[1:]) - 0.02
    assert np.argmax(brier) == 2


@pytest.mark.parametrize("model", ADDITIVE + ALL_CAUSE, ids=repr)
def test_colorectal_mean_prediction_is_near_pohar_perme(model, colorectal):
    X, y = colorectal
    table = metrics.net_calibration(pipeline("stage + age + sex", model).fit(X, y), X, y, [1, 3, 5], n_groups=1)
    np.testing.assert_allclose(table.predicted, table.estimate, atol=0.015)


@pytest.mark.parametrize(
    "model", [*ADDITIVE[::3], sksurvrel.RoystonParmarRegression(fit_population_factor=True)], ids=repr
)
def test_on_the_training_data_the_likelihood_is_the_models_own(model):
    X, y, _ = simulate(1500, baseline_shape=0.6)
    y["time"][np.flatnonzero(y["event"])[:3]] = 0
    X, entry = design(X, ["x0"]), y["time"] / 2 * (np.arange(1500) % 3 == 0)
    model.fit(X, y, entry=entry)
    assert 1500 * metrics.log_likelihood(model, X, y, entry=entry) == pytest.approx(model.log_likelihood_)


@pytest.mark.parametrize("model", [*ALL_CAUSE, EsteveRegression(fit_population_factor=True)], ids=repr)
def test_all_cause_survival_over_expected_stands_for_net_survival(model):
    X, y, _ = attached(1000)
    X = Formula("x0 + age").fit_transform(X)
    survival = np.array([curve(5) for curve in model.fit(X, y).predict_survival_function(X)])
    implied = survival / X["expected_hazard"].array.survival(5)
    assert metrics.net_brier_score(model, X, y, 5) == pytest.approx(metrics.net_brier_score(implied, X, y, 5))
    by_survival = metrics.net_concordance(model, X, y, 5, ranking="net_survival")
    assert by_survival == pytest.approx(metrics.net_concordance(-implied, X, y, 5))


def test_a_model_of_one_cause_has_no_all_cause_survival():
    X, y, net_times = simulate(300)
    X = attach(X)[["x0", "expected_hazard"]]
    status = np.where(y["event"], np.where(net_times == y["time"], "cancer", "other"), "alive")
    causes = competing_risks_outcome(status, y["time"], censored="alive")
    model = CoxRegression(cause="cancer").fit(X, causes)
    with pytest.raises(ValueError, match="one kind of event"):
        metrics.net_concordance(model, X, causes, 4)
    assert metrics.net_concordance(model, X, outcome(y["event"], y["time"]), 4) > 0.6
    with pytest.raises(ValueError, match="the cause 'cancer' alone"):
        metrics.net_brier_score(model, X, y, 4)
