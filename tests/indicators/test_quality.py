"""The quality table, against records that can be counted by eye."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

from sksurvrel import Period, data_quality
from sksurvrel.registry import make_cohort

RECORDS = pd.DataFrame(
    [
        ("lung", "m", 60, "2010-01-01", "2010-01-01", "dead", "certificate"),
        ("lung", "m", 60, "2010-01-01", "2010-01-01", "dead", "histology"),
        ("lung", "f", 60, "2010-01-01", "2010-01-31", "dead", "histology"),
        ("colon", "f", 10, "2016-01-01", "2020-12-31", "alive", "histology"),
        ("lung", "f", 60, "2010-01-01", "2010-02-01", "dead", "clinical"),
        ("lung", "f", 60, "2016-03", "2020-12-31", "alive", "histology"),
        ("colon", "m", 60, "2010-01-01", "2014-12-01", "alive", "histology"),
        ("colon", "m", 60, "2010-01-01", "2015-01-01", "lost", "histology"),
        ("colon", "m", 60, "2019-01-01", "2020-06-01", "lost", "clinical"),
        ("colon", "m", 60, "2019-01-01", "2019-01-01", "alive", "histology"),
        ("colon", "m", 60, "2019-01-01", "2021-03-01", "dead", "histology"),
        (None, "m", 60, None, "2020-12-31", "alive", "histology"),
    ],
    columns=["site", "gender", "age", "found", "last", "state", "basis"],
    index=[7] * 12,
)
STATUS = {"status": "state", "dead": "dead", "alive": "alive", "lost": "lost"}


def cohort(records=RECORDS, **options):
    dates = {"diagnosis_date": "found", "exit_date": "last", "closing_date": "2020-12-31", "incomplete_dates": "middle"}
    rules = {"sex": "gender", "age_range": (15, 99), "death_certificate_only": {"basis": "certificate"}}
    return make_cohort(records, **STATUS | dates | rules | options)


def test_each_count_and_its_denominator():
    table = data_quality(cohort(), "site", totals="site", verified={"basis": "histology"}).set_index("site")
    assert table.index.tolist() == ["colon", "lung", "Unknown", "All"]
    assert table.loc[:, "records":"verified"].to_dict("list") == {
        "records": [6, 5, 1, 12],
        "included": [5, 4, 0, 9],
        "excluded": [1, 1, 1, 3],
        "death_certificate_only": [0, 1, 0, 1],
        "excluded: missing date of diagnosis": [0, 0, 1, 1],
        "excluded: age outside 15-99": [1, 0, 0, 1],
        "lost": [3, 0, 0, 3],
        "zero_follow_up": [1, 1, 0, 2],
        "dead_within_30_days": [0, 2, 0, 2],
        "imputed_dates": [0, 1, 0, 1],
        "verified": [4, 3, 0, 7],
    }
    np.testing.assert_allclose(table["death_certificate_only_percent"], [0, 20, 0, 100 / 12])
    np.testing.assert_allclose(table["lost_percent"], [60, 0, np.nan, 100 / 3])


def test_excluded_records_have_their_sex_and_period_too():
    table = data_quality(cohort(), "sex", periods=[Period.years(2010, 2014), Period.years(2015, 2019, "period")])
    assert table["period"].tolist() == ["2010-2014", "2015-2019", "Other dates"] * 2
    assert table["records"].tolist() == [2, 2, 0, 4, 3, 1]
    assert table["excluded"].tolist() == [0, 1, 0, 1, 0, 1]


def test_censoring_by_design_is_not_loss():
    assert data_quality(cohort(max_follow_up=3))["lost"][0] == 2
    assert data_quality(cohort(presume_alive=True))["lost"][0] == 1
    assert data_quality(cohort(), lost_within=10)["lost"][0] == 4
    assert data_quality(cohort(RECORDS.iloc[:10], closing_date=None))["lost"][0] == 3


def test_completed_months_and_years_of_diagnosis_do_not_make_patients_lost():
    # The first may have been diagnosed in December 2018, and so followed to the end of 2020. The second cannot.
    records = pd.DataFrame({"age": 60, "year": 2018, "months": [24, 20, 35, 7], "state": ["alive"] * 3 + ["lost"]})
    options = STATUS | {"follow_up": "months", "follow_up_unit": "completed months"}
    assert (
        data_quality(make_cohort(records, diagnosis_date="year", closing_date="2020-12-31", **options))["lost"][0] == 2
    )
    undated = make_cohort(records, **options)
    assert data_quality(undated)["lost"][0] == 1
    with pytest.raises(ValueError, match="dates of diagnosis"):
        data_quality(undated, periods=[Period.years(2018, 2018)])


def test_what_cannot_be_counted_is_refused():
    made = cohort()
    for given, by, message in [
        (RECORDS, None, "what registry.make_cohort returns"),
        (made, "state", "both included and excluded"),
        (dataclasses.replace(made, records=None), None, "earlier version"),
        (dataclasses.replace(made, X=made.X[1:]), None, "lost or gained rows"),
    ]:
        with pytest.raises(ValueError, match=message):
            data_quality(given, by)
