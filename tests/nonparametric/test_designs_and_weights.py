"""Hybrid analysis, standards of several variables, individual weights, and the variances that go with them."""

import numpy as np
import pandas as pd
import pytest

from sksurvrel import (
    ActuarialSurvival,
    CrudeMortality,
    DataWarning,
    NetSurvival,
    UnstableEstimateWarning,
    age_standard,
    survival_table,
)
from sksurvrel._entrance.admit import admit
from sksurvrel.datasets import load_colorectal, make_relative_survival
from sksurvrel.nonparametric._influence.moments import Moments, step_edges
from sksurvrel.nonparametric._samples import Sample
from sksurvrel.population._cohort import Cohort
from tests.error_bands import assert_standard_normal
from tests.helpers import YEAR, attach, constant_table, outcome
from tests.nonparametric.by_definition import Case, small_cohorts

ESTIMATORS = [NetSurvival, CrudeMortality, ActuarialSurvival]
VALUES = ["estimate", "std_error", "lower", "upper"]


@pytest.fixture(scope="module")
def adults():
    X, y = load_colorectal(max_follow_up=4.5)
    rows = (X.age >= 15) & (np.arange(len(y)) % 2 == 0)
    return attach(X[rows]), y[rows]


def years_until(day, X):
    return (pd.Timestamp(day) - X.diagnosis_date).dt.days.to_numpy() / YEAR


@pytest.mark.parametrize("cls", ESTIMATORS)
def test_a_hybrid_analysis_follows_the_last_diagnoses_from_the_start(adults, cls):
    X, y = adults
    found = cls(period=(2001, 2002), diagnoses_end=2001).fit(X, y).summary([1, 3])
    entry = np.where(X.diagnosis_date >= "2000-01-02", 0, years_until("2001", X))
    closes = years_until("2002", X)
    cut = outcome(y["event"] & (y["time"] <= closes + 1e-9), np.minimum(y["time"], closes))
    seen = (entry == 0) | (entry < cut["time"] - 1e-9)
    pd.testing.assert_frame_equal(found, cls().fit(X[seen], cut[seen], entry=entry[seen]).summary([1, 3]))
    with pytest.warns(UnstableEstimateWarning, match="give diagnoses_end for a hybrid analysis"):
        cls(period=(2001, 2002)).fit(X, y)


def test_diagnoses_that_last_as_long_as_the_period_leave_it_plain(adults):
    plain = NetSurvival(period=(1997, 2000)).fit(*adults).summary([1, 3])
    pd.testing.assert_frame_equal(
        NetSurvival(period=(1997, 2000), diagnoses_end=2001).fit(*adults).summary([1, 3]), plain
    )
    with pytest.warns(DataWarning, match=r"\d+ patients were diagnosed after diagnoses_end, 1999-01-01"):
        NetSurvival(period=(1997, 2000), diagnoses_end=1999).fit(*adults)


@pytest.mark.parametrize("year", [365.25, 365.24, 365.2425])
def test_a_death_on_a_periods_last_day_counts_with_any_usual_year(year):
    days = np.array([100, 365, 731, 400, 900, 901])
    X = attach(pd.DataFrame({"age": 60, "sex": "male", "diagnosis_date": ["2000-01-01"] * 6}))
    fitted = NetSurvival(period=("1999-01-01", "2002-01-01")).fit(X, outcome([1, 0, 1, 0, 0, 0], days / year))
    assert fitted.side_by_side(731 / year).observed[0] == pytest.approx(5 / 6 * 2 / 3)


def test_any_grouping_of_the_icss_can_be_formed():
    for name in ("icss1", "icss2", "icss3"):
        summed = age_standard(name, "five-year", ages=[15, 45, 55, 65, 75])
        pd.testing.assert_series_equal(summed, age_standard(name))
    np.testing.assert_allclose(age_standard("icss1", ages=[15, 50, 85]), [0.11906, 0.82572, 0.05522])
    pd.testing.assert_series_equal(age_standard("icss1", "prostate"), age_standard("icss1", ages=[15, 55, 65, 75, 85]))
    with pytest.raises(ValueError, match="ages must be some of 15, 20, .*85"):
        age_standard("icss1", ages=[15, 52])


CELLS = pd.DataFrame(
    {"site": ["rectum", "colon", "colon", "rectum", "rectum"], "age": [75, 70, 0, 0, 60], "weight": [1, 2, 3, 4, 10]}
)


@pytest.mark.parametrize("cls", ESTIMATORS)
def test_a_standard_of_several_variables_is_the_weighted_mean_of_its_cells(adults, cls):
    X, y = adults
    found = cls(by="sex", standard=CELLS).fit(X, y).summary([1, 4])
    stops, parts = [200, 200, 70, 60, 75], []
    for (site, start, _), stop in zip(CELLS.itertuples(index=False), stops, strict=True):
        rows = (X.site == site) & (X.age >= start) & (X.age < stop)
        parts.append(cls(by="sex").fit(X[rows], y[rows]).summary([1, 4]))
    weights = CELLS.weight.to_numpy() / 20
    np.testing.assert_allclose(found.estimate, weights @ [part.estimate for part in parts])
    np.testing.assert_allclose(found.std_error**2, weights**2 @ [part.std_error**2 for part in parts])


