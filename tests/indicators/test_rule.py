"""Each branch of the rule, on cells whose answer can be worked out by hand. ICSS 1 weighs 7, 12, 23, 29 and 29."""

import numpy as np
import pytest

from sksurvrel import NetSurvival, SparseRule, survival_indicators
from tests.indicators.registries import written

FULL = [(30, 10, 1), (50, 10, 2), (60, 20, 6), (70, 40, 16), (80, 20, 10)]


def row(*groups, time=5, standard="icss1", entry=None, estimator=None, **rule):
    options = {"standard": standard, "rule": SparseRule(**rule), "entry": entry, "estimator": estimator}
    return survival_indicators(*written(*groups), None, time, **options).iloc[0]


def variance(patients, deaths):
    return (1 - deaths / patients) ** 2 * deaths / patients**2


def test_a_full_cell_is_standardised():
    found = row(*FULL)
    assert (found.status, found.reason, found.age_groups) == ("standardised", "", "15-44, 45-54, 55-64, 65-74, 75+")
    assert (found.n, found.deaths, found.n_risk, found.unstable, found.warnings) == (100, 35, 65, False, "")
    assert found.estimate == pytest.approx(0.07 * 0.9 + 0.12 * 0.8 + 0.23 * 0.7 + 0.29 * 0.6 + 0.29 * 0.5)


def test_an_empty_group_gives_its_weight_to_its_neighbour():
    found = row(*FULL[1:])
    assert (found.status, found.reason) == ("merged", "at ages 15-44, fewer than 5 patients")
    assert found.age_groups == "15-54, 55-64, 65-74, 75+"
    weights = np.array([0.19, 0.23, 0.29, 0.29])
    assert found.estimate == pytest.approx(weights @ [0.8, 0.7, 0.6, 0.5])
    assert found.std_error**2 == pytest.approx(weights**2 @ [variance(*group[1:]) for group in FULL[1:]])
    assert row(*FULL[1:], min_per_age_group=0).reason == "at ages 15-44, no patients"


@pytest.mark.parametrize(
    ("younger", "ages", "estimate"),
    [
        (10, "15-44, 45-64, 65-74, 75+", 0.07 * 0.9 + 0.35 * 11 / 14 + 0.29 * 0.6 + 0.29 * 0.5),
        (50, "15-44, 45-54, 55-74, 75+", 0.07 * 0.9 + 0.12 * 48 / 50 + 0.52 * 27 / 44 + 0.29 * 0.5),
    ],
)
def test_a_thin_group_joins_its_smaller_neighbour(younger, ages, estimate):
    found = row(FULL[0], (50, younger, 2), (60, 4, 1), *FULL[3:])
    assert (found.status, found.age_groups, found.estimate) == ("merged", ages, pytest.approx(estimate))


def test_merging_stops_at_max_merges():
    groups = [(30, 1, 0), (50, 2, 1), *FULL[2:]]
    twice = row(*groups)
    assert twice.age_groups == "15-64, 65-74, 75+"
    assert twice.reason == "at ages 15-44, fewer than 5 patients; at ages 15-54, fewer than 5 patients"
    assert twice.estimate == pytest.approx(0.42 * 16 / 23 + 0.29 * 0.6 + 0.29 * 0.5)
    for found in (row(*groups, max_merges=1), row(*groups, merge=False)):
        assert (found.status, found.age_groups, found.estimate) == ("unstandardised", "15+", pytest.approx(50 / 83))


def test_one_age_group_left_is_not_called_standardised():
    assert row((70, 60, 30), standard={15: 1, 65: 1}).status == "unstandardised"


@pytest.mark.parametrize(
    ("n", "status", "reason"),
    [
        (9, "suppressed", "fewer than 10 patients"),
        (10, "unstandardised", "fewer than 50 patients"),
        (49, "unstandardised", "fewer than 50 patients"),
        (50, "standardised", ""),
    ],
)
def test_the_thresholds_are_the_least_that_pass(n, status, reason):
    found = row((50, 5, 1), (70, n - 5, 2), standard={15: 1, 65: 1})
    assert (found.n, found.status, found.reason) == (n, status, reason)
    expected = {"suppressed": np.nan, "unstandardised": 1 - 3 / n, "standardised": (0.8 + 43 / 45) / 2}[status]
    assert found.estimate == pytest.approx(expected, nan_ok=True)
    assert found[["std_error", "lower", "upper"]].isna().tolist() == [status == "suppressed"] * 3


