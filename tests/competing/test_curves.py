import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sksurv.nonparametric import kaplan_meier_estimator

from sksurvrel import ConditionalProbability, CumulativeIncidence, UnstableEstimateWarning, competing_risks_outcome
from sksurvrel._core.outcome import survival_array
from tests.competing.cohorts import MGUS, MGUS_X, MGUS_Y, PEER, STOMACH, STOMACH_Y, TIED, TIED_Y, constant_hazards

CURVES = [CumulativeIncidence, ConditionalProbability]


def nothing(y):
    return np.zeros((len(y), 1))


def test_stomach_cancer():
    incidence, conditional = (cls().fit(STOMACH, STOMACH_Y).summary(11)["estimate"] for cls in CURVES)
    np.testing.assert_allclose(incidence, [0.527462, 0.267425], atol=1e-6)
    np.testing.assert_allclose(conditional, [0.72, 0.57], atol=0.005)


def test_mgus():
    table = CumulativeIncidence().fit(MGUS_X, MGUS_Y).summary(np.array(MGUS["times"]) / 12)
    assert list(table) == ["cause", "time", "n_risk", "estimate", "std_error", "lower", "upper"]
    np.testing.assert_allclose(table["estimate"], np.ravel(MGUS["incidence"]), rtol=1e-9)
    np.testing.assert_allclose(table["std_error"] ** 2, np.ravel(MGUS["incidence_variance"]), rtol=1e-9)


def test_three_causes_by_group_equal_cuminc():
    table = CumulativeIncidence("group").fit(TIED, TIED_Y).summary(PEER["times"]).sort_values("cause", kind="stable")
    np.testing.assert_allclose(table["estimate"], np.ravel(PEER["incidence"]), atol=1e-12)
    np.testing.assert_allclose(table["std_error"] ** 2, np.ravel(PEER["variance"]), atol=1e-12)


def test_delayed_entry_equals_survfit():
    table = CumulativeIncidence().fit(TIED, TIED_Y, entry=TIED["entry"]).summary(PEER["times"])
    np.testing.assert_allclose(table["estimate"], np.ravel(PEER["delayed"][1:]), atol=1e-12)


@given(st.integers(0, 10**6), st.sampled_from([2, 6, 1000]), st.sampled_from(["log-log", "log", "plain"]))
def test_identities_and_bounds(seed, n_times, conf_type):
    rng = np.random.default_rng(seed)
    cause, time = np.append([1, 2, 3], rng.integers(0, 4, 12)), rng.integers(0, n_times, 15)
    y = survival_array(cause, time)
    times, survival = kaplan_meier_estimator(cause > 0, time)
    table = CumulativeIncidence(conf_type=conf_type).fit(nothing(y), y).summary(times, kaplan_meier=True)
    incidence, naive = (table[name].to_numpy().reshape(3, -1) for name in ("estimate", "one_minus_kaplan_meier"))
    np.testing.assert_allclose(incidence.sum(axis=0) + survival, 1)
    np.testing.assert_allclose(naive[1], 1 - kaplan_meier_estimator(cause == 2, time)[1], atol=1e-14)
    assert (naive >= incidence - 1e-14).all()
    conditional = ConditionalProbability(conf_type=conf_type).fit(nothing(y), y).summary(times)
    np.testing.assert_allclose(conditional["estimate"], np.ravel(incidence / (incidence + survival)))
    for result in table, conditional:
        assert result.eval("0 <= lower <= estimate <= upper <= 1").all()


def test_the_conditional_variance_term_by_term():
    cause, time = STOMACH_Y["cause"], STOMACH_Y["time"]
    survival, own, others, total, wanted = 1, 0, 0, 0, []
    for now in np.unique(time)[:-1]:
        n, d, other = (time >= now).sum(), *(((time == now) & (cause == each)).sum() for each in (1, 2))
        own, others = own + survival * d / n, others + survival * other / n
        total += (d * (1 - others) ** 2 + other * own**2) / (n * (n - 1))
        wanted.append(survival**2 * total / (1 - others) ** 4)
        survival *= 1 - (d + other) / n
    table = ConditionalProbability().fit(STOMACH, STOMACH_Y).summary(np.unique(time)[:-1])
    np.testing.assert_allclose(table.query("cause == 1")["std_error"] ** 2, wanted)


