"""Against peers, the textbook formulas and known truth."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2
from sksurv.nonparametric import kaplan_meier_estimator

from sksurvrel import IdentifiabilityWarning, LatencyWeibull, likelihood_ratio_test
from sksurvrel.datasets import load_colorectal, load_ratetable, make_latency
from sksurvrel.latency._approximate import latency_from_lines
from tests.helpers import DATA, design, outcome
from tests.latency.obvious import blind_search, fit, log_likelihood

X, Y = load_colorectal(max_follow_up=5)


@pytest.fixture(scope="module")
def colorectal():
    return LatencyWeibull().fit(X[[]], Y)


def test_the_colorectal_reference(colorectal):
    found = colorectal.rate_, colorectal.shape_, colorectal.latency_
    np.testing.assert_allclose(found, [0.26549, 0.45043, 0.03798], atol=5e-6)
    assert colorectal.log_likelihood_ == pytest.approx(-8360.691, abs=5e-4)
    assert colorectal.aic_ == pytest.approx(6 - 2 * colorectal.log_likelihood_)
    assert (colorectal.identified_, colorectal.problems_) == (True, {})


def test_stage_3_is_not_identified_and_nothing_overflows():
    stage, y = X[X.stage == "3"][[]], Y[X.stage == "3"]
    with pytest.warns(IdentifiabilityWarning, match="boundary, where 'shape' is 0") as caught:
        model = LatencyWeibull().fit(stage, y)
    assert len(caught) == 1
    assert (model.identified_, model.shape_, model.rate_) == (False, 0, np.inf)
    assert model.summary()[["std_error", "z", "p_value", "lower", "upper"]].isna().all(axis=None)
    # The limit is a Lomax distribution.
    scale, u = np.exp(model.log_scale_), model.latency_
    assert model.log_likelihood_ == pytest.approx(log_likelihood(y, scale, 1e-12, u))
    survival = model.predict_survival_function(stage[:1], return_array=True)[0]
    np.testing.assert_allclose(survival, (1 + model.unique_times_ / u) ** -scale)


def test_no_latency_is_survregs_weibull():
    peer = json.loads((DATA / "latency_peer.json").read_text())
    model = LatencyWeibull(fixed_latency=0).fit(X[["age"]], Y)
    np.testing.assert_allclose(model.summary()["coef"], peer["coef"], rtol=1e-9)
    np.testing.assert_allclose(model.summary()["std_error"], peer["std_error"], rtol=1e-8)
    assert model.log_likelihood_ == pytest.approx(peer["log_likelihood"], abs=1e-7)
    assert (model.latency_, model.identified_, list(model.problems_)) == (0, False, ["fixed"])


def test_the_approximation_is_as_published():
    assert latency_from_lines(0.8978, -0.1611, -0.502) == pytest.approx(0.548, abs=5e-4)
    with pytest.warns(IdentifiabilityWarning, match="approximation lies outside the profile interval"):
        model = LatencyWeibull("approximate").fit(X[[]], Y)
    times, survival = kaplan_meier_estimator(Y["event"], Y["time"])
    deaths = np.isin(times, Y["time"][Y["event"]])
    shape, intercept = np.polyfit(np.log(times[deaths]), np.log(-np.log(survival[deaths])), 1)
    b, a = np.polyfit(times[deaths], np.log(survival[deaths]), 1)
    rate, u = np.exp(intercept / shape), -((1 - shape) / shape - a) / b
    np.testing.assert_allclose([model.rate_, model.shape_, model.latency_], [rate, shape, u])
    assert model.log_likelihood_ == pytest.approx(log_likelihood(Y, shape * rate**shape, shape, u))
    assert model.summary()["std_error"].isna().all()


def test_a_negative_approximation_is_shown_as_zero():
    with pytest.warns(IdentifiabilityWarning, match="approximation is negative"):
        model = LatencyWeibull("approximate").fit(*make_latency(200, latency=0, shape=3, random_state=0))
    assert model.latency_ == 0


@pytest.mark.filterwarnings("ignore:The fit cannot be trusted.*'shape' is 0")
def test_the_profile_is_the_fit_at_each_fixed_latency(colorectal):
    profile = colorectal.profile_
    assert profile.latency.is_monotonic_increasing
    assert profile.latency.iloc[[0, -1]].tolist() == [0, np.inf]
    # Far above the estimate, the best shape is on its boundary.
    for row in profile.iloc[:-1:7].itertuples():
        fixed = LatencyWeibull(fixed_latency=row.latency).fit(X[[]], Y)
        assert fixed.log_likelihood_ == pytest.approx(row.log_likelihood, abs=1e-6)
    for limit in LatencyWeibull(conf_level=0.9).fit(X[[]], Y).latency_interval_:
        test = likelihood_ratio_test(LatencyWeibull(fixed_latency=limit).fit(X[[]], Y), colorectal)
        assert test.p_value == pytest.approx(0.1, abs=1e-5)


def test_standard_errors_are_the_curvature_of_the_textbook_likelihood():
    options = {"coef": [0.4], "latency_coef": [0.7], "n_clusters": 30, "frailty_variance": 0.4}
    data, y = make_latency(900, shape=2, latency=0.5, random_state=1, **options)
    data = data.assign(x0=3 * data.x0 + 2, z0=data.z0 / 2 + 1)
    model = LatencyWeibull(latency_features="z0", frailty="cluster").fit(data, y)
    x, z, clusters = (data[name].to_numpy() for name in data)

    def value(point):
        ratio, feature, rate, shape, u, variance = np.exp(point)
        scale = shape * rate**shape * ratio**x
        return log_likelihood(y, scale, shape, u * feature**z, clusters=clusters, variance=variance)

    table, steps = model.summary(), np.eye(6) * 1e-4
    assert list(table.index) == ["x0", "latency:z0", "rate", "shape", "latency", "frailty variance"]
    top = table["coef"].to_numpy()
    assert value(top) == pytest.approx(model.log_likelihood_)
    bends = [
        [value(top + a + b) - value(top + a - b) - value(top - a + b) + value(top - a - b) for a in steps]
        for b in steps
    ]
    np.testing.assert_allclose(model.covariance_, np.linalg.inv(-np.array(bends) / 4e-8), rtol=1e-3, atol=1e-6)
    at_one = model.predict_latency(data[:1].assign(z0=1.0), return_interval=True).iloc[0]
    margin = 1.959964 * np.sqrt(model.covariance_[np.ix_([1, 4], [1, 4])].sum())
    np.testing.assert_allclose(list(at_one[:3]), np.exp(top[1] + top[4] + np.array([0, -margin, margin])), rtol=1e-6)
    assert at_one["interval"] == "wald"


VARIANTS = {
    "plain": ({}, {}, {}),
    "covariates": ({"coef": [0.5]}, {}, {"x0": np.exp(0.5)}),
    "stages": ({}, {"latency_features": "stage"}, {"latency:stage[2]": 0.3}),
    "frailty": ({"n_clusters": 500, "frailty_variance": 0.5}, {"frailty": "cluster"}, {"frailty variance": 0.5}),
    "excess": ({"ratetable": load_ratetable("slovenia")}, {"excess": True}, {}),
}


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize(("shape", "latency"), [(0.5, 0.05), (2, 0.5)])
def test_simulated_truth_is_recovered(variant, shape, latency):
    # A falling hazard tells its latency from its shape only if many die both before that time and long after it.
    simulated, options, truth = VARIANTS[variant]
    n, latencies = (8000, [latency, 0.3 * latency]) if variant == "stages" else (20000, latency)
    data, y = make_latency(n, latency=latencies, rate=0.8, shape=shape, max_follow_up=10, random_state=0, **simulated)
    model = LatencyWeibull(**options).fit(design(data) if variant == "excess" else data, y)
    table = model.summary()
    truth = pd.Series(truth | {"rate": 0.8, "shape": shape, "latency": latency})[table.index]
    assert model.identified_
    assert (np.abs(table["coef"] - np.log(truth)) < 3 * table["std_error"]).all()
    assert (table["std_error"] < 0.25).all()


def test_other_deaths_bend_the_estimate_unless_the_hazard_is_an_excess():
    table = load_ratetable("slovenia")
    data, y = make_latency(6000, latency=0.5, rate=0.1, shape=0.5, ratetable=table, random_state=0)
    excess, whole = fit(design(data), y, excess=True), fit(design(data), y)
    assert excess.summary().loc["shape", "lower"] < 0.5 < excess.summary().loc["shape", "upper"]
    assert whole.summary().loc["shape", "lower"] > 0.5
    assert excess.aic_ < whole.aic_ - 100


def test_delayed_entry_recovers_the_truth():
    data, y = make_latency(12000, latency=0.5, shape=2, random_state=0)
    entry = np.maximum(np.random.default_rng(1).uniform(-1, 2, len(y)), 0)
    seen = entry < y["time"]
    table = LatencyWeibull().fit(data[seen], y[seen], entry=entry[seen]).summary()
    assert (np.abs(table["coef"] - np.log([0.5, 2, 0.5])) < 3 * table["std_error"]).all()


@pytest.mark.parametrize(("seed", "shape", "stages"), [(0, 0.2, 1), (1, 0.9, 1), (2, 1.1, 1), (3, 3, 1), (4, 0.5, 2)])
def test_no_blind_search_finds_more(seed, shape, stages):
    data, y = make_latency(80, latency=[1, 0.2][:stages], shape=shape, max_follow_up=10, random_state=seed)
    model = fit(data, y, latency_features="stage" if stages > 1 else None)
    z = (data[list(data)] == "2").to_numpy(dtype=float)
    found = blind_search(y, z[:, :0], z, np.random.default_rng(seed), 4)
    assert model.log_likelihood_ - 0.1 < found < model.log_likelihood_ + 1e-6


def test_a_gompertz_hazard_has_an_infinite_latency():
    # Exact quantiles of a hazard that rises a little faster than exponentially.
    cumulative = -np.log1p(-(np.arange(300) + 0.5) / 300)
    y = outcome(np.ones(300), np.log1p(np.log1p(cumulative)))
    with pytest.warns(IdentifiabilityWarning, match="'latency' is infinite.*no upper limit"):
        model = LatencyWeibull().fit(np.empty((300, 0)), y)
    assert (model.latency_, model.shape_, model.rate_) == (np.inf, np.inf, 0)
    assert 0 < model.latency_interval_[0] < model.latency_interval_[1] == np.inf
    cumulative_hazard = model.predict_cumulative_hazard_function(np.empty((1, 0)), return_array=True)[0]
    assert cumulative_hazard.sum() == pytest.approx(300)


def test_a_constant_hazard_says_nothing_about_the_latency():
    data, y = make_latency(500, shape=1, coef=[0.5], random_state=0)
    with pytest.warns(IdentifiabilityWarning, match="down to 0.*no upper limit.*'shape'"):
        model = LatencyWeibull().fit(data, y)
    assert model.latency_interval_ == (0, np.inf)
    assert "shape near 1" in model.problems_
    assert model.summary()["std_error"].notna().tolist() == [True, False, False, False]


def test_a_closed_interval_is_not_enough_if_0_is_not_rejected():
    y = outcome([0, 1, 1, 1, 1, 1], [2, 0, 0, 1, 1e6, 0.01])
    with pytest.warns(IdentifiabilityWarning):
        model = LatencyWeibull(time_unit="days").fit(np.empty((6, 0)), y)
    assert 0 < model.latency_interval_[0] < model.latency_interval_[1] < np.inf
    assert model.latency_test().p_value > 0.05
    assert (list(model.problems_), model.rate_) == (["0 not rejected", "shape near 0"], np.inf)
    assert "0 not rejected" not in fit(np.empty((6, 0)), y, time_unit="days", conf_level=0.8).problems_


def test_the_test_of_no_latency(colorectal):
    plain, test = LatencyWeibull(fixed_latency=0).fit(X[[]], Y), colorectal.latency_test()
    assert test.statistic == pytest.approx(2 * (colorectal.log_likelihood_ - plain.log_likelihood_))
    assert np.log(test.p_value) == pytest.approx(chi2.logsf(test.statistic, 2))
    with pytest.raises(ValueError, match="latency_test"):
        likelihood_ratio_test(plain, colorectal)

    data, y = make_latency(300, latency=0.2, shape=2, random_state=0)
    model = fit(data, y)
    test = model.latency_test()
    assert test.p_value == pytest.approx(chi2.sf(test.statistic, 1) / 2)
    assert likelihood_ratio_test(fit(data, y, fixed_latency=0), model).p_value == pytest.approx(test.p_value)
    late = fit(data, outcome(y["event"], y["time"] + 1))
    assert (late.latency_, late.latency_test().p_value) == (0, 1)
