"""The scales, the effects' own knots and cure. tests/excess/test_flexible.py has the plain model."""

import json
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.special import logit, ndtri

import sksurvrel as sr
from sksurvrel._entrance.admit import admit
from sksurvrel.excess._cure.measures import cure_fraction_interval, uncured_median_interval
from sksurvrel.excess._engine.family import Problem
from sksurvrel.excess._splines.royston_parmar_family import _RoystonParmarFamily
from tests.excess.known_hazards import fading_cohort
from tests.helpers import DATA, attach, constant_table, design, outcome, random_cohort
from tests.slow_and_obvious import numerical_derivative

PEER = json.loads((DATA / "royston_parmar.json").read_text())
RAW, Y = sr.datasets.load_colorectal(max_follow_up=10)
COLORECTAL = sr.Formula("stage + female + age10").fit_transform(
    attach(RAW.assign(female=1.0 * (RAW.sex == "female"), age10=(RAW.age - 70) / 10))
)
PATIENTS = COLORECTAL[:4].copy()
PATIENTS.iloc[:, :5] = [[0, 0, 0, 0, 0], [1, 0, 0, 1, -2], [0, 1, 0, 1, 1], [0, 0, 1, 0, -1]]
KNOTS, CURE = [0.04, 0.25, 0.75, 1.5, 3.5, 10], {"knots": [0.04, 0.25, 0.75, 1.5, 3, 7, 10], "cure": True}
OPTIONS = {
    "spline_odds": {"knots": KNOTS, "scale": "odds"},
    "spline_probit": {"knots": KNOTS, "scale": "probit"},
    "spline_tvc_small_df": {"knots": KNOTS, "time_varying": ["female", "age10"], "time_varying_knots": [0.04, 1, 10]},
    "flexible_cure": CURE,
    "flexible_cure_tvc": CURE | {"time_varying": "age10", "time_varying_knots": [0.04, 1, 4, 10]},
}
LIMITS = ["estimate", "lower", "upper"]
X, FADING = fading_cohort(1500, 0)


def quietly(work):
    """Without the warnings that the excess hazard is negative somewhere, or has not ended."""
    with warnings.catch_warnings(action="ignore", category=sr.UnstableEstimateWarning):
        return work()


def peer_table(entry):
    return np.vstack([np.array([entry[patient][name] for name in LIMITS], dtype=float).T for patient in "ABCD"])


@pytest.mark.parametrize("key", OPTIONS)
def test_agrees_with_rstpm2(key):
    peer, model = PEER[key], quietly(lambda: sr.RoystonParmarRegression(**OPTIONS[key]).fit(COLORECTAL, Y))
    # rstpm2 penalises the negative excess hazard that six patients have in this one.
    close, likelihood, hazards = (5e-4, 0.005, 0.05) if key == "spline_tvc_small_df" else (1e-4, 1e-3, 1e-4)
    table, times = model.summary(), [1, 3, 5, 10]
    assert len(table) == peer["n_parameters"]
    np.testing.assert_allclose(table.coef[peer["terms"]], peer["coef"], atol=close, rtol=0)
    np.testing.assert_allclose(table.std_error[peer["terms"]], peer["std_error"], rtol=0.005)
    assert model.log_likelihood_ == pytest.approx(peer["log_likelihood_full"], abs=likelihood)
    survival = model.net_survival_interval(PATIENTS, times)[LIMITS]
    np.testing.assert_allclose(survival, peer_table(peer["net_survival"]), atol=close, rtol=0)
    wanted = np.nan_to_num(peer_table(peer["excess_hazard"]))
    np.testing.assert_allclose(model.excess_hazard_interval(PATIENTS, times)[LIMITS], wanted, rtol=hazards)
    if model.cure:
        fractions = cure_fraction_interval(model, PATIENTS)[LIMITS]
        np.testing.assert_allclose(fractions, peer_table(peer["cure_fraction"]), atol=close, rtol=0)


@pytest.mark.parametrize("scale", ["hazard", "odds", "probit"])
@pytest.mark.parametrize("cure", [False, True])
def test_the_likelihood_has_the_right_derivatives(scale, cure):
    raw, y, weight, entry = random_cohort(1)
    admitted = admit("test", design(raw, ["x", "age"]).assign(age=raw.age - 45), y, weight, entry, table=True)
    problem, knots = Problem(admitted, ridge=0, fit_population_factor=True, max_iter=1), np.array([0.1, 1, 2, 5])
    family = _RoystonParmarFamily(
        problem, knots, np.log(knots), ["x", "age"], effects=np.array([0.1, 1.5, 4]), scale=scale, cure=cure
    )
    likelihood, point = family.objective, np.random.default_rng(0).normal(np.append(family.start(), 0), 0.01)
    gradient, information = likelihood.derivatives(point)
    np.testing.assert_allclose(gradient, numerical_derivative(likelihood.value, point), rtol=1e-6, atol=1e-6)
    np.testing.assert_allclose(
        -information, numerical_derivative(lambda p: likelihood.derivatives(p)[0], point), rtol=1e-6, atol=1e-5
    )


