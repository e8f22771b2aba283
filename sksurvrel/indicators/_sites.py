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
_LEFT_OUT = re.compile(r"\b(?:excl|except|without|other than|but\b)[^)]*")
_EYE = r"(?:choroid|uvea|ocular|eye)\w*"
# In order, each taking its words out of the name: "non-Hodgkin" must go before "Hodgkin".
_KIND_OF_WORDS = [
    (re.compile(rf"\b(?:{pattern})"), kind)
    for pattern, kind in [
        (rf"non ?(?:hodgkin|melanom)\w*|bone marrow|{_EYE} melanoma|melanoma (?:of )?(?:the )?{_EYE}", "most"),
        (r"cervical o?esophag\w*", "most"),
        (r"acute lymph\w*(?: leuka?emias?)?|lymphoblastic(?: leuka?emias?)?", "lymphoblastic"),
        (r"hodgkin(?: ?s)?(?: lymphomas?)?|testi[sc]\w*|testes", "young"),
        (r"prostat\w*", "prostate"),
        (r"naso ?pharyn\w*", "nasopharynx"),
        (r"bones?\b", "bone"),
        (r"(?:skin )?(?:malignant )?melanomas?(?: (?:of )?(?:the )?skin)?", "level"),
        (r"(?:uter\w+ )?cervi[xc]\w*(?: (?:of )?(?:the )?uter\w+)?", "level"),
        (r"soft tissues?|connective|brain|cns\b|nervous system|mening|gli(?:oblast)?oma|thyroid", "level"),
        (
            r"lips?\b|tongue|mouth|oral|saliva|tonsil|\w*pharyn|head|o?esophag|stomach|gastr|intestin|bowel|colo|rect|"
            r"anus|anal\b|liver|hepat|gall|bil[ei]|pancrea|digestive|nose|nasal|sinus|laryn|trachea|bronch|lung|pleura|"
            r"thym|mesotheli|kaposi|skin|breast|vulva|vagina|uter|corpus|endometri|ovar|genital|peni[sl]|kidney|renal|"
            r"ureter|bladder|urin|urothel|eye|adrenal|endocrine|parathyroid|lymphoma|nhl\b|myelo|leuka?emia|aml\b|"
            r"c[lm]l\b|ha?emato|all (?:sites|cancers|malignan)|unknown|ill defined",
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
    kinds = _kinds_of_codes(text) or _kinds_of_words(" ".join(re.findall(r"[a-z]+", text)))
    if kinds == {"bone", "level"}:
        return "level"
    return None if not kinds else kinds.pop() if len(kinds) == 1 else "most"


def _kinds_of_codes(text: str) -> set[str]:
    kinds = set()
    for letter, first, digit, last in _CODES.findall(text):
        codes = [f"{letter}{number:02d}" for number in range(int(first), int(last or first) + 1)]
        exact = None if last else _KIND_OF_CODE.get(letter + first + digit)
        kinds |= {exact or _KIND_OF_CODE.get(code, "most") for code in codes}
    return kinds


def _kinds_of_words(name: str) -> set[str]:
    kinds = set()
    for pattern, kind in _KIND_OF_WORDS:
        name, found = pattern.subn("", name)
        if found:
            kinds.add(kind)
    return kinds or ({"most"} if _REMAINDER.match(name) else set())
