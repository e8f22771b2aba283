import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sksurvrel import DataWarning
from sksurvrel.registry import read_registry

DATES = ["born", "diagnosed"]
CLEAN = pd.DataFrame(
    {
        "id": ["007", "010", "123"],
        "place": ["São Teste", "Exemplo", np.nan],
        "born": pd.to_datetime(["1921-02-13", "1950-07-04", "1964-12-01"]).as_unit("us"),
        "diagnosed": pd.to_datetime(["1999-03-25", "2005-01-02", None]).as_unit("us"),
        "size": [1.5, np.nan, 12.25],
        "nodes": [0, 12, 3],
    }
)


@pytest.fixture
def write(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "extract.csv").write_bytes(text.encode(encoding))
        return tmp_path / "extract.csv"

    return write


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "style",
    [
        {},
        {"sep": "\t", "date_format": "%m/%d/%Y", "na_rep": "NA"},
        {"sep": ";", "decimal": ",", "date_format": "%d/%m/%y", "lineterminator": "\r\n"},
        {"date_format": "%d %b %Y", "quoting": 1},
    ],
)
def test_text_files_however_saved(write, encoding, style):
    pd.testing.assert_frame_equal(read_registry(write(CLEAN.to_csv(index=False, **style), encoding)), CLEAN)


def test_titles_blank_rows_and_stray_spaces(write):
    text = (
        "Synthetic extract;;;;;\nMade in 2020\n\n id ;place ; born;diagnosed;size;nodes\n"
        "007 ; São Teste;19210213;36244; 1,5;0\n;;;;;\n"
        "010;Exemplo\u00a0;19500704;38354;;12\n\n123;;19641201;;12,25;3\n\n"
    )
    pd.testing.assert_frame_equal(read_registry(write(text), dates=DATES), CLEAN)


@pytest.mark.parametrize("kind", ["xlsx", "dta", "parquet"])
@pytest.mark.parametrize("dates", [None, DATES])
def test_binary_files(tmp_path, kind, dates):
    path = tmp_path / f"extract.{kind}"
    if kind == "xlsx":
        pytest.importorskip("openpyxl")
        CLEAN.to_excel(path, index=False, startrow=2)
    elif kind == "dta":
        CLEAN.fillna({"place": ""}).to_stata(path, write_index=False, version=118, convert_dates={"born": "td"})
    else:
        pytest.importorskip("pyarrow")
        CLEAN.assign(born=CLEAN["born"].dt.date).to_parquet(path)
    pd.testing.assert_frame_equal(read_registry(path, dates=dates), CLEAN)


@pytest.fixture
def workbook(tmp_path):
    def workbook(rows, number_format="General"):
        book = pytest.importorskip("openpyxl").Workbook()
        for row in rows:
            book.active.append(row)
        for cell in book.active["A"]:
            cell.number_format = number_format
        book.save(tmp_path / "extract.xlsx")
        return tmp_path / "extract.xlsx"

    return workbook


@pytest.mark.parametrize("decimal", [None, ","])
def test_stored_numbers_keep_their_value_beside_typed_decimal_commas(workbook, decimal):
    path = workbook([["age", "size", "code"], [61.125, "2,5", 18.7], [70.375, 1.234, "x"]])
    frame = read_registry(path, decimal=decimal, text="code")
    assert frame.to_dict("list") == {"age": [61.125, 70.375], "size": [2.5, 1.234], "code": ["18.7", "x"]}
    assert type(frame["code"][0]) is str


def test_identifiers_in_a_workbook(workbook):
    rows = [["id", "n"], [1234567890, 1], [12345678901, 2]]
    assert read_registry(workbook(rows, r"000\.000\.000\-00"))["id"].tolist() == ["01234567890", "12345678901"]
    assert read_registry(workbook(rows, "00.00"))["id"].tolist() == [1234567890, 12345678901]
    assert read_registry(workbook([["id", "n"], [1234567890123456, 1]]))["id"][0] == "1234567890123456"


def test_identifiers_that_a_spreadsheet_has_rounded_warn(write, workbook):
    for path in write("id,n\n1.23457E+18,1\n"), workbook([["id", "n"], [1.23457e18, 1]]):
        with pytest.warns(DataWarning, match="has rounded them"):
            assert read_registry(path)["id"][0] == "1.23457E+18"