@pytest.mark.parametrize("cure", [False, True])
@pytest.mark.parametrize(("scale", "link"), [("odds", logit), ("probit", ndtri)])
def test_the_terms_are_the_values_that_their_names_say(scale, link, cure):
    options = {"knots": [0.01, 0.3, 1, 3, 5], "time_varying_knots": [0.01, 0.5, 2, 5], "cure": cure}
    model = quietly(lambda: sr.RoystonParmarRegression(None, "group", scale=scale, **options).fit(X, FADING))
    coef, pair = model.summary().coef, X[:2].assign(group=[0.0, 1.0], x0=0.0)
    base, other = link(1 - model.predict_net_survival(pair, [0.3, 5, model.reference_time_]))
    np.testing.assert_allclose(base[:2], coef[["time[0.3]", "time[5]"]])
    np.testing.assert_allclose((other - base)[1:], coef["group"] + np.array([coef["group:time[5]"], 0]))
    np.testing.assert_allclose(model.baseline_coef_, link(1 - model.predict_net_survival(pair, model.knots_)[0]))
    assert sr.metrics.log_likelihood(model, X, FADING) * len(X) == pytest.approx(model.log_likelihood_)


def test_odds_with_one_degree_of_freedom_is_the_log_logistic_model():
    odds, plain = sr.RoystonParmarRegression(1, scale="odds"), sr.ParametricExcessRegression("loglogistic")
    tables = [model.fit(X, FADING).life_expectancy_loss(X[:3], extrapolation="trend") for model in (odds, plain)]
    pd.testing.assert_frame_equal(*tables, rtol=1e-5)


@pytest.mark.parametrize(
    ("scale", "name"), [("odds", "Odds ratio of net mortality"), ("probit", "Exponentiated probit coefficient")]
)
def test_other_scales_are_not_taken_for_proportional_hazards(scale, name):
    model = sr.RoystonParmarRegression(2, scale=scale).fit(X, FADING)
    assert name in sr.compare_models(model).to_numpy()
    for check in sr.schoenfeld_test, sr.brownian_bridge_test, sr.schoenfeld_residuals:
        with pytest.raises(ValueError, match="not proportional"):
            check(model, X, FADING)
    with pytest.raises(ValueError, match="not nested"):
        sr.likelihood_ratio_test(sr.RoystonParmarRegression(1).fit(X, FADING), model)
    pair = X[:2].assign(group=[1.0, 0.0], x0=0.0)
    above, below = model.predict_excess_hazard(pair, [0.1, 4])
    np.testing.assert_allclose(model.hazard_ratio(pair[:1], pair[1:], [0.1, 4]).estimate, above / below)
    wanted = model.predict_net_survival(pair, 1)
    np.testing.assert_array_equal(model.set_params(scale="hazard").predict_net_survival(pair, 1), wanted)


def test_fewer_degrees_of_freedom_are_nested_in_more():
    few, many, other = (
        quietly(lambda df=df: sr.RoystonParmarRegression(4, "group", time_varying_df=df).fit(X, FADING))
        for df in (2, None, 3)
    )
    np.testing.assert_array_equal(few.time_varying_knots_, many.knots_[::2])
    assert sr.likelihood_ratio_test(few, many).df == 2
    with pytest.raises(ValueError, match="in its time-varying effects"):
        sr.likelihood_ratio_test(other, many)


def test_a_far_origin_warns_only_where_it_matters():
    moved, options = X.assign(x0=X.x0 + 2000), {"time_varying": "x0", "time_varying_df": 2}
    fits = [sr.RoystonParmarRegression(2, **options).fit(data, FADING) for data in (X, moved)]
    assert fits[0].log_likelihood_ == pytest.approx(fits[1].log_likelihood_)
    with pytest.warns(sr.DataWarning, match="depends on where 0 is, and for 'x0'"):
        sr.RoystonParmarRegression(3, **options).fit(moved, FADING)