def test_margins_multiply_and_every_form_of_a_standard_agrees(adults):
    margins = {"age": {0: 1, 70: 3}, "sex": {"female": 2, "male": 1}}
    cells = pd.DataFrame({"age": [0, 0, 70, 70], "sex": ["male", "female"] * 2, "weight": [1, 2, 3, 6]})
    wanted = NetSurvival(standard=cells).fit(*adults).summary(3)
    for standard in (margins, cells.set_index(["sex", "age"]).weight):
        pd.testing.assert_frame_equal(NetSurvival(standard=standard).fit(*adults).summary(3), wanted)
    assert survival_table(*adults, "site", 3, standard=margins).net[0] == pytest.approx(wanted.estimate[0])
    by_sex = NetSurvival(by="sex").fit(*adults).summary(3)
    found = NetSurvival(standard={"sex": {"male": 1, "female": 1}}).fit(*adults).summary(3)
    assert found.estimate[0] == pytest.approx(by_sex.estimate.mean())


@pytest.mark.parametrize(
    ("standard", "message"),
    [
        ({"sex": {"male": 1}}, "a group that the standard does not list"),
        ({"age": "icss1", "region": {"north": 1}}, "region"),
        ({"ages": "icss1"}, 'The key for age is "age"'),
        (CELLS.drop(columns="weight"), 'needs a column "weight"'),
        (pd.concat([CELLS, CELLS]), "several rows for one cell of site='colon'"),
        (CELLS.assign(weight=-1), "0 or more"),
        (CELLS.assign(age=[110, 70, 0, 0, 60]), "no patients at ages 110 and over of site='rectum'"),
    ],
)
def test_a_wrong_standard_is_named(adults, standard, message):
    with pytest.raises(ValueError, match=message):
        NetSurvival(standard=standard).fit(*adults)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (NetSurvival(), {}),
        (NetSurvival("hakulinen", closing_date=2018, by="sex"), {}),
        (NetSurvival(standard="icss1", standard_method="brenner"), {}),
        (CrudeMortality(standard="icss1"), {}),
        (ActuarialSurvival(), {}),
        (ActuarialSurvival(crude=True), {"measure": "crude-population"}),
        (ActuarialSurvival(), {"measure": "pohar-perme"}),
        (ActuarialSurvival(period=(1996, 2000)), {"measure": "pohar-perme"}),
    ],
)
def test_constant_individual_weights_change_nothing(adults, model, options):
    X, y = adults
    wanted = model.fit(X, y).summary([1, 4], **options)
    found = model.set_params(individual_weights="w").fit(X.assign(w=0.3), y).summary([1, 4], **options)
    pd.testing.assert_frame_equal(found, wanted, rtol=1e-7)


@small_cohorts
@pytest.mark.parametrize("seed", range(3))
def test_individual_weights_are_squared_in_the_variance(seed):
    case = Case(seed, n=25)
    own, t = np.random.default_rng(seed).uniform(0.2, 3, 25), case.times[2]
    X, y, weight, entry = case.data
    found = NetSurvival(individual_weights="w").fit(X.assign(w=own), y, weight, entry).summary(t).iloc[0]
    assert found.estimate == pytest.approx(NetSurvival().fit(X, y, weight * own, entry).summary(t).estimate[0])
    weights = {u: own / case.survivals(u) for u in case.death_times(t)}
    variance = sum(case.dying(u) @ w**2 / (case.at_risk(u) @ w) ** 2 for u, w in weights.items())
    assert found.std_error == pytest.approx(found.estimate * np.sqrt(variance))
    assert found.n_risk == case.at_risk(t).sum()


@pytest.mark.parametrize("weights", [[1, 0], [1, -2], [1, np.nan], ["a", "b"]])
def test_individual_weights_must_be_positive_numbers(weights):
    X = attach(pd.DataFrame({"age": [60, 70], "w": weights}), constant_table(0.1))
    with pytest.raises(ValueError, match="'w'"):
        NetSurvival(individual_weights="w").fit(X, outcome([1, 0], [1, 2]))


def test_sampling_weights_give_the_life_table_the_right_errors():
    raw, y = make_relative_survival(150 * 300, coef=(), max_follow_up=3, age_range=(40, 80), random_state=5)
    X = attach(raw).assign(sample=np.arange(len(y)) % 150, w=np.where(raw.age < 50, 6, 1))
    table = ActuarialSurvival([0, 1, 2], by="sample", individual_weights="w").fit(X, y).table_.query("stop == 2")
    assert_standard_normal((table.pohar_perme - np.exp(-0.4)) / table.pohar_perme_std_error)
    assert_standard_normal((table.ederer2 - np.exp(-0.4)) / table.ederer2_std_error)


