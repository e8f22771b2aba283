import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sksurvrel import NetSurvival, SmoothedHazard, UnstableEstimateWarning
from sksurvrel.datasets import load_colorectal, make_relative_survival
from tests.helpers import REFERENCE, YEAR, attach, constant_table, outcome
from tests.nonparametric.by_definition import Case, colorectal, small_cohorts


@small_cohorts
@pytest.mark.parametrize("kind", ["observed", "excess"])
@settings(max_examples=4)
@given(st.integers(0, 10**6))
def test_agrees_with_the_local_linear_fit_without_bins(kind, seed):
    case, bandwidth, excess = Case(seed, n=30), 1.5, kind == "excess"
    fitted = SmoothedHazard(kind, bandwidth=bandwidth).fit(*case.data)
    for t in (0, 1.7):

        def basis(u, t=t):
            return max(1 - ((u - t) / bandwidth) ** 2, 0) * (u - t) ** np.arange(3)

        def exposure_and_expected(u, hazard, survival):
            weight = case.at_risk(u) / survival**excess
            return np.outer([weight.sum(), excess * weight @ hazard], basis(u))

        exposure, expected = case.integral(exposure_and_expected, t + bandwidth, [t - bandwidth])
        to_level = np.linalg.inv([exposure[:2], exposure[1:]])[0]
        deaths = [(to_level @ basis(u)[:2] / case.survivals(u) ** excess, case.dying(u)) for u in case.death_times()]
        estimate = sum(each @ dying for each, dying in deaths) - to_level @ expected[:2]
        std_error = np.sqrt(sum(each**2 @ dying for each, dying in deaths))
        found = fitted.summary(t).iloc[0]
        assert found.estimate == pytest.approx(estimate if excess else max(estimate, 0), abs=0.01 * std_error)
        assert found.std_error == pytest.approx(std_error, rel=0.01)


def test_the_excess_hazard_integrates_to_relsurvs_net_survival():
    days = np.arange(365, 1826) + 0.5
    hazard = SmoothedHazard("excess").fit(*colorectal()).summary(days / YEAR).estimate
    first, _, fifth, _ = REFERENCE["pohar_perme"]["estimate"]
    assert hazard.sum() / YEAR == pytest.approx(np.log(first / fifth), rel=0.01)


def test_a_rising_hazard_is_recovered_up_to_both_ends():
    raw, y = make_relative_survival(
        200 * 500, coef=(), baseline_rate=0.25, baseline_shape=2, max_follow_up=4, random_state=0
    )
    X, times = attach(raw).assign(sample=np.arange(len(y)) % 200), np.array([0, 2, 4])
    found = SmoothedHazard("excess", by="sample", bandwidth=1.5).fit(X, y).summary(times)
    truth = 0.125 * found.time
    error = (found.estimate - truth).groupby(found.time)
    assert (error.mean().abs() < 3 * error.sem()).all()
    np.testing.assert_allclose(found.groupby("time").std_error.mean(), error.std(), rtol=0.15)
    assert ((found.lower < truth) & (truth < found.upper)).mean() == pytest.approx(0.95, abs=0.027)


def test_the_automatic_bandwidth_follows_the_curvature_and_not_the_ties():
    rng = np.random.default_rng(0)
    level, bump = rng.exponential(4, (2, 5000))
    bump = np.minimum(bump, np.where(rng.random(5000) < 0.3, rng.normal(2, 0.2, 5000), np.inf))

    def fit(time):
        return SmoothedHazard().fit(np.zeros((5000, 1)), outcome(time < 5, np.minimum(time, 5)))

    assert fit(bump).bandwidth_[0] < 0.4
    assert fit(bump).summary(2).estimate[0] == pytest.approx(0.25 + 0.3 * 1.995 / 0.85, rel=0.15)
    assert fit(level).bandwidth_[0] > 1
    np.testing.assert_allclose(fit((np.ceil(level * 12) - 0.5) / 12).summary([1, 2.04, 3]).estimate, 0.25, rtol=0.15)


def test_hazards_are_per_year_when_the_unit_is_known():
    raw, y = load_colorectal(max_follow_up=5)
    in_months = outcome(y["event"], y["time"] * 12)
    wanted = SmoothedHazard().fit(raw, y).summary(2).estimate[0]
    assert SmoothedHazard().fit(attach(raw, time_unit="months"), in_months).summary(24).estimate[0] == pytest.approx(
        wanted
    )
    assert SmoothedHazard().fit(raw, in_months).summary(24).estimate[0] == pytest.approx(wanted / 12)


def test_gaps_negative_excess_and_bad_input():
    X = attach(load_colorectal()[0][:2], constant_table(0.2))
    found = SmoothedHazard("excess").fit(X, outcome([0, 0], [1, 4]), entry=[0, 3]).summary([0.5, 2, 3.5])
    np.testing.assert_allclose(found[["estimate", "lower"]].T, [[-0.2, np.nan, -0.2]] * 2, rtol=1e-5)
    with pytest.raises(ValueError, match="no person-time"):
        SmoothedHazard().fit(X, outcome([1, 1], [0, 0]))
    with pytest.raises(ValueError, match="too narrow"):
        SmoothedHazard(bandwidth=1e-6).fit(X, outcome([1, 1], [1, 2]))


def test_it_warns_where_net_survival_does():
    raw, y = load_colorectal()
    for model in SmoothedHazard("excess"), NetSurvival():
        with pytest.warns(UnstableEstimateWarning, match="dominated"):
            model.fit(attach(raw), y).summary(15)
