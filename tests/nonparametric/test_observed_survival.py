import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sksurv.nonparametric import kaplan_meier_estimator, nelson_aalen_estimator

from sksurvrel import ObservedSurvival
from tests.helpers import DATA, YEAR, outcome, random_cohort
from tests.nonparametric.by_definition import PEER, PEER_TIMES, Case, colorectal, small_cohorts


def fit(event, time, weight=None, **options):
    return ObservedSurvival(**options).fit(np.zeros((len(time), 1)), outcome(event, time), weight)


def test_colorectal_agrees_with_r():
    fitted = ObservedSurvival(by="stage").fit(*colorectal())
    for key, table, unit in [
        ("kaplan_meier_by_stage", fitted.summary(PEER_TIMES), 1),
        ("nelson_aalen_by_stage", fitted.cumulative_hazard(PEER_TIMES), 1),
        ("quartiles_by_stage", fitted.quantiles(), YEAR),
        ("restricted_mean_by_stage", fitted.restricted_mean(1826 / YEAR), YEAR),
    ]:
        for column, wanted in PEER[key].items():
            np.testing.assert_allclose(table[column] * unit, np.array(wanted, float), rtol=1e-7, err_msg=key + column)


def test_the_campinas_example_with_deaths_at_time_zero():
    rows = pd.read_csv(DATA / "campinas_kaplan_meier.csv")
    fitted = fit(
        [1] * len(rows) + [0] * (len(rows) + 1), [*rows.month, *rows.month, 60], [*rows.deaths, *rows.censored, 2]
    )
    found = fitted.summary(rows.month)
    np.testing.assert_allclose(found.estimate, rows.survival, atol=1e-4, rtol=0)
    np.testing.assert_array_equal(found.n_risk, rows.alive)


@given(st.integers(0, 10**6), st.booleans())
def test_agrees_with_scikit_survival(seed, ties):
    X, y, _, _ = random_cohort(seed, ties=ties)
    fitted = ObservedSurvival(conf_type="log-log").fit(X, y)
    times, estimate, limits = kaplan_meier_estimator(y["event"], y["time"], conf_type="log-log")
    found, inside = fitted.summary(times), (estimate > 0) & (estimate < 1)
    np.testing.assert_allclose(found.estimate, estimate, atol=1e-14)
    np.testing.assert_allclose(found[["lower", "upper"]][inside].T, limits[:, inside], atol=1e-12)
    np.testing.assert_allclose(
        fitted.cumulative_hazard(times).estimate, nelson_aalen_estimator(y["event"], y["time"])[1]
    )


@small_cohorts
@given(st.integers(0, 10**6), st.booleans())
def test_delayed_entry_and_weights_agree_with_the_definition(seed, ties):
    case = Case(seed, ties)
    fitted = ObservedSurvival().fit(*case.data)
    found = fitted.summary(case.times)
    np.testing.assert_allclose(found.estimate, [case.kaplan_meier(t) for t in case.times], atol=1e-14)
    np.testing.assert_array_equal(found.n_risk, [case.at_risk(t).sum() for t in case.times])
    assert ((found.lower >= 0) & (found.lower <= found.estimate) & (found.upper <= 1)).all()
    t = case.times[2]
    area = sum(case.kaplan_meier(a) * (b - a) for a, b in case.stretches(t))
    assert fitted.restricted_mean(t).estimate[0] == pytest.approx(area)


def test_without_censoring_the_quantiles_and_mean_are_the_samples():
    time = np.random.default_rng(0).exponential(size=20)
    fitted = fit(np.ones(20), time)
    assert fitted.median().estimate[0] == pytest.approx(np.median(time))
    mean = fitted.restricted_mean(50).iloc[0]
    assert (mean.estimate, mean.std_error) == pytest.approx((time.mean(), time.std() / np.sqrt(20)))


def test_what_follow_up_does_not_reach_is_nan():
    fitted = fit([1, 0, 0], [1, 2, 3])
    assert fitted.median()[["estimate", "upper"]].isna().all(axis=None)
    assert np.isnan(fitted.restricted_mean(4).estimate[0])
    with pytest.raises(ValueError, match="q must be between 0 and 1"):
        fitted.quantiles(50)
