import json
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

import sksurvrel as sr
from sksurvrel.excess._aalen import least_squares
from tests.helpers import DATA, YEAR, attach, constant_table, design, outcome, random_cohort
from tests.slow_and_obvious import numerical_derivative

RAW, Y = sr.datasets.make_relative_survival(400, max_follow_up=5, random_state=0)
X = design(RAW, ["x0", "x1"])


def test_agrees_with_relsurv():
    peer, (raw, y) = json.loads((DATA / "aalen.json").read_text()), sr.datasets.load_colorectal()
    raw = attach(raw.assign(female=1.0 * (raw.sex == "female"), age10=(raw.age - 70) / 10), time_unit="days")
    model = make_pipeline(sr.Formula("stage + female + age10"), sr.AalenExcessRegression(max_follow_up=1826))
    table = model.fit(raw, outcome(y["event"], np.round(y["time"] * YEAR)))[-1].summary(peer["day"])
    assert list(table) == ["term", "time", "estimate", "std_error", "lower", "upper"]
    assert table.term[::3].tolist() == peer["terms"]
    np.testing.assert_allclose(table.estimate, np.ravel(peer["cumulative_coef"], "F"), atol=1e-8, rtol=0)
    np.testing.assert_allclose(table.std_error, np.ravel(peer["std_error"], "F"), rtol=1e-8)


def slow(data, y, weight, entry, until):
    """The coefficients and their covariance, from one least-squares fit after another."""
    matrix, population = np.column_stack([np.ones(len(y)), data[["x", "age"]]]), data.expected_hazard.array
    total, covariance, before = np.zeros(3), np.zeros((3, 3)), np.zeros(len(y))
    for time in np.unique(np.minimum(np.concatenate([y["time"], entry, [0]]), until)):
        at_risk = weight * (y["time"] >= time) * ((entry < time) | (entry == 0))
        solution = np.linalg.solve(matrix.T * at_risk @ matrix, matrix.T)
        died, so_far = y["event"] & (y["time"] == time), -np.log(population.survival(time))
        total += solution @ (at_risk * (died - so_far + before))
        covariance += solution * (weight * died) @ solution.T
        before = so_far
    return total, covariance


@pytest.mark.parametrize("ties", [False, True])
def test_is_least_squares_in_each_risk_set(ties, monkeypatch):
    monkeypatch.setattr(least_squares, "_CELLS", 50)
    raw, y, weight, entry = random_cohort(0, 80, ties=ties)
    data = design(raw, ["x", "age"])
    model = sr.AalenExcessRegression().fit(data, y, weight, entry)
    # The last time lies between knots, where the population's part is interpolated.
    for time, close in [(0, 1e-9), (2, 1e-9), (np.sort(y["time"])[60], 1e-9), (3.123, 2e-5)]:
        total, covariance = slow(data, y, weight, entry, time)
        table, patient = model.summary(time), np.array([1, *data.iloc[0, :2]], dtype=float)
        np.testing.assert_allclose(table.estimate, total, atol=close)
        np.testing.assert_allclose(table.std_error**2, np.diag(covariance), atol=1e-9)
        found = sr.net_survival_interval(model, data[:1], [4, time]).iloc[1]
        assert -np.log(found.estimate) == pytest.approx(patient @ total, abs=close)
        assert (found.std_error / found.estimate) ** 2 == pytest.approx(patient @ covariance @ patient)


def test_the_variance_of_a_standardised_difference_by_its_formula():
    raw, y, weight, entry = random_cohort(0, 80)
    data = design(raw, ["x", "age"])
    model, (total, covariance) = sr.AalenExcessRegression().fit(data, y, weight, entry), slow(data, y, weight, entry, 2)

    def difference(coef):
        return np.mean(np.exp(-coef[0] - coef[2] * data.age) * np.expm1(-coef[1]))

    found = sr.standardised_difference(model, data.assign(x=1.0), data.assign(x=0.0), 2).iloc[0]
    slope = numerical_derivative(difference, total)
    assert (found.estimate, found.std_error**2) == pytest.approx((difference(total), slope @ covariance @ slope), 1e-5)


def test_too_few_deaths_for_a_variance_warn():
    spared = ~Y["event"] & (np.arange(400) % 8 == 0)
    for levels in (["a", "b", "c"], ["c", "b", "a"]):
        stage = pd.Categorical(np.where(spared, "a", np.where(X.x0 > 0, "b", "c")), levels)
        with pytest.warns(sr.UnstableEstimateWarning, match="A level of 'stage' has fewer than 5"):
            make_pipeline(sr.Formula("stage"), sr.AalenExcessRegression()).fit(X.assign(stage=stage), Y)
    with pytest.warns(sr.UnstableEstimateWarning, match="no width at times 1e-06"):
        sr.AalenExcessRegression().fit(X, Y).summary([0, 1e-6, 1])


