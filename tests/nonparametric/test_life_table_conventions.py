"""The life table's conventions, each against a calculation by patient and interval."""

import json
from collections import defaultdict
from itertools import pairwise
from math import exp, floor, log, sqrt

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from sksurvrel import ActuarialSurvival, CrudeMortality, DataWarning, NetSurvival, RateTable, UnstableEstimateWarning
from sksurvrel.datasets import load_colorectal, load_ratetable, make_relative_survival
from tests.error_bands import assert_standard_normal
from tests.helpers import DATA, YEAR, attach, constant_table, outcome
from tests.nonparametric.by_definition import Case, colorectal, small_cohorts

Z = norm.ppf(0.975)
CLOSING = "2004-12-31"


@pytest.fixture(scope="module")
def cohort():
    """Every fifteenth patient and the very old, followed to a closing date, with whole ages as Stata's users have."""
    X, y = load_colorectal()
    rows = ((np.arange(len(y)) % 15 == 0) | (X.age > 93)) & (y["time"] > 0) & (X.age >= 15)
    X, y = X[rows].reset_index(drop=True), y[rows]
    potential = (pd.Timestamp(CLOSING) - X.diagnosis_date).dt.days / YEAR
    y = outcome(y["event"] & (y["time"] <= potential), np.minimum(y["time"], potential))
    return X.assign(age=np.floor(X.age), year=X.diagnosis_date.dt.year, potential=potential), y


@pytest.fixture(scope="module")
def rates():
    return load_ratetable("slovenia").to_frame().set_index(["sex", "year", "age"]).rate.to_dict()


def as_stata(X, y, rates, breaks, years, entry=None, transformed=False):
    entry = np.zeros(len(y)) if entry is None else entry
    expected_so_far, rows = np.ones(len(y)), []
    for a, b in pairwise(breaks):
        sums, length = defaultdict(float), b - a
        for i, (age, sex, potential) in enumerate(zip(X.age, X.sex, X.potential, strict=True)):
            rate = rates[sex, floor(years[i] + a), min(floor(age + a), 99)]
            q, before, (event, time) = exp(-rate * length), expected_so_far[i], y[i]
            expected_so_far[i] *= q
            sums["e1"] += expected_so_far[i] / len(y)
            if (followed := potential if event else time) > a:
                sums["l"] += before
                sums["hw"] += before * sqrt(q) * (followed < b)
                sums["hd"] += before * (1 - sqrt(q)) * (followed < b)
                sums["hm"] += before * q * (followed >= b)
            if time <= a or entry[i] >= b:
                continue
            dead, withdrawn, weight = event and time <= b, not event and time < b, 1 / (before * sqrt(q))
            u = (b - max(a, entry[i])) * (0.5 if (time < b if transformed else dead or withdrawn) else 1)
            own = {"n": 1, "d": dead, "w": withdrawn, "y": min(time, b) - max(a, entry[i]), "p*": q}
            own |= {"Wd": weight * dead, "Wn": weight * (1 - withdrawn / 2), "W2d": weight**2 * dead}
            for name, value in (own | {"Wu": weight * u, "Wlu": weight * rate * u}).items():
                sums[name] += value
        rows.append(sums | {"L": length})
    s = pd.DataFrame(rows)
    exposed, p_star = s.n - s.w / 2, s["p*"] / s.n
    if transformed:
        p, variance = np.exp(-s.L * s.d / s.y), s.L**2 * s.d / s.y**2
        net = np.exp(-s.L * (s.Wd - s.Wlu) / s.Wu)
    else:
        p, variance = 1 - s.d / exposed, s.d / (exposed * (exposed - s.d))
        net = (1 - s.Wd / s.Wn) * np.exp(s.L * s.Wlu / s.Wu)
    observed, expected, net, start = p.cumprod(), p_star.cumprod(), net.cumprod(), p.cumprod() / p
    log_error, net_log_error = np.sqrt(variance.cumsum()), np.sqrt((s.L**2 * s.W2d / s.Wu**2).cumsum())
    e = s.l - (s.hw + s.hd) / 2
    hakulinen = ((-s.hd / 2 + np.sqrt(s.hd**2 / 4 + 4 * e * (s.hm + s.hw / 2))) / (2 * e)) ** 2
    table = {"alive": s.n, "deaths": s.d, "withdrawn": s.w, "survival": observed, "expected": expected}
    table |= {"ederer2": observed / expected, "ederer2_std_error": observed * log_error / expected}
    table |= {"ederer1": observed / s.e1, "hakulinen": observed / hakulinen.cumprod()}
    table |= {"pohar_perme": net, "pohar_perme_std_error": net * net_log_error}
    for name, sign in [("lower", 1), ("upper", -1)]:
        table[name] = observed ** np.exp(sign * Z * log_error / -np.log(observed))
        table[f"ederer2_{name}"] = table[name] / expected
        table[f"pohar_perme_{name}"] = net ** np.exp(sign * Z * net_log_error / -np.log(net))
    table["crude_disease"] = (start * (1 - p / p_star) * (1 + p_star) / 2).cumsum()
    table["crude_population"] = (start * (1 - p_star) * (1 + p / p_star) / 2).cumsum()
    return pd.DataFrame(table)


