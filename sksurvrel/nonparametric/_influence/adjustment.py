"""Bringing a standard error to the one that a bootstrap of the patients would give.

The usual variances count the noise in the deaths alone. They miss the variation of the patients' ages, which is a large
part of that of mortality from other causes, and they do not know that Brenner's weights fix each age group's share.
Both that variance and the infinitesimal jackknife's are found for a coarse life table, and the exact curve's standard
error is moved as far as they differ there.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sksurvrel._core.typing import Floats
from sksurvrel._numerics.kaplan_meier import ratio
from sksurvrel._numerics.knots import CurveValues
from sksurvrel.nonparametric._influence.moments import Moments, step_edges
from sksurvrel.nonparametric._samples import Sample

# For derivatives by a complex step, which are exact to rounding.
_STEP = 1e-30
# The rest depend on who died, and keep a standard error of 0 while nobody has, so that they get exact limits.
_OF_THE_TABLE = ("population", "population years")


class Adjustment(NamedTuple):
    """At some times: a factor up to 1, and a standard error to be added in squares."""

    times: Floats
    factor: Floats
    added: Floats


# By the names of `_quantities`.
Adjustments = Mapping[str, Adjustment]


def adjusted(values: CurveValues, adjustments: Adjustments | None, quantity: str) -> CurveValues:
    """The values as they are, if there is no adjustment for that quantity."""
    if not adjustments or quantity not in adjustments:
        return values
    times, factor, added = adjustments[quantity]
    more = np.interp(values.time, times, added) * ((values.std_error > 0) | (quantity in _OF_THE_TABLE))
    return values._replace(std_error=np.hypot(values.std_error * np.interp(values.time, times, factor), more))


def survival_moments(sample: Sample, end: float, method: str) -> list[Moments]:
    """Those that `survival_adjustments` needs."""
    edges = step_edges(end, sample.cohort.units_per_year)
    return [Moments.of(sample, edges, each) for each in (method, "observed")]


def survival_adjustments(moments: list[Moments], end: float, units_per_year: float) -> Adjustments:
    """For "net" and "observed" survival with Brenner's weights."""
    edges = step_edges(end, units_per_year)
    return {
        name: _adjustments(own, edges, units_per_year, net=True)["survival"]
        for name, own in zip(("net", "observed"), moments, strict=True)
    }


def crude_adjustments(sample: Sample, end: float) -> Adjustments:
    """For the crude probabilities and their areas, in the reference population if the sample has one."""
    edges = step_edges(end, sample.cohort.units_per_year)
    moments = Moments.of(
        replace(sample, potential=None), edges, "ederer2" if sample.reference is None else "pohar-perme"
    )
    found = _adjustments(moments, edges, sample.cohort.units_per_year, net=False)
    return found if sample.cell is not None else {name: found[name] for name in _OF_THE_TABLE}


def _adjustments(moments: Moments, edges: Floats, units_per_year: float, *, net: bool) -> dict[str, Adjustment]:
    totals, n_steps = moments.totals, len(edges) - 1
    stride = len(totals) // n_steps
    moved = (totals + 1j * _STEP * np.eye(len(totals))).reshape(len(totals), n_steps, stride)
    noise = np.diag(moments.products)[:-1:stride] * (1 - ratio(totals[::stride], totals[1::stride]))
    found = {}
    for name, values in _quantities(moved, np.diff(edges) / units_per_year, net=net).items():
        gradients = values.imag.T / _STEP
        whole, usual = moments.variance(gradients), gradients[:, ::stride] ** 2 @ np.maximum(noise, 0)
        factor = np.sqrt(np.minimum(ratio(whole, usual, 1.0), 1))
        added = np.sqrt(np.maximum(whole - usual, 0))
        found[name] = Adjustment(edges, np.append(1.0, factor), np.append(0.0, added))
    return found


def _quantities(totals: Any, years: Floats, *, net: bool) -> dict[str, Any]:
    """At the end of each step. The last two axes of `totals` are the steps and the terms."""

    def divided(numerator: Any, denominator: Any) -> Any:
        return np.where(denominator.real > 0, numerator / np.where(denominator.real > 0, denominator, 1), 0)

    def area(probability: Any) -> Any:
        return np.cumsum((probability - np.diff(probability, prepend=0) / 2) * years, axis=-1)

    deaths, exposed, time, expected, *reference = np.moveaxis(totals, -1, 0)
    other = 0 * time if net else divided((reference or [expected])[0], time)
    survival = np.cumprod((1 - divided(deaths, exposed)) * np.exp(divided(expected, time) - other), axis=-1)
    population = np.cumsum((survival - np.diff(survival, prepend=1) / 2) * other, axis=-1)
    disease = 1 - survival - population
    return {
        "survival": survival,
        "disease": disease,
        "population": population,
        "disease years": area(disease),
        "population years": area(population),
    }
