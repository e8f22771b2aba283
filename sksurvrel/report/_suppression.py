"""Which cells of a table to withhold, so that no small one is shown or can be had by subtraction."""

import numpy as np

from sksurvrel._core.typing import Booleans, Floats, Integers

_ROUNDING = 1e-6


def cells_to_suppress(members: Booleans, variable: Integers, size: Floats, least: float) -> Booleans:
    """`members` is (cells, patients). The cells of one `variable` share out all patients, whose total may be known."""
    small = (size > 0) & (size < least)
    hidden = small.copy()
    if not small.any():
        return hidden
    by_size = [cell for cell in np.argsort(size, kind="stable") if size[cell] > 0]
    for each in np.unique(variable[small]):
        own = variable == each
        for cell in (cell for cell in by_size if own[cell]):
            # The total gives away the sum of what is hidden.
            hidden[cell] |= np.count_nonzero(hidden & own) < 2 or size[hidden & own].sum() < least

    # One variable's levels may be made of another's, as stages are of substages.
    patterns = np.unique(members, axis=1).astype(float)
    overlap = patterns @ patterns.T
    for cell in np.flatnonzero(small).tolist():
        while (needed := _recipe(overlap, cell, ~hidden)).any():
            candidates = [other for other in by_size if needed[other]]
            decisive = (
                o for o in candidates if not _recipe(overlap, cell, ~hidden & (np.arange(len(size)) != o)).any()
            )
            hidden[next(decisive, candidates[0])] = True
    return hidden


def _recipe(overlap: Floats, cell: int, shown: Booleans) -> Booleans:
    """The shown cells whose sums and differences make `cell`; none if it cannot be made."""
    needed = np.zeros(len(shown), dtype=bool)
    loadings = np.linalg.lstsq(overlap[np.ix_(shown, shown)], overlap[shown, cell], rcond=None)[0]
    if overlap[cell, cell] - overlap[cell, shown] @ loadings < _ROUNDING:
        needed[shown] = np.abs(loadings) > _ROUNDING
    return needed
