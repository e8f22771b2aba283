"""Fine and Gray's model: its test of proportionality, its time-varying effects and its intervals."""

import json
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import ConvergenceWarning

import sksurvrel as sr
from sksurvrel._core.outcome import survival_array
from sksurvrel.competing._changing_risks import ChangingLikelihood
from sksurvrel.competing._observation import Observation
from tests.competing.cohorts import proportional_subdistribution
from tests.helpers import DATA
from tests.slow_and_obvious import numerical_derivative

PEER = json.loads((DATA / "fine_gray.json").read_text())
COHORT, NEW, TIMES = pd.DataFrame(PEER["cohort"]), pd.DataFrame(PEER["new"]), PEER["times"]
X, Y = COHORT[["x", "z"]], survival_array(COHORT["cause"], COHORT["time"])
ENTRY = np.minimum(Y["time"], 0.5) * np.random.default_rng(0).random(300) * (np.arange(300) % 3 == 0)


def varying(**options):
    return sr.FineGrayRegression(**{"time_varying": ["x", "z"], "time_varying_knots": PEER["knots"]} | options)


@pytest.mark.parametrize("key", ["exact", "tied"])
def test_time_varying_effects_equal_crr(key):
    y = Y if key == "exact" else survival_array(Y["cause"], np.ceil(Y["time"] * 8) / 8)
    peer, model = PEER[key], pickle.loads(pickle.dumps(varying().fit(X, y)))
    assert model.summary().index.tolist() == ["x", "z", "x:time[0.1]", "x:time[2.5]", "z:time[0.1]", "z:time[2.5]"]
    np.testing.assert_allclose(model.summary().coef, peer["coef"], atol=1e-9)
    np.testing.assert_allclose(model.covariance_, peer["covariance"], atol=1e-9)
    assert model.log_likelihood_ == pytest.approx(peer["log_likelihood"], rel=1e-11)
    np.testing.assert_allclose(model.predict_cumulative_incidence(NEW, TIMES), peer["incidence"], atol=1e-9)


def test_the_test_of_proportionality_is_cox_zph_on_the_weighted_risk_sets():
    test = sr.schoenfeld_test(sr.FineGrayRegression().fit(X, Y), X, Y, "identity")
    np.testing.assert_allclose(test.table.statistic, PEER["zph"], rtol=1e-7)


def test_that_test_is_the_score_test_of_a_straight_line_with_groups_weights_and_entry():
    data, weight = X.assign(group=np.arange(300) % 2), 1 + np.arange(300) % 4
    constant = sr.FineGrayRegression(censoring_by="group").fit(data, Y, weight, ENTRY)
    fit = varying(censoring_by="group", time_varying_knots=[0, 9]).fit(data, Y, weight, ENTRY)._fit
    likelihood = ChangingLikelihood(fit.sample.risk_sets(fit.scaling.apply(fit.sample.matrix))[0], fit.effects)
    score, information = likelihood.derivatives(np.append(constant.coef_ * fit.scaling.scale, [0, 0]))
    test = sr.schoenfeld_test(constant, data, Y, "identity", sample_weight=weight, entry=ENTRY)
    assert test.statistic == pytest.approx(score @ np.linalg.solve(information, score))
    with pytest.warns(sr.DataWarning, match="other weights"):
        sr.brownian_bridge_test(constant, data, Y, entry=ENTRY)

    gradient, information = likelihood.derivatives(point := np.array([0.3, -0.5, 1, 2]))
    np.testing.assert_allclose(gradient, numerical_derivative(likelihood.value, point), rtol=1e-6)
    np.testing.assert_allclose(-information, numerical_derivative(lambda p: likelihood.derivatives(p)[0], point), 1e-6)


@pytest.mark.parametrize("time_varying", [None, "x"])
def test_the_variances_are_sums_of_squared_derivatives_by_each_weight(time_varying, monkeypatch):
    def exact(self, *arguments, build=Observation.__init__):
        """Fine and Gray divide by those at risk, and the derivative of Kaplan-Meier by those left after censoring."""
        build(self, *arguments)
        self._n_risk = self._n_risk * (1 - self._censored)

    monkeypatch.setattr(Observation, "__init__", exact)
    rows, weight = slice(0, 40), 1.0 + np.arange(40) % 3
    data, new = X[rows].assign(group=np.arange(40) % 2), NEW.assign(group=0)
    model = varying(time_varying=time_varying, time_varying_knots=[0, 2], censoring_by="group")

    def results(change):
        model.fit(data, Y[rows], weight + change, ENTRY[rows])
        return np.append(model.predict_cumulative_incidence(new, [0.6, 2]), model.summary().coef)

    slopes = (np.array([results(1e-6 * row) for row in np.eye(40)]) - results(0)) / 1e-6
    found = np.append(model.cumulative_incidence_interval(new, [0.6, 2]).std_error, model.summary().std_error)
    np.testing.assert_allclose(found**2, weight @ slopes**2, rtol=2e-4)


