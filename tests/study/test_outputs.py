import os
import re
import signal
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from sksurvrel import ActuarialSurvival, ExpectedHazard, NetSurvival
from sksurvrel._files.write import write_together
from sksurvrel.datasets import load_ratetable, make_registry
from sksurvrel.registry import make_cohort
from sksurvrel.study import read_study, run_study, write_report
from tests.study.studies import ONE_CELL, OUTPUTS, change, contents, edit_extract, sheet_of

MONTHS = np.arange(61) / 12


@pytest.fixture(scope="module")
def colon(published):
    """The same patients, without the study's help."""
    records = pd.read_csv(published / "registry.csv")
    cohort = make_cohort(
        records[records["icd10"].str.startswith("C18")],
        **{name: name for name in ("birth_date", "diagnosis_date", "exit_date", "patient_id")},
        **{name: name for name in ("dead", "alive", "lost")},
        status="vital_status",
        closing_date="2020-12-31",
        age_range=(15, 99),
        death_certificate_only={"basis": "death certificate only"},
        incomplete_dates="middle",
    )
    return ExpectedHazard(load_ratetable("slovenia")).fit_transform(cohort.X), cohort.y


@pytest.mark.parametrize(
    ("changes", "model", "measure"),
    [
        ({}, NetSurvival(standard="icss1"), {}),
        (
            {"analysis.standard": "none", "analysis.method": "hakulinen"},
            NetSurvival("hakulinen", closing_date="2020-12-31"),
            {},
        ),
        (
            {"periods": [{"years": [2008, 2020], "design": "period"}]},
            NetSurvival(standard="icss1", period=(2008, 2021)),
            {},
        ),
        (
            {"periods": [{"years": [2008, 2020], "design": "hybrid"}]},
            NetSurvival(standard="icss1", period=(2008, 2021), diagnoses_end=2020),
            {},
        ),
        (
            {"analysis.convention": "stnet", "analysis.standard": "icss2"},
            ActuarialSurvival(MONTHS, convention="strs", hazard_transformation=True, standard="icss2"),
            {"measure": "pohar-perme"},
        ),
        (
            {"analysis.convention": "strs", "analysis.method": "ederer2", "analysis.interval_months": 12},
            ActuarialSurvival(range(6), convention="strs", standard="icss1"),
            {"measure": "ederer2"},
        ),
    ],
)
@pytest.mark.filterwarnings("ignore::sksurvrel.UnstableEstimateWarning")
def test_a_full_cell_is_what_the_estimator_gives(settings, colon, changes, model, measure):
    if model.diagnoses_end:
        edit_extract(settings, lambda frame: frame[frame["diagnosis_date"] < "2020"])
    table = run_study(read_study(change(settings, ONE_CELL | {"rule.min_per_age_group": 1} | changes))).indicators
    X, y = colon
    rows = (X["diagnosis_date"].dt.year <= (2019 if model.diagnoses_end else 2020 if model.period else 2014)).to_numpy()
    columns = ["estimate", "std_error", "lower", "upper"]
    np.testing.assert_allclose(
        table[columns], model.fit(X[rows], y[rows]).summary([1, 5], **measure)[columns], rtol=1e-9
    )


@pytest.mark.filterwarnings("ignore:Many of the living leave:sksurvrel.DataWarning")
def test_stata_s_conventions_take_a_bare_year_for_1_january(settings):
    def by_year(frame):
        months = np.random.default_rng(0).integers(65, size=len(frame)) + 0.5
        return frame.assign(year=frame["diagnosis_date"].str[:4], months=months, age=70)

    edit_extract(settings, by_year)
    columns = {"diagnosis_date": "year", "exit_date": None, "follow_up": "months", "birth_date": None, "age": "age"}
    keys = {"follow_up.unit": "months", "follow_up.closing_date": None, "analysis.convention": "strs"}
    keys |= {f"columns.{role}": name for role, name in columns.items()} | {"analysis.standard": "none"}
    study = read_study(change(settings, ONE_CELL | keys | {"periods": [{"years": [2001, 2020]}]}))
    X = study.cohort.X[["age", "sex"]].assign(diagnosis_date=study.cohort.X["diagnosis_date"].dt.strftime("%Y-01-01"))
    X = ExpectedHazard(load_ratetable("slovenia")).fit_transform(X)
    expected = (
        ActuarialSurvival(MONTHS, convention="strs").fit(X, study.cohort.y).summary([1, 5], measure="pohar-perme")
    )
    np.testing.assert_allclose(run_study(study).indicators["estimate"], expected["estimate"], rtol=1e-9)


def test_a_life_table_may_have_regions_and_no_years(settings):
    rates = load_ratetable("slovenia").to_frame().query("year == 2010").drop(columns="year")
    areas = {"Capital": 1, "Coast": 1.1, "Lakes": 1.2}
    edit_extract(settings, lambda frame: frame.assign(region=np.resize(list(areas), len(frame))))
    table = pd.concat(rates.assign(area=area, rate=rates["rate"] * factor) for area, factor in areas.items())
    table.to_csv(settings.with_name("life_table.csv"), index=False)
    keys = {"life_table.year": "all", "life_table.columns": {"area": "area"}, "life_table.strata": {"area": "region"}}
    study = read_study(change(settings, ONE_CELL | keys | {"strata.by": ["region"]}))
    X = study.cohort.X
    usual = load_ratetable("slovenia").rate(age=X["age"], date="2010-06-01", sex=X["sex"])
    np.testing.assert_allclose(X["expected_hazard"].array.hazard(0), usual * X["region"].map(areas).astype(float))
    assert run_study(study).indicators["estimate"].notna().all()


