import tomllib

import numpy as np
import pandas as pd
import pytest

from sksurvrel import DataWarning
from sksurvrel.datasets import load_ratetable
from sksurvrel.study import init_study, read_study, run_study
from sksurvrel.study._toml import toml_key, toml_value
from tests.study.studies import change, mistakes_in

DATES = ["birth_date", "diagnosis_date", "exit_date"]


@pytest.fixture(scope="module")
def records(published):
    frame = pd.read_csv(published / "registry.csv").query("vital_status in ['dead', 'alive']")
    frame = frame[frame["diagnosis_date"].str.len() == 10]
    return frame.astype(dict.fromkeys(DATES, "datetime64[s]")).iloc[:600].reset_index(drop=True)


@pytest.fixture(scope="module")
def plain(records, published, tmp_path_factory):
    folder = tmp_path_factory.mktemp("plain")
    records.to_csv(folder / "cases.csv", index=False)
    init_study(folder / "cases.csv", published / "life_table.csv", folder / "study.toml")
    return read_study(folder / "study.toml")


@pytest.fixture
def init(published, tmp_path):
    def write(frame, name="cases.csv", life_table=published / "life_table.csv", **options):
        save = {"csv": "to_csv", "xlsx": "to_excel", "dta": "to_stata"}[name.split(".")[1]]
        getattr(frame, save)(
            tmp_path / name, **({"write_index": False} if save == "to_stata" else {"index": False}), **options
        )
        init_study(tmp_path / name, life_table, tmp_path / "study.toml", overwrite=True)
        return tmp_path / "study.toml"

    return write


def recoded(frame, **codes):
    return frame.assign(**{name: frame[name].map(own) for name, own in codes.items()})


def same_patients(one, other):
    pd.testing.assert_frame_equal(*(each.cohort.X[["age", "sex", "site", "diagnosis_date"]] for each in (one, other)))
    np.testing.assert_array_equal(one.cohort.y, other.cohort.y)
    np.testing.assert_allclose(*(each.cohort.X["expected_hazard"].array.survival(5) for each in (one, other)))
    return True


def german(frame):
    frame = recoded(
        frame, sex={"male": "männlich", "female": "weiblich"}, vital_status={"dead": "verstorben", "alive": "lebt"}
    )
    names = [
        "Patienten-Nr",
        "Geschlecht",
        "Geburtsdatum",
        "Diagnosedatum",
        "ICD",
        "Basis",
        "Kreis",
        "Zustand",
        "Letzter Kontakt",
    ]
    return frame.set_axis(names, axis=1)


def numbered(frame):
    """Against the usual coding, so that only the data can tell."""
    frame = recoded(frame, sex={"male": 2, "female": 1}, vital_status={"dead": 0, "alive": 1})
    return frame.rename(columns={"vital_status": "status", "diagnosis_date": "dx", "exit_date": "lastSeen"})


def spanish(frame):
    return recoded(frame, sex={"male": "H", "female": "M"}, vital_status={"dead": "Fallecido", "alive": "Vivo"})


def nameless(frame):
    return frame.rename(columns=dict(zip([*DATES, "sex", "vital_status", "icd10"], "cabdef", strict=True)))


def died_apart(frame):
    dead = frame["vital_status"] == "dead"
    apart = frame.assign(date_of_death=frame["exit_date"].where(dead), exit_date=frame["exit_date"].mask(dead))
    return apart.drop(columns="vital_status").assign(cause_of_death="C34.9")


@pytest.mark.parametrize(
    ("reshape", "name", "options"),
    [
        (german, "cases.csv", {"sep": ";", "encoding": "cp1252", "date_format": "%d.%m.%Y"}),
        (numbered, "cases.dta", {"convert_dates": {"birth_date": "td", "dx": "td", "lastSeen": "td"}}),
        (spanish, "cases.xlsx", {}),
        (nameless, "cases.csv", {"sep": "\t", "encoding": "utf-16", "date_format": "%m/%d/%Y"}),
        (died_apart, "cases.csv", {"date_format": "%Y%m%d"}),
    ],
)
@pytest.mark.filterwarnings("ignore:.*cp1252:sksurvrel.DataWarning")
def test_messy_extracts_run_unedited_and_give_the_same_patients(records, plain, init, reshape, name, options):
    assert same_patients(plain, read_study(init(reshape(records), name, **options)))


def test_a_guess_from_the_data_is_marked(records, init):
    text = init(numbered(records)).read_text()
    assert "# CHECK: This follows from who has cancers of the male or the female organs.\nmale = [2]" in text
    assert "# CHECK: Records with 1 end when follow-up does" in text


