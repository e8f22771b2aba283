import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import Pipeline

from sksurvrel import (
    CauseSpecificCox,
    CoxRegression,
    CumulativeIncidence,
    FineGrayRegression,
    Formula,
    competing_risks_outcome,
    predict_cumulative_incidence,
)
from sksurvrel._core.outcome import survival_array
from sksurvrel.metrics import incidence_brier_score, incidence_brier_scorer
from tests.competing.cohorts import MGUS_X, MGUS_Y, PEER, TIED, TIED_Y, constant_hazards

X = TIED[["x", "z"]]


@pytest.mark.parametrize("cause", [1, 2])
def test_without_covariates_it_is_the_binomial_variance_even_with_ties(cause):
    model, times = CumulativeIncidence().fit(X, TIED_Y), [*PEER["times"], TIED["time"].max()]
    incidence = model.predict_cumulative_incidence(X[:1], times, cause=cause)[0]
    np.testing.assert_allclose(incidence_brier_score(model, X, TIED_Y, times, cause=cause), incidence * (1 - incidence))


def test_censoring_does_not_move_it_and_the_right_model_wins():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=8000)})
    y, end = constant_hazards(rng, 0.3 * np.exp(data["x"]), 0.3 * np.exp(2 * data["x"]), 1e-9), rng.exponential(3, 8000)
    censored = survival_array(y["cause"] * (y["time"] < end), np.minimum(y["time"], end))
    right, wrong = (cls().fit(data, censored) for cls in (CauseSpecificCox, FineGrayRegression))
    squared_error = np.mean(
        (((y["time"] <= 2) & (y["cause"] == 1)) - right.predict_cumulative_incidence(data, 2).T) ** 2
    )
    assert incidence_brier_score(right, data, y, 2) == pytest.approx(squared_error)
    assert incidence_brier_score(right, data, censored, 2) == pytest.approx(squared_error, abs=0.005)
    assert incidence_brier_scorer([1, 2])(right, data, censored) > incidence_brier_scorer([1, 2])(wrong, data, censored)


def test_weights_labels_and_a_fold_without_the_cause():
    model, weight = FineGrayRegression().fit(X, TIED_Y), np.arange(len(X)) % 3
    rows = np.repeat(np.arange(len(X)), weight)
    weighted = incidence_brier_score(model, X, TIED_Y, [1, 5], sample_weight=weight)
    np.testing.assert_allclose(weighted, incidence_brier_score(model, X.iloc[rows], TIED_Y[rows], [1, 5]))
    fold = TIED_Y["cause"] > 1
    wanted = np.mean(model.predict_cumulative_incidence(X[fold], 5) ** 2)
    assert incidence_brier_score(model, X[fold], TIED_Y[fold], 5) == pytest.approx(wanted)

    names = {1: "a", 2: "b", 3: "c"}
    y, backward = (
        competing_risks_outcome(TIED["cause"], TIED["time"], censored=0, causes=dict(order))
        for order in (names.items(), reversed(names.items()))
    )
    model = CauseSpecificCox().fit(X, y)
    for cause in None, "a", 3:
        assert incidence_brier_score(model, X, backward, 5, cause=cause) == incidence_brier_score(model, X, y, 5)


def test_what_cannot_be_scored_is_refused():
    with pytest.raises(ValueError, match="has no predict_cumulative_incidence"):
        incidence_brier_score(CoxRegression(cause=1).fit(X, TIED_Y), X, TIED_Y, 5)
    with pytest.raises(ValueError, match="follow-up ended earlier"):
        incidence_brier_score(CumulativeIncidence("group").fit(TIED, TIED_Y), TIED, TIED_Y, TIED["time"].max())
    with pytest.raises(ValueError, match="ends at 2, before times 5"):
        incidence_brier_score(FineGrayRegression().fit(X, TIED_Y), X[:2], survival_array([1, 0], [1, 2]), 5)


def test_both_scores_choose_among_models_in_parallel_with_labels():
    y = competing_risks_outcome(MGUS_Y["cause"], MGUS_Y["time"], censored=0, causes={1: "progression", 2: "death"})
    grid = {"formula__formula": ["sex", "age + sex"], "model": [FineGrayRegression("death"), CauseSpecificCox("death")]}
    pipeline = Pipeline([("formula", Formula("sex")), ("model", FineGrayRegression())])
    for scoring, floor in (None, 0.63), (incidence_brier_scorer([2, 5, 10]), -0.2):
        folds = KFold(2, shuffle=True, random_state=0)
        search = GridSearchCV(pipeline, grid, scoring=scoring, cv=folds, n_jobs=2, error_score="raise").fit(MGUS_X, y)
        assert search.best_params_["formula__formula"] == "age + sex"
        assert search.best_score_ > floor
        assert predict_cumulative_incidence(search, MGUS_X, 10).mean() == pytest.approx(0.53, abs=0.02)
