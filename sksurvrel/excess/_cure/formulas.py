"""The two ways to make a cure model of a distribution. The first predictor is the log odds of cure."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.special import expit, logit

from sksurvrel._base.description import Term
from sksurvrel._core.typing import Floats
from sksurvrel._numerics.confidence import normal_quantile
from sksurvrel._numerics.jets import Jet
from sksurvrel.excess._engine.formula_family import Distribution

# Beyond these log odds nobody is left uncured, and the logarithm of that share would underflow.
_ALL_CURED = 300.0


def _mixture(log_odds: Jet, total: Jet, log_hazard: Jet, cumulative: Jet) -> tuple[Jet, Jet]:
    """Net survival is pi + (1 - pi) U."""
    among_survivors = log_odds + cumulative
    return log_hazard - among_survivors.log1p_exp(), total - (-among_survivors).log1p_exp()


def _non_mixture(log_odds: Jet, total: Jet, log_hazard: Jet, cumulative: Jet) -> tuple[Jet, Jet]:
    """Net survival is pi ** (1 - U)."""
    alive = np.exp(-cumulative.value)
    spent = cumulative.chain(-np.expm1(-cumulative.value), alive, -alive)
    return (total + np.exp(-_ALL_CURED)).log() + log_hazard - cumulative, total * spent


KINDS = {"mixture": _mixture, "non-mixture": _non_mixture}


def _formulas(
    kind: Callable[..., tuple[Jet, Jet]],
    uncured: Callable[..., tuple[Jet, Jet]],
    log_time: Floats,
    log_odds: Jet,
    *predictors: Jet,
) -> tuple[Jet, Jet]:
    """The cumulative hazard, though not the hazard, also holds at an infinite time."""
    total, finite = (-log_odds).log1p_exp(), np.isfinite(log_time)
    log_hazard, cumulative = kind(log_odds, total, *uncured(np.where(finite, log_time, 0), *predictors))
    return log_hazard, cumulative if finite.all() else cumulative.where(finite, total)


def with_cure(kind: str, uncured: Distribution) -> Distribution:
    scale, *shapes = uncured.terms
    return Distribution(
        partial(_formulas, KINDS[kind], uncured.formulas),
        measure="Odds ratio of cure",
        terms=(Term("cure", "baseline", "Odds of cure"), scale._replace(measure="Scale in years"), *shapes),
        start=lambda log_rate: (0, *uncured.start(log_rate)),
        contains=tuple(
            case._replace(name=f"{case.name} {kind} cure", distribution=with_cure(kind, case.distribution))
            for case in uncured.contains
        ),
        far_shapes=uncured.far_shapes,
    )


def logit_limits(estimate: Floats, std_error: Floats, conf_level: float) -> tuple[Floats, Floats]:
    """Symmetric in the log odds."""
    estimate = np.minimum(estimate, 1)
    spread = estimate * (1 - estimate)
    margin = normal_quantile(conf_level) * std_error / np.where(spread > 0, spread, 1)
    return expit(logit(estimate) - margin), expit(logit(estimate) + margin)
