import csv
import pickle

import numpy as np
import pandas as pd
import pytest

from sksurvrel import DataWarning, RateTable, read_ratetable
from tests.helpers import constant_table, table_frame

TEXTS = [
    *("007", "7.0", "1-4", "=1+1", "+A1", "@x", "-", "TRUE", "NA", "", " pad ", "'q", '"', "a,b", "x;=1", "50%41"),
    *(
        "two\r\nlines",
        "\tt",
        "nul\0",
        "\ufeffmark",
        "São",
        "e\u0301",
        "Москва",
        "M",
        "both",
        "1e5",
        "2001-01-01",
        "inf",
    ),
]


def table(**options):
    return RateTable.from_frame(table_frame(**options))


@pytest.mark.parametrize("seed", range(30))
def test_csv_round_trips_exactly(tmp_path, seed):
    rng = np.random.default_rng(seed)
    pools = [TEXTS, TEXTS, [1, 2, 10, -3], [0.1, 2.0, 1e-7, 1.234], [True, False], [1, "02", 2.5, "x"]]
    names = rng.permutation(["sex", "year_starts", "=name", "sksurvrel_format", "Age", "região"])[: seed % 4].tolist()
    strata = {}
    for name in names:
        pool = pools[rng.integers(len(pools))]
        strata[name] = [pool[index] for index in rng.permutation(len(pool))[:4]]
    frame = table_frame((0, 1 / 12, 1.234, 70), (1990, 2000.5), seed, **(strata or {"sex": "m"}))
    year = "year" if seed % 5 else None
    starts = "birthday" if seed % 3 else "january"
    saved = RateTable.from_frame(
        frame if year else frame[frame.year == 1990], year=year, strata=names, year_starts=starts
    )
    saved.to_csv(tmp_path / "table.csv")
    found = read_ratetable(tmp_path / "table.csv")
    assert found == saved
    assert (repr(found.strata), found.year_starts) == (repr(saved.strata), starts)


def test_labels_stay_text_in_a_spreadsheet(tmp_path):
    saved = RateTable.from_frame(table_frame([0], [2000], area=TEXTS), strata="area")
    saved.to_csv(path := tmp_path / "table.csv")
    assert read_ratetable(path).strata == saved.strata
    text = path.read_text(encoding="utf-8-sig")
    labels = [row["area"] for row in csv.DictReader(text.splitlines())]
    assert {label for label in labels if not label.startswith("'")} == {"São", "Москва", "M", "both"}
    assert len(labels) == len(TEXTS)
    assert not set(text) & set(";\t")


def test_a_saved_table_can_be_saved_again_by_others_and_selected_from(tmp_path):
    saved = RateTable.from_frame(table_frame(sex="mf", area=[1, 2]), strata=["sex", "area"], year_starts="birthday")
    saved.to_csv(path := tmp_path / "table.csv")
    path.write_text(path.read_text().replace(",", ";").replace(".", ","), encoding="utf-16")
    assert read_ratetable(path) == saved
    part = read_ratetable(path, year=2005, sex="female", where={"area": 2})
    assert (part.strata, list(part.years), part.year_starts) == ({"sex": ("f",)}, [2000], "birthday")
    assert part.rate(age=60, date=2005, sex="f") == saved.rate(age=60, date=2005, sex="f", area=2)


def test_later_formats_damage_and_odd_labels_are_refused(tmp_path):
    table().to_csv(path := tmp_path / "table.csv")
    text = path.read_text()
    for changed, message in (text.replace(",1\n", ",2\n"), "later version"), (text[:-15], "cut short"):
        path.write_text(changed)
        with pytest.raises(ValueError, match=message):
            read_ratetable(path)
    with pytest.raises(ValueError, match="Timestamp"):
        table(sex=[pd.Timestamp("2000-01-01")]).to_csv(path)
    assert path.read_text() == changed


def test_tables_join_over_years_and_by_a_stratum():
    frame = table_frame()
    early, late = (RateTable.from_frame(rows) for _, rows in frame.groupby(frame.year > 1990))
    assert RateTable.join([late, early]) == table()
    parts = {1: table(seed=1), 2: table(seed=2, ages=(0, 20, 60, 70))}
    joined, ages = RateTable.join(parts, by="dep"), np.arange(100)
    for label, part in parts.items():
        found = joined.rate(age=ages, date=2003, sex="f", dep=label)
        np.testing.assert_array_equal(found, part.rate(age=ages, date=2003, sex="f"))
    with pytest.warns(DataWarning, match="last age is 50 in table 'b'"):
        RateTable.join({"a": table(), "b": table(ages=(0, 50))}, by="area")


@pytest.mark.parametrize(
    ("tables", "by", "message"),
    [
        ([table(), table(years=[2010])], None, "Both table 0 and table 1 .*year=2010.*by="),
        ({"a": table(), "b": table(years=[2010])}, "area", "holes"),
        ([table(), constant_table(0.1)], None, "same dimensions"),
        ([table(), table(years=[2020], ages=[15, 70])], None, "same first age"),
        ([table(), RateTable.from_frame(table_frame(years=[2020]), year_starts="birthday")], None, "same year_starts"),
        ({"a": table()}, None, "by="),
        ({"a": table()}, "sex", "cannot be called 'sex'"),
        ([], None, "one or more"),
    ],
)
def test_tables_that_do_not_fit_together_are_refused(tables, by, message):
    with pytest.raises(ValueError, match=message):
        RateTable.join(tables, by=by)


def test_provenance_is_pickled_but_not_compared():
    built = RateTable.from_frame(table_frame().rename(columns={"rate": "mx"}), value="mx")
    assert built == table()
    assert pickle.loads(pickle.dumps(built)).provenance.iloc[-1].tolist() == ["DataFrame", "mx", "rate"]
