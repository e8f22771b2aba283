import numpy as np
import pandas as pd
import pytest

import sksurvrel as sr

LABELS = ["=1+1", "<b>São & $x$</b>", "+1", "#N/A", "007"]


@pytest.mark.parametrize(
    ("values", "options", "text"),
    [
        ((0.5921, 0.5708, 0.6142), {"percent": True}, "59.2 (57.1 to 61.4)"),
        ((-0.001, -0.254, 0.25), {"decimals": 2}, "0.00 (-0.25 to 0.25)"),
        ((1, np.nan, pd.NA), {}, "1.0"),
        ((np.nan, 1, 2), {}, "\N{EN DASH}"),
        ((2e9, 0, np.inf), {}, "2.0e+09 (0.0 to \N{INFINITY})"),
    ],
)
def test_intervals(values, options, text):
    assert sr.format_interval(*values, **options) == text


def test_p_values_keep_their_index_and_never_read_0_or_1():
    text = sr.format_p_value(pd.Series([0, 0.00096, 0.001, 0.0456, 0.9996], index=list("abcde")))
    assert text.to_dict() == {"a": "<0.001", "b": "<0.001", "c": "0.001", "d": "0.046", "e": ">0.999"}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sr.format_p_value(5), "between 0 and 1"),
        (lambda: sr.format_interval([1, 2], [1], [1]), "one shape"),
        (lambda: sr.format_interval(pd.Series([1]), pd.Series([1], [7]), [1]), "different indexes"),
        (lambda: sr.format_interval(1, 1, 1, decimals=-1), "decimals"),
        (lambda: sr.format_table(pd.DataFrame({"a": [1]})), "result of survival_table"),
        (lambda: sr.write_table(pd.DataFrame(), "table.csv"), r"\.xlsx or \.html"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.fixture
def labelled():
    index = pd.MultiIndex.from_arrays([LABELS, LABELS], names=LABELS[:2])
    return pd.DataFrame({(LABELS[0], LABELS[1]): LABELS, ("n", "n"): [1.5, 2, 3, np.nan, 5]}, index=index)


def test_labels_stay_text_in_a_spreadsheet(labelled, tmp_path):
    openpyxl = pytest.importorskip("openpyxl")
    sr.write_table(labelled, tmp_path / "table.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "table.xlsx").active
    assert list(sheet.values) == [
        (None, None, LABELS[0], "n"),
        (*LABELS[:2], LABELS[1], "n"),
        *zip(LABELS, LABELS, LABELS, [1.5, 2, 3, None, 5], strict=True),
    ]
    assert {cell.data_type for row in sheet for cell in row} == {"s", "n"}
    with pytest.raises(ValueError, match="control character"):
        sr.write_table(pd.DataFrame({"a": ["\x01"]}), tmp_path / "table.xlsx")


def test_labels_stay_text_in_a_web_page(labelled, tmp_path):
    sr.write_table(labelled, tmp_path / "table.html")
    page = (tmp_path / "table.html").read_text(encoding="utf-8")
    assert "<b>" not in page
    assert page.count("&lt;b&gt;São &amp; $x$&lt;/b&gt;") == 5
