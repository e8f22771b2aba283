"""What every fitted model declares, and what all of them therefore get."""

import inspect
import pickle
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV

import sksurvrel as sr
from sksurvrel._base.survival_model import describe
from tests.estimators import MODELS, PUBLIC, build, outcome_for
from tests.helpers import attach, outcome
from tests.slow_and_obvious import numerical_derivative
from tests.test_contract import RAW, TIMES, X, Y, each, having, results

CAUSES = np.array(list(zip(Y["event"] * (1 + np.arange(len(Y)) % 2), Y["time"], strict=True)), "i8,f8")
CASE, BASE = X[:1].assign(group=1.0), X[:1].assign(group=0.0)
WITHOUT_VARIANCE = (sr.BoostedExcessRegression, sr.EMExcessRegression)
MEASURES = {
    "AndersenRegression": "Relative mortality ratio",
    "CoxRegression": "Hazard ratio",
    "CureRegression": "Odds ratio of cure",
    "FineGrayRegression": "Subdistribution hazard ratio",
    "LatencyWeibull": "Hazard ratio",
    "TransformedTimeRegression": "Hazard ratio in transformed time",
}


@having("wald_test")
def test_the_terms_are_the_rows_of_the_summary_and_say_what_they_measure(model):
    fitted = describe(model := clone(model).fit(X, outcome_for(model, Y)))
    assert [term.name for term in fitted.terms] == model.summary().index.tolist()
    measure = MEASURES.get(fitted.name, "Excess hazard ratio")
    assert [(term.name, term.measure) for term in fitted.covariates] == [("group", measure), ("x0", measure)]
    assert all("ratio" not in term.measure for term in fitted.terms[2:])


@having("wald_test")
def test_a_proportional_hazard_ratio_is_the_row_of_the_summary(model):
    if isinstance(model, sr.CureRegression):
        pytest.skip("its ratios are of the odds of cure")
    fitted = clone(model).fit(X, Y)
    row, ratio = fitted.summary(conf_level=0.9).loc["group"], sr.hazard_ratio(fitted, CASE, BASE, TIMES, conf_level=0.9)
    np.testing.assert_allclose(ratio[["estimate", "lower", "upper"]], [row[["exp_coef", "lower", "upper"]]] * 3)


def test_the_hazard_ratio_of_one_cause_and_of_different_strata():
    both, alone = (cls(cause=2).fit(X, CAUSES) for cls in (sr.CauseSpecificCox, sr.CoxRegression))
    pd.testing.assert_frame_equal(sr.hazard_ratio(both, CASE, BASE, 1), sr.hazard_ratio(alone, CASE, BASE, 1))
    with pytest.raises(ValueError, match="different strata"):
        sr.hazard_ratio(sr.CoxRegression(strata="group").fit(X, Y), CASE, BASE, 1)


@having("predict_survival_function")
def test_survival_intervals_hold_the_predictions_and_their_mean(model):
    fitted = clone(model).fit(X, outcome_for(model, Y))
    times, weight = fitted.unique_times_[[20, 150]], np.arange(9.0)
    wanted = np.array([function(times) for function in fitted.predict_survival_function(X[:9])])
    with warnings.catch_warnings(record=True, action="always") as said:
        table = sr.survival_interval(fitted, X[:9], times)
        np.testing.assert_allclose(table.estimate, wanted.ravel())
        if isinstance(model, sr.NetSurvival):
            return
        mean = sr.standardised_survival(fitted, X[:9], times, kind="all-cause", sample_weight=weight)
        alone = sr.standardised_survival(fitted, X[:1], times, kind="all-cause")
    np.testing.assert_allclose(mean.estimate, weight @ wanted / weight.sum())
    np.testing.assert_allclose(alone.std_error, table.std_error[:2])
    if isinstance(model, WITHOUT_VARIANCE):
        assert table.lower.isna().all()
        assert ["Use bootstrap" in str(warning.message) for warning in said] == [True] * 3
    else:
        assert not said
        assert pd.concat([table, mean]).eval("lower < estimate < upper").all()


@pytest.mark.parametrize(
    "model",
    [
        sr.CoxRegression(strata="group"),
        sr.TransformedTimeRegression(),
        sr.CauseSpecificCox(),
        sr.NetSurvival(by="group"),
        sr.ObservedSurvival(by="group"),
    ],
    ids=lambda model: type(model).__name__,
)
def test_standardised_errors_agree_with_a_bootstrap(model):
    y = CAUSES if isinstance(model, sr.CauseSpecificCox) else Y

    def tables(fitted):
        mean = sr.standardised_survival(fitted, X[:40], 2)
        return pd.concat([mean, sr.standardised_difference(fitted, X[:40].assign(group=1.0), BASE, 2)])

    resampled = sr.bootstrap(
        model, X, y, lambda fitted: tables(fitted).estimate.to_numpy(), n_resamples=100, random_state=0
    )
    # A hundred resamples know a standard error to 7%.
    np.testing.assert_allclose(tables(clone(model).fit(X, y)).std_error, resampled.table.std_error, rtol=0.2)


