"""Least squares in every risk set, from running sums of the cross-products."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sksurvrel._core.parallel import chunks
from sksurvrel._core.typing import Booleans, Floats, Integers
from sksurvrel._numerics.risk_sets import RiskSets
from sksurvrel.population._internal import Cohort, expected_deaths

# The matrices of so many numbers are held at once.
_CELLS = 2**19
# Both are shares of the largest sums so far, whose rounding later ones inherit. The first lets a singular matrix be
# inverted, and the second tells it from one that is not.
_NUDGE, _SINGULAR = 1e-14, 1e-11


class Increments(NamedTuple):
    """A stretch ends at each time of the risk sets. Where it lacks `full_rank` its values mean nothing."""

    full_rank: Booleans
    # What the population's hazard over each stretch takes from the coefficients.
    expected: Floats
    # The rows that died, in order of time, and what each death adds to the coefficients for a weight of 1.
    dead: Integers
    of_deaths: Floats


def solve_risk_sets(design: Floats, cohort: Cohort, risk: RiskSets) -> Increments:
    """`design` has the intercept and standardised columns."""
    outcome, n_times = cohort.outcome, len(risk.times)
    expected = np.empty((n_times, design.shape[1]))
    for total, column in zip(expected.T, design.T, strict=True):
        weighted = replace(cohort, outcome=replace(outcome, weight=outcome.weight * column))
        total[:] = expected_deaths(weighted, risk.times).number
    dead = np.flatnonzero(outcome.event)
    dead = dead[np.argsort(risk.last[dead], kind="stable")]
    knot_of_death, of_deaths, full_rank = risk.last[dead], design[dead], np.empty(n_times, dtype=bool)

    largest = 0.0
    for knots, products in _cross_products(design, outcome.weight, risk):
        size = np.maximum.accumulate(np.append(largest, np.einsum("kpp->k", products)[::-1]))[:0:-1]
        largest = size[0]
        inverse = np.linalg.inv(products + _NUDGE * size[:, None, None] * np.eye(design.shape[1]))
        full_rank[knots] = np.abs(np.einsum("kpp->kp", inverse)).max(axis=1) * size * _SINGULAR < 1
        expected[knots] = np.einsum("kpq,kq->kp", inverse, expected[knots])
        first, stop = np.searchsorted(knot_of_death, [knots.start, knots.stop])
        for part in chunks(stop - first, max(_CELLS // design.shape[1] ** 2, 1)):
            rows = slice(first + part.start, first + part.stop)
            of_deaths[rows] = np.einsum("kpq,kq->kp", inverse[knot_of_death[rows] - knots.start], of_deaths[rows])
    return Increments(full_rank, expected, dead, of_deaths)


def _cross_products(design: Floats, weight: Floats, risk: RiskSets) -> Iterator[tuple[slice, Floats]]:
    """Over those at risk, for some times at once. Going back from the end keeps the small late sums exact."""
    n_rows, n_columns = design.shape
    patient, knot = np.append(np.arange(n_rows), risk.late), np.append(risk.last, risk.first[risk.late] - 1)
    change = sparse.csr_array((np.append(weight, -weight[risk.late]), (knot, patient)), (len(risk.times), n_rows))
    later = np.zeros((n_columns, n_columns))
    for knots in chunks(len(risk.times), max(_CELLS // n_columns**2, 1))[::-1]:
        part = change[knots]
        changing = design[part.indices]
        add_up = sparse.csr_array((part.data, np.arange(part.nnz), part.indptr), (part.shape[0], part.nnz))
        changes = np.stack([add_up @ (changing * column[:, None]) for column in changing.T], axis=1)
        changes[-1] += later
        products = np.cumsum(changes[::-1], axis=0)[::-1]
        later = products[0]
        yield knots, products
