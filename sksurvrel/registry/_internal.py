"""What this package offers the others, beyond its public names. None of it is for users."""

from sksurvrel.registry._extract.cells import looks_like_dates
from sksurvrel.registry._extract.exclusions import select_rows
from sksurvrel.registry._text import as_list, code_of, codes_of, is_among, map_distinct, means_unknown, plain

__all__ = [
    "as_list",
    "code_of",
    "codes_of",
    "is_among",
    "looks_like_dates",
    "map_distinct",
    "means_unknown",
    "plain",
    "select_rows",
]
