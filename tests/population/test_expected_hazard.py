import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sksurvrel import DataWarning, ExpectedHazard, OutsideTableWarning, RateTable
from sksurvrel.datasets import load_colorectal, load_ratetable
from tests.helpers import REFERENCE, YEAR, attach, patients, random_cohort, table_frame
from tests.slow_and_obvious import people


def hazards(X, table=None, **options):
    return attach(X, table, **options)["expected_hazard"].array


def test_colorectal_agrees_with_r():
    X, y = load_colorectal()
    at_exit, reference = hazards(X).cumulative_hazard(y["time"]), REFERENCE["expected"]
    np.testing.assert_allclose(at_exit[:10], reference["cumulative_hazard_at_exit_first_rows"], rtol=1e-5)
    assert at_exit.sum() == pytest.approx(reference["expected_deaths"], rel=1e-5)
    assert y["event"].sum() == reference["observed_deaths"]


def test_the_birthday_table_agrees_with_r():
    peer = pd.DataFrame(REFERENCE["us_expected"])
    column = hazards(peer.assign(age=peer.age_days / YEAR), load_ratetable("us"), date="date", time_unit="days")
    # R's US table has years of age of 365.25 days, and changes year within a day of the birthday, not on it.
    np.testing.assert_allclose(column.cumulative_hazard(peer.days), peer.cumulative_hazard, rtol=5e-4)


@given(st.integers(0, 10**6))
def test_the_walk_agrees_with_a_sum_over_cells(seed):
    frame = table_frame(ages=(0, 40, 41, 45, 60, 61.5, 70, 82), years=(1990, 1996, 1997, 2003, 2010), seed=seed)
    X, y, _, _ = random_cohort(seed, 8)
    column, cohort = hazards(X, RateTable.from_frame(frame)), people(frame, X)
    pairs = list(zip(cohort, y["time"], strict=True))
    np.testing.assert_allclose(column.hazard(y["time"]), [p.hazard(t) for p, t in pairs])
    np.testing.assert_allclose(
        column.cumulative_hazard(y["time"]), [p.cumulative_hazard(t) for p, t in pairs], rtol=1e-10
    )
    np.testing.assert_allclose(column.survival(4), [np.exp(-p.cumulative_hazard(4)) for p in cohort], rtol=1e-10)

    times = np.array([5, 0, 0.3, 5, 2.2])
    matrix = column._resolve()[0].cumulative_hazard_matrix(times)
    np.testing.assert_allclose(matrix, [[p.cumulative_hazard(t) for t in times] for p in cohort], rtol=1e-10)


@pytest.mark.parametrize(("unit", "per_day"), [("days", 1), ("months", 12 / YEAR), ("years", 1 / YEAR)])
def test_new_year_arrives_on_the_same_day_in_every_unit(unit, per_day):
    days = np.arange(1, 366)
    X = pd.DataFrame(
        {"age": 70.0, "sex": "male", "diagnosis_date": np.datetime64("2001-01-01") - days.astype("timedelta64[D]")}
    )
    rate = load_ratetable("slovenia").rate(age=70, date=2001, sex="male")
    assert (hazards(X, time_unit=unit).hazard(days * per_day) == rate).all()


DAYS = ["2000-01-01", "2000-07-02", "2001-12-31"]


@pytest.mark.parametrize(
    "dates",
    [
        [" 2000-01-01", "2000-07-02T00:00:00+02:00", "2001-12-31 00:00"],
        ["20000101", "2000-07-02 00:00:00+01", "20011231"],
        pd.PeriodIndex(DAYS, freq="D"),
        pd.Categorical(DAYS),
        pd.array(DAYS, dtype="string"),
        np.array(DAYS, dtype="datetime64[s]"),
        pd.to_datetime(DAYS).tz_localize("Asia/Tokyo"),
        [datetime.date.fromisoformat(day) for day in DAYS],
        [2000.0, 2000.5, 2001 + 364 / 365],
    ],
)
def test_every_form_of_date_gives_the_same_hazard(dates):
    wanted = hazards(patients(diagnosis_date=DAYS)).survival(3)
    np.testing.assert_allclose(hazards(patients(diagnosis_date=dates)).survival(3), wanted, rtol=1e-12)