def test_the_cured_have_no_excess_hazard():
    model = quietly(lambda: sr.RoystonParmarRegression(knots=[0.01, 0.5, 2, 4], cure=True).fit(X, FADING))
    model = pickle.loads(pickle.dumps(model))
    assert not model.predict_excess_hazard(X[:5], [4.01, 5]).any()
    fraction, median = (table(model, X[:1]).estimate[0] for table in (cure_fraction_interval, uncured_median_interval))
    np.testing.assert_allclose(model.predict_net_survival(X[:1], [median, 5]), [[(1 + fraction) / 2, fraction]])
    losses = [model.life_expectancy_loss(X[:2], extrapolation=rule).estimate for rule in ("cure", "constant", "trend")]
    np.testing.assert_allclose(losses[1:], [losses[0]] * 2)


def test_cure_warns_unless_the_deaths_die_down():
    sr.RoystonParmarRegression(**CURE).fit(COLORECTAL, Y)
    raw, y = sr.datasets.make_relative_survival(1500, max_follow_up=5, random_state=0)
    with pytest.warns(sr.UnstableEstimateWarning, match="no plateau"):
        sr.RoystonParmarRegression(2, cure=True).fit(design(raw), y)


def test_cure_adds_a_late_knot_and_keeps_the_degrees_of_freedom():
    cured, plain = (quietly(lambda c=c: sr.RoystonParmarRegression(3, cure=c).fit(X, FADING)) for c in (True, False))
    late = np.quantile(FADING["time"][FADING["event"]], 0.95, method="inverted_cdf")
    np.testing.assert_array_equal(cured.knots_, np.union1d(plain.knots_, late))
    assert cured.effective_df_ == plain.effective_df_


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scale": "normal"}, "scale must be one of"),
        ({"cure": "no"}, "cure must be True or False"),
        ({"cure": True, "knots": [0.1, 5]}, "three knots or more"),
        ({"time_varying_df": 0}, "time_varying_df must be a whole number"),
        ({"time_varying_df": 2, "time_varying_knots": [0.1, 5]}, "not both"),
        ({"time_varying_knots": [0, 5]}, "time_varying_knots.*above 0"),
        ({"time_varying_df": 2, "knots": [3, 4, 5]}, "Give time_varying_knots"),
        ({"cure": True, "knots": [0.1, 1, 4], "time_varying_knots": [0.1, 1, 5]}, "must end by then"),
    ],
)
def test_bad_options_are_refused_by_name(options, message):
    with pytest.raises(ValueError, match=message):
        sr.RoystonParmarRegression(time_varying="group", **options).fit(X, FADING)


def test_cure_needs_a_population_hazard_for_its_last_deaths():
    with pytest.raises(ValueError, match="no population hazard either"):
        sr.RoystonParmarRegression(cure=True).fit(design(RAW, table=constant_table(0.0)), Y)


def test_fits_with_different_origins_are_not_nested():
    X, y, options = (
        COLORECTAL[["age10", "female", "expected_hazard"]][::4],
        Y[::4],
        {"time_varying": "age10", "time_varying_df": 3},
    )
    small, large = (sr.RoystonParmarRegression(2, **options).fit(data, y) for data in (X.drop(columns="female"), X))
    assert sr.likelihood_ratio_test(small, large).df == 1
    with pytest.warns(sr.DataWarning, match="depends on where 0 is"):
        quietly(lambda: large.fit(X.assign(age10=X.age10 + 7), y))
    with pytest.raises(ValueError, match="measured from"):
        sr.likelihood_ratio_test(small, large)


def test_a_baseline_that_holds_the_effects_knots_nests_every_origin():
    X, y = COLORECTAL[["age10", "expected_hazard"]][::4], Y[::4]
    y = outcome(y["event"] & (y["time"] <= 5), np.minimum(y["time"], 5))
    small = sr.RoystonParmarRegression(2, time_varying="age10", time_varying_df=4).fit(X, y)
    large = sr.RoystonParmarRegression(4, time_varying="age10").fit(X, y)
    test = sr.likelihood_ratio_test(small, large)
    assert (test.df, test.statistic) == (2, pytest.approx(2 * (large.log_likelihood_ - small.log_likelihood_)))


def test_a_column_whose_mean_is_0_has_an_origin_too():
    X, y = COLORECTAL[["age10", "female", "expected_hazard"]][:4096:4], Y[:4096:4]
    X = X.assign(age10=np.where(X.age10.rank(method="first") > 512, 1.0, -1.0))
    small, large = (sr.RoystonParmarRegression(2, time_varying="age10", time_varying_df=3) for _ in range(2))
    small.fit(X.drop(columns="female"), y)
    with pytest.raises(ValueError, match="measured from"):
        sr.likelihood_ratio_test(small, large.fit(X.assign(age10=X.age10 + 1), y))
