import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from sksurvrel import DataWarning
from sksurvrel.registry import DeathLinker, make_cohort
from tests.registry.synthetic import FIELDS, make_files

NAME = {"name": "name"}


def link(patients, deaths, fields=NAME, **options):
    patients = pd.DataFrame({"diagnosis_date": "2010-01-01"} | patients)
    deaths = pd.DataFrame({"death_date": "2012-01-01"} | deaths)
    return DeathLinker(fields, method="deterministic", **options).fit(patients, deaths).link(patients, deaths)


def pairs(table):
    return sorted(zip(table["patient"], table["death"], strict=True))


def test_keys_are_standardised():
    linkage = link(
        {"name": ["Tést d'Øne-Straße"], "born": ["25/03/40"], "sex": ["F"], "number": ["001.234-5"]},
        {"nome": ["TEST  DONE STRASSE"], "born": [19400325], "sex": ["Feminino"], "number": [12345.0]},
        {"name": "name", "born": "date", "sex": "sex", "number": "code"},
        death_columns={"name": "nome"},
    )
    assert pairs(linkage.links) == [(0, 0)]


def test_two_digit_births_get_their_century_in_both_files():
    linkage = link({"d": ["25/03/20"]}, {"d": ["1920-03-25"]}, {"d": "date"})
    assert pairs(linkage.links) == [(0, 0)]


def test_other_scripts_keep_their_letters():
    assert pairs(link({"name": ["ИМЯ", "试验", "कि"]}, {"name": ["का", "试验", "имя"]}).links) == [(0, 2), (1, 1)]


def test_missing_keys_never_agree_and_leave_the_status_unknown():
    names = ["Test A", None, "", "Unknown", "IGNORADO"]
    linkage = link({"name": [*names, "Test B"]}, {"name": names})
    assert pairs(linkage.pairs) == [(0, 0)]
    assert linkage.unlinkable.tolist() == [1, 2, 3, 4]
    assert linkage.follow_up("2015-01-01")["vital_status"].tolist() == ["dead", *["unknown"] * 4, "alive"]


def test_an_earlier_key_wins():
    linkage = link(
        {"number": [1, None], "name": ["Test A", "Test B"]},
        {"number": [2, 1, 3], "name": ["Test A", "Test Z", "Test B"]},
        {"number": "code", "name": "name"},
        keys=[["number"], ["name"]],
    )
    assert linkage.links[["patient", "death", "key"]].to_numpy().tolist() == [[0, 1, 0], [1, 2, 1]]
    assert linkage.review.empty


def test_a_death_before_diagnosis_is_never_a_link():
    linkage = link({"name": ["A", "B"]}, {"name": ["A", "B", "B"], "death_date": ["2009-12-31"] * 2 + ["2010-01-01"]})
    assert pairs(linkage.links) == [(1, 2)]
    assert linkage.review["note"].tolist() == ["death before diagnosis"]
    with pytest.raises(ValueError, match="cannot be accepted"):
        linkage.resolve(accept=linkage.review.index)
    assert linkage.resolve(reject=linkage.review.index).follow_up("2015-01-01")["vital_status"][0] == "alive"


def test_ties_go_to_review_unless_they_give_one_date():
    dates = ["2011-01-01", "2012-01-01", "2012-01-01", "2012-01-01", "2012-01-01"]
    linkage = link({"name": list("ABCC")}, {"name": list("AABBC"), "death_date": dates})
    assert pairs(linkage.links) == [(1, 2)]
    assert linkage.review["note"].tolist() == ["several deaths fit"] * 2 + ["several patients fit"] * 2
    assert linkage.follow_up("2015-01-01")["vital_status"].tolist() == ["unknown", "dead", "unknown", "unknown"]

    resolved = linkage.resolve(accept=linkage.review.index[[1, 2]])
    assert pairs(resolved.links) == [(0, 1), (1, 2), (2, 4)]
    assert resolved.review.empty
    assert len(linkage.review) == 4
    with pytest.raises(ValueError, match="one death"):
        linkage.resolve(accept=linkage.review.index)
    with pytest.raises(ValueError, match="index labels"):
        linkage.resolve(accept=[99])


def test_all_tumours_of_a_patient_share_the_death():
    linkage = link({"name": ["A", "A", "Z", "B"], "id": [1, 1, 1, None]}, {"name": ["A"]}, patient_id="id")
    assert len(linkage.links) == 1
    assert linkage.follow_up("2015-01-01")["vital_status"].tolist() == ["dead"] * 3 + ["alive"]


