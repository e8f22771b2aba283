import json
import pickle
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

import sksurvrel as sr
from sksurvrel._entrance.admit import admit
from sksurvrel._numerics.newton import Maximum
from sksurvrel.datasets import load_colorectal, load_ratetable
from sksurvrel.excess._cure.cure_family import CureFamily
from sksurvrel.excess._engine.family import Problem
from sksurvrel.excess._predict.fitted_hazard import Cure
from tests.error_bands import assert_standard_normal
from tests.helpers import DATA, YEAR, constant_table, design, outcome, random_cohort
from tests.slow_and_obvious import numerical_derivative

PEER = json.loads((DATA / "parametric_and_cure.json").read_text())
RAW, Y = load_colorectal(max_follow_up=10)
PATIENTS = RAW[:4].assign(**pd.DataFrame(PEER["patients"].values()))
kinds = pytest.mark.parametrize("kind", ["mixture", "non-mixture"])


@cache
def colorectal(kind, scale=True):
    steps = sr.ExpectedHazard(load_ratetable("slovenia")), sr.Formula("stage + sex + I((age - 70) / 10)")
    return make_pipeline(*steps, sr.CureRegression(kind, scale_features=["stage", 3, 4] if scale else None)).fit(RAW, Y)


def simulate(seed, n=1000, cure=(0.3, 0.5), law=None, end=12, unit="years"):
    rng, x = np.random.default_rng(seed), np.arange(n) % 2
    net = (law or stats.weibull_min(1.2, scale=1.5)).rvs(n, random_state=rng)
    death = np.minimum(np.where(rng.random(n) < np.take(cure, x), np.inf, net), rng.exponential(25, n))
    X = design(pd.DataFrame({"age": 60, "x": x}), ["x"], constant_table(0.04), time_unit=unit)
    return X, outcome(death < end, np.minimum(death, end) * (12 if unit == "months" else 1))


@kinds
@pytest.mark.parametrize("scale", [False, True])
def test_agrees_with_flexsurvcure(kind, scale):
    model, wanted = colorectal(kind, scale), PEER["models"][kind + " scale" * scale]
    table, order = model[-1].summary(), [3, 4, 5, 6, 7, 0, 2, 1, *range(8, 8 + 5 * scale)]
    np.testing.assert_allclose(table.coef, np.take(wanted["coef"], order), atol=1e-4)
    np.testing.assert_allclose(table.std_error, np.take(wanted["std_error"], order), rtol=0.005)
    assert model[-1].log_likelihood_ == pytest.approx(wanted["log_likelihood_full"], abs=1e-3)
    for name, found in {
        "net_survival": sr.net_survival_interval(model, PATIENTS, PEER["years"]),
        "excess_hazard": sr.excess_hazard_interval(model, PATIENTS, PEER["years"]),
        "cure_fraction": sr.cure_fraction_interval(model, PATIENTS),
    }.items():
        for column in ("estimate", "lower", "upper"):
            values = np.ravel([row[column] for row in wanted[name].values()])
            np.testing.assert_allclose(found[column], values, atol=1e-4)
    np.testing.assert_allclose(sr.predict_cure_fraction(model, PATIENTS), found.estimate)


@kinds
@pytest.mark.parametrize("distribution", ["weibull", "loglogistic", "lognormal", "generalised-gamma"])
def test_the_likelihood_is_the_obvious_one_and_has_the_right_derivatives(kind, distribution):
    raw, y, weight, entry = random_cohort(1)
    X = design(raw, ["x", "age"])
    data = admit("test", X, y, weight, entry, table=True)
    problem = Problem(data, ridge=0, fit_population_factor=True, max_iter=1, first_deaths=0.5 / YEAR)
    family, population, time = CureFamily(problem, kind, distribution, "age"), X.expected_hazard.array, y["time"]

    def obvious(point):
        cure, scale = expit(problem.design @ point[:2] + point[2]), np.exp(point[3] + point[-2] * problem.design[:, 1])
        shape, q, factor = np.exp(point[4]), point[5], np.exp(point[-1])
        if distribution == "generalised-gamma":
            law, arguments, scale = stats.gengamma, (q**-2, q / shape), scale * (q * q) ** (shape / q)
        else:
            law = {"weibull": stats.weibull_min, "loglogistic": stats.fisk, "lognormal": stats.lognorm}[distribution]
            arguments = (shape,)

        def net(at):
            left = law.sf(at, *arguments, scale=scale)
            return cure + (1 - cure) * left if kind == "mixture" else cure ** (1 - left)

        excess = law.pdf(time, *arguments, scale=scale) * (
            (1 - cure) / net(time) if kind == "mixture" else -np.log(cure)
        )
        hazard = factor * population.hazard(time) + excess
        expected = factor * (population.cumulative_hazard(time) - population.cumulative_hazard(entry))
        return weight @ (y["event"] * np.log(hazard) + np.log(net(time) / net(entry)) - expected)

    point = np.random.default_rng(0).normal(size=len(family.names) + 1) * 0.7
    gradient, information = family.objective.derivatives(point)
    assert family.objective.value(point) == pytest.approx(obvious(point), rel=1e-10)
    np.testing.assert_allclose(gradient, numerical_derivative(obvious, point), rtol=1e-6, atol=1e-6)
    bends = numerical_derivative(lambda at: family.objective.derivatives(at)[0], point)
    np.testing.assert_allclose(-information, bends, 1e-6, 1e-5)


