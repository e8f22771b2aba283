import sys

import numpy as np
import pytest
from sklearn.pipeline import make_pipeline

import sksurvrel as sr
from sksurvrel import plot
from tests.plot.drawn import fits, legend

NAME = "cost $\\oops{$"
LABELS = [
    "$5 to $\\bad{",
    "_São João",
    "A label so long that it would run far off the edge of any figure if not wrapped",
]


def cox(X, y):
    return make_pipeline(sr.Formula("group"), sr.CoxRegression()).fit(X, y)


FIGURES = {
    "survival": lambda X, y, ax: sr.ObservedSurvival(by=NAME).fit(X, y).plot(ax=ax),
    "stack": lambda X, y, ax: sr.CrudeMortality(by=NAME).fit(X, y).plot(ax=ax),
    "test": lambda X, y, ax: sr.logrank_test(X, y, NAME).plot(ax=ax),
    "forest": lambda X, y, ax: plot.forest({NAME: cox(X, y), "_b": cox(X, y)}, ax=ax),
    "predicted": lambda X, y, ax: plot.predicted_curves(cox(X, y), X.head(1), "group", LABELS, ax=ax),
}


@pytest.fixture
def awkward(cohort):
    X, y = cohort
    labels = np.resize(LABELS, len(X))
    return X.assign(**{NAME: labels, "group": labels}), y


@pytest.mark.parametrize("layout", ["ours", None, "constrained"])
@pytest.mark.parametrize("figure", FIGURES)
def test_awkward_labels_fit_and_read_as_typed(awkward, plt, figure, layout):
    ax = None if layout == "ours" else plt.subplots(figsize=(9, 5), layout=layout)[1]
    settings = dict(plt.rcParams)
    display = FIGURES[figure](*awkward, ax)
    assert fits(display.figure_)
    written = [text for text in display.figure_.findobj(plt.Text) if not text.get_parse_math()]
    for label in LABELS:
        assert any(label in text.get_text().replace("\n", " ") for text in written)
    assert dict(plt.rcParams) == settings
    assert len(plt.get_fignums()) == 1
    assert ax is None or (display.ax_ is ax and display.figure_.get_size_inches().tolist() == [9, 5])


def test_the_users_own_legend_has_every_label(awkward):
    display = FIGURES["survival"](*awkward, None)
    display.ax_.legend(loc="upper right")
    assert len(legend(display.ax_)) == 3
    display.figure_.draw_without_rendering()


def test_panels_take_a_list_of_axes_even_without_pyplot(cohort, plt):
    figure, model = plt.Figure(), sr.CrudeMortality(by="sex").fit(*cohort)
    axes = figure.subfigures(1, 2)[1].subplots(3)
    display = model.plot(ax=axes[:2])
    assert (display.axes_, display.figure_, plt.get_fignums()) == (list(axes[:2]), figure, [])
    with pytest.raises(ValueError, match="2 panel"):
        model.plot(ax=axes)


def test_many_groups_all_look_different(cohort):
    X, y = cohort
    lines = sr.ObservedSurvival(by="g").fit(X.assign(g=np.arange(len(X)) % 20), y).plot(at_risk=False).lines_
    assert len({(line.get_color(), line.get_linestyle()) for line in lines.values()}) == 20


def test_without_matplotlib_the_error_has_the_install_line(cohort, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match=r'pip install "sksurvrel\[plot\]"'):
        sr.ObservedSurvival().fit(*cohort).plot()


@pytest.mark.parametrize("test", [sr.schoenfeld_test, sr.brownian_bridge_test])
@pytest.mark.parametrize(
    ("model", "label"),
    [(sr.CoxRegression(), "Time since diagnosis (years)"), (sr.TransformedTimeRegression(), "Expected mortality")],
)
def test_diagnostics_name_their_clock(test, model, label, expected, colorectal):
    X, y = (values[::10] for values in colorectal)
    design = sr.Formula("age").fit_transform(expected.fit_transform(X))
    assert test(model.fit(design, y), design, y).plot(terms="age").ax_.get_xlabel().startswith(label)
