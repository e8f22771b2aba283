"""The study's life table, read as its settings say."""

from pathlib import Path
from typing import Any

from sksurvrel.population import RateTable, read_ratetable
from sksurvrel.population._internal import key_function
from sksurvrel.registry import read_registry
from sksurvrel.registry._internal import code_of, map_distinct
from sksurvrel.study._choices import files_of
from sksurvrel.study._mistakes import Mistakes, nearest, some_of
from sksurvrel.study._settings import FileSection, LifeTableSection
from sksurvrel.study._toml import toml_value

ARGUMENTS = {name: f"life_table.{name}" for name in LifeTableSection.model_fields} | {"age": "life_table.columns.age"}
_OF_COUNTS = {name: key for name, key in ARGUMENTS.items() if name not in ("age", "year", "sex", "strata")}


def read_life_table(given: LifeTableSection, folder: Path, mistakes: Mistakes) -> RateTable | None:
    """None if it cannot be read. Its sexes are "male" and "female"."""
    with mistakes.blaming("life_table.file", _OF_COUNTS if given.deaths else ARGUMENTS):
        table = _from_counts(given, folder, mistakes) if given.deaths else read_rates(given, folder)
        if table is None:
            return None
        if other := [sex for sex in table.strata.get("sex", ()) if sex not in ("male", "female")]:
            mistakes.add(
                "life_table.male",
                f"The life table's sexes are {some_of(other)}. Under [life_table], say which is which, as in male = 1 "
                "and female = 2.",
            )
        table = table.expand() if given.expand else table
        return table.interpolate_years() if given.interpolate_years else table
    return None


def read_rates(given: LifeTableSection, folder: Path) -> RateTable:
    def paths(names: list[str]) -> Any:
        return folder / names[0] if len(names) == 1 else [folder / name for name in names]

    by_sex = isinstance(given.file, dict) and {sex: paths(names) for sex, names in given.file.items()}
    options = given.model_dump(include={*FileSection.model_fields, "year", "sex", "where", "columns", "kind", "per"})
    codes = {} if given.male is None else {"sex": {given.male: "male", given.female: "female"}}
    return read_ratetable(by_sex or paths(files_of(given.file)), codes=codes, **options)


def _from_counts(given: LifeTableSection, folder: Path, mistakes: Mistakes) -> RateTable | None:
    options = given.model_dump(include=set(FileSection.model_fields))
    frame = read_registry(folder / files_of(given.file)[0], dates=[], **options)
    roles: dict[str, Any] = {"age": "age", "sex": "sex"} | ({"year": "year"} if "year" in frame else {})
    roles |= given.columns | {"deaths": given.deaths, "population": given.population}
    absent = {role: name for role, name in roles.items() if not isinstance(name, str) or name not in frame}
    for role, name in absent.items():
        key = role if role in ("deaths", "population") else f"columns.{role}"
        advice = nearest(str(name), map(str, frame.columns), "columns")
        mistakes.add(f"life_table.{key}", f"The file of counts has no column {toml_value(name)}. {advice}")
    if absent:
        return None
    counts = frame[list(roles.values())].set_axis(list(roles), axis=1)
    sexes = sexes_in_words(counts["sex"].dropna().unique())
    if given.male is not None:
        sexes = {code_of(given.male): "male", code_of(given.female): "female"}
    counts = counts.assign(sex=map_distinct(counts["sex"], lambda label: sexes.get(code_of(label), label)))
    strata = [role for role in roles if role not in ("age", "year", "deaths", "population")]
    return RateTable.from_counts(counts, year="year" if "year" in roles else None, strata=strata, smooth=given.smooth)


def sexes_in_words(labels: Any) -> dict[str, str]:
    """The sex of each code that is a word or a letter. M is a woman beside H (hombre), and in doubt alone."""
    spell = key_function(["male", "female"])
    sexes = {code_of(label): sex for label in labels if (sex := spell(label)) in ("male", "female")}
    codes = set(map(code_of, labels))
    if "h" in codes and codes & {"m", "f"}:
        return sexes | {"h": "male"} | ({"m": "female"} if "m" in codes and "f" not in codes else {})
    if "k" in codes and "m" in codes:
        return sexes | {"k": "female"}
    return sexes if "female" in sexes.values() else {code: sex for code, sex in sexes.items() if code != "m"}