@kinds
def test_the_measures_of_cure_and_their_errors_are_those_of_the_closed_forms(kind):
    model, row = colorectal(kind), np.array([1, 0, 0, 1, -2])

    def measures(point):
        cure, scale, shape = expit(row @ point[:5] + point[5]), np.exp(point[6] + row @ point[8:]), np.exp(point[7])
        levels, left = np.array([(1 + cure) / 2, cure / 0.9]), np.exp(-((3 / scale) ** shape))
        if kind == "mixture":
            shares, at_3 = (levels - cure) / (1 - cure), cure + (1 - cure) * left
        else:
            shares, at_3 = 1 - np.log(levels) / np.log(cure), cure ** (1 - left)
        return np.array([cure, cure / at_3, *scale * (-np.log(shares)) ** (1 / shape)])

    patient, point = PATIENTS[1:2], model[-1].summary().coef.to_numpy()
    found = pd.concat(
        [
            sr.cure_probability_interval(model, patient, [0, 3]),
            sr.uncured_median_interval(model, patient),
            sr.time_to_cure_interval(model, patient, probability=0.9),
        ]
    )
    slopes = np.array([numerical_derivative(lambda at, k=k: measures(at)[k], point) for k in range(4)])
    np.testing.assert_allclose(found.estimate, measures(point), rtol=1e-9)
    np.testing.assert_allclose(found.std_error**2, np.diag(slopes @ model[-1].covariance_ @ slopes.T), rtol=1e-5)
    assert found.lower.iloc[0] == pytest.approx(sr.cure_fraction_interval(model, patient).lower.iloc[0])
    assert found.extrapolated.iloc[2:].tolist() == (found.estimate.iloc[2:] > 10).tolist()


def test_the_edges_of_the_measures():
    model = colorectal("mixture")
    at_once = sr.time_to_cure_interval(model, PATIENTS, probability=0.7)
    assert (at_once.estimate == 0).tolist() == at_once.upper.isna().tolist() == [True, False, False, False]
    far = sr.cure_probability_interval(model, PATIENTS, 1e5)
    np.testing.assert_allclose(far[["estimate", "lower", "upper"]], 1)
    assert far.extrapolated.all()
    mean = sr.cure_fraction_interval(model, PATIENTS, average=True, sample_weight=[1, 0, 3, 0])
    limit = sr.standardised_survival(model, PATIENTS, 1e5, sample_weight=[1, 0, 3, 0])
    np.testing.assert_allclose(mean[["estimate", "std_error"]], limit[["estimate", "std_error"]])


def test_a_model_needs_only_to_declare_when_it_is_cured():
    class Level(sr.EsteveRegression):
        def _describe(self):
            return replace(super()._describe(), cure=Cure(4.0))

    X, y = simulate(0, end=4, unit="months")
    model = Level(breaks=[0, 48]).fit(X, y)
    rate = model.predict_excess_hazard(X[:2], 1)[:, 0]
    np.testing.assert_allclose(sr.predict_cure_fraction(model, X[:2]), np.exp(-4 * rate))
    np.testing.assert_allclose(sr.time_to_cure_interval(model, X[:2]).estimate, 12 * (4 + np.log(0.95) / rate))


def test_known_values_are_recovered_with_the_right_errors():
    errors = []
    for seed in range(40):
        X, y = simulate(seed)
        model = sr.CureRegression().fit(X, y)
        found = pd.concat([sr.cure_fraction_interval(model, X[:2]), sr.uncured_median_interval(model, X[:1])])
        errors.append((found.estimate - [0.3, 0.5, 1.5 * np.log(2) ** (1 / 1.2)]) / found.std_error)
    assert_standard_normal(np.array(errors))


