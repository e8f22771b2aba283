"""The marginal likelihood of any smooth excess hazard, summed over batches of whole clusters.

Its gradient is the posterior mean of the gradient given the intercepts. Its information is the posterior mean of the
information given them, less the posterior variance of that gradient (Louis 1982). No matrix has two axes of clusters.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sksurvrel._core.typing import Floats, Integers
from sksurvrel._numerics.covariates import cross_products
from sksurvrel.excess._engine.family import Problem
from sksurvrel.excess._engine.flexible_likelihood import SmoothCurveMaker, SmoothCurves
from sksurvrel.excess._engine.population_factor import factor_of
from sksurvrel.excess._predict.curves import MAX_LOG_HAZARD
from sksurvrel.excess._random.quadrature import Evidence, Posterior, find_modes, integrate, ratio_of

# A wall for the search. Here the middle half of the clusters already span a hazard ratio of 3,000.
MAX_SD = 6.0
_HIGHEST_HAZARD = np.exp(MAX_LOG_HAZARD / 2)
_BATCH = 2**13


@dataclass(frozen=True, eq=False)
class WholeClusters:
    """Some consecutive clusters. The deaths and the exposure are each rows among theirs, years and weights."""

    rows: Integers
    cluster: Integers
    deaths: tuple[Integers, Floats, Floats]
    population: Floats
    exposure: tuple[Integers, Floats, Floats]

    @cached_property
    def adding_exposure(self) -> sparse.csc_array:
        rows, _, weight = self.exposure
        return sparse.csc_array((weight, self.cluster[rows], np.arange(len(rows) + 1)))


def whole_clusters(problem: Problem, codes: Integers) -> list[WholeClusters]:
    """A late entry takes away the exposure before it, and says nothing else of the cluster's intercept."""
    order, starts = np.argsort(codes, kind="stable"), np.append(0, np.cumsum(np.bincount(codes)))
    edges = np.union1d(starts[np.searchsorted(starts, np.arange(0, len(codes), _BATCH))], len(codes))
    parts = []
    for start, stop in pairwise(edges):
        rows = order[start:stop]
        outcome = problem.outcome[rows]
        years, entry, weight = outcome.time / problem.per_year, outcome.entry / problem.per_year, outcome.weight
        dead, late = np.flatnonzero(outcome.event), np.flatnonzero(entry)
        exposure = (
            np.append(np.arange(len(rows)), late),
            np.append(years, entry[late]),
            np.append(weight, -weight[late]),
        )
        deaths, cluster = (dead, years[dead], weight[dead]), codes[rows] - codes[rows[0]]
        parts.append(WholeClusters(rows, cluster, deaths, problem.population[rows[dead]], exposure))
    return parts


class AtModes(NamedTuple):
    """Each cluster's most probable intercept, its conditional standard deviation, and its gradient."""

    mode: Floats
    spread: Floats
    slopes: Floats
    # Fisher's information as the products of the deaths' scores estimate it, less what the intercepts use up.
    score_products: Floats
    excess_deaths: float


