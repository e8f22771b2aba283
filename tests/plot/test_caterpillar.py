import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline

import sksurvrel as sr
from sksurvrel.plot._caterpillar import caterpillar
from tests.excess.clustered import BREAKS, hospitals


@pytest.mark.parametrize("n_clusters", [12, 70])
def test_each_cluster_is_drawn_at_its_rank(n_clusters):
    X, y, _ = hospitals(n_clusters=n_clusters)
    X["hospital"] = "$" + X["hospital"] + "^$"
    model = make_pipeline(sr.Formula("x", keep="hospital"), sr.EsteveRegression(BREAKS, random="hospital")).fit(X, y)
    display, effects = caterpillar(model), model[-1].random_effects_.sort_values("coef")
    points = np.vstack([line.get_xydata() for line in display.lines_.values()])
    bars = np.vstack([bars.get_segments() for bars in display.bands_.values()])
    assert_allclose(points[points[:, 1].argsort(), 0], effects["exp_coef"])
    assert_allclose(bars[bars[:, 0, 1].argsort(), :, 0], effects[["lower", "upper"]])
    apart = effects.query("lower > 1 or upper < 1")["exp_coef"]
    assert_allclose(display.lines_["Interval leaves out 1"].get_xdata(), apart)
    names = [label.get_text() for label in display.ax_.get_yticklabels()]
    assert (names == list(effects.index)) == (n_clusters == 12)
    assert (caterpillar(model, conf_level=0.5).data_["upper"] < effects["upper"]).all()


def test_a_model_without_clusters_is_refused():
    X, y, _ = hospitals()
    with pytest.raises(ValueError, match="no random intercept"):
        caterpillar(sr.EsteveRegression().fit(X.drop(columns="hospital"), y))
