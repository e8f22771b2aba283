import tracemalloc

import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import ConvergenceWarning
from sklearn.pipeline import make_pipeline
from sksurv.linear_model import CoxPHSurvivalAnalysis

from sksurvrel import (
    CumulativeIncidence,
    FineGrayRegression,
    Formula,
    competing_risks_outcome,
    likelihood_ratio_test,
    predict_cumulative_incidence,
)
from sksurvrel._core.outcome import survival_array
from tests.competing.cohorts import (
    MGUS,
    MGUS_X,
    MGUS_Y,
    PEER,
    STOMACH,
    STOMACH_Y,
    TIED,
    TIED_Y,
    proportional_subdistribution,
)

COVARIATES = TIED[["x", "z"]]
NEW = pd.DataFrame(PEER["new"])[["x", "z"]]


def test_stomach_cancer():
    model = FineGrayRegression().fit((STOMACH[["sex"]] == "female"), STOMACH_Y)
    assert model.summary().loc["sex", ["coef", "std_error"]].tolist() == pytest.approx([-0.269952, 0.392077], abs=1e-6)
    assert model.log_likelihood_ == pytest.approx(-89.0305, abs=5e-5)


def test_mgus():
    model = FineGrayRegression().fit(MGUS_X[["age"]].assign(male=MGUS_X["sex"] == "male"), MGUS_Y)
    for column in "coef", "std_error":
        np.testing.assert_allclose(model.summary()[column], MGUS["fine_gray"][column], rtol=1e-7)
    assert model.log_likelihood_ == pytest.approx(MGUS["fine_gray"]["log_likelihood"], rel=1e-9)


@pytest.mark.parametrize(("key", "by"), [("fine_gray", []), ("fine_gray_by_group", ["group"])])
def test_equals_crr_with_heavy_ties(key, by):
    peer, model = PEER[key], FineGrayRegression(censoring_by=by).fit(TIED[["x", "z", *by]], TIED_Y)
    np.testing.assert_allclose(model.coef_, peer["coef"], atol=1e-10)
    assert model.log_likelihood_ == pytest.approx(peer["log_likelihood"], rel=1e-11)
    np.testing.assert_allclose(model.schoenfeld_residuals_.groupby("time").sum(), peer["residuals"], atol=1e-9)
    new = NEW.assign(**dict.fromkeys(by, 1))
    np.testing.assert_allclose(model.predict_cumulative_incidence(new, peer["time"]), peer["incidence"], atol=1e-10)
    if not by:
        np.testing.assert_allclose(model.covariance_, peer["covariance"], rtol=1e-9)


def paper_covariance(x, cause, time, group, coef, *, own_events_only):
    """Fine and Gray's sandwich, with arrays of patients by times."""
    grid = np.unique(time)
    at_risk, exits = time[:, None] >= grid, time[:, None] == grid
    same = (group[:, None] == group) * 1.0
    n_risk = np.maximum(same @ at_risk, 1)
    censoring = same @ (exits & (cause == 0)[:, None]) / n_risk
    before = np.cumprod(np.column_stack([np.ones(len(time)), 1 - censoring[:, :-1]]), axis=1)
    risk = np.where(at_risk, 1, (cause > 1)[:, None] * before / before[exits][:, None]) * np.exp(x @ coef)[:, None]
    share, events = risk / risk.sum(axis=0), exits & (cause == 1)[:, None]
    centred = x[:, None] - share.T @ x
    information = np.einsum("it,itp,itq->pq", share * events.sum(axis=0), centred, centred)
    scores = np.einsum("it,itp->ip", events - share * events.sum(axis=0), centred)
    counted = share * (same @ events if own_events_only else events.sum(axis=0))
    later = np.cumsum((counted[:, :, None] * centred)[:, ::-1], axis=1)[:, ::-1] * ~at_risk[:, :, None]
    martingale = exits * (cause == 0)[:, None] - at_risk * censoring
    scores += np.einsum("it,itp->ip", martingale / n_risk, np.tensordot(same, later, 1))
    influence = scores @ np.linalg.inv(information)
    return influence.T @ influence


