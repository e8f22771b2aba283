"""Groups of sites by ICD-10, and each record's group."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sksurvrel.registry import icd_site
from sksurvrel.study._toml import printable, toml_value

# The quality table has these beside the sites.
ALL_RECORDS, NO_SITE = "All records", "Not a reported site"
# The share of records that may lack a code without remark.
RARE = 0.01
# Skin cancers other than melanoma, C44, are left out, because few registries find them all.
GROUPS = {
    "Head and neck": "C00-C14, C30-C32",
    "Oesophagus": "C15",
    "Stomach": "C16",
    "Colon": "C18",
    "Rectum": "C19-C20",
    "Liver": "C22",
    "Gallbladder and bile ducts": "C23-C24",
    "Pancreas": "C25",
    "Lung": "C33-C34",
    "Bone": "C40-C41",
    "Melanoma of the skin": "C43",
    "Soft tissue": "C47, C49",
    "Breast": "C50",
    "Cervix": "C53",
    "Body of the uterus": "C54",
    "Ovary": "C56",
    "Prostate": "C61",
    "Testis": "C62",
    "Kidney": "C64",
    "Bladder": "C67",
    "Brain and nervous system": "C70-C72",
    "Thyroid": "C73",
    "Hodgkin lymphoma": "C81",
    "Non-Hodgkin lymphoma": "C82-C86",
    "Myeloma": "C90",
    "Leukaemia": "C91-C95",
    "Other and unspecified": "C17, C21, C26, C37-C39, C42, C45-C46, C48, C51-C52, C55, C57-C58, C60, C63, C65-C66, "
    "C68-C69, C74-C80, C88, C96-C97",
}
COMBINED: dict[str, Any] = {"Colon and rectum": ["Colon", "Rectum"], "All cancers": "all"}
STANDARDS_ADVICE = (
    'Melanoma, cervix, brain, thyroid, bone and soft tissue need "icss2"; testis, Hodgkin lymphoma and acute lymphatic '
    'leukaemia "icss3"; and the others "icss1".'
)

_CODE = r"([A-Z])(\d\d)(?:\.?(\d))?"
_RANGE = re.compile(rf"{_CODE}(?:\s*[-\u2013]\s*([A-Z])?(\d\d)(?:\.?(\d))?)?")
_FOURTH_CHARACTER = re.compile(r"\D*\d\d[\s.,_-]?(\d)")


def codes_in(ranges: str) -> set[str]:
    """The codes of four characters, as "C187", in text such as "C18-C20, C21.0". A whole category also has "C18"."""
    codes: set[str] = set()
    for piece in re.split(r"[,;]", ranges.upper()):
        if not (match := _RANGE.fullmatch(piece.strip())) or match[4] not in (None, match[1]):
            raise ValueError(piece)
        letter, first, first_digit, _, last, last_digit = match.groups()
        last, last_digit = (first, first_digit) if last is None else (last, last_digit)
        numbers = range(int(first + (first_digit or "0")), int(last + (last_digit or "9")) + 1)
        if not numbers:
            raise ValueError(piece)
        codes |= {f"{letter}{number:03}" for number in numbers}
    return codes | {code[:3] for code in codes if all(f"{code[:3]}{digit}" in codes for digit in range(10))}


def read_codes(values: pd.Series, *, topography: bool = False) -> pd.Series:
    """Each record's code as "C187" or "C18", and missing where it has none."""
    rows, distinct = pd.factorize(values)
    written = pd.Series(distinct.tolist(), dtype=object)
    categories = icd_site(written, topography=topography, invalid="missing")
    codes = [_with_digit(category, text) for category, text in zip(categories, written, strict=True)]
    return pd.Series(np.array([*codes, None], dtype=object)[rows], index=values.index, dtype="category")


def _with_digit(category: Any, written: Any) -> str | None:
    if pd.isna(category):
        return None
    if not isinstance(written, str):
        return f"{category}{round(written if float(written).is_integer() else written * 10) % 10}"
    return category + (match[1] if (match := _FOURTH_CHARACTER.match(written)) else "")


def group_of(codes: pd.Series, groups: Mapping[str, str]) -> pd.Series:
    """Categories in the order of `groups`, and missing for a code in none."""
    names = {code: name for name, ranges in groups.items() for code in codes_in(ranges)}
    return codes.map(names).astype(object).astype(pd.CategoricalDtype(list(groups)))


def label_of(value: Any) -> str:
    """A site's name or a stratum's level, as the report writes it."""
    return printable(" ".join(value.split())) if isinstance(value, str) else toml_value(value)


def members_of(combined: Mapping[str, Any], sites: list[str]) -> dict[str, list[str]]:
    """The sites of each combined group, among those that have patients. One site alone makes no such group."""
    members = {name: [site for site in sites if of == "all" or site in of] for name, of in combined.items()}
    return {name: own for name, own in members.items() if len(own) > 1}
