import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sksurvrel import DataWarning, ExpectedSurvival, NetSurvival, ObservedSurvival, OutsideTableWarning
from sksurvrel.datasets import load_colorectal, make_relative_survival
from tests import slow_and_obvious
from tests.helpers import REFERENCE, YEAR, attach, constant_table, outcome, patients
from tests.nonparametric.by_definition import PEER, PEER_TIMES, Case, colorectal, mean, small_cohorts

METHODS = ["pohar-perme", "ederer1", "ederer2", "hakulinen"]
CLOSING = "2017-12-06"
seeds = st.integers(0, 10**6)


@pytest.mark.parametrize(("method", "tolerance"), [("ederer1", 1e-5), ("ederer2", 2e-4), ("hakulinen", 1e-5)])
def test_colorectal_agrees_with_r(method, tolerance):
    found, peer = NetSurvival(method, closing_date=CLOSING).fit(*colorectal()).summary(PEER_TIMES), REFERENCE[method]
    np.testing.assert_allclose(found.estimate, peer["estimate"], atol=tolerance, rtol=0)
    if "std_error" in peer:
        np.testing.assert_allclose(found.std_error, peer["std_error"], rtol=0.01)
        np.testing.assert_array_equal(found.n_risk, peer["n_risk"])


def test_expected_survival_and_the_number_alive_agree_with_survexp():
    fitted = ExpectedSurvival("ederer1").fit(*colorectal())
    found = fitted.summary(PEER_TIMES)
    np.testing.assert_allclose(found.estimate, PEER["expected_ederer1"], rtol=1e-7)
    assert found.lower.equals(found.estimate)
    np.testing.assert_allclose(fitted.expected_alive(PEER_TIMES[::-1]).expected_alive[::-1], 5971 * found.estimate)


def days_to(date, case):
    return (pd.Timestamp(date) - case.X.diagnosis_date).dt.days.to_numpy() / YEAR


def expected_by_definition(case, method, t, potential=None):
    if method == "ederer2":
        return np.exp(-case.integral(lambda u, hazard, _: mean(hazard, case.at_risk(u)), t))
    if method == "ederer1":
        return mean(case.survivals(t), case.weight)
    start, stop = potential

    def hazard(u, hazards, survivals):
        return mean(hazards, case.weight * survivals * (start < u) * (u <= stop))

    return np.exp(-case.integral(hazard, t, [*start, *stop]))


@small_cohorts
@pytest.mark.parametrize("method", METHODS[1:])
@settings(max_examples=8)
@given(seeds, st.booleans())
def test_agrees_with_the_definition(method, seed, ties):
    case = Case(seed, ties, late=method == "ederer2")
    closing = (case.X.diagnosis_date + pd.to_timedelta(np.ceil(case.time * YEAR), "D")).max()
    potential = case.entry, np.where(case.event, days_to(closing, case), case.time)
    expected = np.array([expected_by_definition(case, method, t, potential) for t in case.times])
    observed = np.array([case.kaplan_meier(t) for t in case.times])
    variance = [sum(case.dying(u).sum() / case.at_risk(u).sum() ** 2 for u in case.death_times(t)) for t in case.times]

    table = NetSurvival(method, closing_date=closing).fit(*case.data).side_by_side(case.times)
    np.testing.assert_allclose(table[["observed", "expected"]].T, [observed, expected], rtol=1e-9)
    np.testing.assert_allclose(table.net, observed / expected, rtol=1e-9)
    np.testing.assert_allclose(table.net_std_error, observed / expected * np.sqrt(variance), rtol=1e-9)
    alone = ExpectedSurvival(method, closing_date=closing).fit(*case.data).summary(case.times)
    np.testing.assert_allclose(alone.estimate, expected, rtol=1e-9)


@small_cohorts
@pytest.mark.parametrize("method", ["pohar-perme", "ederer2", "hakulinen"])
@settings(max_examples=5)
@given(seeds)
def test_period_analysis_agrees_with_the_definition(method, seed):
    case = Case(seed, n=25, late=method != "hakulinen")
    period = ("1998-01-01", "2004-07-01")
    fitted = NetSurvival(method, period=period, closing_date="2015-01-01").fit(*case.data)

    opens, closes = (days_to(date, case) for date in period)
    potential = np.maximum(opens, 0), np.minimum(np.where(case.event, np.inf, case.time), closes)
    case.entry, case.event = np.maximum(case.entry, opens), case.event & (case.time <= closes)
    case.time = np.minimum(case.time, closes)
    inside = case.entry < case.time
    times = case.time[inside].max() * np.array([0.2, 1])
    if method == "pohar-perme":
        people, y = np.array(case.people)[inside], outcome(case.event[inside], case.time[inside])
        wanted = [slow_and_obvious.pohar_perme(people, y, case.weight[inside], case.entry[inside], t)[0] for t in times]
    else:
        case.time = np.maximum(case.time, -1)
        wanted = [case.kaplan_meier(t) / expected_by_definition(case, method, t, potential) for t in times]
    np.testing.assert_allclose(fitted.summary(times).estimate, wanted, rtol=1e-9)