def test_formulas_without_results_warn(workbook):
    with pytest.warns(DataWarning, match="without their results"):
        read_registry(workbook([["id", "age"], [1, "=60+1"], [2, 70]]))


def test_statas_months_and_years_are_not_their_first_days(tmp_path):
    frame = pd.DataFrame(dict.fromkeys(["month", "quarter", "year"], pd.to_datetime(["2005-06-25", None])))
    path = tmp_path / "extract.dta"
    frame.assign(n=1).to_stata(path, write_index=False, convert_dates={"month": "tm", "quarter": "tq", "year": "ty"})
    assert read_registry(path).iloc[0].tolist() == ["2005-06", "2005q2", 2005, 1]
    with pytest.raises(ValueError, match="without a day or a month"):
        read_registry(path, dates=["month"])
    middle = read_registry(path, dates=["month", "year"], incomplete_dates="middle")
    assert middle.loc[0, ["month", "year"]].tolist() == [pd.Timestamp("2005-06-16"), pd.Timestamp("2005-07-02")]


def test_parquet_as_a_database_writes_it(tmp_path):
    arrow, parquet = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    columns = {
        "id": [2**60 + 1, None],
        "nodes": [3, None],
        "age": [Decimal("61.5"), None],
        "died": [datetime.date(2005, 3, 25), datetime.date(9999, 12, 31)],
        "stage": arrow.array([" II", "NA"]).dictionary_encode(),
    }
    parquet.write_table(arrow.table(columns), path := tmp_path / "extract.parquet")
    frame = read_registry(path)
    assert frame.iloc[0].tolist() == [str(2**60 + 1), 3, 61.5, pd.Timestamp("2005-03-25"), "II"]
    assert frame.iloc[1].isna().all()
    assert frame["age"].dtype == float
    parquet.write_table(arrow.table({"sites": [["C18"], ["C20"]]}), path)
    with pytest.raises(ValueError, match=r"'sites'.*holds lists"):
        read_registry(path)


def test_names_that_only_sound_like_dates(write):
    assert read_registry(write("candidate,days_to_date\n38000,39000\n")).iloc[0].tolist() == [38000, 39000]


def test_stata_labels_or_codes(tmp_path):
    path = tmp_path / "extract.dta"
    frame = pd.DataFrame({"sex": [2, 1], "id": [5.0, np.nan]})
    frame.to_stata(path, write_index=False, value_labels={"sex": {1: "male", 2: "female"}})
    assert read_registry(path)["sex"].tolist() == ["female", "male"]
    codes = read_registry(path, value_labels=False, text=["id"])
    assert codes["sex"].tolist() == [2, 1]
    assert codes["id"].fillna("none").tolist() == ["5", "none"]