def assert_same(found, wanted):
    pd.testing.assert_frame_equal(found[wanted.columns], wanted, check_dtype=False, rtol=1e-9)


@small_cohorts
@pytest.mark.parametrize("breaks", [np.arange(9), np.array([0, 0.25, 0.5, 1, 2, 4, 7])])
def test_strs_takes_whole_ages_and_years_as_given(cohort, rates, breaks):
    X, y = cohort
    found = ActuarialSurvival(breaks, convention="strs", ederer1=True, crude=True).fit(attach(X, date="year"), y)
    assert_same(found.table_, as_stata(X, y, rates, breaks, X.year).drop(columns="hakulinen"))


@small_cohorts
def test_strs_gives_hakulinens_method(cohort, rates):
    X, y = cohort
    found = ActuarialSurvival(range(9), convention="strs", closing_date=CLOSING).fit(attach(X), y)
    wanted = as_stata(X, y, rates, range(9), X.year)
    assert (wanted.hakulinen - wanted.ederer1).abs().max() > 1e-4
    assert_same(found.table_, wanted[["hakulinen", "ederer2"]])
    np.testing.assert_allclose(found.table_.hakulinen_lower / found.table_.hakulinen, wanted.lower / wanted.survival)


@small_cohorts
@pytest.mark.parametrize("design", ["cohort", "entry", "period", "hybrid"])
def test_stnet_is_strs_with_the_hazard_transformation(cohort, rates, design):
    X, y = cohort
    breaks, years = np.arange(21) / 4, 1960 + (X.diagnosis_date - pd.Timestamp("1960-01-01")).dt.days / YEAR
    opens, closes = ((pd.Timestamp(day) - X.diagnosis_date).dt.days.to_numpy() / YEAR for day in ("1999", "2003"))
    options, entry, given = {"hazard_transformation": True}, np.zeros(len(y)), None
    if design == "entry":
        options, given = {}, y["time"] * (np.arange(len(y)) % 3) / 4
        entry = given
    elif design != "cohort":
        options, entry = {"period": (1999, 2003)}, np.maximum(opens, 0)
    if design == "hybrid":
        options, entry = options | {"diagnoses_end": 2001}, entry * (X.diagnosis_date < "1997-01-01").to_numpy()
    found = ActuarialSurvival(breaks, convention="strs", **options).fit(attach(X), y, entry=given).table_
    if "period" in options:
        y = outcome(y["event"] & (y["time"] <= closes + 1e-9), np.minimum(y["time"], closes))
    seen = entry < y["time"] - 1e-9
    wanted = as_stata(X[seen], y[seen], rates, breaks, years[seen].to_numpy(), entry[seen], transformed=True)
    assert_same(found, wanted.drop(columns=["ederer1", "hakulinen", "crude_disease", "crude_population"]))