@pytest.mark.parametrize("years", [[1999, 2000, 2001], [1999.0, 2000.0, 2001.0], ["1999", "2000", "2001"]])
def test_whole_years_mean_the_middle_of_the_year(years):
    assert (hazards(patients(diagnosis_date=years)) == hazards(patients(diagnosis_date=[1999.5, 2000.5, 2001.5]))).all()


def test_what_a_whole_year_means_is_decided_at_fit(expected):
    expected.fit(patients(diagnosis_date=[1999.0, 2000.25, 2001.0]))
    later = expected.transform(patients(diagnosis_date=2000.0))["expected_hazard"].array
    assert (later == hazards(patients(diagnosis_date="2000-01-01"))).all()


@pytest.mark.parametrize(
    ("sex", "options"),
    [
        (["M", " f ", "MALE"], {}),
        (["Masculino", "Feminino", "Hombre"], {}),
        (pd.Categorical(["men", "Women", "men"], ["unused", "men", "Women"]), {}),
        ([1, 2, 1], {"codes": {"sex": {1: "male", 2: "F"}}}),
        ([1.0, 2.0, 1.0], {"codes": {"sex": {1: "male", 2: "female"}}}),
        (["1", "2", "male"], {"codes": {"sex": {1: "male", 2: "female"}}}),
        (["H", "M", "h"], {"codes": {"sex": {"H": "male", "M": "female"}}}),
    ],
)
def test_spellings_and_codes_of_sex(sex, options):
    assert (hazards(patients(sex=sex), **options) == hazards(patients())).all()


def test_other_strata_match_by_spelling_alone():
    frame = table_frame(size=["S", "M", "L"], quintile=[1, 2])
    table = RateTable.from_frame(frame, strata=["size", "quintile"])
    column = hazards(patients(band=[" m", "l", "S "], quintile=[2.0, 1.0, 1.0]), table, strata={"size": "band"})
    wanted = table.rate(age=[60, 72.5, 81], date="2001-03-04", size=["M", "L", "S"], quintile=[2, 1, 1])
    np.testing.assert_array_equal(column.hazard(0), wanted)
    with pytest.raises(ValueError, match="'size' does not know"):
        hazards(patients(size="male", quintile=1), table)
    with pytest.raises(ValueError, match=r"'quintile' does not know in 1 of 3 rows \(row 2: 2\)"):
        hazards(patients(size="M", quintile=[0, 1, 2]), table, codes={"quintile": {0: 1, 1: 2}})


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"age": [60, np.nan, 70]}, {}, r"'age' has missing values in 1 of 3 rows \(row 1: NaN\)"),
        ({"age": pd.array([60, None, 70], dtype="Int64")}, {}, "'age' has missing values"),
        ({"age": [21000, 25000, 30000]}, {}, "'age' has ages above 120.*row 0: 21000.*days"),
        ({"age": [60, -1, 70]}, {}, "'age' has negative ages.*row 1"),
        ({"age": ["60", "65-69", "70"]}, {}, "'age' must hold numbers.*row 1: '65-69'"),
        ({"age": [True, False, True]}, {}, "'age' is true or false"),
        ({"sex": ["H", "M", "H"]}, {"codes": {"sex": {"H": "male"}}}, "row 1: 'M'"),
        ({"sex": ["male", None, "male"]}, {}, "'sex' has missing values.*row 1"),
        ({"sex": [1, 2, 1]}, {}, "'sex'.*row 0: 1.*codes="),
        ({"sex": [True, False, True]}, {}, "'sex'.*codes="),
        ({"sex": ["male", "other", "male"]}, {}, "'sex'.*row 1: 'other'.*'female', 'male'"),
        ({"sex": ["H", "M", "H"]}, {}, "row 0: 'H'.*codes="),
        ({"sex": [1, 2, 9]}, {"codes": {"sex": {1: "male", 2: "female"}}}, "row 2: 9"),
        (
            {"diagnosis_date": pd.to_datetime(["2000-01-01", None, None])},
            {},
            "'diagnosis_date' has missing values in 2",
        ),
        ({"diagnosis_date": [12656, 13388, 12711]}, {}, "'diagnosis_date'.*row 0: 12656.*day count"),
        ({"diagnosis_date": 20010304}, {}, "not calendar years"),
        ({"diagnosis_date": pd.to_datetime([2000, 2001, 2002])}, {}, "nanoseconds"),
        ({"diagnosis_date": "03/04/2001"}, {}, "not ISO dates.*'03/04/2001'"),
        ({"diagnosis_date": ["2001-02-28", "2001-02-30", "2001"]}, {}, "not ISO dates.* 2 of 3"),
        ({"diagnosis_date": "9999-12-31"}, {}, "outside the years"),
        ({"expected_hazard": 1}, {}, "already has a column"),
        ({}, {"age": "years"}, "no column 'years'.*age="),
        ({}, {"strata": {"sex": "gender"}}, "no column 'gender'.*strata="),
        ({}, {"strata": {"gender": "sex"}}, "keys of strata are the table's strata"),
        ({}, {"strata": ["sex"]}, "strata must be a dict"),
        ({}, {"codes": {1: "male"}}, "keys of codes"),
        ({}, {"codes": {"sex": {1: "mail"}}}, "translates 1 to 'mail'"),
        ({}, {"time_unit": "weeks"}, "time_unit must be one of"),
        ({}, {"outside": "ignore"}, "outside must be one of"),
        ({"diagnosis_date": "1929-12-31"}, {"outside": "raise"}, "3 of 3 patients are outside.*1930 to 2020"),
    ],
)
def test_bad_input_is_refused_by_name(columns, options, message):
    with pytest.raises(ValueError, match=message):
        attach(patients(**columns), **options)


