import pytest

from sksurvrel.datasets import load_colorectal, load_mgus
from tests.helpers import attach


@pytest.fixture(autouse=True)
def plt():
    pytest.importorskip("matplotlib").use("Agg")
    pyplot = pytest.importorskip("matplotlib.pyplot")
    yield pyplot
    pyplot.close("all")


@pytest.fixture(scope="package")
def cohort():
    X, y = load_colorectal(max_follow_up=5)
    return attach(X[::10]), y[::10]


@pytest.fixture(scope="package")
def mgus():
    X, y = load_mgus(competing_risks=True)
    return X[::3], y[::3]