def test_strangers_under_one_identifier_warn():
    patients = {"name": ["A", "B"], "town": ["X", "Y"], "id": 0}
    with pytest.warns(DataWarning, match="1 rows share their patient_id"):
        link(patients, {"name": ["A"], "town": ["X"]}, NAME | {"town": "text"}, patient_id="id")


def test_a_death_before_its_owners_diagnosis_is_not_given_to_a_namesake():
    patients = {"name": ["A", "A"], "number": [1, 2], "diagnosis_date": ["2012-01-03", "2010-01-01"]}
    files = patients, {"name": ["A"], "number": [1]}, NAME | {"number": "code"}
    linkage = link(*files, keys=[["number"], ["name"]])
    assert linkage.links.empty
    assert pairs(linkage.review) == [(0, 0), (1, 0)]
    # Where both fit equally, the dates decide.
    assert pairs(link(*files, keys=[["name"]]).links) == [(1, 0)]


def test_a_databases_empty_date_agrees_with_nothing():
    born = {"born": ["1900-01-01", "1950-01-01"]}
    assert pairs(link(born, born, {"born": "date"}).links) == [(1, 1)]


def test_follow_up_feeds_make_cohort():
    deaths = {"name": ["B", "A"], "death_date": ["2016-01-01", "2011-01-01"], "cause": ["I21", "C18"]}
    frame = link({"name": list("ABC"), "age": 60}, deaths).follow_up("2013-01-01", columns=["cause"])
    assert frame["cause"].fillna("").tolist() == ["C18", "", ""]
    cohort = make_cohort(
        frame, diagnosis_date="diagnosis_date", exit_date="exit_date", status="vital_status", dead="dead", alive="alive"
    )
    assert cohort.y.tolist() == [(True, 365 / 365.241), (False, 1096 / 365.241), (False, 1096 / 365.241)]


def test_years_that_the_register_does_not_cover_warn():
    patients, deaths = make_files(100, 200, 50, seed=0)
    linker = DeathLinker(FIELDS, method="deterministic").fit(patients, deaths)
    with pytest.warns(DataWarning, match="after the register's last death"):
        linker.link(patients, deaths).follow_up("2020-01-01")
    with pytest.warns(DataWarning, match="100 patients were diagnosed over a year before"):
        linker.link(patients.assign(diagnosis_date="2000-01-01"), deaths).follow_up("2014-12-31")


RECORDS = st.lists(st.tuples(st.sampled_from("ABCD"), st.integers(2010, 2013)), max_size=8)


@settings(max_examples=20)
@given(RECORDS, RECORDS)
def test_agrees_with_comparing_every_pair(patients, deaths):
    patients, deaths = [*patients, ("A", 2010)], [*deaths, ("A", 2012)]
    linkage = link(
        {"name": [name for name, _ in patients], "diagnosis_date": [f"{year}-01-01" for _, year in patients]},
        {"name": [name for name, _ in deaths], "death_date": [f"{year}-01-01" for _, year in deaths]},
    )
    fits = np.array([[a == b and found <= died for b, died in deaths] for a, found in patients])
    wanted = [
        (row, fit.argmax())
        for row, fit in enumerate(fits)
        if len({deaths[column][1] for column in np.flatnonzero(fit)}) == 1 and (fit & (fits.sum(axis=0) == 1)).any()
    ]
    assert pairs(linkage.links) == wanted


def test_only_probabilistic_linkage_needs_the_extra(monkeypatch):
    for module in ("splink", "duckdb"):
        monkeypatch.setitem(sys.modules, module, None)
    patients, deaths = make_files(60, 60, 30, seed=0, error=0)
    before = patients.copy(), deaths.copy()
    linker = DeathLinker(FIELDS, method="deterministic")
    with pytest.raises(NotFittedError):
        linker.link(patients, deaths)
    assert pairs(clone(linker).fit(patients, deaths).link(patients, deaths).links) == [(i, i) for i in range(30, 60)]
    assert patients.equals(before[0])
    assert deaths.equals(before[1])
    with pytest.raises(ImportError, match=r"sksurvrel\[linkage\]"):
        DeathLinker(FIELDS).fit(patients, deaths)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fields": ["name"]}, "fields must be a dict"),
        ({"fields": {"name": "fuzzy"}}, "kind of the field 'name'"),
        ({"fields": {"surname": "name"}}, "patients has no column 'surname'"),
        ({"keys": ["name"]}, "list of lists"),
        ({"keys": [["born"]]}, "not among the fields"),
        ({"keys": [[]]}, "at least one field"),
        ({"m": 0.9}, "does not use 'm'"),
        ({"death_date": "died"}, "deaths has no column 'died'"),
        ({"max_pairs": 3}, "make 4 pairs"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        link({"name": ["A", "A"]}, {"name": ["A", "A"]}, **options)
