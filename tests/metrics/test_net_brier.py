import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sksurv.metrics import brier_score, integrated_brier_score

from sksurvrel import EsteveRegression, NetSurvival
from sksurvrel.metrics import _subject, integrated_net_brier_score, net_brier_score
from tests.helpers import YEAR, attach, constant_table, outcome, random_cohort
from tests.metrics.cohorts import attached, pipeline, simulate, survival_of, true_risk, uncensored_before

TIMES = np.array([1, 3, 5])


@settings(max_examples=10)
@given(seed=st.integers(0, 1000), ties=st.booleans())
def test_equals_the_formula_in_any_unit(seed, ties):
    raw, y, weight, _ = random_cohort(seed, 60, ties=ties)
    X, times = attach(raw), np.array([2, 0, 0.5])
    survival, wanted = survival_of(raw.x, times), []
    for t, predicted in zip(times, survival.T, strict=True):
        alive = (y["time"] > t) | ((y["time"] == t) & ~y["event"])
        spared = alive / X["expected_hazard"].array.survival(t) / uncensored_before(y, weight, t)
        wanted.append(np.average(spared * (1 - predicted) ** 2 + (1 - spared) * predicted**2, weights=weight))
    np.testing.assert_allclose(net_brier_score(survival, X, y, times, sample_weight=weight), wanted)
    in_days = attach(raw, time_unit="days"), outcome(y["event"], y["time"] * YEAR)
    np.testing.assert_allclose(net_brier_score(survival, *in_days, times * YEAR, sample_weight=weight), wanted)


def test_without_population_mortality_or_losses_it_is_scikit_survivals():
    X, y, _ = simulate(500, censoring_rate=0)
    X, times = attach(X, constant_table(0)), [0.5, 1, 4]
    survival = survival_of(true_risk(X), times)
    np.testing.assert_allclose(net_brier_score(survival, X, y, times), brier_score(y, y, survival, times)[1])
    wanted = integrated_brier_score(y, y, survival, times)
    assert integrated_net_brier_score(survival, X, y, times) == pytest.approx(wanted)


def test_matches_the_score_of_the_true_net_times_and_the_truth_wins():
    X, y, net_times = attached(50_000)
    risk, scores = true_risk(X), []
    for other in (risk, risk + 0.03 * (X.age - 70), 0.7 * X.x0, risk + 0.4, 1.5 * risk):
        survival = survival_of(other, TIMES)
        scores.append(net_brier_score(survival, X, y, TIMES))
        np.testing.assert_allclose(scores[-1], (((net_times[:, None] > TIMES) - survival) ** 2).mean(0), atol=0.004)
    assert (np.argmin(scores, axis=0) == 0).all()


def test_rows_are_taken_a_few_at_a_time(monkeypatch):
    X, y, _ = simulate(300)
    model = pipeline("x0", EsteveRegression()).fit(X, y)
    wanted = net_brier_score(model, X, y, TIMES)
    monkeypatch.setattr(_subject, "_CHUNK_CELLS", 200)
    np.testing.assert_allclose(net_brier_score(model, X, y, TIMES), wanted)
    assert integrated_net_brier_score(model, X, y, 3) == pytest.approx(wanted[1])


def test_refusals():
    X, y, _ = attached(300)
    half = np.full((300, 2), 0.5)
    np.testing.assert_allclose(net_brier_score(half, X, y, [1, 5]), 0.25)
    short = outcome(y["event"], np.where(X.sex == "male", y["time"] / 2, y["time"]))
    for call, message in [
        (lambda: net_brier_score(half, X, y, [1, 6]), "ends at 5 years, so nothing is known of times 6"),
        (lambda: net_brier_score(half, X, y, TIMES), r"shape \(300, 3\)"),
        (lambda: net_brier_score(-half, X, y, [1, 2]), "negative"),
        (lambda: net_brier_score(100 * half, X, y, [1, 2]), "median prediction is 50.*not a percentage"),
        (lambda: net_brier_score(half * np.nan, X, y, [1, 2]), "missing values"),
        (lambda: net_brier_score(half, X, outcome(y["event"], y["time"] * 12), [1, 2]), "time_unit="),
        (lambda: integrated_net_brier_score(half, X, y, [2, 1]), "must increase"),
        (lambda: net_brier_score(NetSurvival(by="sex").fit(X, short), X, y, TIMES), "no net survival.*times 3, 5"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
