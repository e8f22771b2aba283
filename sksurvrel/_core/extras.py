"""Importing the optional dependencies, only when they are used."""

import importlib
from typing import Any


def require(module: str, extra: str, purpose: str) -> Any:
    """Import `module`, or say which extra provides it. `purpose` starts the sentence, as in "Plotting"."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise ImportError(
            f'{purpose} needs {error.name}, which is not installed. Install it with: pip install "sksurvrel[{extra}]" '
            f'(in a clone: pip install ".[{extra}]").'
        ) from error
