"""Cumulative incidence from proportional cause-specific hazards, without an array of patients by event times."""

import numpy as np

from sksurvrel._core.kaplan_meier import ratio
from sksurvrel._core.typing import Floats, Integers

# With more steps than this, neighbouring steps are taken together while their hazard stays under about _SMALL.
_MANY_STEPS = 2000
_SMALL = 0.01
_BLOCK_CELLS = 2**16


def incidence(risk: Floats, cumulative: Floats, cause: int, positions: Integers) -> Floats:
    """One cause's incidence at some `positions`, as (rows, positions).

    Row i has the cumulative hazard ``risk[i, k] * cumulative[k]`` of cause k, which is 0 at position 0. A step lowers
    survival by the factor exp(-hazard), and the causes share the loss in proportion to their hazards. Taking steps
    together leaves survival exact, and moves a cause's incidence by less than about 1e-5.
    """
    size = cumulative.shape[1]
    if size <= _MANY_STEPS:
        return _accumulate(risk, cumulative, cause, positions, np.arange(size))
    # Each row's runs of steps depend on its own risk alone, and so does its result.
    level = np.frexp(risk.max(axis=1))[1]
    total, result = cumulative.sum(axis=0), np.empty((len(risk), len(positions)))
    for power in np.unique(level):
        bound = np.ldexp(total, power) / _SMALL
        is_edge = (np.diff(np.floor(bound), prepend=-1) > 0) | (np.diff(bound, append=np.inf) > 1)
        is_edge[positions] = True
        result[level == power] = _accumulate(
            risk[level == power], cumulative, cause, positions, np.flatnonzero(is_edge)
        )
    return result


def _accumulate(risk: Floats, cumulative: Floats, cause: int, positions: Integers, edges: Integers) -> Floats:
    edges = edges[edges <= positions.max()]
    result = np.zeros((len(risk), len(positions)))
    if len(edges) == 1:
        return result
    start, gain = cumulative[:, edges[:-1]], np.diff(cumulative[:, edges])
    # A cause whose steps come late in a run finds fewer survivors: lag[k] is how far past the middle they lie.
    lag = None
    if len(edges) <= edges[-1]:
        steps = np.diff(cumulative[:, : edges[-1] + 1])
        into_run = cumulative[:, : edges[-1]] + steps / 2 - np.repeat(start, np.diff(edges), axis=1)
        means = [ratio(np.add.reduceat(into_run * own, edges[:-1], axis=1), gain[k]) for k, own in enumerate(steps)]
        lag = (np.array(means) - gain / 2) * (np.diff(edges) > 1)

    run, n_rows = np.searchsorted(edges, positions), max(_BLOCK_CELLS // len(edges), 1)
    for first in range(0, len(risk), n_rows):
        block = risk[first : first + n_rows]
        hazard = block @ gain
        own, every = block[:, [cause]] * gain[cause], hazard
        if lag is not None:
            shares = [block[:, [k]] * gain[k] * (1 - block @ lag[k]) for k in range(len(gain))]
            own, every = shares[cause], np.sum(shares, axis=0)
        lost = np.exp(-block @ start) * -np.expm1(-hazard)
        result[first : first + n_rows] = np.cumsum(lost * ratio(own, every), axis=1)[:, run - 1] * (run > 0)
    return np.minimum(result, 1)