def test_the_same_records_in_any_order_give_the_same_bytes(settings, published):
    edit_extract(settings, lambda frame: frame.sample(frac=1, random_state=0))
    write_report(run_study(read_study(settings), n_jobs=2), settings.parent)
    assert [contents(settings.parent)[name] == contents(published)[name] for name in OUTPUTS[:2]] == [True, True]


def test_no_output_holds_a_record_or_a_folder(published):
    book = openpyxl.load_workbook(published / "tables.xlsx")
    texts = [str(value) for sheet in book for row in sheet.values for value in row]
    texts += [(published / name).read_text("utf-8") for name in OUTPUTS if name != "tables.xlsx"]
    assert set(re.findall(r"P\d{7}|\d{4}-\d\d-\d\d", " ".join(texts))) == {"2020-12-31"}
    assert str(published) not in " ".join(texts)
    assert book.sheetnames == ["Headline", "Indicators", "Change", "Funnels", "Quality", "Flow", "About"]


def test_the_workbook_has_the_numbers_of_the_csv(published):
    for name, sheet in [("indicators.csv", "Indicators"), ("quality.csv", "Quality")]:
        tables = pd.read_csv(published / name), sheet_of(published, sheet)
        pd.testing.assert_frame_equal(*tables, check_dtype=False, rtol=1e-10)


def test_labels_stay_text(settings):
    labels = ["=1+1", "<script>alert(1)</script>", '@x" onclick="{{ 7 * 7 }}', "zero\u200bwidth"]
    edit_extract(settings, lambda f: f.assign(**{"=<b>": np.resize(labels, len(f))}))
    texts = {"title": "</title><b>", "sites.groups": {"+<i>": "C18"}, "strata.by": ["=<b>"], "strata.funnel": "=<b>"}
    write_report(run_study(read_study(change(settings, ONE_CELL | texts))), settings.parent)
    table = pd.read_csv(settings.with_name("indicators.csv"))
    assert set(table["'=<b>"]) == {"'=1+1", labels[1], "'" + labels[2], "zero\\u200Bwidth", "All"}
    assert set(table["site"]) == {"'+<i>"}
    cells = [
        cell for sheet in openpyxl.load_workbook(settings.with_name("tables.xlsx")) for row in sheet for cell in row
    ]
    assert {cell.data_type for cell in cells if cell.value in ("=1+1", "=<b>")} == {"s"}
    page = settings.with_name("report.html").read_text("utf-8")
    assert [raw for raw in ("<script>alert", '" onclick', "</title><b>", "+<i>", "=<b>") if raw in page] == []
    assert "{{ 7 * 7 }}" in page


def test_an_input_is_never_replaced(settings):
    settings.with_name("registry.csv").replace(settings.with_name("quality.csv"))
    results = run_study(read_study(change(settings, ONE_CELL | {"extract.file": "quality.csv"})))
    before = contents(settings.parent)
    with pytest.raises(PermissionError, match="an input"):
        write_report(results, settings.parent)
    assert contents(settings.parent) == before


@pytest.fixture
def old_files(tmp_path):
    for name in ("a", "c", "d", "notes"):
        (tmp_path / name).write_bytes(b"old")
    return {tmp_path / name: b"new" for name in "abcd"}


def on_call(monkeypatch, owner, name, number, act):
    original, calls = getattr(owner, name), []

    def wrapped(*arguments):
        calls.append(arguments)
        if len(calls) == number:
            act()
        return original(*arguments)

    monkeypatch.setattr(owner, name, wrapped)


@pytest.mark.parametrize("error", [OSError(28, "No space left on device"), KeyboardInterrupt()])
@pytest.mark.parametrize(
    ("owner", "name", "number"), [(os, "fsync", k) for k in (1, 6)] + [(Path, "replace", k) for k in (1, 3, 4)]
)
def test_a_failure_at_any_step_leaves_all_the_old_files(old_files, tmp_path, monkeypatch, owner, name, number, error):
    def fail():
        raise error

    before = contents(tmp_path)
    on_call(monkeypatch, owner, name, number, fail)
    with pytest.raises(type(error)):
        write_together(old_files)
    assert contents(tmp_path) == before


def test_ctrl_c_between_two_renames_waits_for_the_last(old_files, tmp_path, monkeypatch):
    on_call(monkeypatch, Path, "replace", 2, lambda: signal.raise_signal(signal.SIGINT))
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        write_together(old_files)
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler
    assert contents(tmp_path) == dict.fromkeys("abcd", b"new") | {"notes": b"old"}


def test_the_simulated_registry_has_the_survival_that_it_is_given():
    records = make_registry(30_000, random_state=0).query("icd10 == 'C34.1' and basis != 'death certificate only'")
    names = {name: name for name in ("birth_date", "diagnosis_date", "exit_date", "dead", "alive", "lost")}
    cohort = make_cohort(records, status="vital_status", incomplete_dates="middle", **names)
    X = ExpectedHazard(load_ratetable("slovenia")).fit_transform(cohort.X)
    ratio = np.exp(0.022 * (X["age"] - 68) - 0.015 * (X["diagnosis_date"].dt.year - 2010))
    estimate = NetSurvival().fit(X, cohort.y).summary(5).iloc[0]
    assert abs(estimate["estimate"] - np.mean(0.15**ratio)) < 3 * estimate["std_error"]
