import numpy as np
import pytest
from sklearn.exceptions import NotFittedError, UndefinedMetricWarning
from sksurv.linear_model import CoxPHSurvivalAnalysis

from sksurvrel import EsteveRegression, NetSurvival
from sksurvrel.metrics import _log_likelihood, log_likelihood, log_likelihood_scorer
from tests.helpers import YEAR, attach, constant_table, design, outcome, random_cohort
from tests.metrics.cohorts import attached, pipeline, simulate


@pytest.mark.parametrize(("unit", "per_year"), [("years", 1), ("days", YEAR)])
def test_equals_a_sum_by_hand(unit, per_year, monkeypatch):
    monkeypatch.setattr(_log_likelihood, "_BATCH", 64)
    X, y, weight, entry = random_cohort(0, 200, ties=True)
    X = design(X, ["x"], constant_table(0.02), time_unit=unit)
    scaled = outcome(y["event"], y["time"] * per_year)
    model = EsteveRegression([0, 6 * per_year]).fit(X[:100], scaled[:100])
    hazard = 0.02 + np.exp(model.baseline_coef_[0] + model.coef_[0] * X.x)
    terms = (y["event"] & (y["time"] <= 1)) * np.log(hazard) - hazard * (np.minimum(y["time"], 1) - entry)
    found = log_likelihood_scorer.until(per_year)(model, X, scaled, sample_weight=weight, entry=entry * per_year)
    assert found == pytest.approx(np.average(terms, weights=weight * (entry < 1)))


def test_the_true_model_scores_best():
    (X, y, _), (X_new, y_new, _) = simulate(3000), simulate(10_000, 1)
    formulas = ["x0 + x1", "x0", "age", "(x0 + x1 + age + sex)**3"]
    scores = [log_likelihood(pipeline(formula, EsteveRegression()).fit(X, y), X_new, y_new) for formula in formulas]
    assert np.argmax(scores) == 0


def test_every_model_is_scored_on_the_same_follow_up():
    X, y, _ = simulate(500, ratetable=constant_table(0.02))
    X = design(X, ["x0"], constant_table(0.02))
    short = EsteveRegression([0, 2]).fit(X, y)
    with pytest.raises(ValueError, match=r"ends at 2 years, but \d+ of 500.*log_likelihood_scorer.until\(2\)"):
        log_likelihood(short, X, y)
    assert 500 * log_likelihood(short, X, y, tau=2) == pytest.approx(short.log_likelihood_)
    # A few who outlast the model keep its last hazard.
    hazard = 0.02 + short.predict_excess_hazard(X[:15], 2)[:, 0]
    wanted = np.mean(y["event"][:15] * np.log(hazard) - hazard * y["time"][:15])
    assert log_likelihood(short, X[:15], y[:15]) == pytest.approx(wanted)


def test_an_impossible_death_warns():
    X, y, _ = simulate(300)
    X = design(X, ["x0"], constant_table(0))
    with pytest.warns(UndefinedMetricWarning, match="minus infinity"):
        assert log_likelihood(EsteveRegression().fit(X, y), X.assign(x0=-1e6), y) == -np.inf


def test_a_step_function_has_no_density():
    X, y, _ = simulate(300)
    for model, data in [(NetSurvival(), attach(X)), (CoxPHSurvivalAnalysis(), X[["x0"]])]:
        with pytest.raises(ValueError, match="no density.*net Brier score"):
            log_likelihood(model.fit(data, y), data, y)


def test_an_unfitted_model_says_so():
    X, y, _ = attached(50)
    with pytest.raises(NotFittedError):
        log_likelihood(EsteveRegression(), X, y)
