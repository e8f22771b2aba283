"""Sites and causes of death from ICD-10 and ICD-O topography codes."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from sksurvrel._core.messages import check_choice, refuse_rows, show
from sksurvrel.registry._text import aligned, as_list, as_series, map_distinct, plain

_CODE = re.compile(r"\*?([a-z])[\s.-]?(\d\d)(?:[\s.,_-]?[\dx]{1,2}|[.,]-?|-)?[*+†]?(?:\s+[-:(]?\s*[a-z]{2}.*)?")
_WITHOUT_LETTER = re.compile(r"(\d\d)(?:[.,]?\d)?")
_CLASSES = ["same cancer", "other cancer", "other cause"]
# An unattended death, and an unspecified cause.
_UNKNOWN_CAUSES = ("R98", "R99")


def icd_site(codes: Any, *, topography: bool = False, invalid: str = "raise") -> pd.Series:
    """The three-character category of ICD-10 or ICD-O topography codes, whichever way they are typed.

    Parameters
    ----------
    codes : array-like
        Codes such as "C18.7", "C187", "c18,7", "C18X" or "C18.7 Sigmoid colon".
    topography : bool, default=False
        Whether these are ICD-O topography codes that may lack their C, as in 187 or "019". Otherwise bare numbers
        are refused, for they may be ICD-9.
    invalid : {"raise", "missing"}, default="raise"
        What becomes of a value that is not a code.

    Returns
    -------
    Series
        Such as "C18". Missing where the code is.

    Examples
    --------
    >>> from sksurvrel.registry import icd_site
    >>> icd_site(["C18.7", "c187", " C20 "]).tolist()
    ['C18', 'C18', 'C20']
    """
    check_choice("invalid", invalid, ("raise", "missing"))
    values = as_series(codes)
    sites = map_distinct(values, lambda code: _site(code, topography))
    if invalid == "raise":
        refuse_rows(
            (sites == "").to_numpy(),
            values,
            f"{'The codes' if values.name is None else f'Column {show(values.name)}'}: no ICD-10 or ICD-O site",
            'Correct them, or pass invalid="missing". For ICD-O codes without their C, use '
            "icd_site(codes, topography=True). ICD-9 is not translated.",
        )
    return sites.where(sites.notna() & (sites != ""), np.nan).infer_objects().rename("site")


def _site(code: Any, topography: bool) -> str | None:
    """None for a blank, and "" for what is not a code."""
    if topography and not isinstance(code, str):
        # As a number, C01.9 has lost its zero too.
        code = f"{code:03.0f}" if float(code).is_integer() else f"{code:04.1f}"
    text = plain(str(code)).strip()
    if match := _CODE.fullmatch(text):
        return match[1].upper() + match[2]
    if topography and (match := _WITHOUT_LETTER.fullmatch(text)):
        return f"C{match[1]}"
    return "" if text else None


def classify_cause(
    cause: Any,
    site: Any,
    *,
    same: Iterable[Iterable[str]] = (("C18", "C19", "C20"), ("C33", "C34")),
    invalid: str = "raise",
) -> pd.Series:
    """Class each cause of death as the same cancer, another cancer or another cause.

    A cause is the same cancer if its three-character category is the patient's site, or is grouped with it in `same`.
    Any other code from C00 to C97 is another cancer.

    Parameters
    ----------
    cause : array-like
        ICD-10 codes of the underlying cause of death, typed in any way that `icd_site` reads.
    site : array-like or str
        The ICD-10 code of each patient's cancer, or one for all. ICD-O topography serves for carcinomas, but not for
        melanomas, mesotheliomas, lymphomas or leukaemias, which ICD-10 codes by their morphology.
    same : list of lists of str, default=(("C18", "C19", "C20"), ("C33", "C34"))
        Categories that count as one cancer, because death certificates confuse them: by default colon with rectum,
        and trachea with lung. Groups may overlap: ``[["C18", "C80"], ["C50", "C80"]]``.
    invalid : {"raise", "missing"}, default="raise"
        What becomes of a value that is not a code.

    Returns
    -------
    Series
        The categories "same cancer", "other cancer" and "other cause", which `make_cohort` numbers 1, 2 and 3.
        Missing where the cause is missing or unknown (R98, R99), or is a cancer and the site is missing.

    Examples
    --------
    >>> from sksurvrel.registry import classify_cause
    >>> classify_cause(["C189", "C20", "C34.9", "I21.9", None], "C18.7").tolist()
    ['same cancer', 'same cancer', 'other cancer', 'other cause', nan]
    """
    died_of, had = (icd_site(column, invalid=invalid) for column in aligned(cause=cause, site=site))
    causes, sites = (column.to_numpy(dtype=object, na_value="").astype(str) for column in (died_of, had))
    matching = causes == sites
    for group in as_list(same):
        if isinstance(group, str):
            raise ValueError(f"same must be a list of groups, such as [['C18', 'C19', 'C20']]; got {show(same)}.")
        members = icd_site(list(group)).tolist()
        matching |= np.isin(causes, members) & np.isin(sites, members)
    cancer = (causes >= "C00") & (causes <= "C97")
    unknown = np.isin(causes, ["", *_UNKNOWN_CAUSES]) | (cancer & (sites == ""))
    codes = np.select([unknown, matching, cancer], [-1, 0, 1], 2)
    return pd.Series(pd.Categorical.from_codes(codes, _CLASSES), index=died_of.index, name="cause")
