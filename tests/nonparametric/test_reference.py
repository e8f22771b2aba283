import numpy as np
import pandas as pd
import pytest

from sksurvrel import (
    ActuarialSurvival,
    CrudeMortality,
    ExpectedHazard,
    NetSurvival,
    UnstableEstimateWarning,
    avoidable_deaths,
    reference_adjusted,
)
from sksurvrel.datasets import load_colorectal, load_ratetable, make_relative_survival
from tests.error_bands import assert_standard_normal
from tests.helpers import attach, constant_table, outcome
from tests.nonparametric.by_definition import Case, mean, small_cohorts

TIMES = [0, 0.3, 1, 4]


@pytest.fixture(scope="module")
def cohort():
    X, y = load_colorectal(max_follow_up=4.5)
    rows = (X.age >= 15) & (np.arange(len(y)) % 3 == 0)
    return attach(X[rows]), y[rows]


def measures(*arguments, **options):
    return dict(iter(reference_adjusted(*arguments, **options).groupby("measure")))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"by": "sex", "standard": "icss1"},
        {"standard": "icss2", "standard_method": "brenner", "period": (1996, 2000)},
    ],
    ids=["plain", "direct", "brenner-period"],
)
def test_the_patients_own_table_and_no_mortality_give_the_ordinary_measures(cohort, options):
    own = measures(*cohort, load_ratetable("slovenia"), TIMES, **options)
    net = NetSurvival(**options).fit(*cohort).side_by_side(TIMES)
    np.testing.assert_allclose(own["all-cause survival"].estimate, net.observed, rtol=1e-10)
    for cause, wanted in CrudeMortality(**options).fit(*cohort).summary(TIMES).groupby("cause"):
        np.testing.assert_allclose(own[cause].estimate, wanted.estimate, atol=2e-5)
        np.testing.assert_allclose(own[cause].std_error, wanted.std_error, rtol=0.03)
    none = measures(*cohort, constant_table(0), TIMES, **options)
    np.testing.assert_allclose(none["all-cause survival"].estimate, net.net, atol=1e-4, rtol=0)
    np.testing.assert_allclose(none["all-cause survival"].std_error, net.net_std_error, rtol=0.01)
    assert not none["population"].estimate.any()


@small_cohorts
@pytest.mark.parametrize("seed", range(3))
def test_reference_adjustment_agrees_with_the_definition(seed):
    case, rate = Case(seed, n=15), 0.15
    t = case.times[2]

    def survival(u):
        # A constant reference rate cancels from the weights.
        jumps = [
            1 - case.dying(v) @ (1 / case.survivals(v)) / (case.at_risk(v) @ (1 / case.survivals(v)))
            for v in case.death_times(u)
        ]
        drift = case.integral(lambda v, hazard, alive: mean(hazard - rate, case.at_risk(v) / alive), u)
        return np.prod(jumps) * np.exp(drift)

    X, y, weight, entry = case.data
    found = reference_adjusted(X, y, constant_table(rate), t, sample_weight=weight, entry=entry)
    middles, widths = np.mean(case.stretches(t), axis=1), np.diff(case.stretches(t)).ravel()
    population = rate * widths @ [survival(u) * case.at_risk(u).any() for u in middles]
    # The table's rates jump by up to 0.3 within the month over which they are averaged.
    np.testing.assert_allclose(found.estimate, [survival(t), 1 - survival(t) - population, population], atol=2e-3)


@small_cohorts
def test_reference_adjustment_recovers_the_truth_with_the_right_errors():
    raw, y = make_relative_survival(120 * 400, coef=(), max_follow_up=3, age_range=(50, 85), random_state=2)
    table = reference_adjusted(attach(raw).assign(k=np.arange(len(y)) % 120), y, constant_table(0.1), 2, by="k")
    dead = 1 - np.exp(-0.6)
    errors = (table.estimate - np.tile([1 - dead, dead * 2 / 3, dead / 3], 120)) / table.std_error
    for column in errors.to_numpy().reshape(-1, 3).T:
        assert_standard_normal(column)


def test_a_dominant_weight_is_reported():
    X = attach(pd.DataFrame({"age": [50] * 20 + [98], "sex": "male", "diagnosis_date": "2000-01-01"}))
    with pytest.warns(UnstableEstimateWarning, match="dominated by single very old patients"):
        reference_adjusted(X, outcome([1] + [0] * 20, [1] + [8] * 20), constant_table(0.01), 8)


def test_the_reference_is_matched_like_the_patients_table(cohort):
    X, y = cohort
    us, renamed = load_ratetable("us"), X.rename(columns={"age": "years"})
    found = reference_adjusted(renamed, y, ExpectedHazard(us, age="years"), 2)
    pd.testing.assert_frame_equal(found, reference_adjusted(X, y, us, 2))
    with pytest.raises(ValueError, match=r"cannot be matched to the reference.*reference=ExpectedHazard"):
        reference_adjusted(renamed, y, us, 2)
    with pytest.raises(ValueError, match="matched at other ages"):
        reference_adjusted(X.assign(age=X.age + 1), y, us, 2)
    with pytest.raises(ValueError, match="must be a RateTable"):
        reference_adjusted(X, y, "us", 2)


