"""The Gompertz, log-normal and generalised gamma models, and predictions past the follow-up."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from scipy.integrate import quad
from sklearn.pipeline import make_pipeline

import sksurvrel as sr
from sksurvrel._numerics.jets import Jet
from sksurvrel.datasets import load_colorectal, load_ratetable
from sksurvrel.excess._families.choices import PARAMETRIC
from tests.helpers import DATA

PEER = json.loads((DATA / "parametric_and_cure.json").read_text())
RAW, Y = load_colorectal(max_follow_up=10)
PATIENTS = RAW[:4].assign(**pd.DataFrame(PEER["patients"].values()))
W = np.array([-12, -4, -1, -0.01, 0, 0.01, 0.5, 2, 5, 12])


@cache
def colorectal(distribution):
    steps = sr.ExpectedHazard(load_ratetable("slovenia")), sr.Formula("stage + sex + I((age - 70) / 10)")
    return make_pipeline(*steps, sr.ParametricExcessRegression(distribution)).fit(RAW, Y)


def evaluate(distribution, log_time, *predictors):
    inputs = Jet.inputs(np.outer(predictors, np.ones(len(log_time))), 2)
    return PARAMETRIC[distribution].formulas(log_time, *inputs)


@pytest.mark.parametrize(
    ("distribution", "own"), [("gompertz", [1, 0]), ("lognormal", [0, 1]), ("generalised-gamma", [0, 1, 2])]
)
def test_agrees_with_flexsurv(distribution, own):
    model, wanted, order = colorectal(distribution), PEER["models"][distribution], [*range(-5, 0), *own]
    table = model[-1].summary()
    np.testing.assert_allclose(table.coef, np.take(wanted["coef"], order), atol=1e-4)
    np.testing.assert_allclose(table.std_error, np.take(wanted["std_error"], order), rtol=0.005)
    assert model[-1].log_likelihood_ == pytest.approx(wanted["log_likelihood_full"], abs=1e-3)
    for name in ("net_survival", "excess_hazard"):
        found = getattr(sr, f"{name}_interval")(model, PATIENTS, PEER["years"])
        for column in ("estimate", "lower", "upper"):
            values = np.ravel([row[column] for row in wanted[name].values()])
            np.testing.assert_allclose(found[column], values, atol=1e-4)


@pytest.mark.parametrize("q", [-4, -1, -0.31, -0.29, -0.02, 0.02, 0.29, 0.31, 1, 4])
def test_the_generalised_gamma_is_the_incomplete_gamma_function(q):
    w = W[q * W < 5]
    log_hazard, cumulative = evaluate("generalised-gamma", w, 0, 0, q)
    x = np.exp(q * w) / q**2
    alive, dead = (special.gammaincc(q**-2, x), special.gammainc(q**-2, x))[:: 1 if q > 0 else -1]
    known = alive > 1e-300
    wanted = np.where(alive < 0.5, -np.log(np.maximum(alive, 1e-300)), -np.log1p(-np.minimum(dead, 0.6)))
    np.testing.assert_allclose(cumulative.value[known], wanted[known], rtol=1e-8)
    density = stats.gamma.logpdf(x, q**-2) + np.log(abs(q) * x) - w
    np.testing.assert_allclose(log_hazard.value - cumulative.value, density, rtol=1e-8)


@pytest.mark.parametrize(("q", "special_case"), [(0, "lognormal"), (-1e-15, "lognormal"), (1, "weibull")])
def test_its_special_cases_hold_far_into_the_tails(q, special_case):
    w = np.append(W, [-30, 60])
    for found, wanted in zip(evaluate("generalised-gamma", w, 0, 0, q), evaluate(special_case, w, 0, 0), strict=True):
        np.testing.assert_allclose(found.value, wanted.value, rtol=1e-10, atol=1e-11)


@pytest.mark.parametrize("shape", [-3, -0.02, -1e-9, 0, 1e-9, 0.02, 1])
def test_the_gompertz_cumulative_hazard_is_the_integral(shape):
    times = np.array([0.001, 1, 4.9, 5.1, 40])
    wanted = [quad(lambda t: np.exp(-1 + shape * t), 0, end, epsrel=1e-13)[0] for end in times]
    np.testing.assert_allclose(evaluate("gompertz", np.log(times), -1, shape)[1].value, wanted, rtol=1e-12)


@pytest.mark.parametrize(
    ("distribution", "point"),
    [
        ("lognormal", [0.3, -0.5]),
        *(("gompertz", [-1, shape]) for shape in (-2, -0.01, 0, 0.3)),
        *(("generalised-gamma", [0.3, -0.5, q]) for q in (-3, -0.3, -1e-4, 0, 0.05, 0.3, 2)),
    ],
)
def test_derivatives_agree_with_differences(distribution, point):
    log_time, step = W / 3, 1e-6
    for k, move in enumerate(step * np.eye(len(point))):
        jets = (evaluate(distribution, log_time, *(point + sign * move)) for sign in (0, 1, -1))
        for at, above, below in zip(*jets, strict=True):
            np.testing.assert_allclose(at.first[k], (above.value - below.value) / (2 * step), 1e-5, 1e-6)
            np.testing.assert_allclose(at.second[k], (above.first - below.first) / (2 * step), 1e-5, 1e-6)


def test_the_generalised_gamma_tests_its_special_cases():
    assert sr.likelihood_ratio_test(colorectal("lognormal"), colorectal("generalised-gamma")).df == 1
    assert sr.likelihood_ratio_test(colorectal("weibull"), colorectal("generalised-gamma")).df == 1
    with pytest.raises(ValueError, match="gompertz"):
        sr.likelihood_ratio_test(colorectal("gompertz"), colorectal("generalised-gamma"))


@pytest.mark.parametrize("distribution", PARAMETRIC)
def test_distant_predictions_are_sound(distribution):
    table = sr.net_survival_interval(colorectal(distribution), PATIENTS[2:3], [0, 10, 50, 1e3, 1e6])
    assert table.estimate.round(12).is_monotonic_decreasing
    assert table.eval("0 <= lower <= estimate <= upper <= 1").all()


def test_tables_mark_what_is_extrapolated_and_arrays_warn():
    model, patient, times = colorectal("lognormal"), PATIENTS[:1], [10, 12]
    singles = sr.net_survival_interval, sr.excess_hazard_interval, sr.crude_mortality_interval, sr.survival_interval
    for function in (*singles, sr.standardised_survival):
        assert function(model, patient, times).extrapolated.tolist() == [False, True]
        assert "extrapolated" not in function(model, patient, 10)
    for function in (sr.hazard_ratio, sr.standardised_difference):
        assert function(model, patient, PATIENTS[1:2], times).extrapolated.tolist() == [False, True]
    for function in (sr.predict_excess_hazard, sr.predict_crude_mortality, sr.predict_net_survival):
        with pytest.warns(sr.ExtrapolationWarning, match="past 10 years, so the predictions at times 12 rest"):
            found = function(model, patient, times)
    terms = model[-1].summary().exp_coef
    np.testing.assert_allclose(found[0], stats.lognorm.sf(times, terms["sigma"], scale=terms["scale"]))


@pytest.mark.parametrize(("kind", "bands"), [("net", True), ("excess-hazard", True), ("all-cause", False)])
def test_figures_shade_what_is_extrapolated(kind, bands):
    pyplot, model = pytest.importorskip("matplotlib.pyplot"), colorectal("gompertz")
    curves = sr.plot.predicted_curves(model, PATIENTS, "stage", ["1"], kind=kind, bands=bands, max_follow_up=14)
    for display in (curves, sr.plot.hazard_ratio(model, PATIENTS[:1], PATIENTS[1:2], max_follow_up=14)):
        assert display.data_.extrapolated.equals(display.data_.time > 10)
        assert display.data_.estimate.notna().all()
        assert "Extrapolated" in [text.get_text() for text in display.ax_.get_legend().get_texts()]
    pyplot.close("all")
