"""What this package offers the others, beyond its public names. None of it is for users."""

from sksurvrel.registry._extract.exclusions import select_rows
from sksurvrel.registry._text import plain

__all__ = ["plain", "select_rows"]
