"""Values as TOML writes them. Python's own library only reads it."""

import datetime
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

_BARE_KEY = re.compile(r"[A-Za-z0-9_-]+")


def toml_key(key: Any) -> str:
    return str(key) if _BARE_KEY.fullmatch(str(key)) else toml_value(str(key))


def toml_value(value: Any) -> str:
    """Always one line of printable characters, so it is safe in a comment or on a terminal too."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return repr(int(value) if float(value).is_integer() else value)
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, Mapping):
        pairs = ", ".join(f"{toml_key(key)} = {toml_value(item)}" for key, item in value.items())
        return f"{{ {pairs} }}" if pairs else "{}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(toml_value, value))}]"
    return '"' + printable(str(value).replace("\\", "\\\\").replace('"', '\\"')) + '"'


def printable(text: str) -> str:
    return "".join(
        char if char.isprintable() else f"\\u{ord(char):04X}" if ord(char) < 0x10000 else f"\\U{ord(char):08X}"
        for char in text
    )
