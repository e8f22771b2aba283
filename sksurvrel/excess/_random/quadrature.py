"""Integrating a cluster's likelihood over its intercept u = sd * z, where z is standard normal.

The integrand need not be log-concave. As u falls the population explains every death and the likelihood levels off, so
there may be a shoulder, or a second mode near the prior's. Two adaptive Gauss-Hermite rules are laid about the highest
mode. Where they disagree, or another mode matters, an even grid over all the mass is refined until it settles.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.special import roots_hermitenorm, wrightomega

from sksurvrel._core.parallel import chunks
from sksurvrel._core.typing import Booleans, Floats, Integers

_CHECKING_NODES, _NODES = 11, 17
_AGREEMENT = 1e-8
_GRIDS = 2 ** np.arange(5, 14)
# How far below its peak the log of the integrand no longer counts.
_NEGLIGIBLE = 28.0
_MAX_INTERCEPT = 100.0
_MAX_STEPS = 100
_CELLS_AT_ONCE = 2**18


@cache
def hermite_rule(n_nodes: int) -> tuple[Floats, Floats]:
    """The nodes and weights of a mean over the standard normal distribution."""
    nodes, weights = roots_hermitenorm(n_nodes)
    return nodes, weights / weights.sum()


def ratio_of(intercept: Floats) -> Floats:
    return np.exp(np.clip(intercept, -_MAX_INTERCEPT, _MAX_INTERCEPT))


@dataclass(frozen=True, eq=False)
class Evidence:
    """All that the clusters' likelihoods need, at an intercept of 0. Arrays of z have a row for each cluster."""

    # For each death: its cluster, its weight, and the shares of the excess and of the population in its hazard.
    cluster: Integers
    weight: Floats
    excess: Floats
    population: Floats
    # For each cluster: the excess deaths that its follow-up predicts.
    predicted: Floats

    @cached_property
    def adding(self) -> sparse.csc_array:
        """Takes values of the deaths to their weighted sum in each cluster."""
        n_deaths = len(self.cluster)
        return sparse.csc_array((self.weight, self.cluster, np.arange(n_deaths + 1)), (len(self.predicted), n_deaths))

    def only(self, kept: Booleans) -> Self:
        if kept.all():
            return self
        dead = kept[self.cluster]
        cluster = (np.cumsum(kept) - 1)[self.cluster[dead]]
        return type(self)(cluster, self.weight[dead], self.excess[dead], self.population[dead], self.predicted[kept])

    def blocks(self, n_nodes: int) -> list[slice]:
        """Nodes few enough for an array with a row for each death to stay small."""
        return chunks(n_nodes, max(_CELLS_AT_ONCE // max(len(self.cluster), len(self.predicted)), 1))

    def shares(self, ratio: Floats) -> tuple[Floats, Floats]:
        """Under each cluster's hazard `ratio`: what `excess` is multiplied by, and what `population` becomes."""
        ratio = ratio[self.cluster]
        inverse = 1 / (self.population[:, None] + ratio * self.excess[:, None])
        return ratio * inverse, self.population[:, None] * inverse

    def log_integrand(self, sd: float, z: Floats) -> Floats:
        ratio = ratio_of(sd * z)
        values = -ratio * self.predicted[:, None] - z**2 / 2
        for nodes in self.blocks(z.shape[1]):
            hazard = ratio[self.cluster, nodes]
            hazard *= self.excess[:, None]
            hazard += self.population[:, None]
            values[:, nodes] += self.adding @ np.log(hazard, out=hazard)
        return values

    def slope_and_curvature(self, sd: float, z: Floats) -> tuple[Floats, Floats]:
        ratio = ratio_of(sd * z)
        growth, population = self.shares(ratio)
        excess, predicted = growth * self.excess[:, None], ratio * self.predicted[:, None]
        return sd * (self.adding @ excess - predicted) - z, 1 + sd**2 * (
            predicted - self.adding @ (excess * population)
        )


class Modes(NamedTuple):
    """A column for the mode that is reached from below, and one for that from above. They are usually the same."""

    z: Floats
    height: Floats
    scale: Floats

    def highest(self) -> tuple[Floats, Floats]:
        """Its place and its scale, each as a column."""
        best = self.height.argmax(axis=1)[:, None]
        return np.take_along_axis(self.z, best, axis=1), np.take_along_axis(self.scale, best, axis=1)


class Posterior(NamedTuple):
    """Of the clusters that are `kept`: the log of each integral, and the nodes with their probabilities."""

    kept: Booleans
    log_integral: Floats
    z: Floats
    probability: Floats


def find_modes(evidence: Evidence, sd: float) -> Modes:
    """Every mode lies between those that there would be if no death, and if every death, were an excess one."""
    size, deaths = max(abs(sd), 1e-100), np.outer(evidence.adding @ np.ones(len(evidence.cluster)), [0, 1])
    with np.errstate(divide="ignore"):
        z = size * deaths - wrightomega(np.log(size**2 * evidence.predicted)[:, None] + size**2 * deaths) / size
    z = np.clip(z, -_MAX_INTERCEPT / size, _MAX_INTERCEPT / size)
    low, high = z[:, [0, 0]], z[:, [1, 1]]
    for _ in range(_MAX_STEPS):
        slope, curvature = evidence.slope_and_curvature(size, z)
        # At a flat top the curvature says nothing of the width.
        curvature = np.maximum(curvature, 0.1)
        if (slope**2 < 1e-16 * curvature).all():
            break
        low, high = np.where(slope > 0, z, low), np.where(slope < 0, z, high)
        z = z + np.clip(slope / curvature, -1 / size, 1 / size)
        z = np.where((z < low) | (z > high), (low + high) / 2, z)
    return Modes(np.copysign(1, sd) * z, evidence.log_integrand(size, z), curvature**-0.5)


def integrate(evidence: Evidence, sd: float) -> Iterator[Posterior]:
    """Each cluster is in one of the parts. An integral that no grid settles is NaN."""
    modes = find_modes(evidence, sd)
    center, scale = modes.highest()
    counts = modes.height > modes.height.max(axis=1, keepdims=True) - _NEGLIGIBLE
    places = np.where(counts, modes.z, center)

    def by_hermite(n_nodes: int) -> tuple[Floats, Floats, Floats]:
        nodes, weights = hermite_rule(n_nodes)
        z = center + scale * nodes
        return z, *_normalise(evidence.log_integrand(sd, z) + np.log(scale * weights) + nodes**2 / 2)

    z, log_integral, probability = by_hermite(_NODES)
    done = np.abs(log_integral - by_hermite(_CHECKING_NODES)[1]) < _AGREEMENT
    done &= np.ptp(places, axis=1) < 1e-3 * scale[:, 0]
    if done.any():
        yield Posterior(done, log_integral[done], z[done], probability[done])
    if (left := ~done).any():
        narrowest = np.where(counts, modes.scale, scale).min(axis=1)
        yield from _on_grids(evidence, sd, left, places[left], narrowest[left])


def _on_grids(evidence: Evidence, sd: float, left: Booleans, modes: Floats, scale: Floats) -> Iterator[Posterior]:
    part = evidence.only(left)
    floor = part.log_integrand(sd, modes).max(axis=1, keepdims=True) - _NEGLIGIBLE
    ends, step = np.sort(modes, axis=1), np.outer(scale, [-2.0, 2.0])
    for _ in range(_MAX_STEPS):
        if not (inside := part.log_integrand(sd, ends) > floor).any():
            break
        ends, step = ends + step * inside, 1.25 * step
    for n_steps in _GRIDS:
        z, width = np.linspace(ends[:, 0], ends[:, 1], n_steps + 1, axis=1), np.ptp(ends, axis=1) / n_steps
        log_sum, probability = _normalise(evidence.only(left).log_integrand(sd, z))
        # Every other node is a grid too, and a far worse one.
        done = (np.abs(2 * probability[:, ::2].sum(axis=1) - 1) < 10 * _AGREEMENT) & (width < scale)
        if n_steps == _GRIDS[-1]:
            log_sum, done = np.where(done, log_sum, np.nan), np.ones_like(done)
        kept = left.copy()
        kept[left] = done
        if done.any():
            yield Posterior(kept, (log_sum + np.log(width / np.sqrt(2 * np.pi)))[done], z[done], probability[done])
        if done.all():
            return
        left, ends, scale = left & ~kept, ends[~done], scale[~done]


def _normalise(logs: Floats) -> tuple[Floats, Floats]:
    peak = logs.max(axis=1, keepdims=True)
    masses = np.exp(logs - peak)
    total = masses.sum(axis=1, keepdims=True)
    return (peak + np.log(total))[:, 0], masses / total
