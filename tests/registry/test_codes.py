from itertools import product

import numpy as np
import pandas as pd
import pytest

from sksurvrel.registry import age_groups, classify_cause, colorectal_stage, icd_site


def labels(values):
    return [None if pd.isna(value) else value for value in values]


def test_age_groups_hold_completed_years():
    ages = pd.Series([14.99, 15, 44.99, 45, 74.99, 75, 104, np.nan], index=list("abcdefgh"))
    groups = age_groups(ages)
    assert labels(groups) == [None, "15-44", "15-44", "45-54", "65-74", "75+", "75+", None]
    assert groups.index.equals(ages.index)
    assert groups.cat.ordered
    assert labels(age_groups([0.5, 1, 14], "children")) == ["0", "1-4", "10-14"]
    assert labels(age_groups([49, 50], [0, 50])) == ["0-49", "50+"]


@pytest.mark.parametrize(
    ("ages", "groups"), [([999], "icss"), (["60"], "icss"), ([60], "who"), ([60], [50, 40]), ([60], [])]
)
def test_age_groups_refusals(ages, groups):
    with pytest.raises(ValueError, match=r"age|groups"):
        age_groups(ages, groups)


def test_every_combination_of_tnm():
    def stage(t, n, m):
        if m == "1":
            return "IV"
        by_nodes = {
            "0": {"is": "0", "1": "I", "2": "I", "3": "IIA", "4": "IIB"}.get(t),
            "1": {"1": "IIIA", "2": "IIIA", "3": "IIIB", "4": "IIIB"}.get(t),
            "2": "IIIC",
        }
        return by_nodes.get(n) if m == "0" else None

    cases = list(
        product(["is", "0", "1", "2", "3", "4", "X", None], ["0", "1", "2", "3", "X", None], ["0", "1", "X", None])
    )
    assert labels(colorectal_stage(*zip(*cases, strict=True))) == [stage(*case) for case in cases]


def test_tnm_however_typed():
    assert set(colorectal_stage([3, 3.0, "T3", " pt3 ", "ypT3a", "pT3(m)"], "pN1b", "cM0")) == {"IIIB"}
    assert labels(colorectal_stage(["N3", "33", 9], 0, 0)) == [None] * 3
    assert labels(colorectal_stage(["Tis", 4, "X"], [0, 0, 1], 0, substages=False)) == ["0", "II", "III"]
    with pytest.raises(ValueError, match="same length"):
        colorectal_stage([1, 2], [0], 0)
    with pytest.raises(ValueError, match="same index"):
        colorectal_stage(pd.Series([1]), pd.Series([0], index=[1]), 0)


def test_sites_however_typed():
    typed = ["C18.7", "C187", "c18,7", " C18 ", "C 18.7", "C18X", "C18.-", "C18.70", "*C187", "C18.7 - Sigmoid colon"]
    assert labels(icd_site([*typed, None, ""])) == ["C18"] * len(typed) + [None, None]
    assert labels(icd_site([187, 19, "019", 18.7, "C20.9"], topography=True)) == ["C18", "C01", "C01", "C18", "C20"]


@pytest.mark.parametrize("code", ["153.3", 187, "colon", "C1", "8140/3", "M8140/3", "M81403", "C18 C20"])
def test_what_is_not_a_site_is_refused(code):
    with pytest.raises(ValueError, match="row 1"):
        icd_site(["C18", code])
    assert labels(icd_site(["C18", code], invalid="missing")) == ["C18", None]


def test_causes_of_death():
    causes = ["C18.9", "C20", "C61", "C97", "D12.6", "I219", "R99", None]
    classes = ["same cancer"] * 2 + ["other cancer"] * 2 + ["other cause"] * 2 + [None] * 2
    assert labels(classify_cause(causes, "C187")) == classes
    assert labels(classify_cause(["C20", "C18"], "C18", same=[])) == ["other cancer", "same cancer"]
    assert labels(classify_cause(["C80", "C50"], "C18", same=[["C18", "C80"], ["C50", "C80"]])) == classes[1:3]
    assert labels(classify_cause(["C18", "I21"], [None, None])) == [None, "other cause"]
    assert labels(classify_cause([None], ["C18"])) == [None]
