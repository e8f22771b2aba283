"""Which of thousands of linked counts to withhold, so that no small one follows from the others.

Each count is a sum of parts, the finest sets of patients that the tables tell apart. The counts are published one by
one, the most wanted first. Gaussian elimination keeps, for each of the rest, what is still unknown of it, and a count
is withheld if it would leave nothing unknown of a small one.
"""

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Sequence

import numpy as np

from sksurvrel._core.typing import Booleans

# Arithmetic modulo a prime is exact, and its numbers stay small.
_PRIME = 2**31 - 1

Unknown = dict[Hashable, int]


def counts_to_withhold(
    parts: Sequence[Collection[Hashable]], values: Sequence[int], least: int, order: Iterable[int]
) -> Booleans:
    """`parts` lists the non-empty parts of each count, and `order` the counts that may be shown, the most wanted first.

    Counts from 1 to `least` - 1 are never shown, and no sum or difference of those shown gives one of them.
    """
    small = [0 < value < least for value in values]
    # Two withheld counts that add up to 2 must both be 1, and likewise at the other end. Hence the parts of such counts
    # may never be all that is left unknown of a sum.
    rigid = {part for own, value in zip(parts, values, strict=True) if value in (1, least - 1) for part in own}
    unknown: list[Unknown] = [dict.fromkeys(own, 1) for own in parts]
    counts_with: dict[Hashable, set[int]] = defaultdict(set)
    for count, own in enumerate(parts):
        for part in own:
            counts_with[part].add(count)

    withheld = np.ones(len(values), dtype=bool)
    nothing_to_hide = not any(small)
    for count in (count for count in order if not small[count]):
        own = unknown[count]
        for part in own:
            counts_with[part].remove(count)
        if own and not nothing_to_hide:
            pivot = min((part for part in own if part not in rigid), key=lambda p: len(counts_with[p]), default=None)
            if pivot is None or any(small[o] and _is_multiple(unknown[o], own, pivot) for o in counts_with[pivot]):
                continue
            _eliminate(pivot, own, unknown, counts_with)
        withheld[count] = False
    return withheld


def _is_multiple(one: Unknown, other: Unknown, pivot: Hashable) -> bool:
    return one.keys() == other.keys() and all(
        (one[part] * other[pivot] - other[part] * one[pivot]) % _PRIME == 0 for part in one
    )


def _eliminate(pivot: Hashable, known: Unknown, unknown: list[Unknown], counts_with: dict[Hashable, set[int]]) -> None:
    """Write `pivot` by the other parts of a sum that is now known, wherever it occurs."""
    scale = pow(known.pop(pivot), -1, _PRIME)
    for count in counts_with.pop(pivot):
        own = unknown[count]
        factor = own.pop(pivot) * scale % _PRIME
        for part, coefficient in known.items():
            if left := (own.get(part, 0) - factor * coefficient) % _PRIME:
                own[part] = left
                counts_with[part].add(count)
            else:
                del own[part]
                counts_with[part].remove(count)