def test_it_ends_when_a_group_has_nobody_left():
    data = X.assign(early=1.0 * ((Y["time"] < 2) & (np.arange(400) % 4 == 0)))
    end = Y["time"][data.early == 1].max()
    with pytest.warns(sr.UnstableEstimateWarning, match=r"all have the same 'early'\)\. \d+ later deaths"):
        model = sr.AalenExcessRegression().fit(data, Y)
    assert model.end_ == end
    assert model.summary([end, 2]).estimate.isna().tolist() == [False, True] * 4
    pd.testing.assert_frame_equal(model.summary(1), sr.AalenExcessRegression(max_follow_up=1).fit(data, Y).summary(1))
    with pytest.raises(ValueError, match="ends at 1.9.*'early'"):
        model.predict_net_survival(data, 2)


def test_the_last_few_patients_end_it_without_a_warning():
    y = outcome(Y["event"], Y["time"] + np.arange(400) / 1000)
    assert sr.AalenExcessRegression().fit(X, y).end_ == np.sort(y["time"])[-3]


def test_with_late_entry_it_covers_the_stretch_with_most_deaths():
    early = Y["time"] < 0.3
    y = outcome(Y["event"], np.where(early, Y["time"], Y["time"] + 1))
    with pytest.warns(sr.DataWarning, match=f"until 1 years.* {Y['event'][early].sum()} earlier deaths"):
        model = sr.AalenExcessRegression().fit(X, y, entry=1.0 * ~early)
    with pytest.warns(sr.DataWarning, match="conditional on reaching it"):
        alone = sr.AalenExcessRegression().fit(X[~early], y[~early], entry=np.ones((~early).sum()))
    pd.testing.assert_frame_equal(model.summary([0.5, 3]), alone.summary([0.5, 3]))
    assert model.summary([0.5, 3]).estimate.isna().tolist() == [True, False] * 3
    assert not model.summary(model.start_).estimate.any()


def test_without_covariates_it_is_nelson_aalen_less_the_population():
    data, y = design(RAW[:4], table=constant_table(0.1)), outcome([1, 0, 1, 1], [1, 2, 3, 3])
    with pytest.warns(sr.UnstableEstimateWarning, match="The cohort has fewer"):
        table = sr.AalenExcessRegression().fit(data, y).summary([1, 2.5, 3])
    np.testing.assert_allclose(table.estimate, [0.25 - 0.1, 0.25 - 0.25, 1.25 - 0.3], atol=1e-12)
    np.testing.assert_allclose(table.std_error**2, [1 / 16, 1 / 16, 1 / 16 + 1 / 2])


def test_a_grid_search_by_the_net_brier_score():
    model, grid = make_pipeline(sr.Formula("x0"), sr.AalenExcessRegression()), {"formula__formula": ["1", "x0 + x1"]}
    search = GridSearchCV(model, grid, scoring=sr.metrics.net_brier_scorer([1, 3]), cv=3, error_score="raise")
    assert search.fit(X, Y).best_params_ == {"formula__formula": "x0 + x1"}


def test_what_has_no_meaning_is_refused():
    model = sr.AalenExcessRegression().fit(X, Y)
    for call, message in [
        (lambda: sr.hazard_ratio(model, X, X, 1), "not ratios"),
        (lambda: sr.schoenfeld_test(model, X, Y), "assumes no proportional hazards"),
        (lambda: sr.metrics.log_likelihood(model, X, Y), "no density"),
        (lambda: sr.predict_excess_hazard(model, X, 1), "has no predict_excess_hazard"),
        (lambda: model.fit(X.assign(twice=2 * X.x0), Y), "'twice' is collinear with 'x0'"),
        (lambda: model.fit(X.assign(intercept=X.x0**2), Y), "rename it"),
        (lambda: model.fit(X[:3], outcome([0, 0, 1], [1, 2, 3])), "At no death"),
        (lambda: sr.plot.cumulative_coefficients(sr.CoxRegression().fit(X, Y)), "draws AalenExcessRegression"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_the_figure_draws_the_summary():
    pytest.importorskip("matplotlib")
    model = sr.AalenExcessRegression().fit(X, Y)
    display = model.plot(terms=["intercept", "x1"], max_follow_up=3)
    time, drawn = display.lines_["x1", "Estimate"].get_data()
    assert (time[0], time[-1], len(display.bands_)) == (0, 3, 2)
    np.testing.assert_array_equal(drawn, model.summary(time).query("term == 'x1'").estimate)


def test_memory_holds_no_matrix_for_each_time():
    raw, y = sr.datasets.make_relative_survival(
        10_000, coef=np.zeros(30), max_follow_up=1, censoring_rate=2, random_state=0
    )
    data = design(raw, [f"x{k}" for k in range(30)])
    tracemalloc.start()
    sr.AalenExcessRegression().fit(data, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 31**2 * len(y) / 2
