import numpy as np
import pandas as pd
import pytest
from sklearn.pipeline import make_pipeline

import sksurvrel as sr
from sksurvrel import plot
from sksurvrel.datasets import load_colorectal, load_ratetable
from tests.plot.drawn import fits

X, Y = (part[::5] for part in load_colorectal(max_follow_up=5))


def fit(model):
    return make_pipeline(sr.ExpectedHazard(load_ratetable("slovenia")), sr.Formula("stage + age"), model).fit(X, Y)


@pytest.fixture(scope="module")
def model():
    return fit(sr.TensorExcessRegression({"time": 4, "age": 3, "year": 3}))


def test_each_contour_lies_where_the_hazard_has_its_level(model):
    display = plot.hazard_contours(model, X.head(1), "age", (40, 90))
    lines, hazard = display.lines_["hazard"], display.data_.estimate
    assert lines.levels[0] <= hazard.min() < lines.levels[1]
    assert lines.levels[-2] < hazard.max() <= lines.levels[-1]
    for level, segments in zip(lines.levels[1:-1], lines.allsegs[1:-1], strict=True):
        time, age = segments[0][0]
        assert sr.predict_excess_hazard(model, X.head(1).assign(age=age), time).item() == pytest.approx(level, rel=0.01)
    assert fits(display.figure_)


def test_dates_are_drawn_in_years(model, plt):
    ax = plt.subplots()[1]
    options = {"levels": [0.03, 0.1], "ax": ax, "max_follow_up": 2}
    data = plot.hazard_contours(model, X.head(1), "diagnosis_date", (1995, 2000), **options).data_.query(
        "value == 2000"
    )
    patient = X.head(1).assign(diagnosis_date=pd.Timestamp("2000-01-01"))
    np.testing.assert_allclose(data.estimate, sr.predict_excess_hazard(model, patient, data.time)[0])
    assert (ax.get_xlim(), ax.get_ylim()) == ((0, 2), (1995, 2000))


def test_what_cannot_be_drawn_is_refused(model):
    bare, patient = model[-1], model[:-1].transform(X.head(1))
    unused = make_pipeline(sr.ExpectedHazard(load_ratetable("slovenia")), sr.Formula("stage"), sr.EsteveRegression())
    for arguments, message in [
        ((model, X, "age", (40, 90)), "one row"),
        ((model, X.head(1), "stage", (1, 3)), "numbers or datetimes"),
        ((bare, patient, "age", (90, 40)), "increasing"),
        ((model, X.head(1), "age", (40, 60, 90)), "lowest and the highest"),
        ((model, X.head(1), "diagnosis_date", (40, 90)), "limits are years"),
        ((unused.fit(X, Y), X.head(1), "age", (40, 90)), "does not change with 'age'"),
        ((fit(sr.CoxRegression()), X.head(1), "age", (40, 90)), "no excess hazard"),
    ]:
        with pytest.raises(ValueError, match=message):
            plot.hazard_contours(*arguments)


def test_the_stretch_past_follow_up_is_hatched_and_marked():
    model = fit(sr.ParametricExcessRegression())
    display = plot.hazard_contours(model, X.head(1), "age", (40, 90), max_follow_up=40)
    (patch,) = display.ax_.patches
    assert (patch.get_x(), patch.get_width(), patch.get_label()) == (5, 35, "Extrapolated")
    assert display.data_.extrapolated.equals(display.data_.time > 5)
    assert not plot.hazard_contours(model, X.head(1), "age", (40, 90)).ax_.patches