def test_a_frame_is_not_a_table():
    with pytest.raises(ValueError, match="RateTable.from_frame"):
        ExpectedHazard(table_frame()).fit(patients())


@pytest.mark.parametrize(("t", "message"), [(-1, "negative"), ([1, 2], "each of the 3 rows"), (np.nan, "missing")])
def test_bad_times_are_refused(t, message):
    with pytest.raises(ValueError, match=message):
        hazards(patients()).survival(t)


def test_follow_up_outside_the_table():
    X = patients(diagnosis_date="2019-01-01")
    assert hazards(X).hazard(6.9)[0] == load_ratetable("slovenia").rate(age=66, date=2020, sex="male")
    with pytest.warns(OutsideTableWarning, match=r"80\.0% of the person-time.*30\.0% more than five") as caught:
        hazards(X).survival(10)
    assert [warning.filename for warning in caught] == [__file__]
    assert hazards(X, outside="raise").survival(2).min() > 0
    with pytest.raises(ValueError, match="outside the rate table"):
        hazards(X, outside="raise").survival(2.1)


def test_ages_below_the_table_are_outside_it():
    table = RateTable.from_frame(table_frame(ages=(70, 80)))
    with pytest.warns(OutsideTableWarning, match="1 of 3 patients.*ages from 70, by up to 10 years"):
        hazards(patients(), table).survival(1)


@pytest.mark.parametrize("keep", [True, False])
@pytest.mark.parametrize("output", ["default", "pandas"])
def test_output_keeps_the_index_and_is_named(expected, keep, output):
    X = patients().set_axis(["c", "a", "a"])
    result = expected.set_params(keep_columns=keep).set_output(transform=output).fit_transform(X)
    assert list(result) == list(expected.get_feature_names_out()) == list(X) * keep + ["expected_hazard"]
    assert list(result.index) == ["c", "a", "a"]
    assert repr(result["expected_hazard"].iloc[1]) == "<age 72.5, 2001-03-04, female>"


def test_columns_of_an_array_are_given_by_position():
    assert (hazards(patients().to_numpy(), age=0, date=2, strata={"sex": 1}) == hazards(patients())).all()


def test_a_month_means_its_middle():
    assert (hazards(patients(diagnosis_date="2001-03")) == hazards(patients(diagnosis_date="2001-03-16"))).all()


def test_scaled_ages_are_noticed():
    with pytest.warns(DataWarning, match="'age' spans exactly 0 to 1"):
        attach(patients(age=[0, 0.4, 1]))