@small_cohorts
def test_strs_standardises_directly_with_log_log_limits(cohort, rates):
    X, y = cohort
    found = ActuarialSurvival(range(6), convention="strs", standard={0: 1, 70: 3}).fit(attach(X, date="year"), y)
    parts = [as_stata(X[k], y[k], rates, range(6), X.year[k].to_numpy()) for k in (X.age < 70, X.age >= 70)]
    for name in ("ederer2", "pohar_perme"):
        estimate = parts[0][name] / 4 + parts[1][name] * 3 / 4
        error = np.hypot(parts[0][f"{name}_std_error"] / 4, parts[1][f"{name}_std_error"] * 3 / 4)
        lower = estimate ** np.exp(Z * error / -(estimate * np.log(estimate)))
        assert_same(found.table_, pd.DataFrame({name: estimate, f"{name}_std_error": error, f"{name}_lower": lower}))
    assert_same(found.table_, (parts[0] + parts[1])[["alive", "deaths"]])
    np.testing.assert_allclose(found.table_.interval_survival.cumprod(), found.table_.survival)
    np.testing.assert_allclose(found.summary(range(1, 6), measure="ederer2").upper, found.table_.ederer2_upper)


def small(ages, event, time, **columns):
    return attach(pd.DataFrame({"age": ages, **columns}), constant_table(0.0)), outcome(event, time)


def test_strs_reports_the_other_groups_when_one_lacks_an_age_group():
    X, y = small([50, 50, 80, 80, 50], [1, 0, 1, 1, 0], [0.5, 3, 0.5, 1.5, 3], region=list("aaaab"))
    options = {"breaks": range(4), "by": "region", "standard": {0: 1, 70: 1}}
    with pytest.warns(DataWarning, match="region='b' at 0 years for ages 70 and over"):
        table = ActuarialSurvival(convention="strs", **options).fit(X, y).table_
    # The old have died out in the second year, and stay at 0.
    assert table[["region", "survival"]].to_dict("list") == {"region": ["a"] * 3, "survival": [0.5, 0.25, 0.25]}
    with pytest.raises(ValueError, match="no patients at ages 70 and over in region='b'"):
        ActuarialSurvival(**options).fit(X, y)


def test_strs_leaves_out_zero_follow_up_and_says_so():
    with pytest.warns(DataWarning, match="2 patients with a follow-up of 0, of whom 1 died"):
        table = ActuarialSurvival([0, 1], convention="strs").fit(*small([60] * 4, [1, 0, 1, 0], [0, 0, 1, 1])).table_
    assert table[["alive", "deaths", "withdrawn"]].iloc[0].tolist() == [2, 1, 0]


@pytest.mark.parametrize(("options", "rate"), [({}, 0.3), ({"convention": "strs"}, 0.2), ({"max_age": 98}, 0.1)])
def test_ages_stop_at_max_age(options, rate):
    table = RateTable.from_frame(pd.DataFrame({"age": [0, 99, 100], "rate": [0.1, 0.2, 0.3]}), year=None, strata=())
    X, y = attach(pd.DataFrame({"age": [101, 102]}), table), outcome([1, 0], [0.5, 1])
    assert ActuarialSurvival([0, 1], **options).fit(X, y).table_.expected[0] == pytest.approx(exp(-rate))


def test_an_interval_that_nobody_enters_has_no_estimate():
    X, y = small([60] * 3, [1, 0, 0], [1.5, 2, 2])
    with pytest.warns(UnstableEstimateWarning, match="nobody is at risk from 0 to 1 years"):
        fitted = ActuarialSurvival([0, 1, 2]).fit(X, y, entry=[1, 1, 1.5])
    assert fitted.table_[["stop", "alive", "person_years"]].to_dict("list") == {
        "stop": [2],
        "alive": [3],
        "person_years": [2],
    }
    np.testing.assert_allclose(fitted.summary([1, 2]).estimate, [np.nan, exp(-1 / 2)])


