"""Random intercepts."""

import copy
import pickle
import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.special import logsumexp
from scipy.stats import chi2, norm
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline

import sksurvrel as sr
from sksurvrel._entrance.admit import admit
from sksurvrel.excess._engine.family import Problem
from sksurvrel.excess._engine.formula_family import FormulaFamily
from sksurvrel.excess._families.distributions import DISTRIBUTIONS
from sksurvrel.excess._random import likelihood, quadrature
from sksurvrel.excess._random.clusters import MEDIAN_CLUSTER
from sksurvrel.excess._random.intercepts import InterceptFamily
from sksurvrel.excess._random.predictions import _survivors
from sksurvrel.excess._splines.penalised_family import PenalisedFamily
from sksurvrel.excess._stepwise.esteve import _EsteveFamily
from tests.excess.clustered import BREAKS, Z, given_intercepts, hospitals, marginal, piecewise, slopes, weibull
from tests.helpers import outcome

X, Y, POPULATION = hospitals()
_RNG = np.random.default_rng(1)
WEIGHT, ENTRY = _RNG.integers(1, 4, len(Y)), Y["time"] * _RNG.uniform(0, 0.5, len(Y)) * (_RNG.random(len(Y)) < 0.3)
TIMES = np.array([0.5, 4.0])
# Two patients of one hospital, one of another, one of a new one and one of the median one.
PATIENTS = X.head(5).assign(hospital=["H03", "H03", "H07", "elsewhere", MEDIAN_CLUSTER])


def esteve(**options):
    return sr.EsteveRegression(BREAKS, **{"random": "hospital"} | options)


@pytest.fixture(scope="module")
def model():
    return esteve().fit(X, Y)


@pytest.fixture(scope="module")
def with_factor():
    return esteve(fit_population_factor=True).fit(X, Y, WEIGHT, ENTRY)


def test_the_quadrature_holds_for_shoulders_and_second_modes():
    rng, n = np.random.default_rng(0), 150
    cluster = np.repeat(np.arange(n), rng.integers(0, 6, n))
    excess, weight = 10 ** rng.uniform(-4, 0, n)[cluster], rng.integers(1, 12, len(cluster)).astype(float)
    predicted = np.bincount(cluster, weight * excess, n) * 10 ** rng.uniform(-1.5, 0.5, n) + (np.arange(n) % 2) * 1e-3
    evidence, z, n_bimodal = (
        quadrature.Evidence(cluster, weight, excess, 1 - excess, predicted),
        np.arange(-12, 40, 0.01),
        0,
    )
    for sd in 0.0, 0.3, -0.8, 2.0, 5.0:
        found, ratio = np.full(n, np.nan), np.exp(abs(sd) * z)
        for part in quadrature.integrate(evidence, sd):
            found[part.kept] = part.log_integral
        deaths = weight[:, None] * np.log(1 - excess[:, None] + excess[:, None] * ratio)
        logs = (np.arange(n)[:, None] == cluster) @ deaths - predicted[:, None] * ratio + norm.logpdf(z)
        assert_allclose(found, logsumexp(logs, b=0.01, axis=1), rtol=0, atol=1e-7)
        n_bimodal += ((np.diff(np.sign(np.diff(logs))) < 0).sum(axis=1) > 1).sum()
    assert n_bimodal > 10


@pytest.mark.parametrize("sd", [0.0, -0.4, 1.8])
@pytest.mark.parametrize("kind", ["piecewise", "spline", "loglogistic"])
def test_derivatives(kind, sd, monkeypatch):
    monkeypatch.setattr(likelihood, "_BATCH", 200)
    monkeypatch.setattr(quadrature, "_CELLS_AT_ONCE", 4000)
    data = admit(esteve(), X, Y, WEIGHT, ENTRY, table=True)
    problem = Problem(data, ridge=0, fit_population_factor=True, max_iter=9, random="hospital")
    plain = {
        "piecewise": lambda: _EsteveFamily(problem, BREAKS),
        "spline": lambda: PenalisedFamily(problem, BREAKS, "x", 0.0),
        "loglogistic": lambda: FormulaFamily(problem, kind, DISTRIBUTIONS[kind]),
    }[kind]()
    objective, at = InterceptFamily(plain, problem.clusters).objective, np.append(plain.start() + 0.1, [sd, 0.2])
    gradient, information = objective.derivatives(at)
    numeric = slopes(lambda point: np.append(objective.derivatives(point)[0], objective.value(point)), at, 1e-5)
    assert_allclose(gradient, numeric[-1], rtol=1e-5, atol=1e-4)
    assert_allclose(information, -numeric[:-1], rtol=1e-5, atol=1e-3)


