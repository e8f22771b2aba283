import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import poisson

from sksurvrel import CrudeMortality, ObservedSurvival, standardised_mortality_ratio
from sksurvrel.datasets import load_colorectal, make_relative_survival
from tests.helpers import REFERENCE, attach, constant_table, outcome, patients
from tests.nonparametric.by_definition import PEER, PEER_TIMES, Case, colorectal, mean, small_cohorts


def test_colorectal_agrees_with_relsurv():
    fitted, peer = CrudeMortality(variance="deaths").fit(*colorectal()), REFERENCE["crude_mortality"]
    for cause, found in fitted.summary(PEER_TIMES).groupby("cause"):
        np.testing.assert_allclose(found.estimate, peer[cause], atol=1e-5, rtol=0)
        np.testing.assert_allclose(found.std_error, peer[f"{cause}_std_error"], rtol=0.01)
    assert fitted.years_lost(PEER_TIMES[-1]).estimate[0] == pytest.approx(peer["years_lost_to_disease"], abs=0.01)


@small_cohorts
@settings(max_examples=10)
@given(st.integers(0, 10**6), st.booleans())
def test_agrees_with_the_definition(seed, ties):
    case = Case(seed, ties, n=10)
    fitted, t = CrudeMortality(variance="deaths").fit(*case.data), case.times[2]
    stretches = np.array(case.stretches(t)).reshape(-1, 2)
    edges = np.append(0, stretches[:, 1])
    density = [case.kaplan_meier(u) * mean(case.hazards(u), case.at_risk(u)) for u in stretches.mean(axis=1)]
    population = np.append(0, np.cumsum(density * np.diff(edges)))
    survival = np.array([case.kaplan_meier(u) for u in edges])
    disease = 1 - survival - population
    noise = np.array([case.dying(u).sum() / max(case.at_risk(u).sum(), 1) ** 2 for u in edges])

    found = fitted.summary(t)
    np.testing.assert_allclose(found.estimate, [disease[-1], population[-1]], atol=1e-12)
    influences = np.array([survival - disease[-1] + disease, population[-1] - population])
    np.testing.assert_allclose(found.std_error**2, influences**2 @ noise, atol=1e-12)

    def from_each_edge(heights):
        return np.append(np.cumsum((heights * np.diff(edges))[::-1])[::-1], 0)

    to_population = from_each_edge((population[1:] + population[:-1]) / 2)
    to_disease = from_each_edge(1 - survival[:-1]) - to_population
    influences = np.array([(1 - population) * (t - edges) - to_disease, to_population - population * (t - edges)])
    lost = fitted.years_lost(t)
    np.testing.assert_allclose(lost.estimate, [to_disease[0], to_population[0]], atol=1e-12)
    np.testing.assert_allclose(lost.std_error**2, influences**2 @ noise, atol=1e-11)
    assert lost.estimate.sum() + ObservedSurvival().fit(*case.data).restricted_mean(t).estimate[0] == pytest.approx(t)


def test_intervals_cover_the_truth():
    table, total = constant_table(0.1), 0.3
    dead = 1 - np.exp(-total * 4)
    truth = np.outer([dead, 4 - dead / total], [2 / 3, 1 / 3]).ravel()
    raw, y = make_relative_survival(300 * 200, coef=(), ratetable=table, max_follow_up=5, random_state=0)
    fitted = CrudeMortality(by="sample").fit(attach(raw, table).assign(sample=np.arange(len(y)) % 300), y)
    covered = [
        ((found.lower < wanted) & (wanted < found.upper)).mean()
        for found, wanted in zip(
            [rows for table in (fitted.summary(4), fitted.years_lost(4)) for _, rows in table.groupby("cause")],
            truth,
            strict=True,
        )
    ]
    np.testing.assert_allclose(covered, 0.95, atol=0.03)


def test_years_lost_are_years_in_any_unit():
    raw, y = load_colorectal(max_follow_up=5)
    in_months = (
        CrudeMortality().fit(attach(raw, time_unit="months"), outcome(y["event"], y["time"] * 12)).years_lost(48)
    )
    in_years = CrudeMortality().fit(attach(raw), y).years_lost(4)
    np.testing.assert_allclose(in_months[["estimate", "std_error"]], in_years[["estimate", "std_error"]])


@pytest.mark.parametrize("conf_type", ["plain", "log", "log-log"])
def test_fewer_deaths_than_expected_give_a_negative_estimate_inside_its_interval(conf_type):
    X = attach(patients(), constant_table(0.5))
    found = CrudeMortality(conf_type=conf_type).fit(X, outcome([1, 0, 0], [1, 2, 2])).summary(2).iloc[0]
    assert found.lower < found.estimate < 0
    assert found.upper - found.estimate == pytest.approx(found.estimate - found.lower)


def test_the_mortality_ratio_agrees_with_r():
    raw, y = load_colorectal()
    found = standardised_mortality_ratio(attach(raw), y).iloc[0]
    assert found.observed == REFERENCE["expected"]["observed_deaths"]
    assert found.expected == pytest.approx(REFERENCE["expected"]["expected_deaths"], rel=1e-8)
    np.testing.assert_allclose(found[["smr", "lower", "upper"]], PEER["smr"], rtol=1e-8)


def test_the_mortality_ratio_is_exact_for_few_deaths():
    X = attach(patients(), constant_table(0.5))
    found = standardised_mortality_ratio(
        X, outcome([1, 0, 1], [1, 2, 3]), "sex", sample_weight=[2, 1, 1], entry=[0, 0, 1]
    )
    none, three = found.iloc[0], found.iloc[1]
    assert (three.n, three.person_years, three.observed, three.expected, three.excess) == (3, 4, 3, 2, 1)
    assert poisson.sf(2, three.lower * 2) == pytest.approx(0.025)
    assert poisson.cdf(3, three.upper * 2) == pytest.approx(0.025)
    assert three.p_value == pytest.approx(2 * poisson.sf(2, 2))
    assert (none.smr, none.lower, none.upper) == pytest.approx((0, 0, -np.log(0.025)))
    assert (
        standardised_mortality_ratio(attach(patients(), constant_table(0)), outcome([1] * 3, [1] * 3)).smr.isna().all()
    )
    with pytest.raises(ValueError, match=r"Pass ExpectedHazard\(ratetable\).fit_transform\(X\)"):
        standardised_mortality_ratio(patients(), outcome([1] * 3, [1] * 3))