@small_cohorts
@pytest.mark.parametrize("seed", range(4))
def test_our_hazard_transformation_uses_exact_time_and_rates(seed):
    case = Case(seed, n=30)
    table = ActuarialSurvival([0, 0.5, 2]).fit(*case.data).table_
    hazards = []
    for a, b in [(0, 0.5), (0.5, 2)]:
        weight = case.weight / np.sqrt(case.survivals(a) * case.survivals(b))
        dead = case.event & (a <= case.time) & (case.time < b)
        edges = np.clip([case.entry, case.time], a, b)
        expected = np.diff(
            [[p.cumulative_hazard(t) for p, t in zip(case.people, e, strict=True)] for e in edges], axis=0
        )
        time, excess = np.diff(edges, axis=0)[0] / (b - a), dead - expected[0]
        hazards.append([w @ n / (w @ time) for w, n in [(case.weight, dead), (case.weight, excess), (weight, excess)]])
    np.testing.assert_allclose(table[["survival", "ederer2", "pohar_perme"]], np.exp(-np.cumsum(hazards, axis=0)))


@pytest.mark.parametrize("transformed", [False, True])
def test_short_intervals_come_near_the_exact_curves(transformed):
    X, y = colorectal(1826)
    X, y, times = X[::3], y[::3], [1, 3, 4.5]
    options = {"closed": "right", "hazard_transformation": transformed, "ederer1": True, "crude": True}
    table = ActuarialSurvival(np.arange(109) / 24, closing_date=2018, **options).fit(X, y)
    exact = {m: NetSurvival(m, closing_date=2018).fit(X, y).summary(times) for m in ("ederer1", "hakulinen")}
    exact |= {f"crude-{cause}": rows for cause, rows in CrudeMortality().fit(X, y).summary(times).groupby("cause")}
    for measure, wanted in exact.items():
        found = table.summary(times, measure=measure)
        np.testing.assert_allclose(found.estimate, wanted.estimate, atol=5e-4, rtol=0)
        np.testing.assert_allclose(found.std_error, wanted.std_error, rtol=0.02)


def test_the_variance_of_the_crude_probabilities_is_the_delta_methods(cohort):
    X, y = cohort
    table = ActuarialSurvival(range(5), convention="strs", crude=True).fit(attach(X[X.age < 85]), y[X.age < 85]).table_
    p, star = table.interval_survival.to_numpy(), table.interval_expected.to_numpy()

    def crude(p):
        start = np.cumprod(p) / p
        return np.cumsum([start * (1 - p / star) * (1 + star) / 2, start * (1 - star) * (1 + p / star) / 2], axis=1)

    slopes = np.array([(crude(p + step) - crude(p - step)) / 2e-6 for step in 1e-6 * np.eye(4)])
    wanted = np.sqrt(np.tensordot(p * (1 - p) / table.exposed.to_numpy(), slopes**2, 1))
    np.testing.assert_allclose(table[["crude_disease_std_error", "crude_population_std_error"]].T, wanted, rtol=1e-6)


def test_standardised_period_estimates_have_the_right_errors():
    options = {"coef": (), "age_coef": 0, "age_range": (40, 85), "year_range": (1995, 2005), "max_follow_up": 4}
    raw, y = make_relative_survival(150 * 500, random_state=3, **options)
    model = ActuarialSurvival(range(4), by="sample", standard={0: 1, 70: 1}, period=(1999, 2004))
    table = model.fit(attach(raw).assign(sample=np.arange(len(y)) % 150), y).table_
    last = table[table.stop == 3]
    assert_standard_normal((last.pohar_perme - exp(-0.6)) / last.pohar_perme_std_error)
    assert_standard_normal((last.ederer2 - exp(-0.6)) / last.ederer2_std_error)
    assert last.hazard.std() == pytest.approx(last.hazard_std_error.mean(), rel=0.15)