def test_without_covariates_the_interval_is_near_aalen_johansens():
    table = sr.cumulative_incidence_interval(sr.FineGrayRegression().fit(X[[]], Y, entry=ENTRY), X[[]][:1], TIMES)
    wanted = sr.CumulativeIncidence().fit(X, Y, entry=ENTRY).summary(TIMES).query("cause == 1")
    columns = ["estimate", "std_error", "lower", "upper"]
    np.testing.assert_allclose(table[columns], wanted[columns], rtol=0.02)


def test_whole_weights_and_the_order_and_units_of_the_data_change_nothing():
    weight = np.arange(300) % 3
    rows = np.random.default_rng(0).permutation(np.repeat(np.arange(300), weight))
    weighted = varying(time_varying_knots=None).fit(X, Y, weight, ENTRY)
    y = survival_array(Y["cause"], 12 * Y["time"])[rows]
    repeated = varying(time_varying_knots=None).fit(2000 + 5 * X.iloc[rows], y, entry=12 * ENTRY[rows])
    found = repeated.cumulative_incidence_interval(2000 + 5 * NEW, 12 * np.array(TIMES))
    np.testing.assert_allclose(found.iloc[:, 1:], weighted.cumulative_incidence_interval(NEW, TIMES).iloc[:, 1:], 1e-7)


def test_ratios_tables_and_risk_scores_follow_the_time():
    model = varying().fit(X, Y)
    table, ratio = model.summary(), sr.hazard_ratio(model, NEW.assign(z=1), NEW.assign(z=0), [0.7, 2.5])
    np.testing.assert_allclose(ratio.iloc[2][["estimate", "lower"]], table.loc["z", ["exp_coef", "lower"]])
    assert ratio.estimate.iloc[1] == pytest.approx(table.exp_coef[["z", "z:time[2.5]"]].prod())
    assert "at 0.7" in sr.compare_models(model).to_numpy()
    assert model.wald_test("z:time").df == 2
    at_end = model.predict_cumulative_incidence(NEW, Y["time"].max())[:, 0]
    np.testing.assert_allclose(model.predict(NEW), np.log(-np.log1p(-at_end)))
    with pytest.raises(ValueError, match="wald_test of 'x:time'"):
        sr.schoenfeld_residuals(model, X, Y)


def test_a_prediction_does_not_depend_on_who_else_is_predicted():
    model, far = varying().fit(X, Y), pd.DataFrame({"x": [-25.0], "z": [0]})
    together = model.predict(pd.concat([NEW, far]))
    np.testing.assert_allclose(together, [*model.predict(NEW), *model.predict(far)], rtol=1e-9)


def test_memory_is_linear_with_a_continuous_time_varying_column():
    rng = np.random.default_rng(0)
    data = rng.normal(size=(10_000, 2))
    y = proportional_subdistribution(rng, np.exp(data[:, 0]), 0.5)
    tracemalloc.start()
    sr.FineGrayRegression(time_varying=0).fit(data, y).cumulative_incidence_interval(data[:2], [1, 2])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2000 * len(y)


def test_what_cannot_be_trusted_warns():
    with pytest.warns(sr.UnstableEstimateWarning, match="Fewer than 5 events had happened by times 0.001"):
        table = varying().fit(X, Y).cumulative_incidence_interval(NEW, [0, 0.001])
    assert not table[["estimate", "upper"]].to_numpy().any()
    data, model = X.assign(z=1.0 * ((Y["cause"] == 2) & (X.z == 1))), varying(time_varying="z")
    with pytest.warns(ConvergenceWarning, match="'z' runs to minus infinity"):
        model.fit(data, Y)
    with pytest.warns(sr.UnstableEstimateWarning, match="no finite estimate"):
        model.cumulative_incidence_interval(NEW, 1)
    assert model.set_params(ridge=1).fit(data, Y).summary().std_error.notna().all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time_varying": "age"}, "time_varying has 'age'"),
        ({"time_varying_df": 2}, "not both"),
        ({"time_varying_df": 0, "time_varying_knots": None}, "time_varying_df must be a whole number"),
        ({"time_varying_knots": [1, 12, 60]}, "in the unit of y"),
    ],
)
def test_bad_options_are_refused_by_name(options, message):
    with pytest.raises(ValueError, match=message):
        varying(**options).fit(X, Y)


def test_other_models_and_those_of_earlier_releases_have_no_interval():
    with pytest.raises(ValueError, match="takes FineGrayRegression; got CauseSpecificCox"):
        sr.cumulative_incidence_interval(sr.CauseSpecificCox().fit(X, Y), X, 1)
    model = sr.FineGrayRegression().fit(X, Y)
    wanted = sr.schoenfeld_test(model, X, Y).statistic
    del model._fit, model.time_varying, model.time_varying_, model.reference_time_
    model = pickle.loads(pickle.dumps(model))
    assert sr.schoenfeld_test(model, X, Y).statistic == wanted
    with pytest.raises(ValueError, match="earlier release"):
        model.cumulative_incidence_interval(NEW, 1)
