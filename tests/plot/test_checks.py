from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.pipeline import make_pipeline

import sksurvrel as sr
from sksurvrel import plot
from tests.helpers import outcome
from tests.plot.drawn import fits, has_band


@pytest.fixture(scope="module")
def cox(cohort):
    return make_pipeline(sr.Formula("stage + age"), sr.CoxRegression()).fit(*cohort)


@pytest.mark.parametrize("transform", ["km", "rank", "identity"])
def test_residuals_are_drawn_at_their_times(cohort, cox, transform):
    test = sr.schoenfeld_test(cox, *cohort, transform)
    display = test.plot(terms=["stage[3]", "age"])
    x, residuals = display.lines_["age", "Residuals"].get_data()
    np.testing.assert_array_equal([x, residuals], [test.transformed_times, test.scaled_residuals["age"]])
    assert display.lines_["age", "Fitted"].get_ydata()[0] == cox[-1].coef_[3]
    assert display.ax_.get_title("left").endswith(f"{sr.format_p_value(test.table.p_value['stage'])[-5:]} for stage")
    if transform != "identity":
        written = [float(label.get_text()) for label in display.ax_.get_xticklabels()]
        assert len(written) > 3
        np.testing.assert_allclose(np.interp(display.ax_.get_xticks(), x, test.times), written, rtol=0.02)


def test_a_smooth_with_two_knots_is_the_least_squares_line(cohort, cox):
    test = sr.schoenfeld_test(cox, *cohort)
    grid, smooth = test.plot(terms="age", df=2).lines_["Smooth"].get_data()
    line = np.polyfit(test.transformed_times, test.scaled_residuals["age"], 1)
    np.testing.assert_allclose(smooth, np.polyval(line, grid))


def test_the_smooths_band_covers_a_known_curve(cohort, cox):
    test, rng = sr.schoenfeld_test(cox, *cohort), np.random.default_rng(0)
    x, covered = test.transformed_times, []
    display = test.plot(terms="age")
    assert has_band(display.bands_["Smooth"], display.data_.rename(columns={"transformed_time": "time"}))
    for _ in range(300):
        noisy = 1 - 2 * x + rng.normal(size=len(x)) * (0.2 + 5 * x)
        smooth = plot._diagnostics._smooth(x, noisy, test.weights, 4, 1.96)
        covered.append((1 - 2 * smooth.time).between(smooth.lower, smooth.upper).mean())
    assert 0.93 < np.mean(covered) < 0.97


def test_weights_smooth_like_repeated_deaths(cohort, cox):
    test = sr.schoenfeld_test(cox, *cohort)
    weights = 1 + np.arange(len(test.times)) % 3
    rows = np.repeat(np.arange(len(weights)), weights)
    arrays = {name: getattr(test, name)[rows] for name in ("times", "transformed_times", "weights")}
    repeated = replace(test, scaled_residuals=test.scaled_residuals.iloc[rows], **arrays)
    pd.testing.assert_frame_equal(
        replace(test, weights=weights).plot(terms="age").data_, repeated.plot(terms="age").data_
    )


def test_bridges_and_their_bounds(cohort, cox):
    test = sr.brownian_bridge_test(cox, *cohort)
    display = test.plot(time_unit="years")
    assert len(display.axes_) == 5
    for term, path in test.paths.items():
        np.testing.assert_array_equal(display.lines_[term, "Bridge"].get_xydata(), [(0, 0), *path.items()])
    for name, bound in {"5% bounds": 1.36, "1% bounds": 1.63}.items():
        heights = [segment[0, 1] for segment in display.bands_["global", name].get_segments()]
        np.testing.assert_allclose(heights, [-bound, bound], atol=0.005)
    assert display.ax_.get_ylim()[1] > test.table.statistic.max()
    assert fits(display.figure_)


def test_the_profile_crosses_its_limit_at_the_interval(colorectal):
    X, y = colorectal
    model = sr.LatencyWeibull(conf_level=0.9).fit(X[[]], y)
    display = plot.latency_profile(model)
    line, cutoff = display.lines_["all"], display.lines_["90% limit"].get_ydata()[0]
    np.testing.assert_allclose(
        line.get_xydata()[line.get_markevery()], display.data_[["latency", "deviance"]], atol=1e-8
    )
    inside = line.get_xdata()[line.get_ydata() <= cutoff + 1e-4]
    np.testing.assert_allclose(inside[[0, -1]], model.latency_interval_, rtol=1e-4)
    assert display.ax_.get_title("left") == ""


def test_a_flat_profile_says_so():
    time = np.random.default_rng(0).exponential(size=200)
    with pytest.warns(sr.IdentifiabilityWarning):
        model = sr.LatencyWeibull().fit(pd.DataFrame(index=range(200)), outcome(time > 0, time))
    display = plot.latency_profile(model)
    assert "not identified" in display.ax_.get_title("left")
    assert display.ax_.get_xlim()[1] > 100 * time.max()
    assert fits(display.figure_)


def test_refusals(cohort, cox):
    test = sr.schoenfeld_test(cox, *cohort)
    with pytest.raises(ValueError, match="result of brownian_bridge_test"):
        plot.brownian_bridges(test)
    with pytest.raises(ValueError, match="no term 'sex'"):
        test.plot(terms="sex")
    with pytest.raises(ValueError, match="2 or more"):
        test.plot(df=1)
    with pytest.raises(ValueError, match="no profile"):
        plot.latency_profile(sr.LatencyWeibull(fixed_latency=0.1).fit(cohort[0][[]], cohort[1]))