@pytest.mark.parametrize(("estimator", "curves"), [(esteve(), piecewise), (sr.ParametricExcessRegression(), weibull)])
def test_the_fit_is_the_maximum_of_the_obvious_integral(estimator, curves):
    fitted = estimator.set_params(random="hospital", fit_population_factor=True).fit(X, Y, WEIGHT, ENTRY)
    terms = fitted.summary()["coef"].to_numpy()

    def obvious(at):
        return marginal(curves, at, X, Y, POPULATION, weight=WEIGHT, entry=ENTRY)

    assert fitted.log_likelihood_ == pytest.approx(obvious(terms), abs=1e-7)
    assert fitted.aic_ == pytest.approx(10 - 2 * obvious(terms))
    assert_allclose(slopes(obvious, terms), 0, atol=1e-4)
    information = -slopes(lambda at: slopes(obvious, at, 1e-3), terms, 1e-3)
    assert_allclose(fitted.covariance_, np.linalg.inv(information), rtol=1e-3, atol=1e-6)


def test_the_limits_are_where_the_profile_has_dropped_far_enough(model):
    terms = model.summary()["coef"].to_numpy()
    for level in 0.8, 0.99:
        for limit in model.summary(conf_level=level).loc["random sd", ["lower", "upper"]]:
            found = minimize(
                lambda at, sd=limit: -marginal(piecewise, np.append(at, np.log(sd)), X, Y, POPULATION),
                terms[:3],
                tol=1e-3,
            )
            assert 2 * (model.log_likelihood_ + found.fun) == pytest.approx(chi2.ppf(level, 1), rel=2e-3)
    with pytest.raises(ValueError, match=r"must not pass 0\.999"):
        model.summary(conf_level=0.9999)


def test_the_test_is_that_of_the_two_fits_with_half_the_p_value(model):
    without = esteve(random=None).fit(X.drop(columns="hospital"), Y)
    statistic = 2 * (model.log_likelihood_ - without.log_likelihood_)
    for test in model.random_test_, sr.likelihood_ratio_test(without, model):
        assert test.statistic == pytest.approx(statistic, abs=1e-3)
        assert test.p_value == pytest.approx(chi2.sf(statistic, 1) / 2, rel=1e-3)
    assert model.summary().loc["random sd", "p_value"] == model.random_test_.p_value
    assert not hasattr(without, "random_sd_")
    with pytest.raises(ValueError, match="Use random_test_"):
        model.wald_test("random sd")


def test_models_are_nested_by_their_groupings_and_not_by_the_columns_names(model):
    smaller = X.drop(columns="x")
    renamed = smaller.rename(columns={"hospital": "centre"}).replace({"centre": {"H00": "Z"}})
    assert "boundary" not in sr.likelihood_ratio_test(esteve(random="centre").fit(renamed, Y), model).name
    merged = esteve().fit(smaller.replace({"hospital": {"H00": "H01"}}), Y)
    with pytest.raises(ValueError, match="lacks 'a random intercept for 11 clusters"):
        sr.likelihood_ratio_test(merged, model)


def test_clusters_that_are_all_alike_give_the_model_without_them():
    copies = pd.concat([X[:60].assign(hospital=k) for k in range(6)])
    y = np.tile(Y[:60], 6)
    with pytest.warns(ConvergenceWarning, match="'random sd' is 0.*up to 0.1"):
        fitted = esteve().fit(copies, y)
    without = esteve(random=None).fit(copies.drop(columns="hospital"), y)
    assert_allclose(fitted.summary().iloc[:3], without.summary(), rtol=1e-6)
    row = fitted.summary().loc["random sd"]
    assert (fitted.random_sd_, row["exp_coef"], row["lower"], row["p_value"]) == (0, 0, 0, 1)
    drop = fitted.log_likelihood_ - marginal(
        piecewise, np.append(without.summary()["coef"], np.log(row["upper"])), copies, y, np.tile(POPULATION[:60], 6)
    )
    assert 2 * drop == pytest.approx(3.84, abs=0.03)
    assert sr.likelihood_ratio_test(without, fitted).p_value == 1
    assert not fitted.random_effects_["coef"].any()
    one_error = fitted.summary(conf_level=0.6827).loc["random sd", "upper"]
    assert fitted.random_effects_["std_error"].between(0.8 * one_error, one_error).all()
    some = copies.head(2).assign(hospital=[MEDIAN_CLUSTER, 99])
    expected = without.net_survival_interval(some.drop(columns="hospital"), TIMES)
    assert_allclose(fitted.net_survival_interval(some, TIMES), expected, rtol=1e-6)