@pytest.fixture(scope="module")
def samples():
    """200 cohorts in which survival differs much by age."""
    options = {"coef": (), "age_coef": 0.06, "baseline_rate": 0.6, "age_range": (30, 90), "max_follow_up": 3}
    raw, y = make_relative_survival(200 * 300, random_state=1, **options)
    return attach(raw)[["expected_hazard"]].assign(sample=np.arange(len(y)) % 200), y


@small_cohorts
@pytest.mark.parametrize("options", [{"method": "ederer1"}, {"period": (1997, 2004)}], ids=str)
def test_brenners_standard_error_is_the_spread_of_its_estimates(samples, options):
    model = NetSurvival(by="sample", standard={0: 1, 45: 1, 60: 1, 75: 1}, standard_method="brenner", **options)
    table = model.fit(*samples).side_by_side(2.5)
    assert_standard_normal((table.net - table.net.mean()) / table.net_std_error)
    observed_error = np.log(table.observed_upper / table.observed) / 1.96 * table.observed
    assert_standard_normal((table.observed - table.observed.mean()) / observed_error)


def test_brenners_standard_error_is_that_of_direct_standardisation_when_nobody_is_lost():
    options = {"coef": (), "age_coef": 0.08, "baseline_rate": 0.9, "age_range": (30, 90), "censoring_rate": 0}
    raw, y = make_relative_survival(4000, random_state=1, max_follow_up=3, **options)
    X = attach(raw).assign(share=np.where(raw.age < 60, 0.6 / (raw.age < 60).mean(), 0.4 / (raw.age >= 60).mean()))
    direct, brenner, known = (
        NetSurvival(**options).fit(X, y).summary([1, 2.5]).std_error
        for options in [
            {"standard": {0: 3, 60: 2}},
            {"standard": {0: 3, 60: 2}, "standard_method": "brenner"},
            {"individual_weights": "share"},
        ]
    )
    np.testing.assert_allclose(brenner, direct, rtol=0.02)
    assert (known > 1.1 * direct).all()


def test_crude_mortalitys_standard_errors_are_the_spread_of_its_estimates(samples):
    fitted = CrudeMortality(by="sample").fit(*samples)
    for table in (fitted.summary(0.4), fitted.years_lost(2.5)):
        errors = (table.estimate - table.groupby("cause").estimate.transform("mean")) / table.std_error
        assert_standard_normal(errors.to_numpy().reshape(-1, 2))
    deaths_alone = CrudeMortality(by="sample", variance="deaths").fit(*samples).summary(0.4)[1::2]
    assert deaths_alone.std_error.mean() < 0.5 * deaths_alone.estimate.std()


def test_without_censoring_mortality_from_other_causes_is_a_mean_with_its_usual_error():
    X, y = load_colorectal()
    X, y = attach(X)[y["event"] | (y["time"] > 5)], y[y["event"] | (y["time"] > 5)]
    times = [0.05, 0.4, 1, 5]
    each = np.array([X.expected_hazard.array.cumulative_hazard(np.minimum(y["time"], time)) for time in times])
    found = CrudeMortality().fit(X, y).summary(times).query("cause == 'population'")
    np.testing.assert_allclose(found.estimate, each.mean(axis=1))
    np.testing.assert_allclose(found.std_error, each.std(axis=1) / np.sqrt(len(y)), rtol=0.03)


def test_the_jackknife_is_the_derivative_by_each_patients_frequency():
    X, y, weight, entry = Case(0, n=30).data
    data, edges = admit("test", X, y, weight, entry, table=True), step_edges(4, 1.0)

    def moments(frequency):
        followed = type(data.outcome)(data.outcome.event, data.outcome.time, data.outcome.entry, frequency)
        return Moments.of(Sample(Cohort(data.cohort.lives, followed.censored_at(4), 1.0)), edges, "pohar-perme")

    def hazard(totals):
        return totals[0::4].sum() / totals[2::4].sum()

    totals = moments(1.0 * weight).totals
    gradient = np.array(
        [[(hazard(totals + step) - hazard(totals - step)) / 2e-6 for step in 1e-6 * np.eye(len(totals))]]
    )
    slopes = [(hazard(moments(weight + step).totals) - hazard(totals)) / 1e-6 for step in 1e-6 * np.eye(30)]
    assert moments(1.0 * weight).variance(gradient)[0] == pytest.approx(weight @ np.square(slopes), rel=1e-4)


def test_standardised_crude_mortality_doubts_an_age_group_without_deaths():
    X = attach(pd.DataFrame({"age": [40] * 3 + [80] * 200}), constant_table(0.01))
    y = outcome(np.arange(203) >= 103, np.where(np.arange(203) >= 103, np.linspace(0.01, 0.99, 203), 1))
    disease = CrudeMortality(standard={0: 1, 60: 1}).fit(X, y).summary(1).iloc[0]
    # Three survivors allow a mortality of 0.7 in half the standard.
    assert disease.upper - disease.estimate > 0.35
    assert disease.estimate - disease.lower == pytest.approx(1.96 * disease.std_error, rel=1e-3)
