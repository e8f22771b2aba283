"""Funnels, changes and trends, on tables whose answers can be worked out by hand."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from sksurvrel import Period, funnel, survival_change, survival_indicators, survival_trend
from sksurvrel._numerics.confidence import curve_limits
from tests.indicators.registries import simulated

FULL, MERGED = "15-44, 45-54, 55+", "15-54, 55+"


def table_of(name, labels, estimate, std_error, **columns):
    table = pd.DataFrame({name: labels, "time": 5.0, "n": 100, "estimate": estimate, "std_error": std_error})
    margin = stats.norm.ppf(0.975) * table["std_error"]
    usual = {"status": "standardised", "standard": "icss1", "age_groups": FULL, "unstable": False, "total_of": ""}
    return table.assign(**{"lower": table["estimate"] - margin, "upper": table["estimate"] + margin} | usual | columns)


def test_a_unit_is_outside_the_limits_when_its_own_interval_leaves_out_the_total():
    estimate, std_error = np.array([0.5, 0.42, 0.3, 0.7, 0.5]), np.array([0.02, 0.03, 0.04, 0.05, 0.01])
    table = table_of(
        "region", [*"abcd", "Land"], estimate, std_error, n=[100] * 4 + [400], total_of=[""] * 4 + ["region"]
    )
    found = funnel(table, "region")
    assert found[["region", "outside_95", "outlier"]].sum(axis=1).tolist() == ["a", "blow", "clowlow", "dhighhigh"]
    assert set(found["pooled"]) == {0.5}
    assert found["precision"][0] == pytest.approx(2500)
    assert found["upper_998"][0] == pytest.approx(0.5 ** np.exp(-3.0902 * 0.02 / (0.5 * np.log(2))), rel=1e-5)
    for unit in (1, 2, 3):
        limits = curve_limits(estimate, std_error, 2 * stats.norm.cdf(abs(found["z"][unit])) - 1, "log-log")
        assert limits[int(found["z"][unit] < 0)][unit] == pytest.approx(0.5)


def test_without_a_total_of_all_the_units_the_pooled_value_is_their_mean_by_patients():
    table = table_of("region", [*"abc", "a and b"], [0.4, 0.5, 0.6, 0.45], 0.05, n=[100, 100, 200, 200])
    assert funnel(table.assign(total_of=["", "", "", "region"]), "region")["pooled"].tolist() == pytest.approx(
        [0.525] * 3
    )


def test_near_1_the_scale_is_plain_and_a_unit_without_deaths_is_no_outlier():
    found = funnel(
        table_of("region", [*"abc"], [0.96, 0.96, 1.02], [0.03, 0.04, 0.0], lower=[0.9012, 0.8816, 0.96]), "region"
    )
    typical = np.sqrt((0.03**2 + 0.04**2 + (0.03 / 1.959964) ** 2) / 3)
    assert set(found["scale"]) == {"plain"}
    assert_allclose(found["z"], [-0.02 / typical, -0.5, 0.04 / typical], rtol=1e-6)
    assert found["lower_95"][1] == pytest.approx(0.98 - 1.959964 * 0.04)


def test_overdispersion_is_the_winsorised_mean_square():
    z = np.array([-9, -3, -2, -2, -1, 1, 2, 2, 3, 9])
    table = table_of("region", range(10), 0.9 + 0.005 * z, 0.005)
    found = funnel(table, "region")
    assert found["overdispersion"][0] == pytest.approx(5.4)
    assert (found["outlier"] != "").tolist() == (found["outside_95"] != "").tolist() == list(abs(z) == 9)
    assert (funnel(table, "region", overdispersion=False)["outside_95"] != "").sum() == 8
    assert set(funnel(table[1:], "region")["overdispersion"]) == {1}


def test_a_funnel_compares_like_with_like():
    status = ["standardised", "standardised", "merged", "unstandardised", "suppressed"]
    ages = [FULL, FULL, MERGED, "15+", ""]
    table = table_of("region", [*"abcde"], [0.4, 0.5, 0.6, 0.1, np.nan], 0.05, status=status, age_groups=ages)
    found = funnel(table, "region")
    assert found["pooled"].tolist() == pytest.approx([0.5, 0.5, 0.5, np.nan, np.nan], nan_ok=True)
    assert found["reason"][3:].tolist() == [
        "it is unstandardised (15+), and the others are standardised to icss1",
        "no estimate",
    ]
    assert funnel(table, "region", allow_merged=False)["compared"].tolist() == [True, True, False, False, False]
    assert not funnel(table[2:], "region")["compared"].any()


def test_a_change_and_its_interval():
    table = table_of(
        "period", ["early", "middle", "late"], [0.4, 0.1, 0.5], [0.03, 0.2, 0.04], unstable=[False, True, False]
    )
    found = survival_change(table).iloc[0]
    assert (found["first"], found["last"], found.comparable, found.unstable) == ("early", "late", True, False)
    assert found["change":"p_value"].tolist() == pytest.approx([0.1, 0.05, 0.002002, 0.197998, 0.0455], abs=1e-6)
    assert survival_change(table, "late", "middle")[["change", "unstable"]].iloc[0].tolist() == [
        pytest.approx(-0.4),
        True,
    ]


def test_a_change_has_newcombes_limits_and_a_p_value_that_agrees():
    # Without deaths the standard error is 0, and the interval reaches only downwards.
    table = table_of("period", ["a", "b"], [0.9, 1.0], [0.03, 0.0], lower=[0.83, 0.96], upper=[0.95, 1.0])
    found = survival_change(table).iloc[0]
    assert [found.lower, found.upper] == pytest.approx([0.1 - np.hypot(0.04, 0.05), 0.1 + 0.07])
    assert survival_change(table, conf_level=1 - found.p_value)["lower"][0] == pytest.approx(0, abs=1e-9)


def test_a_table_with_intervals_of_another_level_gives_the_same_change():
    table = table_of("period", ["a", "b"], [0.4, 0.5], 0.03)
    expected = survival_change(table)["lower"][0]
    for level, remembered in [(0.8, {}), (0.99, {"conf_level": 0.99})]:
        margin = stats.norm.ppf((1 + level) / 2) * 0.03
        other = table.assign(lower=table["estimate"] - margin, upper=table["estimate"] + margin)
        other.attrs = remembered
        assert survival_change(other)["lower"][0] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("columns", "reason", "if_allowed"),
    [
        (
            {"status": ["standardised", "merged"], "age_groups": [FULL, MERGED]},
            f"b is standardised to icss1 ({MERGED})",
            True,
        ),
        ({"status": ["standardised", "unstandardised"]}, "b is unstandardised", False),
        ({"standard": ["icss1", "icss2"]}, "icss2", False),
        ({"status": ["standardised", "suppressed"], "estimate": [0.4, np.nan]}, "no estimate for b", False),
    ],
)
def test_unlike_estimates_have_no_change(columns, reason, if_allowed):
    table = table_of("period", ["a", "b"], [0.4, 0.5], 0.03).assign(**columns)
    found = survival_change(table).iloc[0]
    assert not found.comparable
    assert found["change":"p_value"].isna().all()
    assert reason in found.reason
    assert survival_change(table, allow_merged=True)["comparable"][0] == if_allowed


def test_a_trend_is_the_weighted_line_through_the_comparable_estimates():
    n, estimate = np.array([100, 200, 400, 50]), [0.4, 0.47, 0.5, 0.9]
    labels, status = ["2000-2004", "2005\u20132009", "2010", "2011-2015"], ["standardised"] * 3 + ["unstandardised"]
    found = survival_trend(table_of("period", labels, estimate, 0.5 / np.sqrt(n), n=n, status=status)).iloc[0]
    line, covariance = np.polyfit([2.5, 7.5, 10.5], estimate[:3], 1, w=2 * np.sqrt(n[:3]), cov="unscaled")
    assert (found.n_periods, found.slope, found.std_error**2) == (
        3,
        pytest.approx(line[0]),
        pytest.approx(covariance[0, 0]),
    )
    named = table_of("period", ["a", "b"], [0.4, 0.5], 0.03)
    assert survival_trend(named, years={"a": 0, "b": 4})["slope"][0] == pytest.approx(0.025)
    assert np.isnan(survival_trend(named[:1], years={"a": 0})["slope"][0])
    with pytest.raises(ValueError, match="Give years="):
        survival_trend(named)


def test_a_table_that_was_saved_gives_the_same_answers():
    periods = [Period.years(1995, 1999), Period.years(2002, 2004, "period")]
    options = {"standard": "icss1", "periods": periods, "totals": ["site", "sex"]}
    table = survival_indicators(*simulated(900), ["site", "sex"], [1, 5], **options)
    saved = pd.read_csv(io.StringIO(table.to_csv(index=False)))
    for compare, column, count in [
        (lambda t: funnel(t, "site"), "z", 36),
        (survival_change, "change", 24),
        (survival_trend, "slope", 24),
    ]:
        found = compare(table)
        assert len(found) == count
        assert found[column].notna().sum() > count / 2
        assert_allclose(compare(saved)[column], found[column])
    assert survival_change(table[2:])["reason"].str.contains("no estimate for 1995-1999").sum() == 2


def test_bad_tables_are_refused():
    table = table_of("period", ["a", "b"], [0.4, 0.5], 0.03)
    for call, message in [
        (lambda: funnel(table, "region"), "table is by 'period'"),
        (lambda: funnel(table.drop(columns="status"), "period"), "no 'status'"),
        (lambda: funnel(table[:0], "period"), "no rows"),
        (lambda: survival_change(pd.concat([table, table])), "several rows"),
        (lambda: survival_change(table, "a", "c"), "two of 'a', 'b'"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
