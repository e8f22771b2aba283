"""The colorectal cohort as the peers' results use it."""

import json

from sksurvrel import Formula
from sksurvrel.datasets import load_colorectal
from tests.helpers import DATA, YEAR, attach

PEERS = json.loads((DATA / "colorectal_proportional.json").read_text())


def colorectal_design(youngest=0):
    X, y = load_colorectal(max_follow_up=1826 / YEAR)
    X, y = X[X.age >= youngest], y[X.age >= youngest]
    return Formula("stage + site + sex + I((age - 70) / 10)").fit_transform(attach(X)), y