@pytest.mark.parametrize(
    ("options", "reason"),
    [({"end": 2}, "still to fall"), ({"cure": (0, 0), "law": stats.fisk(2, scale=2), "n": 3000}, "were expected")],
)
def test_it_warns_without_a_plateau(options, reason):
    X, y = simulate(0, **options)
    with pytest.warns(sr.UnstableEstimateWarning, match=f"no plateau.*{reason}"):
        sr.CureRegression().fit(X[["expected_hazard"]], y)


def test_a_cohort_without_excess_deaths_gives_a_warning():
    with pytest.warns((ConvergenceWarning, sr.UnstableEstimateWarning)) as said:
        sr.CureRegression(max_iter=30).fit(*simulate(0, n=200, cure=(1, 1)))
    assert "too small an excess" in str(said[-1].message)


def test_the_search_keeps_the_highest_maximum_that_is_no_spike_and_names_a_rival():
    X, y = simulate(0, n=200)
    data = admit("test", X, y, None, None, table=True)
    family = CureFamily(Problem(data, ridge=0, fit_population_factor=False, max_iter=1), "mixture", "weibull", None)
    values_and_log_shapes = iter([(-9, 0), (-6, 0), (4, 5), (-5, 0.1)])

    def climb(objective, start):
        value, log_shape = next(values_and_log_shapes, (-20, 0))
        return Maximum(np.array([0, 0, 0, log_shape]), value, np.eye(4), np.zeros(4), 1, converged=True)

    with pytest.warns(ConvergenceWarning, match="another maximum only 1 lower"):
        assert family.search(climb, family.start(), np.zeros(4))[0].value == -5


def test_it_gets_searches_tests_tables_and_lost_years_without_code_of_its_own():
    small, large = colorectal("mixture", False), colorectal("mixture")
    assert sr.likelihood_ratio_test(small, large).df == 5
    assert sr.wald_test(large, "scale:stage").df == 3
    assert sr.compare_models(large).loc[("(fit)", "measure")].iloc[-1] == "Odds ratio of cure"
    assert sr.metrics.log_likelihood(large, RAW, Y) * len(Y) == pytest.approx(large[-1].log_likelihood_)
    X, y = simulate(1, unit="months")
    search = GridSearchCV(
        sr.CureRegression(), {"kind": ["mixture", "non-mixture"]}, scoring=sr.metrics.log_likelihood_scorer, cv=2
    )
    model = pickle.loads(pickle.dumps(search.fit(X, y)))
    in_years = clone(model.best_estimator_).fit(*simulate(1))
    np.testing.assert_allclose(sr.predict_cure_fraction(model, X), in_years.predict_cure_fraction(simulate(1)[0]))
    months = np.linspace(0, 720, 4001)
    lost = np.exp(-0.04 * months / 12) * (1 - sr.net_survival_interval(model, X[:1], months).estimate.to_numpy())
    loss = sr.life_expectancy_loss(model, X[:1], extrapolation="trend").estimate[0]
    assert loss == pytest.approx(np.trapezoid(lost, months / 12), rel=1e-5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda X, y: sr.CureRegression("nonmixture").fit(X, y), "kind must be one of 'mixture', 'non-mixture'"),
        (lambda X, y: sr.CureRegression(distribution="gompertz").fit(X, y), "distribution must be one of"),
        (lambda X, y: sr.CureRegression(scale_features="z").fit(X, y), "scale_features has 'z'"),
        (lambda X, y: sr.predict_cure_fraction(sr.EsteveRegression().fit(X, y), X), "has no cure fraction"),
        (lambda X, y: sr.time_to_cure_interval(None, X, probability=95), "probability must be between"),
        (lambda X, y: sr.cure_fraction_interval(None, X, sample_weight=X.x), "needs average=True"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call(*simulate(0, n=200, end=3))


def test_tables_and_forests_show_the_time_ratios():
    model = colorectal("mixture")
    table, summary = sr.compare_models({"Cure": model}), model[-1].summary()
    for variable, term in {"stage": "stage[3]", "stage (time ratio)": "scale:stage[3]"}.items():
        found = table["Cure"].loc[(variable, "3"), ["estimate", "lower", "upper"]]
        assert found.tolist() == summary.loc[term, ["exp_coef", "lower", "upper"]].tolist()
    assert sr.format_table(table).loc[("stage (time ratio)", "1")].iloc[0] == "1 (reference)"
    pyplot = pytest.importorskip("matplotlib.pyplot")
    ax = sr.plot.forest(model).ax_
    pyplot.close(ax.figure)
    assert "sex (time ratio)" in [label.get_text() for label in ax.get_yticklabels()]
    assert "time ratio" in ax.get_xlabel()