def test_numbers_that_the_data_do_not_explain_are_left_to_the_user(records, init):
    frame = numbered(records).drop(columns="icd10")
    frame.loc[::7, "status"] = frame["status"].replace(0, 4)
    path = init(frame)
    assert set(mistakes_in(path)) == {"codes.male", "codes.female", "codes.dead"}
    assert path.read_text().count("# DECIDE") == 3
    answers = {"codes.male": [2], "codes.female": [1], "codes.dead": [0]}
    assert "also has 4" in mistakes_in(change(path, answers))["codes.dead"]


def test_a_status_is_not_guessed_if_the_living_leave_at_any_time(records, init):
    frame = numbered(records)
    frame["lastSeen"] = frame["dx"] + (frame["lastSeen"] - frame["dx"]) * np.random.default_rng(0).random(len(frame))
    assert set(mistakes_in(init(frame, date_format="%Y-%m-%d"))) == {"codes.dead", "codes.alive"}


def test_the_order_of_day_and_month_is_not_guessed(records, init):
    frame = records.assign(**{name: records[name].dt.strftime("05/%m/%Y") for name in DATES})
    assert list(mistakes_in(init(frame))) == ["extract.dayfirst"]


def test_a_life_tables_sexes_are_told_by_their_rates(records, plain, init, tmp_path):
    rates = load_ratetable("slovenia").to_frame().query("year >= 2000")
    recoded(rates, sex={"male": 2, "female": 1}).to_csv(tmp_path / "coded.csv", index=False)
    assert same_patients(plain, read_study(init(records, life_table=tmp_path / "coded.csv")))


def test_counts_serve_as_a_life_table(records, init, tmp_path):
    records = records[records["birth_date"] > "1935"]
    plain = read_study(init(records))
    rates = load_ratetable("slovenia").to_frame().query("year >= 2000")
    counts = rates.assign(Deaths=rates["rate"].clip(upper=1) * 1000, Population=1000).drop(columns="rate")
    counts.rename(columns=str.title).to_csv(tmp_path / "counts.csv", index=False)
    path = init(records, life_table=tmp_path / "counts.csv")
    assert same_patients(plain, read_study(change(path, {"life_table.smooth": False})))


def test_durations_in_completed_months_get_half_a_month(records, init):
    frame = records.query("exit_date >= diagnosis_date")
    frame = frame.assign(survival_months=(frame["exit_date"] - frame["diagnosis_date"]).dt.days // 30.43675)
    study = read_study(init(frame.drop(columns="exit_date")))
    np.testing.assert_allclose(study.cohort.y["time"] * 12 % 1, 0.5)


def test_a_site_whose_name_is_not_english_gets_no_standard_silently(records, init):
    path = init(records.drop(columns=["icd10", "region"]).assign(site=np.resize(["Breast", "Hoden"], len(records))))
    assert "# CHECK: List here the sites whose names are not English" in path.read_text()
    with pytest.warns(DataWarning, match="'Hoden' is not recognised.*sites.standards"):
        run_study(read_study(change(path, {"strata.by": None, "periods": [{"years": [2001, 2020]}]})))
    table = run_study(read_study(change(path, {"sites.standards": {"Hoden": "icss3"}}))).indicators
    assert dict(zip(table["site"], table["standard"], strict=True)) == {"Breast": "icss1", "Hoden": "icss3"}


def test_labels_cannot_break_out_of_the_file(records, init):
    label = 'region "]\\\x7f # é'
    frame = recoded(records, vital_status={"dead": 'x"\n[rule]\nmerge = false', "alive": "y\u2028"})
    values = tomllib.loads(init(frame.rename(columns={"region": label})).read_text("utf-8"))
    assert values["strata"]["funnel"] == label
    assert values["codes"]["dead"] == ['x"\n[rule]\nmerge = false']
    assert values["rule"] == {"preset": "default"}


def test_any_text_survives_as_a_key_and_a_value():
    text = "".join(map(chr, [*range(0x3000), 0xFEFF, 0xFFFF, 0x1F600, 0xE0001]))
    assert tomllib.loads(f"{toml_key(text)} = {toml_value([text])} # {toml_value(text)}") == {text: [text]}


def test_nothing_is_overwritten_unasked(settings):
    before, inputs = settings.read_bytes(), [settings.with_name(name) for name in ("registry.csv", "life_table.csv")]
    with pytest.raises(FileExistsError):
        init_study(*inputs, settings)
    with pytest.raises(FileExistsError):
        init_study(*inputs, inputs[0], overwrite=True)
    assert settings.read_bytes() == before