def modes_and_spreads(terms):
    """Of the weighted fit, by Newton's method on differences."""
    mode, step = np.zeros(12), 1e-4
    for _ in range(8):
        below, at, above = (
            np.diag(given_intercepts(piecewise, terms, X, Y, POPULATION, u, WEIGHT, ENTRY))
            - u**2 / np.exp(2 * terms[3]) / 2
            for u in (mode - step, mode, mode + step)
        )
        curvature = (2 * at - below - above) / step**2
        mode = mode + np.clip((above - below) / (2 * step) / curvature, -0.5, 0.5)
    return mode, curvature**-0.5


@pytest.fixture(scope="module")
def obvious_errors(with_factor):
    """The terms and then the intercepts, and their joint covariance."""
    terms = with_factor.summary()["coef"].to_numpy()
    mode, spread = modes_and_spreads(terms)
    loadings = np.vstack([np.eye(5), slopes(lambda at: modes_and_spreads(at)[0], terms, 1e-3)])
    return np.append(terms, mode), loadings @ with_factor.covariance_ @ loadings.T + np.diag(np.pad(spread**2, (5, 0)))


def test_the_effects_are_modes_whose_errors_allow_for_those_of_the_terms(with_factor, obvious_errors):
    (at, covariance), effects = obvious_errors, with_factor.random_effects_
    assert_allclose(effects["coef"], at[5:], atol=1e-6)
    assert_allclose(effects["conditional_sd"], modes_and_spreads(at[:5])[1], rtol=1e-4)
    assert_allclose(effects["std_error"], np.sqrt(np.diag(covariance))[5:], rtol=1e-4)
    assert_allclose(effects["deaths"], pd.Series(WEIGHT * Y["event"]).groupby(X["hospital"]).sum())


def test_predictions_in_known_new_and_median_clusters(model):
    terms, effects = model.summary()["coef"].to_numpy(), model.random_effects_["coef"]
    hazard, cumulative = piecewise(terms, PATIENTS["x"].to_numpy(), np.full(5, 4.0))
    ratio = np.exp([[effects.get(label, 0.0)] * len(Z) for label in PATIENTS["hospital"]])
    ratio[3] = np.exp(model.random_sd_ * Z)
    alive = np.exp(-cumulative[:, None] * ratio) * norm.pdf(Z) * (Z[1] - Z[0])
    assert_allclose(model.predict_net_survival(PATIENTS, 4)[:, 0], alive.sum(axis=1), rtol=1e-7)
    assert_allclose(model.predict_excess_hazard(PATIENTS, 4)[:, 0], hazard * np.average(ratio, 1, alive), rtol=1e-7)
    assert_allclose(model.predict_net_survival(PATIENTS.assign(hospital=None), 4)[3], alive[3].sum(), rtol=1e-7)
    assert (model.predict_net_survival(PATIENTS, 0) == 1).all()
    for patients in PATIENTS, PATIENTS[:3]:
        causes = [model.predict_crude_mortality(patients, TIMES, cause=cause) for cause in ("disease", "population")]
        assert_allclose(
            sum(causes) + [curve(TIMES) for curve in model.predict_survival_function(patients)], 1, atol=0.01
        )
        assert_allclose(causes[0].ravel(), model.crude_mortality_interval(patients, TIMES)["estimate"], rtol=1e-7)


@pytest.mark.parametrize(("sd", "tolerance"), [(0.1, 1e-9), (0.5, 1e-8), (1.0, 1e-8), (2.5, 1e-7)])
def test_the_mean_over_new_clusters_holds_from_tiny_hazards_to_huge_ones(sd, tolerance):
    median, z = 10.0 ** np.arange(-12, 3), np.arange(-40, 14, 0.02)
    exposed, weights = np.outer(median, np.exp(sd * z)), norm.pdf(z) * 0.02
    obvious = np.where(
        median < 1,
        -np.log1p(np.expm1(-exposed[:12]) @ weights)[np.minimum(range(15), 11)],
        -np.log(np.exp(-exposed) @ weights),
    )
    assert_allclose(_survivors(median, sd).cumulative, obvious, rtol=tolerance)


