"""Sums of population weights over changing risk sets, in time linear in the number of patients.

Within a block of follow-up, a piece of constant rate r adds c exp(r (t - m)) on its own stretch, m being the middle of
the block. In powers of (t - m), each coefficient is a sum over ranges of times, so no patient meets every time.
"""

from itertools import pairwise

import numpy as np

from sksurvrel._core.risk_sets import sum_over_ranges
from sksurvrel._core.typing import Floats, Integers
from sksurvrel.population._lives import INSTANT, Lives, Walk

_NEGLIGIBLE = 1e-15
# Bounds r (t - m) by 2, where the series loses less than two digits to cancellation.
_MAX_BLOCK_HAZARD = 4.0
_MIN_CHUNK = 2**15


def inverse_survival_sums(lives: Lives, weight: Floats, times: Floats, first: Integers, stop: Integers) -> Floats:
    """At each of the ascending `times`, in years, sum weight over expected survival.

    Patient i counts at ``times[first[i] : stop[i]]``.
    """
    total = np.zeros(len(times))
    # Small chunks stay in the cache, but each one also costs a pass over the times.
    size = max(_MIN_CHUNK, len(times) // 4)
    for start in range(0, len(lives), size):
        rows = slice(start, start + size)
        _add_chunk(total, lives[rows], weight[rows], times, first[rows], stop[rows])
    return total


def _add_chunk(total: Floats, lives: Lives, weight: Floats, times: Floats, first: Integers, stop: Integers) -> None:
    until = np.where(stop > first, times[stop - 1] + INSTANT, 0.0)
    width = _MAX_BLOCK_HAZARD / max(lives.grid.rates.max(), _MAX_BLOCK_HAZARD)
    edges = np.arange(np.floor(until.max() / width) + 2) * width
    # Each patient's next piece starts where the last one stopped, which saves a search.
    walk, next_time = Walk(lives), first.copy()
    for block_stop, (low, high) in zip(edges[1:], pairwise(np.searchsorted(times, edges)), strict=True):
        inside, terms = times[low:high], []
        for rows, start, end, rate, before in walk.advance(np.minimum(until, block_stop)):
            if low == high:
                continue
            piece_first = next_time[rows] - low
            piece_stop = np.minimum(np.searchsorted(inside, end), stop[rows] - low)
            next_time[rows] = np.maximum(piece_first, piece_stop) + low
            at_middle = weight[rows] * np.exp(before + rate * ((inside[0] + inside[-1]) / 2 - start))
            used = np.flatnonzero(piece_stop > piece_first)
            terms.append((at_middle[used], rate[used], piece_first[used], piece_stop[used]))
        if terms:
            offsets = inside - (inside[0] + inside[-1]) / 2
            total[low:high] += _sum_exponentials(offsets, *map(np.concatenate, zip(*terms, strict=True)))


def _sum_exponentials(offsets: Floats, coefficient: Floats, rate: Floats, first: Integers, stop: Integers) -> Floats:
    """At each offset, the sum of coefficient * exp(rate * offset) over the pieces whose range covers it."""
    total = np.zeros(len(offsets))
    power = np.ones(len(offsets))
    # A piece's next term is negligible once its rate is under (negligible * order!)^(1/order) / largest offset.
    factorial, reach, order = 1.0, offsets[-1], 0
    while len(rate):
        total += power * sum_over_ranges(first, stop, coefficient, len(offsets))
        order += 1
        factorial *= order
        power *= offsets / order
        matters = rate * reach > (_NEGLIGIBLE * factorial) ** (1 / order)
        if 2 * np.count_nonzero(matters) < len(rate):
            keep = np.flatnonzero(matters)
            coefficient, rate, first, stop = coefficient[keep], rate[keep], first[keep], stop[keep]
        coefficient = coefficient * rate
    return total