class _Integrated:
    """One batch at one set of parameters. Derivatives are by the curves' parameters, the sd and the log factor."""

    def __init__(self, batch: WholeClusters, curves: SmoothCurves, sd: float, factor: float) -> None:
        self._batch, self._curves, self._sd, self.value = batch, curves, sd, -np.inf
        (dead, years, weight), population = batch.deaths, factor * batch.population
        excess = curves.hazard(dead, years).value
        self._hazard = hazard = population + excess
        predicted = batch.adding_exposure @ curves.cumulative(*batch.exposure[:2]).value
        if ((hazard > 0) & (hazard < _HIGHEST_HAZARD)).all() and (predicted < _HIGHEST_HAZARD).all():
            shares = excess / hazard, population / hazard
            self._evidence = Evidence(batch.cluster[dead], weight, *shares, np.maximum(predicted, 0))
            self._posteriors = list(integrate(self._evidence, sd))
            self.value = float(weight @ np.log(hazard) + sum(part.log_integral.sum() for part in self._posteriors))

    def _slopes(self) -> tuple[Floats, Floats]:
        """Of each death's log hazard and each cluster's predicted deaths, at an intercept of 0, which comes last."""
        batch, evidence = self._batch, self._evidence
        scores = self._curves.hazard(*batch.deaths[:2], True).gradient / self._hazard[:, None]
        predicted = batch.adding_exposure @ self._curves.cumulative(*batch.exposure[:2], True).gradient
        return np.column_stack([scores, evidence.excess]), np.column_stack([predicted, evidence.predicted])

    def derivatives(self) -> tuple[Floats, Floats]:
        batch, evidence, (scores, predicted) = self._batch, self._evidence, self._slopes()
        size, weight = scores.shape[1] + 1, evidence.weight
        gradient, information = np.zeros(size), np.zeros((size, size))
        of_deaths, of_clusters = np.empty((5, len(scores))), np.empty((3, len(predicted)))
        for posterior in self._posteriors:
            kept, dead = posterior.kept, posterior.kept[evidence.cluster]
            part = evidence.only(kept)
            of_deaths[:, dead], mean, variance = _moments(part, self._sd, posterior, scores[dead], predicted[kept])
            masses = posterior.probability * ratio_of(self._sd * posterior.z)
            of_clusters[:, kept] = [(masses * posterior.z**power).sum(axis=1) for power in range(3)]
            gradient, information = gradient + mean, information - variance

        (growth, squared), bends = weight * of_deaths[:2], (weight * of_deaths[2:]) @ scores
        exposed, (rows, years, signed_weight) = of_clusters @ predicted, batch.exposure
        given = np.zeros((size, size))
        given[:-2, :-2] = (
            self._curves.cumulative_derivatives(rows, years, signed_weight * of_clusters[0, batch.cluster[rows]])[1]
            + cross_products(scores[:, :-1], squared)
            - self._curves.hazard_hessian(*batch.deaths[:2], growth / self._hazard)
        )
        given[-2, :-2] = given[:-2, -2] = (exposed - bends)[1, :-1]
        given[-1, :-1] = given[:-1, -1] = np.append(bends[0, :-1], bends[1, -1])
        given[-2, -2], given[-1, -1] = (exposed - bends)[2, -1], -bends[0, -1]
        gradient[-1] += weight.sum()
        return gradient, information + given

    def at_modes(self) -> AtModes:
        evidence, sd, (scores, predicted) = self._evidence, self._sd, self._slopes()
        z, scale = find_modes(evidence, sd).highest()
        ratio, variance = ratio_of(sd * z), (sd * scale) ** 2
        growth, population = evidence.shares(ratio)
        scores = scores * growth
        bends = evidence.adding @ (scores * population)
        by_sd = 2 * z * scale**2
        slopes = np.hstack([variance * (bends - ratio * predicted)[:, :-1], by_sd, -variance * bends[:, -1:]])

        excess = scores[:, -1:]
        scores = np.hstack([scores[:, :-1], np.zeros_like(excess), population])
        shared, own = evidence.adding @ (scores * excess), evidence.adding @ excess[:, 0] ** 2
        products = cross_products(scores, evidence.weight) - cross_products(shared, sd**2 / (1 + sd**2 * own))
        return AtModes(sd * z[:, 0], np.sqrt(variance[:, 0]), slopes, products, float(evidence.weight @ excess[:, 0]))