INTERVALS = {
    "net": lambda model: model.net_survival_interval(PATIENTS, TIMES),
    "all-cause": lambda model: model.survival_interval(PATIENTS, TIMES),
    "hazard": lambda model: model.excess_hazard_interval(PATIENTS, TIMES),
    "crude": lambda model: model.crude_mortality_interval(PATIENTS[2:4], 0.001),
    "ratio": lambda model: model.hazard_ratio(PATIENTS, PATIENTS[:1], TIMES),
    "mean": lambda model: model.standardised_survival(PATIENTS, TIMES, kind="all-cause", sample_weight=[1, 2, 3, 4, 5]),
    "difference": lambda model: model.standardised_difference(PATIENTS, PATIENTS.assign(hospital="H07"), TIMES),
    "mean loss": lambda model: model.life_expectancy_loss(PATIENTS, max_follow_up=6, average=True),
    "loss": lambda model: model.life_expectancy_loss(PATIENTS[2:4], max_follow_up=6),
}


@pytest.mark.parametrize("name", INTERVALS)
def test_intervals_rest_on_the_joint_errors_of_the_terms_and_the_intercepts(name, with_factor, obvious_errors):
    (at, covariance), used = obvious_errors, [0, 1, 2, 3, 4, 5 + 3, 5 + 7]

    def estimates(values):
        moved, mode = copy.copy(with_factor), at[5:].copy()
        mode[[3, 7]] = values[5:]
        moved.coef_, moved.baseline_coef_, moved.population_factor_ = values[:1], values[1:3], np.exp(values[4])
        moved._intercepts = replace(moved._intercepts, sd=np.exp(values[3]), mode=mode)
        return INTERVALS[name](moved)["estimate"].to_numpy()

    gradient = slopes(estimates, at[used])
    variance = np.einsum("ip,pq,iq->i", gradient, covariance[np.ix_(used, used)], gradient)
    assert_allclose(INTERVALS[name](with_factor)["std_error"], np.sqrt(variance), rtol=2e-4, atol=1e-12)


@pytest.mark.parametrize("estimator", [esteve(ridge=3.0), sr.SplineExcessRegression(df=3, random="hospital")])
def test_weights_are_repeated_rows_and_follow_up_may_be_split(estimator):
    weighted = clone(estimator).fit(X, Y, WEIGHT)
    rows = np.random.default_rng(0).permutation(np.repeat(np.arange(len(Y)), WEIGHT))
    if hasattr(weighted, "knots_"):
        estimator = clone(estimator).set_params(df=None, knots=weighted.knots_)
    event, time = Y["event"][rows], Y["time"][rows]
    halves = outcome(np.append(event & False, event), np.append(time / 2, time))
    split = clone(estimator).fit(X.iloc[np.tile(rows, 2)], halves, entry=np.append(0 * time, time / 2))
    assert_allclose(split.summary(), weighted.summary(), rtol=1e-4, atol=1e-8)
    assert_allclose(split.random_effects_.iloc[:, 1:], weighted.random_effects_.iloc[:, 1:], rtol=1e-4)
    assert weighted.random_test_.name.startswith("Penalised")


def test_a_straight_spline_is_the_gompertz_model():
    spline = sr.SplineExcessRegression(df=1, random="hospital").fit(X, Y)
    gompertz = sr.ParametricExcessRegression("gompertz", random="hospital").fit(X, Y)
    assert spline.log_likelihood_ == pytest.approx(gompertz.log_likelihood_, abs=1e-6)
    losses = [each.life_expectancy_loss(PATIENTS, extrapolation="trend").iloc[:, :4] for each in (spline, gompertz)]
    assert_allclose(*losses, rtol=1e-5)


@pytest.mark.parametrize("estimator", [sr.EsteveRegression(), sr.SplineExcessRegression(df=3)])
def test_five_thousand_clusters_are_recovered_without_a_matrix_of_their_number_squared(estimator):
    many, y, _ = hospitals(2, n_clusters=5000, size=3, sd=0.5)
    tracemalloc.start()
    fitted = estimator.set_params(random="hospital").fit(many, y)
    fitted.standardised_survival(many, 5)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 5000**2 / 3
    assert_allclose([fitted.random_sd_, *fitted.coef_], [0.5, 0.2], rtol=0.1)


