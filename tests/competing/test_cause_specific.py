import numpy as np
import pandas as pd
import pytest
from sklearn.pipeline import make_pipeline

from sksurvrel import CauseSpecificCox, CoxRegression, Formula, competing_risks_outcome, predict_cumulative_incidence
from sksurvrel.proportional import _incidence
from tests.competing.cohorts import PEER, TIED, TIED_Y, constant_hazards

NEW = pd.DataFrame(PEER["new"])
LABELLED = competing_risks_outcome(TIED["cause"], TIED["time"], censored=0, causes={1: "a", 2: "b", 3: "c"})


def test_equals_the_multi_state_model_of_r_with_ties_and_delayed_entry():
    model = CauseSpecificCox(ties="breslow").fit(TIED[["x", "z"]], TIED_Y, entry=TIED["entry"])
    np.testing.assert_allclose(model.summary()["coef"], PEER["cause_specific"]["coef"], atol=1e-7)
    found = [model.predict_cumulative_incidence(NEW[["x", "z"]], PEER["times"], cause=cause) for cause in (1, 2, 3)]
    np.testing.assert_allclose(found, PEER["cause_specific"]["states"][1:], atol=1e-7)


def test_incidences_and_survival_sum_to_one_in_each_stratum():
    X = TIED[["x", "z", "stratum"]]
    model = CauseSpecificCox(strata="stratum").fit(X, LABELLED)
    times = model.unique_times_
    total = sum(model.predict_cumulative_incidence(X, times, cause=cause) for cause in "abc")
    followed = times <= TIED.groupby("stratum")["time"].transform("max").to_numpy()[:, None]
    assert not followed.all()
    survival = model.predict_survival_function(X, return_array=True)
    np.testing.assert_allclose(total + survival, np.where(followed, 1, np.nan))


def test_each_cause_may_have_its_own_covariates():
    model = CauseSpecificCox("b", covariates={"b": "group", 3: []})
    fitted = make_pipeline(Formula("C(group) + x"), model).fit(TIED, LABELLED)
    assert model.summary().index.get_level_values("cause").tolist() == ["a"] * 3 + ["b"] * 2
    alone = make_pipeline(Formula("C(group)"), CoxRegression(cause="b")).fit(TIED, LABELLED)
    pd.testing.assert_frame_equal(model.summary().loc["b"], alone[-1].summary())
    at_end = predict_cumulative_incidence(fitted, TIED, TIED["time"].max())[:, 0]
    np.testing.assert_allclose(fitted.predict(TIED), np.log(-np.log1p(-at_end)))
    for covariates, message in ({"d": "x"}, "no cause 'd'"), (["x"], "must be a dict"), ({1: "x", "a": "x"}, "both"):
        with pytest.raises(ValueError, match=message):
            CauseSpecificCox(covariates=covariates).fit(TIED[["x"]], LABELLED)


def test_a_fold_without_a_cause_predicts_none_of_it():
    fold = TIED_Y["cause"] != 2
    model = CauseSpecificCox(3).fit(TIED[["x"]][fold], LABELLED[fold])
    assert list(model.models_) == ["a", "c"]
    assert model.predict_cumulative_incidence(NEW[["x"]], [1, 5], cause="b").tolist() == [[0, 0], [0, 0]]
    with pytest.raises(ValueError, match="end of the follow-up"):
        model.predict_cumulative_incidence(NEW[["x"]], 1000)


def test_a_large_cohort_gives_the_truth_and_merging_steps_changes_little(monkeypatch):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(20_000, 1))
    model = CauseSpecificCox().fit(X, constant_hazards(rng, 0.3 * np.exp(X[:, 0]), 0.2 * np.exp(-0.5 * X[:, 0])))
    new, times = np.linspace(-6, 6, 25)[:, None], np.array([0, 0.1, 1, 5])
    first, second = 0.3 * np.exp(new), 0.2 * np.exp(-0.5 * new)
    merged = model.predict_cumulative_incidence(new, times)
    truth, usual = first / (first + second) * -np.expm1(-(first + second) * times), np.abs(new[:, 0]) <= 2
    np.testing.assert_allclose(merged[usual], truth[usual], atol=0.025)
    np.testing.assert_allclose(model.predict_cumulative_incidence(new[[3]], times), merged[[3]], rtol=1e-12)
    monkeypatch.setattr(_incidence, "_MANY_STEPS", np.inf)
    assert 0 < np.abs(model.predict_cumulative_incidence(new, times) - merged).max() < 1e-6


def test_runs_of_steps_stay_few_and_right_for_any_risk_and_with_heaped_times(monkeypatch):
    rng = np.random.default_rng(0)
    steps = (rng.integers(3, size=5000) == np.arange(3)[:, None]) / np.arange(5000, 0, -1)
    steps[1, :2000], steps[:, ::700] = 0, 0.05
    cumulative = np.column_stack([np.zeros(3), steps.cumsum(axis=1)])
    cumulative /= cumulative[:, -1:]
    risk, positions = np.exp(rng.normal(size=(60, 3)) * np.repeat([1, 4, 200], 20)[:, None]), np.array([0, 900, 5000])
    sizes, accumulate = [], _incidence._accumulate
    monkeypatch.setattr(_incidence, "_accumulate", lambda *given: sizes.append(len(given[-1])) or accumulate(*given))
    _incidence.incidence(np.full((1, 3), 100.0), cumulative, 0, positions)
    assert sizes[0] < 500
    for cause in range(3):
        exact = accumulate(risk, cumulative, cause, positions, np.arange(5001))
        np.testing.assert_allclose(_incidence.incidence(risk, cumulative, cause, positions), exact, atol=1e-5)