def _moments(
    evidence: Evidence, sd: float, posterior: Posterior, scores: Floats, predicted: Floats
) -> tuple[Floats, Floats, Floats]:
    """The posterior means that the information needs of each death; and the sums of the gradients' mean and variance.

    The gradient by the log factor lacks the number of deaths, which is constant.
    """
    (n_clusters, size), n_deaths = predicted.shape, len(scores)
    of_deaths, means, products = np.zeros((5, n_deaths)), np.zeros((n_clusters, size + 1)), np.zeros((size + 1,) * 2)
    for nodes in evidence.blocks(posterior.z.shape[1]):
        z, probability = posterior.z[:, nodes], posterior.probability[:, nodes]
        ratio, n_nodes = ratio_of(sd * z), z.shape[1]
        growth, population = evidence.shares(ratio)
        mass, own_z = probability[evidence.cluster] * growth, z[evidence.cluster]
        bend = population * own_z
        of_deaths[0] += mass @ np.ones(n_nodes)
        of_deaths[1:] += [np.einsum("dk,dk->d", mass, values) for values in (growth, population, bend, bend * own_z)]

        cells = (n_nodes * evidence.cluster[:, None] + np.arange(n_nodes)).ravel()
        entries = (growth * evidence.weight[:, None]).ravel(), cells, n_nodes * np.arange(n_deaths + 1)
        observed = (sparse.csc_array(entries, (z.size, n_deaths)) @ scores).reshape(*z.shape, size)
        gradients = np.dstack([observed - ratio[..., None] * predicted[:, None], -observed[..., -1]])
        gradients[..., -2] *= z
        means += np.einsum("jk,jkp->jp", probability, gradients)
        products += cross_products(gradients.reshape(z.size, -1), probability.ravel())
    return of_deaths, means.sum(axis=0), products - means.T @ means


class ClusteredLikelihood:
    """The parameters are those of the curves, the standard deviation, and any log population factor.

    The likelihood is even and smooth in the standard deviation, so a search needs no bound at 0.
    """

    def __init__(self, curves: SmoothCurveMaker, design: Floats, parts: list[WholeClusters], problem: Problem) -> None:
        self._curves, self._parts, self._designs = curves, parts, [design[batch.rows] for batch in parts]
        self._n_factors, self._expected_deaths = problem.n_factors, problem.follow_up.expected_deaths
        # A search asks for the value and then the derivatives at one point, and both need the same integrals.
        self._point = np.empty(0)
        self._batches: list[_Integrated] = []
        self._derivatives: tuple[Floats, Floats] | None = None

    def value(self, parameters: Floats) -> float:
        if abs(parameters[-1 - self._n_factors]) > MAX_SD:
            return -np.inf
        return sum(batch.value for batch in self._at(parameters)) - self._expected(parameters)

    def derivatives(self, parameters: Floats) -> tuple[Floats, Floats]:
        batches, size = self._at(parameters), len(parameters)
        if self._derivatives is None:
            parts = zip(*(batch.derivatives() for batch in batches), strict=True)
            gradient, information = (np.sum(each, axis=0) for each in parts)
            gradient[-1] -= self._expected(parameters)
            information[-1, -1] += self._expected(parameters)
            self._derivatives = gradient[:size], information[:size, :size]
        return self._derivatives

    def at_modes(self, parameters: Floats) -> AtModes:
        size = len(parameters)
        mode, spread, slopes, products, excess = zip(*(batch.at_modes() for batch in self._at(parameters)), strict=True)
        return AtModes(
            np.hstack(mode),
            np.hstack(spread),
            np.vstack(slopes)[:, :size],
            np.sum(products, axis=0)[:size, :size],
            sum(excess),
        )

    def _expected(self, parameters: Floats) -> float:
        return factor_of(parameters, self._n_factors) * self._expected_deaths

    def _at(self, parameters: Floats) -> list[_Integrated]:
        if not np.array_equal(parameters, self._point):
            place, factor = len(parameters) - 1 - self._n_factors, factor_of(parameters, self._n_factors)
            self._point, self._derivatives = parameters.copy(), None
            self._batches = []
            for batch, design in zip(self._parts, self._designs, strict=True):
                curves = self._curves(parameters[:place], design)
                self._batches.append(_Integrated(batch, curves, float(parameters[place]), factor))
        return self._batches