def test_scores_and_residuals_use_each_patients_prediction(model):
    terms, effects = model.summary()["coef"].to_numpy(), model.random_effects_["coef"]
    hazard, cumulative = piecewise(terms, X["x"].to_numpy(), Y["time"]) * np.exp(X["hospital"].map(effects).to_numpy())
    cumulative += POPULATION * Y["time"]
    assert_allclose(sr.martingale_residuals(model, X, Y), Y["event"] - cumulative)
    score = np.mean(Y["event"] * np.log(POPULATION + hazard) - cumulative)
    assert sr.metrics.log_likelihood(model, X, Y) == pytest.approx(score)
    strangers = X.assign(hospital=np.arange(len(X)))
    alone = marginal(piecewise, terms, strangers, Y, POPULATION) / len(X)
    assert sr.metrics.log_likelihood(model, strangers, Y) == pytest.approx(alone)
    for check in sr.schoenfeld_test, sr.schoenfeld_residuals:
        with pytest.raises(ValueError, match="Check the model without random"):
            check(model, X, Y)


def test_a_pipeline_is_searched_tabulated_and_saved(model):
    pipeline = make_pipeline(sr.Formula("x", keep="hospital"), esteve())
    grid = {"esteveregression__ridge": [0, 1e4]}
    search = GridSearchCV(pipeline, grid, scoring=sr.metrics.log_likelihood_scorer, cv=GroupKFold(2))
    found = pickle.loads(pickle.dumps(search.fit(X, Y, groups=X["hospital"]).best_estimator_))
    assert_allclose(sr.net_survival_interval(found, PATIENTS, TIMES), model.net_survival_interval(PATIENTS, TIMES))
    assert sr.compare_models({"m": found}).iloc[0][("m", "estimate")] == pytest.approx(np.exp(model.coef_[0]))
    assert f"within clusters (SD {model.random_sd_:.2f})" in sr.compare_models({"m": found}).to_string()
    curves = pickle.loads(pickle.dumps(model.predict_survival_function(PATIENTS)))
    assert_allclose(curves[3](4.0), model.predict_survival_function(PATIENTS)[3](4.0))


def test_the_bootstrap_tells_the_copies_of_a_cluster_apart():
    def count(fitted):
        return len(fitted.random_effects_)

    result = sr.bootstrap(esteve(), X, Y, count, cluster="hospital", n_resamples=3, random_state=0)
    assert (result.replicates == 12).all(axis=None)
    with pytest.warns(sr.DataWarning, match="Give bootstrap cluster='hospital'"):
        sr.bootstrap(esteve(), X, Y, count, n_resamples=2, random_state=0)


@pytest.mark.parametrize("cls", [sr.EsteveRegression, sr.ParametricExcessRegression, sr.SplineExcessRegression])
def test_a_model_saved_before_there_was_random_opens(cls):
    plain = X.drop(columns="hospital")
    fitted = cls().fit(plain, Y)
    expected = fitted.predict_net_survival(plain, 1)
    del fitted.random, fitted._intercepts
    opened = pickle.loads(pickle.dumps(fitted))
    assert repr(clone(opened)) == repr(opened) == f"{cls.__name__}()"
    assert_allclose(opened.predict_net_survival(plain, 1), expected)


@pytest.mark.parametrize(
    ("random", "labels", "message"),
    [
        ("clinic", "a", r"keep='clinic'"),
        (["hospital", "x"], "a", "takes one column"),
        (True, "a", "takes a column of clusters"),
        ("expected_hazard", "a", "names the expected hazard"),
        ("hospital", "a", "has one cluster"),
        ("hospital", range(len(X)), "another label in every row"),
        ("hospital", X["hospital"].mask(X.index == 3), "missing values"),
        ("hospital", X["hospital"].replace("H00", MEDIAN_CLUSTER), "kept for predictions"),
    ],
)
def test_bad_clusters_are_refused(random, labels, message):
    with pytest.raises(ValueError, match=message):
        esteve(random=random).fit(X.assign(hospital=labels), Y)


def test_fits_that_cannot_be_trusted_warn():
    few = X["hospital"].isin(["H00", "H03", "H07", "H10"]).to_numpy()
    with pytest.warns(sr.UnstableEstimateWarning, match="only 4 clusters"):
        esteve().fit(X[few], Y[few])
    with pytest.warns(sr.UnstableEstimateWarning, match="too few excess deaths"):
        esteve().fit(*hospitals(3, n_clusters=30, size=10, sd=4.0, rate=0.1)[:2])
    with pytest.warns(ConvergenceWarning, match="did not converge"):
        unfinished = esteve(max_iter=1).fit(X, Y)
    assert unfinished.summary().loc["random sd", ["lower", "upper", "p_value"]].isna().all()