POPEPI = json.loads((DATA / "popepi.json").read_text())["cases"]


@pytest.fixture(scope="module")
def adults():
    X, y = load_colorectal()
    rows = (X.age >= 15) & (y["time"] > 0)
    return attach(X[rows]), y[rows]


@pytest.mark.parametrize("peer", POPEPI, ids=lambda peer: "-".join(map(str, list(peer.values())[:4])))
def test_colorectal_agrees_with_popepi(adults, peer):
    steps, transformed = peer["steps"], peer["method"] == "hazard"
    options = {"standard": "icss1" if peer["standardised"] else None, "period": peer["period"]}
    model = ActuarialSurvival(np.arange(5 * steps + 1) / steps, closed="right", hazard_transformation=transformed)
    table = model.set_params(**options).fit(*adults).table_[steps - 1 :: steps]
    np.testing.assert_allclose(table[["survival", "std_error"]].T, [peer["survival"], peer["std_error"]], atol=1e-6)
    if transformed:
        np.testing.assert_allclose(table.ederer2, peer["ederer2"], atol=5e-5, rtol=0)
        np.testing.assert_allclose(table.ederer2_std_error, peer["ederer2_std_error"], rtol=1e-3)
    if steps == 12:
        np.testing.assert_allclose(table.pohar_perme, peer["pohar_perme"], atol=5e-4 if transformed else 1e-3, rtol=0)
    if steps == 12 and transformed:
        np.testing.assert_allclose(table.pohar_perme_std_error, peer["pohar_perme_std_error"], rtol=5e-3)


def deaths_less_expected(X, y, years):
    """1 - (deaths - expected deaths) / exposed in each year, which is one less a crude probability of death."""
    cumulative, (event, time) = X.expected_hazard.array.cumulative_hazard, (y["event"], y["time"])
    steps = []
    for a in range(years):
        excess = (event & (time <= a + 1)) - cumulative(np.clip(time, a, a + 1)) + cumulative(a)
        steps.append(1 - excess[time > a].sum() / (1 - (~event & (time < a + 1)) / 2)[time > a].sum())
    return np.cumprod(steps)


def test_popepis_life_table_is_higher_because_it_subtracts_expected_deaths(adults):
    peer = next(case for case in POPEPI if (case["steps"], case["method"]) == (1, "lifetable"))
    np.testing.assert_allclose(deaths_less_expected(*adults, 5), peer["ederer2"], atol=5e-5, rtol=0)

    # Deaths at the quantiles of a constant hazard, of which 0.4 is excess and 0.1 the population's.
    time = -np.log1p(-(np.arange(20_000) + 0.5) / 20_000) / 0.5
    X, y = attach(pd.DataFrame({"age": np.full(len(time), 60)}), constant_table(0.1)), outcome(time > 0, time)
    assert ActuarialSurvival([0, 1]).fit(X, y).table_.ederer2[0] == pytest.approx(exp(-0.4), abs=1e-4)
    assert log(deaths_less_expected(X, y, 1)[0]) + 0.4 == pytest.approx(0.4 * 0.1 / 2, rel=0.15)


@pytest.mark.parametrize(
    ("options", "measure", "message"),
    [
        ({"convention": "stata"}, "observed", "convention must be one of 'strs'"),
        ({"hazard_transformation": "no"}, "observed", "must be True or False"),
        ({"max_age": -1}, "observed", "max_age"),
        ({"ederer1": True, "period": (1996, 2000)}, "observed", "neither period nor entry"),
        ({"diagnoses_end": 2001}, "observed", "needs period"),
        ({}, "ederer1", "needs ederer1=True"),
        ({}, "hakulinen", "needs closing_date"),
        ({}, "crude-disease", "needs crude=True"),
    ],
)
def test_what_cannot_be_done_is_named(adults, options, measure, message):
    with pytest.raises(ValueError, match=message):
        ActuarialSurvival([0, 1], **options).fit(*adults).summary(1, measure=measure)