def test_a_period_does_not_depend_on_the_unit_and_adjacent_periods_share_out_the_deaths():
    raw, y = load_colorectal()
    days = np.round(y["time"] * YEAR)
    tables = []
    for unit, per_day in [("days", 1), ("months", 12 / YEAR), ("years", 1 / YEAR)]:
        fitted = NetSurvival(period=(1999, "2001-01-01")).fit(
            attach(raw, time_unit=unit), outcome(y["event"], days * per_day)
        )
        tables.append(fitted.summary(np.array([365, 1826]) * per_day).drop(columns="time"))
    np.testing.assert_allclose(tables[0], tables[1], rtol=1e-10)
    np.testing.assert_allclose(tables[0], tables[2], rtol=1e-10)

    def deaths(*period):
        return NetSurvival("ederer2", period=period).fit(attach(raw), y)._curves[0].cohort.outcome.event.sum()

    assert deaths(1990, 1997) + deaths("1997-01-01", 2030) == y["event"].sum()


def test_a_period_sees_improving_survival_sooner_than_the_whole_cohort():
    early, late = (
        make_relative_survival(4000, coef=(), baseline_rate=rate, year_range=years, random_state=0)
        for rate, years in [(0.4, (1985, 1995)), (0.1, (1995, 2005))]
    )
    X, y = attach(pd.concat([early[0], late[0]], ignore_index=True)), np.concatenate([early[1], late[1]])
    found = NetSurvival(period=("2000-01-01", "2005-01-01")).fit(X, y).summary(5).iloc[0]
    assert found.lower < np.exp(-0.5) < found.upper
    assert NetSurvival().fit(X, y).summary(5).upper[0] < 0.45


@pytest.mark.parametrize("method", METHODS)
def test_without_population_mortality_it_is_kaplan_meier(method):
    case = Case(1, ties=True, n=60, late=False)
    raw = case.X.drop(columns="expected_hazard")
    zeros = type(constant_table(0)).from_frame(pd.DataFrame({"age": 0, "year": [1990, 2020], "rate": 0.0}), strata=())
    found = NetSurvival(method, closing_date=2020).fit(attach(raw, zeros), case.y).summary(case.times)
    np.testing.assert_allclose(found.estimate, ObservedSurvival().fit(raw, case.y).summary(case.times).estimate)


def test_conditional_survival_is_the_curve_of_those_who_entered_then():
    X, y = colorectal()
    for model in NetSurvival(by="sex"), NetSurvival("ederer2"), NetSurvival(standard="icss2"), ObservedSurvival():
        adults = (X.age >= 15).to_numpy()
        found = model.fit(X[adults], y[adults]).conditional([2, 5], given=1)
        alive = adults & (y["time"] > 1)
        with pytest.warns(UserWarning, match="conditional on surviving"):
            wanted = model.fit(X[alive], y[alive], entry=np.ones(alive.sum())).summary([3, 6])
        pd.testing.assert_frame_equal(found.drop(columns=["given", "further"]), wanted)
    assert found[["given", "further", "time"]].to_numpy().tolist() == [[1, 2, 3], [1, 5, 6]]
    assert model.conditional(1, given=[9.5, 11]).estimate.isna().all()


def test_the_reliable_follow_up_ends_before_the_estimate_runs_away():
    raw, y = load_colorectal()
    X = attach(raw)
    limit = NetSurvival().fit(X, y).reliable_follow_up().iloc[0]
    oldest = X.age >= limit.from_age
    assert limit.n_oldest == oldest.sum() == 299
    assert X[oldest].expected_hazard.array.survival(limit.time).sum() == pytest.approx(10)
    assert 10 < limit.time < 12
    assert ExpectedSurvival().fit(X, y).reliable_follow_up(oldest=1).time[0] == y["time"].max()
    assert ExpectedSurvival().fit(X[:5], y[:5]).reliable_follow_up().time[0] == 0
    with pytest.raises(ValueError, match="oldest is a share"):
        ExpectedSurvival().fit(X, y).reliable_follow_up(oldest=5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "hakulinen"}, "needs closing_date"),
        ({"method": "hakulinen", "closing_date": "2003-01-01"}, r"runs past the closing date, 2003-01-01, in \d+ of"),
        ({"method": "hakulinen", "closing_date": "06/12/2017"}, "closing_date has values that are not ISO dates"),
        ({"method": "ederer1", "period": (1998, 2000)}, "no period estimate"),
        ({"period": "1998-2000"}, "period must be two dates"),
        ({"period": (2000, 1998)}, "must end after it starts"),
        ({"period": (1980, 1990)}, "Nobody in 'the cohort' is under follow-up"),
        ({"period": (14000, 15000)}, "not calendar years"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        NetSurvival(**options).fit(*colorectal())


def test_what_a_method_cannot_use_is_refused_or_reported():
    X, y = colorectal()
    for method in ("ederer1", "hakulinen"):
        with pytest.raises(ValueError, match="takes no delayed entry"):
            NetSurvival(method, closing_date=CLOSING).fit(X, y, entry=y["time"] / 2)
    with pytest.warns(DataWarning, match="past the closing date"):
        NetSurvival("hakulinen", closing_date="2010-10-01").fit(X, y)
    with pytest.raises(ValueError, match="needs the dates of diagnosis"):
        NetSurvival(period=(1998, 2000)).fit(attach(X.drop(columns="expected_hazard"), constant_table(0.1)), y)


def test_ederer1_checks_the_table_as_far_as_it_projects_the_dead():
    X = attach(patients(diagnosis_date=["1990-01-01", "2019-01-01", "2019-01-01"]))
    fitted = NetSurvival("ederer1").fit(X, outcome([0, 1, 1], [20, 1, 1]))
    fitted.summary(3)
    with pytest.warns(OutsideTableWarning):
        fitted.summary(15)
