import tomllib

import pandas as pd
import pytest
from click.testing import CliRunner

from sksurvrel._command import command
from sksurvrel.study import StudyError, read_study
from sksurvrel.study._settings_file import settings_text

OUTPUTS = ("indicators.csv", "quality.csv", "tables.xlsx", "report.html")
FEW_SITES = {
    "sites.groups": {"Colon": "C18", "Rectum": "C19-C20", "Breast": "C50", "Testis": "C62", "Hodgkin": "C81"},
    "sites.combined": {"Bowel": ["Colon", "Rectum"], "All five": "all"},
    "periods": [
        {"years": [2001, 2008], "design": "cohort"},
        {"years": [2009, 2014]},
        {"years": [2016, 2020], "design": "period"},
    ],
    "analysis.times": [1, 5],
}
ONE_CELL = {
    "sites.groups": {"Colon": "C18"},
    "sites.combined": None,
    "strata.by": None,
    "strata.funnel": None,
    "periods": [{"years": [2001, 2014]}],
}


def change(path, changes):
    """Set keys such as "codes.dead", or remove them with None."""
    values = {}
    for name, value in tomllib.loads(path.read_text("utf-8")).items():
        values |= {f"{name}.{key}": item for key, item in value.items()} if isinstance(value, dict) else {name: value}
    path.write_text(settings_text(values | changes), "utf-8")
    return path


def edit_extract(path, edit):
    file = path.with_name("registry.csv")
    edit(pd.read_csv(file, dtype=str)).to_csv(file, index=False)


def mistakes_in(path):
    with pytest.raises(StudyError) as caught:
        read_study(path)
    return {mistake.key: mistake.text for mistake in caught.value.mistakes}


def run(*arguments):
    return CliRunner().invoke(command, list(map(str, arguments)), catch_exceptions=False)


def sheet_of(folder, name):
    return pd.read_excel(folder / "tables.xlsx", name, engine="calamine")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}
