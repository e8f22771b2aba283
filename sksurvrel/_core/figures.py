"""The figures are in the highest layer, which enters them here by name for the `plot` methods of the lower ones."""

from collections.abc import Callable
from typing import Any

FIGURES: dict[str, Callable[..., Any]] = {}
