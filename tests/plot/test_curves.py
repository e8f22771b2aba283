import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline

import sksurvrel as sr
from sksurvrel import plot
from sksurvrel.datasets import load_colorectal, load_ratetable
from tests.helpers import attach, outcome
from tests.plot.drawn import has_band, height, legend, texts

# None of these is among the times that a figure evaluates.
BETWEEN = np.random.default_rng(0).uniform(0, 4.9, 200)


@pytest.mark.parametrize(
    ("model", "options", "axis", "tolerance"),
    [
        (sr.ObservedSurvival(), {}, "Observed survival (%)", 0),
        (sr.NetSurvival(), {}, "Net survival (%)", 1e-4),
        (sr.NetSurvival(period=("1998-01-01", "2001-01-01")), {}, "Net survival (%)", 1e-4),
        (sr.NetSurvival("ederer2", standard={0: 0.5, 70: 0.5}), {}, "Age-standardised relative survival (%)", 1e-4),
        (sr.ExpectedSurvival(), {}, "Expected survival (%)", 1e-4),
        (sr.ActuarialSurvival(), {"measure": "pohar-perme"}, "Net survival (%)", 1e-12),
        (sr.SmoothedHazard(bandwidth=1), {}, "Hazard (per year)", 2e-3),
        (sr.SmoothedHazard("excess", bandwidth=1), {}, "Excess hazard (per year)", 2e-3),
    ],
)
def test_the_curves_are_the_summary_at_their_points_and_between(cohort, model, options, axis, tolerance):
    model = clone(model).set_params(by="sex").fit(*cohort)
    display = model.plot(**options)
    assert (display.ax_.get_xlabel(), display.ax_.get_ylabel()) == ("Time since diagnosis (years)", axis)
    assert legend(display.ax_) == ["male", "female"]
    for sex, line in display.lines_.items():
        table = model.summary(line.get_xdata(), **options).query("sex == @sex")
        np.testing.assert_allclose(line.get_ydata(), table.estimate, atol=1e-12)
        assert isinstance(model, sr.ExpectedSurvival) or has_band(display.bands_[sex], table)
        between = model.summary(BETWEEN, **options).query("sex == @sex").estimate
        np.testing.assert_allclose(height(line, BETWEEN), between, rtol=0, atol=tolerance)


def test_numbers_at_risk_are_counts_of_patients(cohort):
    X, y = cohort
    display = sr.ObservedSurvival(by="site").fit(X, y).plot(at_risk=[0, 2.5, 5], test=sr.logrank_test(X, y, "site"))
    counts = {site: [str((y["time"][X.site == site] >= t).sum()) for t in (0, 2.5, 5)] for site in ("colon", "rectum")}
    assert texts(display.ax_) == ["Number at risk", "colon", *counts["colon"], "rectum", *counts["rectum"]]
    assert [text.xy[0] for text in display.ax_.texts[2:5]] == display.ax_.get_xticks().tolist() == [0, 2.5, 5]
    assert display.ax_.get_title("left") == f"Log-rank test: p = {sr.logrank_test(X, y, 'site').p_value:.3f}"


def test_each_curve_ends_with_its_group_or_at_max_time():
    model = sr.ObservedSurvival(by="g").fit(pd.DataFrame({"g": list("aabb")}), outcome([1, 0, 1, 0], [0, 2, 3, 8]))
    lines = model.plot(max_time=6).lines_
    assert lines["a"].get_xydata().tolist() == [[0, 0.5], [1, 0.5], [2, 0.5]]
    assert lines["b"].get_xydata()[-1].tolist() == [6, 0.5]


def test_a_large_cohort_is_thinned_finer_than_print():
    time = np.random.default_rng(0).exponential(size=50_000)
    model = sr.ObservedSurvival().fit(np.zeros((len(time), 1)), outcome(time > 0, time))
    line = model.plot().lines_["All patients"]
    assert len(line.get_xdata()) < 4100
    np.testing.assert_allclose(height(line, BETWEEN), model.summary(BETWEEN).estimate, atol=0.004)


def test_net_survival_above_1_is_in_view_and_instability_is_told(cohort):
    X, _ = cohort
    display = sr.NetSurvival().fit(X, outcome(np.zeros(len(X)), np.full(len(X), 3.0))).plot()
    assert display.ax_.get_ylim()[1] > display.data_.estimate.max() > 1.1
    X, y = load_colorectal()
    net = sr.NetSurvival().fit(attach(X), y)
    net.plot(max_time=5)
    with pytest.warns(sr.UnstableEstimateWarning) as caught:
        net.plot()
    assert len(caught) == 1


def test_estimators_share_axes_in_different_colours(cohort):
    first = sr.NetSurvival().fit(*cohort).plot(label="Pohar Perme")
    second = sr.NetSurvival("ederer2").fit(*cohort).plot(ax=first.ax_, label="Ederer II")
    assert legend(first.ax_) == ["Pohar Perme", "Ederer II"]
    assert first.lines_["Pohar Perme"].get_color() != second.lines_["Ederer II"].get_color()
    assert len({text.xyann[1] for text in first.ax_.texts}) == 3
    # The axis must not give either curve the other's name.
    assert first.ax_.get_ylabel() == "Survival (%)"


