"""The totals of a coarse life table, and their covariance over samples of patients."""

from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from sksurvrel._core.outcome import Outcome
from sksurvrel._core.parallel import chunks
from sksurvrel._core.typing import Floats
from sksurvrel._numerics.breaks import interval_of
from sksurvrel._numerics.kaplan_meier import ratio
from sksurvrel.nonparametric._samples import Sample
from sksurvrel.population._internal import Lives

# In years. They do not depend on the data, so later follow-up does not move the result at a whole year up to 10.
_EDGES = np.concatenate(
    [[0, 1 / 36, 1 / 12, 1 / 4, 1 / 2, 1, 1.5], np.arange(2, 10), np.arange(10, 20, 2.5), np.arange(20, 200, 5)]
)
_CHUNK = 2**13
# A cell's mean counts as known in the proportion n / (n + this). Otherwise a few like fates would leave no variance.
_DOUBT = 15


class Moments(NamedTuple):
    """Sums over patients, which add across partitions.

    In each step a patient adds deaths, a share of those exposed, person-time, expected deaths and, if there is a
    reference population, its expected deaths. A last number is their weight if they are followed from diagnosis.
    """

    products: Floats
    # For each cell of a standard: the plain sums, and their products with the last number.
    sums: Floats
    crossed: Floats

    @classmethod
    def of(cls, sample: Sample, edges: Floats, method: str) -> Self:
        """`method` is that of `NetSurvival`, or "observed" for no use of the table."""
        n_terms = 4 if sample.reference is None else 5
        size = n_terms * (len(edges) - 1) + 1
        moments = cls(np.zeros((size, size)), *np.zeros((2, sample.n_cells, size)))
        outcome = sample.potential or sample.cohort.outcome
        # Those who leave early are taken together, and spared the later steps.
        order = np.argsort(interval_of(outcome.time, edges).astype(np.int8), kind="stable")
        for rows in chunks(len(order), _CHUNK):
            own = sample[order[rows]]
            steps = int(interval_of(outcome.time[order[rows][-1:]], edges)[0]) + 1
            terms = _terms(own, edges[: steps + 1], method)
            used = np.append(np.arange(n_terms * steps), size - 1)
            frequency = (own.potential or own.cohort.outcome).weight / own.scale
            cell = np.zeros(len(frequency), dtype=np.intp) if own.cell is None else own.cell
            by_cell = sparse.csr_array((frequency, (cell, np.arange(len(cell)))), shape=(own.n_cells, len(cell)))
            moments.sums[:, used] += by_cell @ terms
            moments.crossed[:, used] += (by_cell * terms[:, -1]) @ terms
            terms *= np.sqrt(frequency)[:, None]
            moments.products[np.ix_(used, used)] += terms.T @ terms
        return moments

    @classmethod
    def unpack(cls, stacked: Floats) -> Self:
        """The reverse of `np.vstack`."""
        products, by_cell = np.split(stacked, [stacked.shape[1]])
        return cls(products, *np.split(by_cell, 2))

    @property
    def totals(self) -> Floats:
        return self.sums.sum(axis=0)[:-1]

    def variance(self, gradients: Floats) -> Floats:
        """Of functions of the totals, a row each, when the weights are set so that each cell keeps its share."""
        count, squares = self.sums[:, -1], self.crossed[:, -1]
        mean = ratio(gradients @ self.sums[:, :-1].T, count)
        explained = 2 * mean * (gradients @ self.crossed[:, :-1].T) - mean**2 * squares
        patients = ratio(count**2, squares)
        plain = ((gradients @ self.products[:-1, :-1]) * gradients).sum(axis=1)
        return np.maximum(plain - explained @ (patients / (patients + _DOUBT)), 0)


def step_edges(end: float, units_per_year: float) -> Floats:
    """In the unit of y, for follow-up that ends at `end`."""
    edges = _EDGES * units_per_year
    return np.append(edges[edges < end * (1 - 1e-3)], end) if end > 0 else edges[:2]


def _terms(sample: Sample, edges: Floats, method: str) -> Floats:
    cohort, outcome = sample.cohort, sample.cohort.outcome

    def share(followed: Outcome) -> Floats:
        reached = np.clip(edges, followed.entry[:, None], np.maximum(followed.time, followed.entry)[:, None])
        return np.diff(reached) / np.diff(edges) * (followed.weight > 0)[:, None]

    def cumulative(lives: Lives) -> Floats:
        return lives.cumulative_hazard_matrix(edges / cohort.units_per_year)

    time = share(outcome)
    deaths = np.zeros_like(time)
    deaths[np.arange(len(time)), interval_of(outcome.time, edges)] = outcome.event & (outcome.weight > 0)
    exposed = np.maximum(time, deaths)
    hazards = [np.zeros((len(time), len(edges))) if method == "observed" else cumulative(cohort.lives)]
    if sample.reference is not None:
        hazards.append(cumulative(sample.reference))
    if method == "pohar-perme":
        log_weight = hazards[0] - sum(hazards[1:])
        weight = np.exp((log_weight[:, 1:] + log_weight[:, :-1]) / 2)
        deaths, exposed, time = deaths * weight, exposed * weight, time * weight
    elif sample.potential is not None:
        time = share(sample.potential) * np.exp(-(hazards[0][:, 1:] + hazards[0][:, :-1]) / 2)
    terms = np.stack([deaths, exposed, time, *(time * np.diff(hazard) for hazard in hazards)], axis=2)
    from_diagnosis = (outcome.entry == 0) & (outcome.weight > 0)
    return np.column_stack([terms.reshape(len(time), -1), from_diagnosis]) * np.reshape(sample.scale, (-1, 1))