def test_the_rule_is_applied_time_by_time():
    table = survival_indicators(*written(*FULL[:4], (80, 20, 10, 3.1)), None, [1, 5, 7], standard="icss1")
    assert table["status"].tolist() == ["standardised", "merged", "suppressed"]
    assert table["reason"][1:].tolist() == [
        "at ages 75+, nobody is followed for this long",
        "nobody is followed for this long",
    ]
    assert table["estimate"][1] == pytest.approx(0.07 * 0.9 + 0.12 * 0.8 + 0.23 * 0.7 + 0.58 * 34 / 60)
    assert table["n_risk"].tolist() == [65, 55, 0]


def test_an_age_group_that_died_out_counts_as_0_unless_some_must_be_at_risk():
    groups = [*FULL[:4], (80, 20, 20)]
    found, rest = row(*groups), 0.07 * 0.9 + 0.12 * 0.8 + 0.23 * 0.7
    assert (found.status, found.estimate) == ("standardised", pytest.approx(rest + 0.29 * 0.6))
    found = row(*groups, min_at_risk_per_age_group=3)
    assert (found.reason, found.estimate) == (
        "at ages 75+, fewer than 3 patients at risk",
        pytest.approx(rest + 0.58 * 0.4),
    )


def test_a_stretch_with_nobody_at_risk_fails_an_age_group_and_suppresses_a_cell():
    # The young enter after their deaths would have happened, and alone would seem immortal.
    groups, entry = [(30, 10, 0), *FULL[1:]], np.repeat([0.7, 0], [10, 90])
    found = row(*groups, entry=entry)
    assert found.reason == "at ages 15-44, nobody is at risk during part of the follow-up"
    assert found.estimate == pytest.approx(0.19 * 0.8 + 0.23 * 0.7 + 0.29 * 0.6 + 0.29 * 0.5)
    X, y = written((60, 12, 3, 1.2), (60, 12, 0))
    table = survival_indicators(X, y, None, [1, 5], entry=np.repeat([0, 2.1], 12))
    assert table[["n", "status"]].to_numpy().tolist() == [[12, "unstandardised"], [24, "suppressed"]]


def test_nordcan_gives_a_standardised_estimate_or_none():
    groups = [(10, 3, 0), (55, 3, 1), (65, 4, 1), (75, 10, 5), (85, 10, 8), (90, 7, 7)]
    X, y = written(*groups, site="C18")
    options = {"standard": "nordcan", "site": "site", "rule": SparseRule.nordcan()}
    found = survival_indicators(X, y, None, 5, **options).iloc[0]
    assert (found.n, found.n_outside, found.age_groups) == (30, 7, "0-49, 50-59, 60-69, 70-79, 80-89")
    assert found.estimate == pytest.approx(0.12 + 0.17 * 2 / 3 + 0.27 * 0.75 + 0.29 * 0.5 + 0.15 * 0.2)
    reason = survival_indicators(X[1:], y[1:], None, 5, **options).reason[0]
    assert reason == "fewer than 30 patients within the standard's ages"
    thin = written((10, 2, 0), (55, 9, 1), *groups[2:], site="C18")
    found = survival_indicators(*thin, None, 5, **options).iloc[0]
    assert (found.status, found.reason) == ("suppressed", "at ages 0-49, fewer than 3 patients")
    found = survival_indicators(*thin, None, 5, **options | {"standard": "nordcan3"}).iloc[0]
    assert found.estimate == pytest.approx(0.29 * 10 / 11 + 0.27 * 0.75 + 0.44 * 7 / 20)


def test_patients_outside_the_standard_are_counted_and_left_out():
    found = row((5, 7, 7), *FULL)
    assert (found.n, found.deaths, found.n_outside, found.estimate) == (100, 35, 7, row(*FULL).estimate)
    assert "(15+)" in found.warnings
    assert row((5, 70, 7))[["n", "n_outside", "status"]].tolist() == [0, 70, "suppressed"]
    assert row((5, 60, 7)).reason == "fewer than 10 patients within the standard's ages"
    assert row(*FULL, standard={15: 1, 55: 0, 65: 1})[["n_outside", "estimate"]].tolist() == [
        20,
        pytest.approx(17 / 40 + 17 / 60),
    ]