def test_one_groups_missing_first_months_are_reported(adults):
    X, y = adults
    rows = (X.site == "colon") | (X.diagnosis_date < "1999-07-01")
    with pytest.warns(UnstableEstimateWarning, match="in site='rectum' nobody is at risk from 0 to 0.5"):
        ActuarialSurvival([0, 1, 2], by="site", period=(2000, 2002)).fit(X[rows], y[rows])
    with pytest.warns(UnstableEstimateWarning, match="Delayed entry.*from 0 to 0.5 years"):
        ActuarialSurvival([0, 1, 2]).fit(*small([60] * 3, [1, 0, 0], [0.7, 2, 2]), entry=[0.5] * 3)


@pytest.mark.parametrize("name", ["slovenia", "us"])
def test_strs_opens_a_period_as_if_whole_years_were_1_january(cohort, name):
    X, y = cohort
    dated = X.assign(diagnosis_date=X.year.astype(str) + "-01-01")
    model, table = ActuarialSurvival(range(4), convention="strs", period=(1998, 2001)), load_ratetable(name)
    entry, closes = np.maximum(1998 - X.year.to_numpy(), 0), 2001 - X.year.to_numpy()
    seen, cut = entry < y["time"], outcome(y["event"] & (y["time"] <= closes), np.minimum(y["time"], closes))
    by_hand = ActuarialSurvival(range(4), convention="strs").fit(
        attach(dated, table)[seen], cut[seen], entry=entry[seen]
    )
    assert_same(model.fit(attach(X, table, date="year"), y).table_, by_hand.table_)
    assert_same(model.fit(attach(dated, table), y).table_, by_hand.table_)


def test_strs_takes_the_calendar_year_in_a_table_whose_year_starts_on_the_birthday():
    rates = pd.DataFrame({"age": 0, "year": [1999, 2000], "rate": [0.1, 0.2]})
    table = RateTable.from_frame(rates, strata=(), year_starts="birthday")
    X = attach(pd.DataFrame({"age": [60.9], "diagnosis_date": "2000-02-01"}), table)
    fitted = ActuarialSurvival([0, 1], convention="strs").fit(X, outcome([1], [0.5]))
    assert fitted.table_.expected[0] == pytest.approx(exp(-0.2))


def test_an_age_group_that_dies_out_stays_at_0_under_the_hazard_transformation():
    X, y = small([50, 50, 80, 80], [1, 0, 1, 1], [0.5, 3, 0.5, 1.5])
    table = ActuarialSurvival(range(4), hazard_transformation=True, standard={0: 1, 70: 1}).fit(X, y).table_
    np.testing.assert_allclose(
        table[["survival", "pohar_perme"]].T, [np.exp(-2 / 3) * np.array([1, (1 + exp(-2)) / 2, 0.5])] * 2
    )
    np.testing.assert_allclose(table.interval_survival.cumprod(), table.survival)


def test_a_late_entry_of_weight_0_changes_nothing():
    X, y = small([60] * 4, [1, 1, 0, 0], [0.1, 0.5, 2, 2])
    assert ActuarialSurvival([0, 1]).fit(X, y, [1, 1, 1, 0], [0, 0, 0, 0.5]).table_.survival[0] == pytest.approx(1 / 3)


def test_a_standardised_table_has_no_row_that_one_age_group_cuts_short():
    X, y = small([50, 50, 80, 80], [1, 0, 1, 0], [1.9, 3, 0.5, 1.43])
    with pytest.warns(DataWarning, match="at 1.43 years for ages 70 and over"):
        assert ActuarialSurvival(range(4), standard={0: 1, 70: 1}).fit(X, y).table_.stop.tolist() == [1]
