"""The settings that `init` has guessed so far, and what it has to say of them."""

import re
from typing import Any

from sksurvrel.registry._internal import plain
from sksurvrel.study._settings import FORMAT, UNDECIDED


class Draft:
    def __init__(self) -> None:
        self.values: dict[str, Any] = {"format": FORMAT}
        self.remarks: dict[str, str] = {}

    def set(self, key: str, value: Any, why: str = "") -> None:
        """A guess. One that needs a reason is to be checked."""
        self.values[key] = value
        if why:
            self.note(key, why)

    def note(self, key: str, remark: str) -> None:
        self.remarks[key] = f"CHECK: {remark}"

    def ask(self, key: str, question: str) -> None:
        """No guess is safe, and the report will not run until the user has answered."""
        self.values[key], self.remarks[key] = UNDECIDED, f"DECIDE: {question}"

    def get(self, key: str) -> Any:
        value = self.values.get(key)
        return None if value == UNDECIDED else value


def words_of(name: Any) -> str:
    """ "dateOfDiagnosis" and "DATE_OF_DIAGNOSIS" are both "date of diagnosis"."""
    return " ".join(re.findall(r"[^\W_]+", plain(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name)))))