def test_no_interval_has_width_0():
    assert row((60, 20, 0)).lower == pytest.approx(0.025 ** (1 / 20))
    assert row(*[(age, n, 0) for age, n, _ in FULL]).lower < 0.97
    dead = row((60, 20, 20), time=0.5)
    assert dead.estimate == 0 < dead.upper
    assert row(*FULL, time=0)[["status", "reason"]].tolist() == ["suppressed", "the estimate has no interval"]


def test_a_cell_in_which_everyone_has_died_stays_at_0():
    found = row((60, 20, 20))
    assert (found.status, found.estimate, found.n_risk, found.unstable) == ("unstandardised", 0, 0, True)
    assert found.upper == pytest.approx(1 - 0.025 ** (1 / 20))
    found = row(*[(age, n, n) for age, n, _ in FULL])
    assert (found.status, found.estimate) == ("standardised", 0)
    assert 0 < found.upper < 0.2


def test_age_groups_that_die_out_at_different_times_give_0():
    X, y = written(*[(age, n, n) for age, n, _ in FULL])
    y["time"] = np.random.default_rng(0).uniform(0, 3, len(y))
    found = survival_indicators(X, y, None, [1, 5], standard="icss1").iloc[1]
    assert (found.status, found.estimate) == ("standardised", 0)
    assert 0 < found.upper < 0.3


def test_unstable_estimates_are_flagged_and_kept():
    assert row((60, 12, 4)).warnings == "The standard error is above 0.1."
    assert not row((60, 12, 4), flag_std_error=0.12).unstable
    found = row((60, 100, 96))
    assert (found.unstable, found.warnings, found.estimate) == (
        True,
        "Fewer than 5 patients are at risk.",
        pytest.approx(0.04),
    )


def test_an_estimate_that_one_death_halves_is_flagged_by_its_interval():
    X, y = written((50, 60, 0), (72, 19, 0, 3.5), (72, 1, 0))
    y[-1] = True, 4.9
    table = survival_indicators(X, y, None, [4, 5], standard={0: 0.5, 70: 0.5})
    assert table["estimate"].tolist() == pytest.approx([1, 0.5])
    assert (table["std_error"][1], table["unstable"][1]) == (0, True)
    assert table["warnings"][1] == "The interval is as wide as for a standard error above 0.1."


def test_brenners_method_merges_only_for_want_of_patients():
    found = row(*FULL[1:4], (80, 20, 10, 3.1), estimator=NetSurvival(standard_method="brenner"))
    assert found.age_groups == "15-54, 55-64, 65-74, 75+"
    assert found.estimate == pytest.approx(0.19 * 0.8 + 0.23 * 0.7 + 0.29 * 0.6 + 0.29 * 0.5)


@pytest.mark.parametrize("bad", [{"min_patients": -1}, {"merge": "no"}, {"max_merges": 1.5}, {"flag_std_error": None}])
def test_a_bad_rule_is_refused(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        SparseRule(**bad)


def test_the_limits_of_a_cell_do_not_depend_on_the_other_times():
    X, y = written(*[(age, 20, 20) for age in (40, 50, 60, 70)], (85, 5, 5))
    y["time"] = np.append(np.tile(np.linspace(0.2, 8, 20), 4), [0.1, 0.2, 0.3, 0.4, 4.5])
    alone = NetSurvival(standard="icss1").fit(X, y).summary(5).upper.item()
    for times in ([5], [1, 5], [4, 5]):
        assert survival_indicators(X, y, None, times, standard="icss1").upper.iloc[-1] == pytest.approx(alone)


def test_small_brenner_weights_do_not_narrow_the_limit_once_all_have_died():
    X, y = written((40, 60, 60), *[(age, 5, 5) for age in (50, 60, 70, 80)])
    y["time"] = np.append(np.linspace(0.05, 2, 60), np.linspace(0.05, 0.5, 20))
    weights = np.repeat([0.07 / 60, 0.12 / 5, 0.23 / 5, 0.29 / 5, 0.29 / 5], [60, 5, 5, 5, 5])
    found = NetSurvival(standard="icss1", standard_method="brenner").fit(X, y).summary(2)
    assert found.upper.item() == pytest.approx(1 - 0.025 ** (weights @ weights), rel=0.15)
