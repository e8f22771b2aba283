"""What a report's readers are told of its warnings: never a record, a count or a path."""

import re

from sksurvrel._core.messages import DataWarning, OutsideTableWarning, warn

# The library's warnings may quote counts or rows, so each kind has a sentence in its place.
_IN_PLACE_OF = {
    "outside the rate table": "Some follow-up is over five years outside the life table, whose nearest rates serve.",
    "table's last age is": "Some patients are followed well beyond the life table's last age, whose rate is used.",
    "(periods|single years) jump from": "The life table skips some years, for which earlier rates are used.",
    "rate of the age before": "The life table lacks rates at the oldest ages, for which a younger age's is used.",
    "both sexes together": "The life table's rates are for both sexes together.",
    "duplicate records differ": "Some records that share a patient's identifier disagree. Only the first is used.",
    "ends in the future": "The follow-up of some patients ends in the future.",
    "have only the (last )?year": "Some dates have only their year, which may bias survival.",
    "either side of": "Some deaths with an incomplete date may be on either side of the closing date.",
    "excluded for an exit before": "Some early deaths may be excluded because a date was imputed.",
    "Follow-up is in whole": "Follow-up is in whole units, and is taken as exact. Survival may be too low.",
    "although its name says|more than all values near it": "The unit or some values of follow-up are in doubt.",
    "swapped day and month|two-digit years|1 January 1900|days in 1905": "Some dates may have been misread.",
    "has values like": "A spreadsheet may have rounded some identifiers, so that different patients share one.",
}
LIFE_TABLE_IN_DOUBT = "The checks of the life table raised a doubt about its rates."


class _Finding(DataWarning):
    """Its first line is fit to publish."""


def warn_readers_too(finding: str, mend: str = "") -> None:
    """`finding` goes on the page, so it must quote no record and no count."""
    warn(f"{finding}\n{mend}".strip(), _Finding)


def for_the_screen(message: str, category: type[Warning]) -> tuple[str, type[Warning]]:
    return (message.replace("\n", " "), DataWarning) if category is _Finding else (message, category)


def note_of(message: str, category: type[Warning], otherwise: str | None) -> str | None:
    if category is _Finding:
        return message.partition("\n")[0]
    if re.search(r"\bencoding\b|cp125\d", message):
        return None
    otherwise = LIFE_TABLE_IN_DOUBT if issubclass(category, OutsideTableWarning) else otherwise
    return next((note for pattern, note in _IN_PLACE_OF.items() if re.search(pattern, message)), otherwise)