@given(
    st.lists(
        st.tuples(
            st.integers(0, 99_999),
            st.text("abcé ;,\"'", max_size=8).map(lambda text: f"x{text}x"),
            st.dates(datetime.date(1900, 1, 1), datetime.date(2020, 1, 1)),
            st.integers(-(10**6), 10**6).map(lambda number: number / 100),
        ),
        max_size=8,
    ),
    st.sampled_from([(",", "."), (";", ","), ("\t", ","), ("\t", "."), ("|", ".")]),
    st.sampled_from(["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%Y%m%d", "%d%b%Y"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_any_table_round_trips(tmp_path_factory, rows, marks, layout, encoding):
    frame = pd.DataFrame([*rows, (1, "x", datetime.date(2000, 1, 31), 0.5)], columns=["id", "note", "day", "size"])
    frame = frame.assign(id=frame["id"].map("{:05}".format), day=pd.to_datetime(frame["day"]).dt.as_unit("us"))
    path = tmp_path_factory.getbasetemp() / "round_trip.csv"
    frame.to_csv(path, index=False, sep=marks[0], decimal=marks[1], date_format=layout, encoding=encoding)
    pd.testing.assert_frame_equal(read_registry(path, dates=["day"]), frame)


@pytest.mark.parametrize("identifier", ["0012", "12345678901234567", "12E3", "+15550100000"])
def test_identifiers_that_a_number_would_damage_stay_text(write, identifier):
    assert read_registry(write(f"id,age\n5,60\n{identifier},70\n"))["id"].tolist() == ["5", identifier]


def test_text_missing_and_truth_values(write):
    path = write("code,name,age,dco,seen\n18.70,NA,60,TRUE,true\n20.10,Na,999,FALSE,\n")
    frame = read_registry(path, text=["code"], missing=["999"])
    assert frame["code"].tolist() == ["18.70", "20.10"]
    assert frame["name"].tolist() == ["NA", "Na"]
    assert frame["age"].isna().tolist() == [False, True]
    assert frame["dco"].tolist() == [True, False]
    assert frame["seen"].tolist() == [True, pd.NA]
    assert read_registry(path)["name"].isna().tolist() == [True, False]


def test_a_stray_word_among_numbers_is_reported(write):
    path = write("t,age\n" + "".join(f"1,{age}\n" for age in range(50, 70)) + "X,old\n")
    with pytest.warns(DataWarning, match=r"'age' is mostly numbers.*rows 22.*missing="):
        assert read_registry(path)["age"].iloc[-1] == "old"


def test_text_that_looks_the_same_is_the_same(write):
    frame = read_registry(write("place,size\nS\u00e3o Teste,1.5\nSa\u0303o\u00a0Teste,\uff11\uff0e\uff15\n"))
    assert frame.to_numpy().tolist() == [["S\u00e3o Teste", 1.5]] * 2


def test_a_row_of_totals_is_not_a_record(write):
    with pytest.warns(DataWarning, match="Line 4 .* totals"):
        assert read_registry(write("id,sex,size\n1,m,2\n2,f,3\nTotal,,5\n"))["id"].tolist() == [1, 2]


def test_bare_numbers_are_dates_where_the_name_says_so(write):
    frame = read_registry(write("DTNASC,exit_date,date_flag,year_date,cost\n13021921,38436,1,2005,38436\n"))
    assert frame.iloc[0].tolist() == [pd.Timestamp("1921-02-13"), pd.Timestamp("2005-03-25"), 1, 2005, 38436]


def test_numbers_and_codes_are_not_taken_for_dates(write):
    frame = read_registry(write("id,morphology,size,tnm\n20010304,8140/3,2001.5,3/1/0\n20010305,8480/3,2002.5,2/0/0\n"))
    assert frame.iloc[0].tolist() == [20010304, "8140/3", 2001.5, "3/1/0"]


def test_ambiguity_names_the_line_and_the_argument(write):
    path = write("Title\nid;day;size\n1;01/02/2003;1.234\n")
    with pytest.raises(ValueError, match=r"row 3: '01/02/2003'.*dayfirst="):
        read_registry(path)
    with pytest.raises(ValueError, match=r"rows 3.*decimal="):
        read_registry(path, dayfirst=True)
    assert read_registry(path, dayfirst=True, decimal=",").iloc[0].tolist() == [1, pd.Timestamp("2003-02-01"), 1234]
    assert read_registry(path, dates=[], decimal=".")["day"].tolist() == ["01/02/2003"]


def test_birth_date_and_latest_date_settle_the_century(write):
    path = write("a,b\n13/01/20,13/01/05\n")
    assert read_registry(path, birth_date="a")["a"].dt.year.tolist() == [1920]
    assert read_registry(path, latest_date="2010-01-01")["a"].dt.year.tolist() == [1920]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("%PDF-1.7\n", {}, "a PDF document"),
        ("id,day\n", {}, "no records"),
        ("id,day\n" + "1,2\n" * 50, {"max_cells": 20}, "max_cells"),
        ("id,day\n1,2\n", {"dates": ["date"]}, "dates names the column 'date', but the columns are 'id', 'day'"),
        ("id,day\n1,2\n", {"dates": ["day"], "text": ["day"]}, "both dates and text"),
        ("id,day\n1,2\n", {"dayfirst": "yes"}, "dayfirst must be"),
    ],
)
def test_refusals(write, text, options, message):
    with pytest.raises(ValueError, match=message):
        read_registry(write(text), **options)
