"""Telling from a site's ICD-10 code or English name which age standard suits it."""

import re
from typing import Any

from sksurvrel.registry._internal import plain

# The kinds of site that some standard treats apart. "level" ones have an incidence that varies little with age.
KINDS = ("most", "prostate", "nasopharynx", "level", "bone", "young", "lymphoblastic")

_KIND_OF_CODE = {
    "c11": "nasopharynx",
    "c61": "prostate",
    "c910": "lymphoblastic",
    **dict.fromkeys(["c40", "c41"], "bone"),
    **dict.fromkeys(["c62", "c81"], "young"),
    **dict.fromkeys(["c380", "c43", "c47", "c49", "c53", "c70", "c71", "c72", "c73"], "level"),
    **dict.fromkeys(["d32", "d33", "d42", "d43"], "level"),
}
_CODES = re.compile(r"\b([cd])[ .]?(\d\d)(?:[.,]?(\d)\d?|x)?(?:\s*[-\u2013]\s*\1?(\d\d)(?:\.?\d)?)?\b")
# A list that gives its letter once, as in "C40-41, 47, 49".
_CODE_LIST = re.compile(r"\b([cd])\d\d[\d.\-\u2013]*(?:, ?\d\d\b[\d.\-\u2013]*)+")
_LEFT_OUT = re.compile(r"\b(?:excl|except|without|other than|but\b)[^)]*")
# Codes that are too broad to show a kind that their name may give: they leave out the morphology.
_MAY_ALSO_BE = {"c42": "lymphoblastic", "c44": "level", "c77": "young", "c91": "lymphoblastic"}
_JOINS = re.compile(r"\b(?:and|or|with|plus|incl\w*)\b|[&+/]")
# Words that show a kind in any order, and the wider terms that then say nothing more, as in "Lymphoma, Hodgkin".
# In order, each taking its words out of the name: "non-Hodgkin" must go before "Hodgkin".
_KIND_OF_WORDS = [
    ([re.compile(rf"\b(?:{word})") for word in words], re.compile(rf"\b(?:{'|'.join([*words, *wider])})\w*"), kind)
    for words, wider, kind in [
        ([r"non ?(?:hodgkin|melanom|lymph)|bone marrow"], [], "most"),
        (["melanom", "choroid|uvea|ocular|eye"], [], "most"),
        (["cervical", "o?esophag"], [], "most"),
        (["acute", "lymph(?:ob|oc|oid|at)"], ["leuka?emi"], "lymphoblastic"),
        (["lymphoblastic"], ["leuka?emi"], "lymphoblastic"),
        (["hodgkin"], ["lymphoma"], "young"),
        (["testi[sc]|testes"], ["genital"], "young"),
        (["prostat"], ["genital"], "prostate"),
        (["naso", "(?:naso)?pharyn"], ["pharyn"], "nasopharynx"),
        ([r"bones?\b"], [], "bone"),
        (["melanom"], ["skin"], "level"),
        (["cervi[xc]"], ["uter", "genital"], "level"),
        (["thyroid"], ["endocrine"], "level"),
        ([r"soft tissue|connective|brain|cns\b|nervous system|mening|gli(?:oblast)?oma"], [], "level"),
        (
            [
                r"lips?\b|tongue|mouth|oral|saliva|tonsil|\w*pharyn|head|o?esophag|stomach|gastr|intestin|bowel|colo|rect|"
                r"anus|anal\b|liver|hepat|gall|bil[ei]|pancrea|digestive|nose|nasal|sinus|laryn|trachea|bronch|lung|pleura|"
                r"thym|mesotheli|kaposi|skin|breast|vulva|vagina|uter|corpus|endometri|ovar|genital|peni[sl]|kidney|renal|"
                r"ureter|bladder|urin|urothel|eye|adrenal|endocrine|parathyroid|lymphoma|nhl\b|myelo|leuka?emia|aml\b|"
                r"c[lm]l\b|ha?emato|all (?:sites|cancers|malignan)|unknown|ill defined|chronic"
            ],
            [],
            "most",
        ),
    ]
]
_REMAINDER = re.compile(r"other\b|all\b|total\b")


def kind_of_site(site: Any) -> str | None:
    """One of `KINDS`; "most" for a site that spans several, and None for one that is not recognised."""
    if site == "ALL":
        return "lymphoblastic"
    text = _LEFT_OUT.sub("", plain(str(site)).replace("_", " "))
    (coded, possible), named = _kinds_of_codes(text), _one_kind(_kinds_of_words(text))
    if not coded or (named in possible and named != "most"):
        return named
    # A code of no special kind against a name of one is a contradiction, which the user should hear of.
    return None if coded == {"most"} and named not in (None, "most") else _one_kind(coded)


def _one_kind(kinds: set[str]) -> str | None:
    if kinds == {"bone", "level"}:
        return "level"
    return None if not kinds else next(iter(kinds)) if len(kinds) == 1 else "most"


def _kinds_of_codes(text: str) -> tuple[set[str], set[str]]:
    """The kinds that the codes show, and those that a name may narrow them to."""
    kinds, hidden = set(), set()
    text = _CODE_LIST.sub(lambda found: found[0].replace(",", f" {found[1]}"), text)
    for letter, first, digit, last in _CODES.findall(text):
        codes = [f"{letter}{number:02d}" for number in range(int(first), int(last or first) + 1)]
        exact = None if last else _KIND_OF_CODE.get(letter + first + digit)
        kinds |= {exact or _KIND_OF_CODE.get(code, "most") for code in codes}
        hidden |= {_MAY_ALSO_BE[code] for code in codes if code in _MAY_ALSO_BE and not (code == "c91" and digit)}
    return kinds, kinds | hidden


def _kinds_of_words(text: str) -> set[str]:
    kinds = set()
    for part in _JOINS.split(text):
        name = " ".join(re.findall(r"[a-z]+", part))
        for words, spent, kind in _KIND_OF_WORDS:
            if all(word.search(name) for word in words):
                name = spent.sub("", name)
                kinds.add(kind)
    return kinds or ({"most"} if _REMAINDER.match(text.strip()) else set())
