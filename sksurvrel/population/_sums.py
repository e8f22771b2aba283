"""Sums of population weights over changing risk sets, in time linear in the number of patients.

Within a block of follow-up, a piece of constant rate r adds c exp(r (t - m)) on its own stretch, m being the middle of
the block. In powers of (t - m), each coefficient is a sum over ranges of times, so no patient meets every time.
"""

from itertools import pairwise

import numpy as np

from sksurvrel._core.parallel import chunks_for_threads, in_parallel
from sksurvrel._core.typing import Booleans, Floats, Integers
from sksurvrel._numerics.edge_counter import EdgeCounter
from sksurvrel._numerics.risk_sets import sum_over_ranges
from sksurvrel.population._lives import Lives, Walk

_NEGLIGIBLE = 1e-15
_MAX_BLOCK_YEARS = 2.0
# Bounds r (t - m) by 4, where a piece's series loses under four digits to cancellation.
_MAX_BLOCK_HAZARD = 8.0
_MIN_CHUNK, _MAX_CHUNK = 2**15, 2**20


def chunks_for_times(n_patients: int, n_times: int) -> list[slice]:
    """Small chunks of patients stay in the cache, but each one also costs a pass over the times."""
    return chunks_for_threads(n_patients, min(max(_MIN_CHUNK, n_times // 2), _MAX_CHUNK))


def inverse_survival_sums(
    lives: Lives,
    weight: Floats,
    times: Floats,
    first: Integers,
    stop: Integers,
    until: Floats,
    power: int = 1,
    group_of_time: Integers | None = None,
) -> tuple[Floats, Floats]:
    """At each of the ascending `times`, in years, sum weight over expected survival; with power -1, times it.

    Patient i counts at ``times[first[i] : stop[i]]``, none of which is after ``until[i]``. The cumulative hazards at
    `until` come from the same walk, and are returned second. With `group_of_time`, the times ascend within each of
    several groups in turn, and ``first[i]`` is among those of the patient's group.
    """
    total, cumulative = np.zeros(len(times)), np.empty(len(lives))
    # Moving each group past the one before puts all the times in order, so that one search serves them all.
    shift = None if group_of_time is None else group_of_time * (times.max() + 1)

    def sums_of(rows: slice) -> Floats:
        ranges = first[rows], stop[rows]
        sums, cumulative[rows] = _sums(lives[rows], weight[rows], times, ranges, until[rows], power, shift)
        return sums

    for sums in in_parallel(sums_of, chunks_for_times(len(lives), len(times))):
        total += sums
    return total, cumulative


def _sums(
    lives: Lives,
    weight: Floats,
    times: Floats,
    ranges: tuple[Integers, Integers],
    until: Floats,
    power: int,
    shift: Floats | None,
) -> tuple[Floats, Floats]:
    def block(inside: Booleans) -> tuple[Integers, Integers, Integers]:
        """Some of the times, and each patient's range among them."""
        earlier = np.zeros(len(times) + 1, dtype=np.intp)
        inside.cumsum(out=earlier[1:])
        return inside.nonzero()[0], earlier[ranges[0]], earlier[ranges[1]]

    total, walk = np.zeros(len(times)), Walk(lives)
    width = min(_MAX_BLOCK_YEARS, _MAX_BLOCK_HAZARD / max(lives.grid.rates.max(), 1))
    # A piece covers the times after its start, up to and including its end, so time 0 belongs to none.
    here, first, stop = block(times <= 0)
    total[here] += sum_over_ranges(first, stop, weight, len(here))
    own_shift = None if shift is None else shift[ranges[0]]
    for block_start, block_stop in pairwise(np.arange(np.floor(until.max() / width) + 2) * width):
        steps = list(walk.advance(np.minimum(until, block_stop)))
        # Each patient's next piece starts where the last one stopped, which saves a search.
        here, next_time, stop = block((times > block_start) & (times <= block_stop))
        if not len(here) or not steps:
            continue
        within = times[here]
        count_reached = EdgeCounter(np.nextafter(within if shift is None else within + shift[here], -np.inf))
        middle, terms = (within.min() + within.max()) / 2, []
        for rows, start, end, rate, before in steps:
            piece_first, reached = next_time[rows], count_reached(end if own_shift is None else end + own_shift[rows])
            next_time[rows] = piece_stop = np.maximum(np.minimum(reached, stop[rows]), piece_first)
            at_middle = weight[rows] * np.exp(power * (before + rate * (middle - start)))
            used = np.flatnonzero(piece_stop > piece_first)
            terms.append((at_middle[used], rate[used], piece_first[used], piece_stop[used]))
        offsets = power * (within - middle)
        total[here] += _sum_exponentials(offsets, *map(np.concatenate, zip(*terms, strict=True)))
    return total, walk.cumulative


def _sum_exponentials(offsets: Floats, coefficient: Floats, rate: Floats, first: Integers, stop: Integers) -> Floats:
    """At each offset, the sum of coefficient * exp(rate * offset) over the pieces whose range covers it."""
    total = np.zeros(len(offsets))
    power = np.ones(len(offsets))
    # A piece's next term is negligible once its rate is under (negligible * order!)^(1/order) / largest offset.
    factorial, reach, order = 1.0, np.abs(offsets).max(), 0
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