def test_observed_expected_and_net(cohort):
    model = sr.NetSurvival(by="sex").fit(*cohort)
    display = plot.side_by_side(model)
    assert [ax.get_title("left") for ax in display.axes_] == ["sex: male", "sex: female"]
    table = model.side_by_side(BETWEEN).query("sex == 'female'")
    for name, column in {"Observed": "observed", "Expected": "expected", "Net": "net"}.items():
        assert display.lines_["female", name].axes is display.axes_[1]
        np.testing.assert_allclose(height(display.lines_["female", name], BETWEEN), table[column], atol=1e-4)
    drawn = display.data_.query("sex == 'female'").rename(columns={"net_lower": "lower", "net_upper": "upper"})
    assert has_band(display.bands_["female", "Net"], drawn)


def test_stacked_crude_mortality_reaches_the_observed(cohort):
    model = sr.CrudeMortality().fit(*cohort)
    lines = model.plot().lines_
    disease = model.summary(BETWEEN).query("cause == 'disease'").estimate
    np.testing.assert_allclose(height(lines["Disease"], BETWEEN), disease, atol=1e-4)
    alive = sr.ObservedSurvival().fit(*cohort).summary(BETWEEN).estimate
    np.testing.assert_allclose(height(lines["Other causes"], BETWEEN), 1 - alive, atol=1e-12)
    alone = model.plot(cause="population")
    assert has_band(alone.bands_["All patients"], model.summary(alone.data_.time).query("cause == 'population'"))


@pytest.mark.parametrize("kind", [sr.CumulativeIncidence, sr.ConditionalProbability])
def test_competing_risks(mgus, kind):
    model = kind(by="sex").fit(*mgus)
    table, lines = model.summary(4 * BETWEEN), model.plot().lines_
    for (sex, cause), rows in table.groupby(["sex", "cause"], observed=True):
        np.testing.assert_array_equal(height(lines[f"{sex}, cause {cause}"], 4 * BETWEEN), rows.estimate)
    assert len({(line.get_color(), line.get_linestyle()) for line in lines.values()}) == 4
    np.testing.assert_array_equal(model.plot(cause=2).lines_["male"].get_xydata(), lines["male, cause 2"].get_xydata())


def test_stacked_incidence_with_labelled_causes(mgus):
    X, y = mgus
    y = sr.competing_risks_outcome(np.array(["alive", "progression", "death"])[y["cause"]], y["time"], censored="alive")
    model = sr.CumulativeIncidence().fit(X, y)
    top = model.plot(stacked=True).lines_[model.causes_[-1]]
    np.testing.assert_allclose(height(top, [5, 20]), model.summary([5, 20]).groupby("time").estimate.sum())


def test_cumulative_hazards(cohort):
    observed, net = sr.ObservedSurvival().fit(*cohort), sr.NetSurvival().fit(*cohort)
    line = plot.cumulative_hazard(observed).lines_["All patients"]
    np.testing.assert_array_equal(height(line, BETWEEN), observed.cumulative_hazard(BETWEEN).estimate)
    excess = plot.cumulative_hazard(net).data_
    survival = net.summary(excess.time)[["estimate", "upper", "lower"]]
    np.testing.assert_allclose(np.exp(-excess[["estimate", "lower", "upper"]]), survival)


def test_units_are_named_only_when_known(colorectal):
    X, y = colorectal[0][::10], colorectal[1][::10]
    months = outcome(y["event"], 12 * y["time"])
    bare = sr.SmoothedHazard(bandwidth=12).fit(X, months)
    assert bare.plot().ax_.get_xlabel() == "Time since diagnosis"
    assert bare.plot(time_unit="months").ax_.get_ylabel() == "Hazard (per month)"
    model = make_pipeline(sr.ExpectedHazard(load_ratetable("slovenia"), time_unit="months"), clone(bare)).fit(X, months)
    ax = plot.hazard(model).ax_
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Time since diagnosis (months)", "Hazard (per year)")
    assert ax.get_xticks().tolist() == [0, 12, 24, 36, 48, 60]


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (sr.NetSurvival(), {"time_unit": "days"}, "are in years"),
        (sr.NetSurvival(), {"at_risk": [0, 6]}, "Set max_time"),
        (sr.NetSurvival(), {"max_time": 0}, "max_time"),
        (sr.NetSurvival(), {"measure": "ederer2"}, "ActuarialSurvival"),
        (sr.NetSurvival(), {"test": 0.03}, "result of a test"),
        (sr.NetSurvival(), {"ax": "left"}, "must be matplotlib Axes"),
        (sr.CrudeMortality(), {"at_risk": True}, "stacked=False"),
        (sr.CrudeMortality(), {"cause": "cancer"}, "cause must be one of"),
        (sr.CrudeMortality(), {"cause": "disease", "stacked": True}, "every cause"),
    ],
)
def test_bad_options_leave_no_figure(cohort, plt, model, options, message):
    with pytest.raises(ValueError, match=message):
        clone(model).fit(*cohort).plot(**options)
    assert not plt.get_fignums()


def test_the_wrong_model_test_or_keyword(cohort, mgus):
    with pytest.raises(NotFittedError):
        sr.NetSurvival().plot()
    with pytest.raises(ValueError, match="draws SmoothedHazard; got NetSurvival"):
        plot.hazard(sr.NetSurvival())
    with pytest.raises(ValueError, match="compares 'site', but the curves are by 'sex'"):
        sr.NetSurvival(by="sex").fit(*cohort).plot(test=sr.logrank_test(*cohort, "site"))
    incidence = sr.CumulativeIncidence(by="sex").fit(*mgus)
    with pytest.raises(TypeError, match="no option 'colour'"):
        incidence.plot(colour="red")
    with pytest.raises(ValueError, match="no cause 3"):
        incidence.plot(cause=3)
