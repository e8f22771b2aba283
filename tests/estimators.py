"""Every public estimator, found by looking, and what each needs to be fitted in the shared tests."""

import importlib
import inspect
from pathlib import Path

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

# The shared cohort has a numeric column "x0" and a 0/1 column "group", which comes first. Curves get by=0.
ARGUMENTS = {
    "ExpectedHazard": {"ratetable": load_ratetable("slovenia")},
    "Formula": {"formula": "group + x0"},
}
# For scikit-learn's checks, whose data has a few dozen rows, all deaths, at times below 1.
CHECK_ARGUMENTS = {}
# By estimator: the shared tests and scikit-learn checks that do not apply to it, and why.
EXEMPT = {}

for path in sorted(Path(__file__).parent.glob("traits_*.py")):
    traits = importlib.import_module(f"tests.{path.stem}")
    for name in ("ARGUMENTS", "CHECK_ARGUMENTS", "EXEMPT"):
        globals()[name].update(getattr(traits, name, {}))


def build(cls):
    grouped = {"by": 0} if "by" in inspect.signature(cls).parameters else {}
    return cls(**grouped | ARGUMENTS.get(cls.__name__, {}))


def takes(estimator, argument):
    return argument in inspect.signature(estimator.fit).parameters