def test_censoring_groups_follow_the_paper_where_crr_leaves_out_other_groups_events():
    model = FineGrayRegression(censoring_by="group").fit(TIED[["x", "z", "group"]], TIED_Y)
    data = COVARIATES.to_numpy(), TIED_Y["cause"], TIED_Y["time"], TIED["group"].to_numpy(), model.coef_
    np.testing.assert_allclose(model.covariance_, paper_covariance(*data, own_events_only=False), rtol=1e-9)
    crr = PEER["fine_gray_by_group"]["covariance"]
    np.testing.assert_allclose(crr, paper_covariance(*data, own_events_only=True), rtol=1e-9)


def test_a_censoring_at_time_zero_counts_like_any_other():
    start = TIED_Y["time"].min()
    assert {0, 2} <= set(TIED_Y["cause"][TIED_Y["time"] == start])
    model = FineGrayRegression().fit(COVARIATES, survival_array(TIED_Y["cause"], TIED_Y["time"] - start))
    np.testing.assert_allclose(model.coef_, PEER["fine_gray"]["coef"], atol=1e-10)
    np.testing.assert_allclose(model.covariance_, PEER["fine_gray"]["covariance"], rtol=1e-9)


def test_without_censoring_its_groups_change_nothing_though_one_ends_early():
    rows = ((TIED["cause"] > 0) & ((TIED["group"] > 1) | (TIED["time"] <= TIED["time"].median()))).to_numpy()
    grouped = FineGrayRegression(censoring_by="group").fit(TIED.loc[rows, ["x", "z", "group"]], TIED_Y[rows])
    pd.testing.assert_frame_equal(grouped.summary(), FineGrayRegression().fit(COVARIATES[rows], TIED_Y[rows]).summary())


def test_residuals_of_tied_events_keep_the_order_of_the_rows():
    residuals = FineGrayRegression().fit(COVARIATES, TIED_Y).schoenfeld_residuals_
    events = TIED.query("cause == 1").sort_values("time", kind="stable")
    means = events["x"].to_numpy() - residuals["x"]
    np.testing.assert_allclose(means, means.groupby("time").transform("first"), atol=1e-12)


@pytest.mark.parametrize("delayed", [False, True])
def test_the_variance_is_the_sum_of_squared_derivatives_by_each_weight(delayed):
    rng = np.random.default_rng(1)
    X = pd.DataFrame({"x": rng.normal(size=80), "group": np.arange(80) % 2})
    y = proportional_subdistribution(rng, np.exp(X["x"].to_numpy()), 0.3 + X["group"].to_numpy())
    entry = np.minimum(y["time"], 0.5) * rng.random(80) * (rng.random(80) < 0.6) * delayed
    # The formula drops terms of the order of one censored patient's share of the risk set.
    weight = np.where(y["cause"] == 0, 0.3, 1.0)

    def fit(change):
        return FineGrayRegression(censoring_by="group").fit(X, y, weight + change, entry)

    model = fit(0)
    slopes = np.array([fit(1e-6 * row).coef_[0] - model.coef_[0] for row in np.eye(80)]) / 1e-6
    assert model.covariance_[0, 0] == pytest.approx(weight @ slopes**2, rel=2e-4)


def test_with_one_cause_it_is_cox_with_breslow_ties():
    y = survival_array(TIED_Y["cause"] > 0, TIED_Y["time"])
    cox = CoxPHSurvivalAnalysis(ties="breslow", tol=1e-14).fit(COVARIATES, y)
    model = FineGrayRegression().fit(COVARIATES, y)
    np.testing.assert_allclose(model.coef_, cox.coef_, rtol=1e-7)
    wanted = 1 - cox.predict_survival_function(NEW, return_array=True)
    np.testing.assert_allclose(model.predict_cumulative_incidence(NEW, cox.unique_times_), wanted, rtol=1e-7)


