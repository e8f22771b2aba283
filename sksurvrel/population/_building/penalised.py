"""Penalised Poisson regression over years and ages, for many groups at once.

Each group's log rate departs from an offset by a sum of products of a function of year and a function of age. Their
coefficients are normal with mean 0, and those of one kind share a variance, which is estimated from all the groups
by Schall's iteration for the marginal likelihood. A group's own variance may stray from the shared one, as under a
t distribution, so that one region that truly differs is not pulled in by a hundred that do not.
"""

from collections.abc import Sequence
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from sksurvrel._core.typing import Floats, Integers

_DEGREES_OF_FREEDOM = 3
_FIRST_VARIANCE, _LEAST_VARIANCE, _MOST_VARIANCE = 0.1, 1e-9, 25.0
_LONGEST_STEP = 1.5
# In standard errors.
_SMALL_STEP = 0.02


class Margin(NamedTuple):
    """Functions of age or of year, a column each: at single years, and averaged over the bands or periods."""

    single: Floats
    grouped: Floats
    kinds: Integers

    def first(self, count: int) -> "Margin":
        return Margin(self.single[:, :count], self.grouped[:, :count], self.kinds[:count])


class TensorTerm:
    """A surface for each group. Each block is a margin of years and one of ages, and has all their products."""

    def __init__(self, blocks: Sequence[tuple[Margin, Margin]], n_groups: int) -> None:
        self.blocks = blocks
        kinds = [(index, year, age) for index, (a, b) in enumerate(blocks) for year in a.kinds for age in b.kinds]
        self.kind = np.unique(kinds, axis=0, return_inverse=True)[1].ravel()
        edges = np.cumsum([0] + [len(years.kinds) * len(ages.kinds) for years, ages in blocks])
        self.places = list(map(slice, edges[:-1], edges[1:]))
        self.coefficients = np.zeros((n_groups, len(kinds)))
        self.shared = np.full(self.kind.max() + 1, _FIRST_VARIANCE)
        self.variances = np.tile(self.shared, (n_groups, 1))

    def surface(self, coefficients: Floats, *, single: bool = False) -> Floats:
        """By group, period and band; or by group and single years."""
        parts = []
        for block, place in zip(self.blocks, self.places, strict=True):
            years, ages = (margin.single if single else margin.grouped for margin in block)
            parts.append(years @ coefficients[:, place].reshape(-1, years.shape[1], ages.shape[1]) @ ages.T)
        return sum(parts[1:], parts[0])

    def score(self, residuals: Floats) -> Floats:
        parts = [years.grouped.T @ (residuals @ ages.grouped) for years, ages in self.blocks]
        return np.hstack([part.reshape(len(residuals), -1) for part in parts])

    def information(self, expected: Floats) -> Floats:
        """Summed over ages and then over years, so that the design matrix is never made."""
        n_groups, size = self.coefficients.shape
        whole = np.empty((n_groups, size, size))
        for (one, rows), (other, columns) in combinations_with_replacement(
            zip(self.blocks, self.places, strict=True), 2
        ):
            years, ages = (a.grouped[:, :, None] * b.grouped[:, None, :] for a, b in zip(one, other, strict=True))
            part = years.reshape(len(years), -1).T @ (expected @ ages.reshape(len(ages), -1))
            part = part.reshape(n_groups, *years.shape[1:], *ages.shape[1:]).transpose(0, 1, 3, 2, 4)
            whole[:, rows, columns] = part.reshape(n_groups, rows.stop - rows.start, -1)
            if rows != columns:
                whole[:, columns, rows] = whole[:, rows, columns].transpose(0, 2, 1)
        return whole

    def improve(self, deaths: Floats, expected: Floats, n_steps: int) -> Floats:
        """Take Newton's steps from the coefficients that gave `expected`, and return their change."""
        start = self.coefficients
        for _ in range(n_steps):
            precision, information = 1 / self.variances[:, self.kind], self.information(expected)
            diagonal = np.arange(len(self.kind))
            information[:, diagonal, diagonal] += precision
            covariance, gradient = np.linalg.inv(information), self.score(deaths - expected)
            gradient -= precision * self.coefficients
            step = (covariance @ gradient[..., None])[..., 0]
            change = self.surface(step)
            share = _LONGEST_STEP / np.maximum(np.abs(change).max(axis=(1, 2)), _LONGEST_STEP)
            self.coefficients = self.coefficients + share[:, None] * step
            expected = expected * np.exp(share[:, None, None] * change)
            self._update_variances(1 - precision * covariance[:, diagonal, diagonal])
            if (step * gradient).sum(axis=1).mean() < _SMALL_STEP**2:
                break
        return self.coefficients - start

    def _update_variances(self, freedom: Floats) -> None:
        """`freedom` is how far the data, and not the penalty, determine each coefficient."""
        of_kind = np.eye(len(self.shared))[self.kind]
        squares, freedom = self.coefficients**2 @ of_kind, np.maximum(freedom, 1e-12) @ of_kind
        shared = (squares * self.shared / self.variances).sum(axis=0) / freedom.sum(axis=0)
        self.shared = np.clip(shared, _LEAST_VARIANCE, _MOST_VARIANCE)
        own = (_DEGREES_OF_FREEDOM * self.shared + squares) / (_DEGREES_OF_FREEDOM + freedom)
        self.variances = np.minimum(own, _MOST_VARIANCE)
        if len(own) == 1:
            # The level of the whole population is not drawn to the offset, so the fitted deaths add up to its own.
            self.variances[0, 0] = _MOST_VARIANCE
