"""Cohorts that follow each family of models exactly, with an effect of `x` that may fade."""

import numpy as np

from sksurvrel import AndersenRegression, CoxRegression, TransformedTimeRegression
from sksurvrel.datasets import make_relative_survival
from tests.helpers import design, outcome

END = 5.0


def patients(n):
    """`x` is binary and `z` normal. Age raises both the population's hazard and the model's."""
    raw, _ = make_relative_survival(n, random_state=0)
    return design(raw.assign(x=1.0 * (raw.x0 > 0), z=raw.x1), ["x", "z", "age"])


def follow(X, model, rng, *, late_effect=0.8, rate=0.15, shape=1.0, factor=1.0):
    """The log hazard ratio of `x` is 0.8 at first, and `late_effect` after a year or its like in transformed time."""
    lives, n = X.expected_hazard.array._resolve()[0], len(X)
    end = np.minimum(rng.exponential(20, n), END)
    others = 0.3 * X.z.to_numpy() + 0.02 * (X.age.to_numpy() - 65)
    early, late = (np.exp(effect * X.x.to_numpy() + others) for effect in (0.8, late_effect))

    def baseline_at_death(at_change):
        draw = rng.exponential(size=n)
        return np.where(draw < early * at_change, draw / early, at_change + (draw - early * at_change) / late)

    if isinstance(model, AndersenRegression | TransformedTimeRegression):
        change = lives.cumulative_hazard(np.ones(n)) if isinstance(model, AndersenRegression) else 0.03
        time = lives.time_to_reach(baseline_at_death(6 * change) / 6, end)
    else:
        time = baseline_at_death(rate**shape) ** (1 / shape) / rate
        if not isinstance(model, CoxRegression):
            time = np.minimum(time, lives.time_to_reach(rng.exponential(size=n) / factor, end))
    return outcome(time < end, np.minimum(time, end))
