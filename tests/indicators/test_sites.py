"""Each site gets its own standard."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sksurvrel import DataWarning, NetSurvival, age_standard, survival_indicators
from sksurvrel.indicators._standards import _NORDCAN
from tests.indicators.registries import VALUES, simulated, written

SITES = {
    "icss1": [
        *[
            "C18",
            "c187",
            "C50.9",
            "C44",
            "C69.3",
            "C91.1",
            "C91",
            "C82-C85",
            "C00-C14",
            "C91-95",
            "C18.7 Sigmoid colon",
        ],
        *[
            "Lung",
            "Non-Hodgkin lymphoma",
            "non-melanoma skin",
            "Choroid melanoma",
            "Melanoma of the eye",
            "Corpus uteri",
        ],
        *["Chronic lymphocytic leukaemia", "Acute myeloid leukemia", "Parathyroid", "Bone marrow", "All", "Other"],
        *["All sites except prostate", "Oral cavity and nasopharynx", "Cervical oesophagus", "Hodgkin and non-Hodgkin"],
        *["Lymphoma, non-Hodgkin", "Melanoma, uveal", "Melanoma and other skin (C43-44)", "Other skin (C44)"],
        *["Leukaemia, acute non-lymphocytic", "Chronic and acute lymphocytic leukaemia", "Lymphoid leukaemia (C91)"],
        *["Cervix and uterus", "Hodgkin and other lymphomas", "Oesophagus, cervical", "C53,54", "C81, 82-85"],
    ],
    "icss2": [
        *["C11", "C40-C41", "C43.5", "C43.0 Melanoma of lip", "C49", "C53", "C71.9", "C73X", "C38.0", "Brain (C70-72)"],
        *[
            "Melanoma of skin",
            "skin melanoma",
            "Cervix uteri",
            "cervical cancer",
            "THYROID",
            "soft_tissue",
            "Nasopharynx",
        ],
        *["Bone and soft tissue", "Brain and other nervous system"],
        *["Melanoma (C44, M8720-8790)", "Skin, malignant melanoma", "Uterus, cervix", "Pharynx, naso"],
        "Brain (C70-72, C75.1)",
    ],
    "icss3": [
        "C62",
        "C81.1",
        "C91.0",
        "C910",
        "Testis",
        "Hodgkin's lymphoma",
        "ALL",
        "Acute lymphoblastic leukaemia",
        "Lymphoma, Hodgkin",
        "Leukaemia, acute lymphoblastic",
        "Lymphoid leukaemia, acute",
        "Acute lymphoblastic leukaemia (C91)",
        "Hodgkin lymphoma (C77)",
    ],
    "icss1-prostate": ["C61", "C61.9", "Prostate", "Male genital: prostate"],
}


def test_codes_and_names():
    expected = {site: standard for standard, sites in SITES.items() for site in sites}
    X, y = written((60, len(expected), 1), site=list(expected))
    table = survival_indicators(X, y, "site", 1, standard="icss", site="site")
    assert dict(zip(table["site"], table["standard"], strict=True)) == expected
    assert set(table["warnings"]) == {""}


def test_each_site_equals_net_survival_with_its_standard_and_a_mixture_has_icss1():
    X, y = simulated(2000, sites=["C18", "C43", "C61", "C62"])
    table = survival_indicators(X, y, "site", 3, standard="icss", site="site", totals="site").set_index("site")
    prostate = {15: 0.19, 55: 0.23, 65: 0.29, 75: 0.23478, 85: 0.05522}
    for site, standard in {"C18": "icss1", "C43": "icss2", "C61": prostate, "C62": "icss3", "All": "icss1"}.items():
        own = ((X["site"] == site) | (site == "All")).to_numpy()
        assert_allclose(
            table.loc[[site], VALUES], NetSurvival(standard=standard).fit(X[own], y[own]).summary(3)[VALUES]
        )


def test_a_group_of_codes_has_one_standard_in_all_its_regions():
    code = np.repeat(["C71", "C75.1", "C71", "C91.0", "C92", "C91.0"], [30, 2, 8, 10, 10, 10])
    region = np.repeat(["x", "y", "x", "y"], [30, 10, 20, 10])
    X, y = written((60, 70, 1), code=code, region=region, group=np.repeat(["brain", "leukaemia"], [40, 30]))
    table = survival_indicators(X, y, ["group", "region"], 1, standard="icss", site="code")
    assert table["standard"].tolist() == ["icss2", "icss2", "icss1", "icss1"]
    alone = survival_indicators(X[:40], y[:40], ["group", "region"], 1, standard="icss", site="code")
    assert alone["standard"].tolist() == ["icss2", "icss2"]
    with pytest.warns(DataWarning, match="'C71'.*If 'region' does not hold the groups"):
        survival_indicators(X[:40], y[:40], "region", 1, standard="icss", site="code")


@pytest.mark.parametrize("by", [["region", "group"], ["group", "code"]])
def test_a_column_of_groups_that_is_passed_over_is_warned_of(by):
    X, y = written((60, 4, 1), code=["C62", "C18"] * 2, group=["testis", "bowel"] * 2, region=list("xxyy"))
    with pytest.warns(DataWarning, match="'C62' do not get their own standard"):
        survival_indicators(X, y, by, 1, standard="icss", site="code", totals=by[1])


def test_a_name_that_contradicts_its_code_is_said():
    X, y = written((60, 2, 1), site=["Acute lymphoblastic leukaemia (C91.1)", "lung"])
    assert "not recognised" in survival_indicators(X, y, "site", 1, standard="icss", site="site")["warnings"][0]


def test_an_unknown_name_is_said_and_can_be_given_a_standard():
    X, y = written((60, 3, 1), site=["Hoden", "lung", "thyroid"])
    table = survival_indicators(X, y, "site", 1, standard="icss", site="site")
    assert table["warnings"].tolist() == ["The site 'Hoden' is not recognised, and is taken to need icss1.", "", ""]
    table = survival_indicators(X, y, "site", 1, standard={"Hoden": "icss3", "lung": {0: 1, 60: 1}}, site="site")
    assert (table["standard"].tolist(), set(table["warnings"])) == (["icss3", "custom", "icss2"], {""})


def test_nordcan_has_its_own_kinds_of_site():
    X, y = written((60, 7, 1), site=["C11", "C40", "C43", "C61", "C62", "C81", "C91.0"])
    table = survival_indicators(X, y, "site", 1, standard="nordcan", site="site")
    kinds = ["", "-bone", "-level", "", "-young", "-young", "-lymphoblastic"]
    assert table["standard"].str.removeprefix("nordcan").tolist() == kinds


@pytest.mark.parametrize("name", _NORDCAN)
def test_nordcans_weights_are_the_icss_regrouped_and_rounded(name):
    icss = {"": "icss1", "level": "icss2", "bone": "icss2"}.get(name.partition("-")[2], "icss3")
    regrouped = age_standard(icss, ages=[15, *list(_NORDCAN[name])[1:]])
    assert sum(_NORDCAN[name].values()) == 100
    assert_allclose(list(_NORDCAN[name].values()), 100 * regrouped, atol=0.7)
