"""Every public estimator, found by looking, and what each needs to be fitted in the shared tests."""

import inspect

from sklearn.base import BaseEstimator, TransformerMixin

import sksurvrel
from sksurvrel.datasets import load_ratetable

PUBLIC = [
    item
    for item in (getattr(sksurvrel, name) for name in sksurvrel.__all__)
    if inspect.isclass(item) and issubclass(item, BaseEstimator)
]
TRANSFORMERS = [cls for cls in PUBLIC if issubclass(cls, TransformerMixin)]
MODELS = [cls for cls in PUBLIC if cls not in TRANSFORMERS]

# The shared cohort has a numeric column "x0" and a 0/1 column "group", which comes first.
_ARGUMENTS = {
    "ExpectedHazard": {"ratetable": load_ratetable("slovenia")},
    "Formula": {"formula": "group + x0"},
    "NetSurvival": {"by": 0},
}


def build(cls):
    return cls(**_ARGUMENTS.get(cls.__name__, {}))


def takes(estimator, argument):
    return argument in inspect.signature(estimator.fit).parameters