@pytest.mark.parametrize("cls", [sr.CoxRegression, sr.AndersenRegression])
def test_the_standardised_variance_by_its_formula(cls):
    model, covariates, deaths = (
        cls("breslow").fit(X, Y),
        X[["group", "x0"]].to_numpy(),
        Y["time"][Y["event"] & (Y["time"] <= 2)],
    )
    rates = np.array([X.expected_hazard.array.hazard(time) for time in deaths]) ** (cls is sr.AndersenRegression)

    def mean_and_baseline_variance(coef):
        risk = rates * np.exp(covariates @ coef)
        steps = 1 / ((Y["time"] >= deaths[:, None]) * risk).sum(axis=1)
        survival = np.exp(-steps @ risk[:, :30])
        return survival.mean(), np.sum((risk[:, :30] @ survival / 30 * steps) ** 2)

    slope = numerical_derivative(lambda coef: mean_and_baseline_variance(coef)[0], model.coef_)
    mean, variance = mean_and_baseline_variance(model.coef_)
    found = sr.standardised_survival(model, X[:30], 2).iloc[0]
    assert (found.estimate, found.std_error**2) == pytest.approx((mean, variance + slope @ model.covariance_ @ slope))


@pytest.mark.parametrize("quantity", ["hazard", "cumulative"])
def test_the_gradients_of_a_latency_model(quantity):
    raw, y = sr.datasets.make_latency(3000, random_state=0)
    raw = pd.DataFrame({"x": np.arange(3000) % 2.0, "z": np.arange(3000) % 3.0})
    with warnings.catch_warnings(action="ignore"):
        model = sr.LatencyWeibull(latency_features="z").fit(raw, y)
    years = np.array([0.01, 1, 3])

    def formula(estimates):
        coef, by_feature, rate, shape, latency = *estimates[:2], *np.exp(estimates[2:])
        start, scale = latency * np.exp(2 * by_feature), np.exp(coef) * rate**shape
        return scale * (
            shape * (start + years) ** (shape - 1) if quantity == "hazard" else (start + years) ** shape - start**shape
        )

    fitted = describe(model)
    (found,) = fitted.on_grid(quantity, fitted.read(raw[5:6]).matrix, years, gradient=True)
    estimates = model.summary().coef.to_numpy()
    np.testing.assert_allclose(found.value[0], formula(estimates))
    np.testing.assert_allclose(found.gradient[0], numerical_derivative(formula, estimates).reshape(5, 3).T, rtol=1e-5)


def test_what_a_model_does_not_declare_is_refused():
    with pytest.raises(ValueError, match="CoxRegression predicts only all-cause survival"):
        sr.standardised_survival(sr.CoxRegression().fit(X, Y), X, 1, kind="net")
    for model in (sr.FineGrayRegression(), sr.CumulativeIncidence(), sr.SmoothedHazard(), sr.ExpectedSurvival()):
        with pytest.raises(ValueError, match="predicts no survival"):
            sr.survival_interval(model.fit(X, Y), X, 1)


@each()
def test_a_fit_that_raises_leaves_the_model_as_it_was(model):
    other, bad = X.rename(columns={"x0": "other"}), outcome(Y["event"], Y["time"])
    bad["time"][3] = -1
    for subject in (clone(model), clone(model).fit(X, outcome_for(model, Y))):
        before = pickle.dumps(subject)
        with pytest.raises(ValueError, match="negative"):
            subject.fit(other, bad)
        assert pickle.dumps(subject) == before


@pytest.mark.parametrize(
    ("transformer", "data"),
    [(sr.Formula("age"), RAW), (build(sr.ExpectedHazard), RAW), (sr.ExpectedSurvivalFeatures(), X)],
)
def test_so_does_that_of_a_transformer(transformer, data):
    wanted = (fitted := clone(transformer).fit(data)).transform(data)
    with pytest.raises(ValueError, match=r"\w"):
        fitted.fit(data.assign(age=np.nan, expected_survival_5=0))
    pd.testing.assert_frame_equal(fitted.transform(data), wanted)


@pytest.mark.parametrize("cls", PUBLIC)
def test_an_unfitted_estimator_has_no_fitted_attribute(cls):
    model = pickle.loads(pickle.dumps(build(cls)))
    names = [name for name in dir(model) if name.endswith("_") and not name.startswith("_")]
    assert [name for name in names if hasattr(model, name)] == []


@pytest.mark.parametrize("cls", [cls for cls in MODELS if "alpha" in inspect.signature(cls).parameters])
def test_alpha_is_another_name_for_a_penalty(cls):
    name = "smoothing" if cls is sr.SplineExcessRegression else "ridge"
    new, old, plain = (build(cls).set_params(**options).fit(X, Y) for options in ({name: 9}, {"alpha": 9}, {}))
    np.testing.assert_array_equal(results(new, X), results(old, X))
    assert not np.array_equal(new.predict(X), plain.predict(X))
    with pytest.raises(ValueError, match=f"alpha is another name for {name}"):
        build(cls).set_params(alpha=2, **{name: 9}).fit(X, Y)