def test_without_covariates_its_hazard_gives_the_aalen_johansen_curve_under_delayed_entry():
    rng = np.random.default_rng(0)
    y = proportional_subdistribution(rng, np.ones(200), 0.5)
    entry = y["time"] * rng.random(200) * (rng.random(200) < 0.5)
    X, times = pd.DataFrame(index=range(200)), np.sort(y["time"])
    incidence = FineGrayRegression().fit(X, y, entry=entry).predict_cumulative_incidence(X[:1], times)[0]
    wanted = CumulativeIncidence().fit(X.assign(a=0), y, entry=entry).summary(times).query("cause == 1")["estimate"]
    np.testing.assert_allclose(1 - np.cumprod(1 - np.diff(-np.log1p(-incidence), prepend=0)), wanted, atol=1e-12)


def test_censoring_groups_remove_the_bias_of_unequal_censoring():
    rng = np.random.default_rng(0)
    x = np.arange(20_000) % 2
    y = proportional_subdistribution(rng, np.exp(0.5 * x), 0.1 + 1.5 * x)
    X = pd.DataFrame({"x": x})
    pooled = FineGrayRegression().fit(X, y).summary().loc["x"]
    grouped = make_pipeline(Formula("C(x)", keep="x"), FineGrayRegression(censoring_by="x")).fit(X, y)[-1].summary()
    assert abs(pooled["coef"] - 0.5) > 4 * pooled["std_error"]
    assert abs(grouped["coef"].item() - 0.5) < 2 * grouped["std_error"].item()


def test_memory_is_linear_without_ties():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(20_000, 2))
    y = proportional_subdistribution(rng, np.exp(X[:, 0]), 0.5)
    tracemalloc.start()
    FineGrayRegression().fit(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1000 * len(y)


def test_a_term_without_events_warns_and_the_ridge_holds_it():
    X = COVARIATES.assign(spared=(TIED["cause"] != 1) & (TIED["group"] == 1))
    with pytest.warns(ConvergenceWarning, match="'spared' runs to minus infinity"):
        assert FineGrayRegression().fit(X, TIED_Y).summary()["std_error"].isna().tolist() == [False, False, True]
    weak, strong = (FineGrayRegression(alpha=alpha).fit(X, TIED_Y).coef_[2] for alpha in (1, 10))
    assert -5 < weak < strong < 0


def test_labels_and_a_fold_without_the_competing_cause():
    y = competing_risks_outcome(TIED["cause"], TIED["time"], censored=0, causes={2: "b", 3: "b", 1: "a"})
    model = FineGrayRegression("a").fit(COVARIATES, y)
    np.testing.assert_allclose(model.coef_, PEER["fine_gray"]["coef"], atol=1e-10)
    renumbered = competing_risks_outcome(TIED["cause"], TIED["time"], censored=0, causes={1: "a", 2: "b", 3: "b"})
    assert model.score(COVARIATES, renumbered) == model.score(COVARIATES, y)
    with pytest.raises(ValueError, match="this y has no labels"):
        model.score(COVARIATES, TIED_Y)
    fold = y["cause"] != 1
    assert FineGrayRegression("a").fit(COVARIATES[fold], y[fold]).cause_ == "a"
    with pytest.raises(ValueError, match="no events of cause 'b'"):
        FineGrayRegression("b").fit(COVARIATES[fold], y[fold])


def test_what_it_cannot_answer_is_refused():
    smaller, model = (make_pipeline(Formula(terms), FineGrayRegression()).fit(TIED, TIED_Y) for terms in ("x", "x + z"))
    with pytest.raises(ValueError, match="pseudo-likelihood ratio is not chi-square"):
        likelihood_ratio_test(smaller, model)
    with pytest.raises(ValueError, match="end of the follow-up"):
        predict_cumulative_incidence(model, TIED, [1, 1000])
    with pytest.raises(ValueError, match="of cause 1 alone"):
        predict_cumulative_incidence(model, TIED, 1, cause=2)
    with pytest.raises(ValueError, match="keep='group'"):
        FineGrayRegression(censoring_by="group").fit(COVARIATES, TIED_Y)
    with pytest.raises(ValueError, match="nobody is left at risk when others enter at 3"):
        FineGrayRegression().fit(COVARIATES[:4], survival_array([2, 0, 1, 1], [1, 2, 4, 5]), entry=[0, 0, 3, 3])