def test_greenwoods_conditional_variance_is_the_delta_method_and_pepes_warns_of_ties():
    y = survival_array([1, 2, 0] * 3, np.repeat([0, 1, 2], 3))
    counts, times = np.array([90, 60, 20, 50, 40, 10, 30, 10, 60]), [0, 0.5, 1, 1.5, 2]

    def table(weight, variance="greenwood"):
        return ConditionalProbability(variance=variance).fit(nothing(y), y, weight).summary(times)

    slopes = np.array([table(counts + 1e-5 * row)["estimate"] - table(counts)["estimate"] for row in np.eye(9)]) / 1e-5
    np.testing.assert_allclose(table(counts)["std_error"] ** 2, counts @ slopes**2, rtol=1e-5)
    with pytest.warns(UnstableEstimateWarning, match='variance="greenwood"'):
        table(counts, "pepe")
    with pytest.raises(ValueError, match="variance must be one of"):
        table(counts, "aalen")


@pytest.mark.parametrize("cls", CURVES)
def test_intervals_cover_under_delayed_entry(cls):
    rng, replicates = np.random.default_rng(0), 500
    X = pd.DataFrame({"replicate": np.arange(replicates * 200) % replicates})
    y, entry = constant_hazards(rng, np.full(len(X), 0.3), 0.2), np.maximum(rng.uniform(-1, 1, len(X)), 0)
    seen = entry < y["time"]
    table = cls("replicate").fit(X[seen], y[seen], entry=entry[seen]).summary(2).query("cause == 1")
    truth = 0.6 * (1 - np.exp(-1))
    truth /= 1 if cls is CumulativeIncidence else truth + np.exp(-1)
    assert table.eval(f"lower < {truth} < upper").mean() == pytest.approx(0.95, abs=0.025)
    assert table["std_error"].mean() == pytest.approx(table["estimate"].std(), rel=0.08)


def test_a_group_or_a_fold_without_a_cause():
    X = pd.DataFrame({"ward": ["a", "a", "b", "b"]})
    y = competing_risks_outcome(["cancer", "alive", "other", "other"], [1, 3, 1, 2], censored="alive")
    model = CumulativeIncidence("ward", cause="other").fit(X, y)
    table = model.summary([2, 3])
    assert table["cause"].tolist() == ["cancer", "cancer", "other", "other"] * 2
    np.testing.assert_array_equal(table["estimate"], [0.5, 0.5, 0, 0, 0, np.nan, 1, np.nan])
    assert model.predict_cumulative_incidence(X, 1)[:, 0].tolist() == [0, 0, 0.5, 0.5]
    assert model.predict_cumulative_incidence(X, 1, cause=1)[:, 0].tolist() == [0.5, 0.5, 0, 0]
    assert CumulativeIncidence().fit(X[2:], y[2:]).summary(1)["estimate"].tolist() == [0, 0.5]
    assert CumulativeIncidence().fit(X, survival_array([0] * 4, y["time"])).summary(1)["estimate"].tolist() == [0]

    conditional = ConditionalProbability("ward").fit(X, y)
    np.testing.assert_array_equal(
        conditional.predict_conditional_probability(X[1:3], [1, 2]), [[0.5, 0.5], [0, np.nan]]
    )
    assert conditional.score(X, y) > 0.5


@pytest.mark.parametrize("cls", CURVES)
def test_an_empty_risk_set_warns_and_a_taken_name_is_refused(cls):
    y = survival_array([1, 2, 1], [1, 2, 5])
    with pytest.warns(UnstableEstimateWarning, match="empty risk set"):
        cls().fit(nothing(y), y, entry=[0, 0, 3])
    with pytest.raises(ValueError, match="own column 'cause'"):
        cls("cause").fit(TIED, TIED_Y)