def test_a_search_over_either_name():
    new, old = (GridSearchCV(sr.EsteveRegression(), {name: [0, 1e3]}, cv=2).fit(X, Y) for name in ("ridge", "alpha"))
    np.testing.assert_array_equal(*(search.cv_results_["mean_test_score"] for search in (new, old)))
    with pytest.raises(NotFittedError):
        sr.SplineExcessRegression().smoothing_  # noqa: B018


def test_the_horizon_has_one_name_and_the_old_ones_work():
    model = sr.EsteveRegression().fit(X, Y)
    for call in (
        lambda **horizon: sr.metrics.net_concordance(model, X, Y, **horizon),
        lambda **horizon: sr.metrics.log_likelihood(model, X, Y, **horizon),
        lambda **horizon: sr.metrics.net_concordance_scorer(**horizon)(model, X, Y),
        lambda **horizon: sr.metrics.log_likelihood_scorer.until(**horizon)(model, X, Y),
        lambda **horizon: model.life_expectancy_loss(X[:1], **horizon).estimate[0],
    ):
        assert call(max_follow_up=3) == call(tau=3) != call(max_follow_up=4)
        with pytest.raises(TypeError, match="another name"):
            call(max_follow_up=3, tau=3)


def test_a_check_at_the_entrance_holds_for_every_model_test_score_and_table():
    raw, y = sr.datasets.load_colorectal(max_follow_up=5)
    data, exact = (
        attach(raw[:1500]).assign(group=lambda frame: 1.0 * (frame.sex == "male"))[list(X.drop(columns="x0"))],
        y[:1500],
    )
    years, model = outcome(exact["event"], np.floor(exact["time"])), sr.EsteveRegression([0, 1, 5]).fit(data, exact)
    calls = [lambda cls=cls: build(cls).fit(data, years) for cls in MODELS if cls is not sr.ActuarialSurvival]
    tests = [sr.logrank_test, sr.net_logrank_test, sr.gray_test, sr.pepe_mori_test, sr.standardised_mortality_ratio]
    calls += [lambda test=test: test(data, years, "group") for test in tests]
    checks = [sr.schoenfeld_test, sr.martingale_residuals, sr.metrics.log_likelihood, sr.metrics.net_brier_scorer(2)]
    calls += [lambda check=check: check(model, data, years) for check in checks]
    for call in [*calls, lambda: model.score(data, years), lambda: sr.survival_table(data, years, "group", 2)]:
        with warnings.catch_warnings(record=True, action="always") as said:
            call()
        assert sum(bool(re.search("completed years|multiples of 1,", str(warning.message))) for warning in said) == 1


def test_a_mean_is_refused_or_has_no_interval_where_the_model_cannot_give_one():
    with pytest.raises(ValueError, match="NetSurvival has no mean all-cause survival"):
        sr.standardised_survival(sr.NetSurvival().fit(X, Y), X, 2, kind="all-cause")
    with pytest.raises(ValueError, match="predicts only cause-specific survival"):
        sr.standardised_survival(sr.CoxRegression(cause=1).fit(X, CAUSES), X, 2, kind="all-cause")
    wards = X.assign(ward=np.arange(len(X)) % 40)
    with pytest.warns(sr.UnstableEstimateWarning, match="ignores the clusters"):
        mean = sr.standardised_survival(sr.CoxRegression(cluster="ward").fit(wards, Y), wards, 2)
    assert mean.estimate.equals(sr.standardised_survival(sr.CoxRegression().fit(X, Y), X, 2).estimate)
    assert mean.lower.isna().all()


@pytest.mark.parametrize(
    "model", [sr.CoxRegression(), sr.CoxRegression(strata="spared"), sr.ObservedSurvival("spared")], ids=repr
)
def test_a_group_without_deaths_is_not_silently_certain_in_a_difference(model):
    data = X.assign(spared=1.0 * np.isin(np.arange(len(Y)), np.flatnonzero(~Y["event"] & (Y["time"] > 2))[:6]))
    with warnings.catch_warnings(action="ignore"):
        model.fit(data, Y)
    with pytest.warns(sr.UnstableEstimateWarning, match="too narrow|no interval"):
        sr.standardised_difference(model, data.assign(spared=1.0), data.assign(spared=0.0), 2)


def test_the_limits_of_mean_net_survival_stay_sound_just_under_1():
    raw, y = sr.datasets.make_relative_survival(300, baseline_rate=0.002, age_range=(60, 85), random_state=0)
    model = sr.NetSurvival(conf_type="log-log").fit(attach(raw), y)
    mean, own = sr.standardised_survival(model, attach(raw), [1, 2, 3, 4]), model.summary([1, 2, 3, 4])
    assert own.estimate.between(0.98, 1).any()
    np.testing.assert_allclose(mean[["lower", "upper"]], own[["lower", "upper"]])
