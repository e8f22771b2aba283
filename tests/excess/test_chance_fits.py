"""Parametric fits that stop at a lower maximum, or follow chance."""

import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import ConvergenceWarning
from sklearn.pipeline import make_pipeline

import sksurvrel as sr
from sksurvrel.datasets import load_mgus, load_ratetable
from tests.helpers import constant_table, design, outcome


def cohort(seed, n=200, net=lambda rng, n: np.inf):
    rng = np.random.default_rng(seed)
    X = design(pd.DataFrame({"age": 60, "x": rng.normal(size=n)}), ["x"], constant_table(0.05))
    death = np.minimum(rng.exponential(20, n), net(rng, n))
    return X, outcome(death < 10, np.minimum(death, 10))


def fit(model, X, y):
    with warnings.catch_warnings(record=True, action="always") as said:
        return model.fit(X, y), " ".join(str(each.message) for each in said)


def test_a_likelihood_that_rises_as_q_falls_ends_on_a_boundary():
    expected = sr.ExpectedHazard(load_ratetable("us"), date="diagnosis_year")
    model = make_pipeline(expected, sr.Formula("age + sex"), sr.ParametricExcessRegression("generalised-gamma"))
    with pytest.warns(ConvergenceWarning, match="boundary: 'Q' runs to minus infinity"):
        model.fit(*load_mgus())
    # The log-normal's maximum.
    assert model[-1].log_likelihood_ > -3083.90


@pytest.mark.parametrize("cls", [sr.ParametricExcessRegression, sr.CureRegression])
@pytest.mark.parametrize("seed", range(2))
def test_the_generalised_gamma_is_no_lower_than_its_special_cases(cls, seed):
    X, y = cohort(seed, 80, lambda rng, n: np.where(rng.random(n) < 0.3, rng.lognormal(size=n), np.inf))
    names = "generalised-gamma", "weibull", "lognormal"
    general, *special = (fit(cls(distribution=name), X, y)[0].log_likelihood_ for name in names)
    assert general >= max(special)


@pytest.mark.parametrize("distribution", ["weibull", "loglogistic", "lognormal", "gompertz"])
def test_without_excess_deaths_a_fit_warns_or_has_a_wide_interval(distribution):
    said = []
    for X, y in map(cohort, range(10)):
        model, message = fit(sr.ParametricExcessRegression(distribution), X, y)
        said.append(message)
        assert message or model.standardised_survival(X, 10).std_error.item() > 0.02
    assert any("were expected" in each for each in said)
    assert distribution not in ("lognormal", "gompertz") or any("a spike" in each for each in said)


@pytest.mark.parametrize("distribution", ["weibull", "loglogistic"])
def test_a_steep_shape_that_many_deaths_show_is_believed(distribution):
    X, y = cohort(0, net=lambda rng, n: 3 * rng.weibull(15, n))
    assert sr.ParametricExcessRegression(distribution).fit(X, y).summary().exp_coef["shape"] > 12


def test_an_excess_that_the_total_hides_is_believed():
    X, y = cohort(0, 1000, lambda rng, n: np.where(np.arange(n) < 20, rng.exponential(0.1, n), np.inf))
    X, y = X.assign(x=1.0 * (np.arange(1000) < 20)), outcome(y["event"] & (y["time"] < 8), y["time"])
    assert y["event"].sum() < 0.05 * y["time"].sum()
    assert sr.ParametricExcessRegression(ridge=1).fit(X, y).coef_[0] > 3


def test_a_steep_gompertz_hazard_with_many_deaths_in_a_short_follow_up_is_believed():
    X, y = cohort(0, 1000, lambda rng, n: np.log1p(rng.exponential(size=n) * 12 / 1e-3) / 12)
    model, said = fit(sr.ParametricExcessRegression("gompertz"), X, y)
    assert not said
    assert model.summary().coef["shape"] == pytest.approx(12, abs=1)