def test_avoidable_deaths_by_hand():
    X = attach(pd.DataFrame({"age": 60, "sex": ["male"] * 10 + ["female"] * 5}), constant_table(0.1))
    dead = np.isin(np.arange(15), [0, 1, 2, 3, 4, 10])
    y = outcome(dead, np.where(dead, 0.5, 2))
    row = avoidable_deaths(X, y, "sex", "female", 1, ages=[0], estimator=NetSurvival("ederer2")).iloc[-1]
    # Ten men at the women's survival of 0.8 would have had two deaths, and had five.
    assert row[["sex", "age", "n"]].tolist() == ["male", "All ages", 10]
    assert row[["deaths", "estimate", "percent"]].tolist() == pytest.approx([5, 3, 60])
    assert row.std_error == pytest.approx(10 * np.sqrt(0.8**2 * 1 / 25 + 0.5**2 * 5 / 100))


@pytest.mark.parametrize("estimator", [NetSurvival(), ActuarialSurvival(convention="strs")], ids=["exact", "strs"])
def test_avoidable_deaths_add_over_age_groups(cohort, estimator):
    X, y = cohort[0][cohort[1]["time"] > 0], cohort[1][cohort[1]["time"] > 0]
    table = avoidable_deaths(X, y, "stage", "1", [1, 3], ages=[0, 70], estimator=estimator).set_index(["age", "stage"])
    young, old, both = (table.loc[age] for age in ("0 to under 70", "70 and over", "All ages"))
    np.testing.assert_allclose(both[["n", "deaths", "estimate"]], (young + old)[["n", "deaths", "estimate"]])
    np.testing.assert_allclose(both.std_error, np.hypot(young.std_error, old.std_error))
    rows = X.age >= 70
    fitted = estimator.set_params(by="stage").fit(X[rows], y[rows])
    if isinstance(fitted, NetSurvival):
        by_stage = fitted.side_by_side(3).set_index("stage")
    else:
        by_stage = fitted.table_.query("stop == 3").rename(columns={"pohar_perme": "net"}).set_index("stage")
    wanted = (X.stage[rows] == "2").sum() * by_stage.expected["2"] * (by_stage.net["1"] - by_stage.net["2"])
    assert old.query("time == 3").estimate["2"] == pytest.approx(wanted)


def test_avoidable_deaths_have_the_right_errors():
    errors, table = [], constant_table(0.05)
    raw, y = make_relative_survival(100 * 400, coef=(), ratetable=table, max_follow_up=3, random_state=4)
    X = attach(raw, table).assign(group=np.arange(len(y)) % 2)
    for rows in np.split(np.arange(len(y)), 100):
        total = avoidable_deaths(X.iloc[rows], y[rows], "group", 0, 2, ages=[0, 70]).iloc[-1]
        errors.append(total.estimate / total.std_error)
    assert_standard_normal(errors)


def test_avoidable_deaths_name_what_is_wrong(cohort):
    with pytest.raises(ValueError, match="reference is not a level of.*'sex'"):
        avoidable_deaths(*cohort, "sex", "women", 1)
    with pytest.raises(ValueError, match="Leave by and standard out"):
        avoidable_deaths(*cohort, "sex", "female", 1, estimator=NetSurvival(standard="icss1"))
    with pytest.raises(ValueError, match="no patients at ages 110 and over"):
        avoidable_deaths(*cohort, "sex", "female", 1, ages=[0, 110])
    with pytest.raises(ValueError, match="ages must increase"):
        avoidable_deaths(*cohort, "sex", "female", 1, ages=[70, 0])
    assert avoidable_deaths(*cohort, "sex", "female", 9).estimate.isna().all()


def test_avoidable_deaths_go_on_after_a_group_has_died_out():
    X = attach(pd.DataFrame({"age": 60, "group": [0] * 4 + [1] * 3}), constant_table(0.1))
    y = outcome([1, 0, 0, 0, 1, 1, 1], [1, 3, 3, 3, 0.2, 0.4, 0.6])
    assert avoidable_deaths(X, y, "group", 0, 2, ages=[0]).estimate[0] == pytest.approx(3 * 0.75)
    with pytest.raises(ValueError, match="group=1 who were followed from diagnosis"):
        avoidable_deaths(X, y, "group", 0, 2, ages=[0], entry=np.full(7, 0.001))


def test_the_reference_is_matched_at_the_patients_own_dates(cohort):
    X, y = cohort
    with pytest.raises(ValueError, match="matched at other dates"):
        reference_adjusted(X.assign(diagnosis_date="1980-01-01"), y, load_ratetable("us"), 2)
