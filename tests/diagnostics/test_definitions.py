"""The diagnostics against loops over the risk sets, and what must not change them."""

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from sksurvrel import (
    AndersenRegression,
    BoostedExcessRegression,
    CauseSpecificCox,
    CoxRegression,
    DataWarning,
    EMExcessRegression,
    EsteveRegression,
    FineGrayRegression,
    Formula,
    HakulinenTenkanenRegression,
    NetSurvival,
    PoissonExcessRegression,
    RoystonParmarRegression,
    SplineExcessRegression,
    TransformedTimeRegression,
    brownian_bridge_test,
    martingale_residuals,
    schoenfeld_residuals,
    schoenfeld_test,
)
from sksurvrel.datasets import load_mgus
from tests.helpers import attach, constant_table, design, outcome, random_cohort

BREAKS = [0, 2, 5]
MODELS = [
    CoxRegression(),
    AndersenRegression(),
    TransformedTimeRegression(),
    EsteveRegression(BREAKS),
    PoissonExcessRegression(BREAKS),
    HakulinenTenkanenRegression(BREAKS),
    EMExcessRegression(),
    SplineExcessRegression(df=2, alpha=0),
    RoystonParmarRegression(df=2),
]
EVERY_MODEL = pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
TESTS = pytest.mark.parametrize("test", [schoenfeld_test, brownian_bridge_test])


def cohort(n=120, *, ties=False, **options):
    raw, y, weight, entry = random_cohort(1, n, ties=ties)
    return design(raw, ["x", "age"], **options), y, {"sample_weight": weight, "entry": entry}


def risk_sets(model, X, y, sample_weight, entry):
    """At each time of death: who dies, who is at risk, and everyone's population and excess hazard."""
    for time in np.unique(y["time"][y["event"] & (y["time"] <= getattr(model, "breaks_", [np.inf])[-1])]):
        at_risk = sample_weight * (y["time"] >= time) * ((entry < time) | (entry == 0))
        population = X.expected_hazard.array.hazard(time)
        if isinstance(model, AndersenRegression):
            population, excess = 0, population * np.exp(X[["x", "age"]].to_numpy() @ model.coef_)
        else:
            excess = model.predict_excess_hazard(X, time)[:, 0]
        yield time, y["event"] & (y["time"] == time), at_risk, population, excess


@pytest.mark.parametrize("ties", [False, True])
@pytest.mark.parametrize("model", [AndersenRegression("breslow"), MODELS[3], MODELS[6], MODELS[7]])
def test_residuals_and_bridges_are_the_obvious_ones(model, ties):
    X, y, given = cohort(60, ties=ties)
    model, weight = clone(model).fit(X, y, **given), given["sample_weight"]
    columns = X[["x", "age"]].to_numpy() @ np.column_stack([np.eye(2), model.coef_])
    residuals, standardised, deaths = [], [], []
    for _, dead, at_risk, population, excess in risk_sets(model, X, y, **given):
        hazard = at_risk * (population + excess)
        deviation = columns - np.average(columns, axis=0, weights=hazard)
        residuals.extend(deviation[dead, :2])
        deaths.append(weight[dead].sum() * (np.count_nonzero(hazard) > 1))
        spread = np.sqrt(np.average(deviation**2, axis=0, weights=hazard))
        standardised.append(weight[dead] @ deviation[dead] / spread / np.sqrt(deaths[-1]) if deaths[-1] else [0] * 3)
    share = np.array(deaths)[:, None] / sum(deaths)
    motion = np.cumsum(standardised * np.sqrt(share), axis=0)
    np.testing.assert_allclose(schoenfeld_residuals(model, X, y, **given), residuals, atol=1e-9)
    paths = brownian_bridge_test(model, X, y, **given).paths
    np.testing.assert_allclose(paths, motion - share.cumsum(axis=0) * motion[-1], atol=1e-9)


def test_the_additive_test_is_the_obvious_efficient_score_test():
    """With one interval the baseline is constant within each stretch, and so the two agree exactly."""
    X, y, given = cohort()
    model, weight, entry = EsteveRegression([0, 6]).fit(X, y, **given), *given.values()
    sets, score, information, before = list(risk_sets(model, X, y, **given)), 0, 0, 0
    for time, dead, at_risk, population, excess in sets:
        share, until = excess / (population + excess), 6 if time == sets[-1][0] else time
        columns = np.kron([1, time], X[["x", "age"]].to_numpy())
        deviation = columns - np.average(columns, axis=0, weights=at_risk * share * excess)
        years = weight @ (np.clip(y["time"], before, until) - np.clip(entry, before, until)) / at_risk.sum()
        score += share * (weight * dead - at_risk * population * years) @ deviation
        scale = weight[dead].sum() / (at_risk @ (population + excess))
        information += scale * (deviation.T * at_risk * share * excess) @ deviation
        before = time

    def statistic(*kept):
        return score[list(kept)] @ np.linalg.solve(information[np.ix_(kept, kept)], score[list(kept)])

    wanted = np.array([statistic(0, 1, 2), statistic(0, 1, 3), statistic(0, 1, 2, 3)]) - statistic(0, 1)
    np.testing.assert_allclose(schoenfeld_test(model, X, y, "identity", **given).table.statistic, wanted, rtol=1e-8)


@TESTS
def test_without_population_deaths_the_additive_diagnostics_are_those_of_cox(test):
    X, y, given = cohort(ties=True, table=constant_table(0.0))
    cox, em = (
        test(model.fit(X, y, **given), X, y, **given) for model in (CoxRegression("breslow"), EMExcessRegression())
    )
    pd.testing.assert_frame_equal(em.table, cox.table, rtol=1e-6)


def test_transformed_time_is_checked_on_its_own_clock():
    X, y, _ = cohort()
    transformed = outcome(y["event"], 1 - X.expected_hazard.array.survival(y["time"]))
    for transform in ("km", "rank", "identity"):
        ours = schoenfeld_test(TransformedTimeRegression().fit(X, y), X, y, transform)
        cox = schoenfeld_test(CoxRegression().fit(X, transformed), X, transformed, transform)
        pd.testing.assert_frame_equal(ours.table, cox.table)
        pd.testing.assert_frame_equal(ours.scaled_residuals, cox.scaled_residuals)


@EVERY_MODEL
def test_weights_are_repeated_rows_in_any_order(model):
    X, y, given = cohort()
    weight = given["sample_weight"] - 1
    rows = np.random.default_rng(0).permutation(np.repeat(np.arange(len(y)), weight))
    model = clone(model).fit(X, y, weight)
    with pytest.warns(DataWarning, match="other weights"):
        schoenfeld_test(model, X[weight > 0], y[weight > 0])
    for test in (schoenfeld_test, brownian_bridge_test):
        weighted, repeated = test(model, X, y, sample_weight=weight), test(model, X.iloc[rows], y[rows])
        pd.testing.assert_frame_equal(weighted.table, repeated.table, rtol=1e-7)
    residuals = martingale_residuals(model, X, y, sample_weight=weight)
    assert list(residuals.isna()) == list(weight == 0)
    pd.testing.assert_series_equal(residuals.iloc[rows], martingale_residuals(model, X.iloc[rows], y[rows]))


@EVERY_MODEL
def test_units_change_nothing(model):
    X, y, _ = cohort()
    other = cohort(time_unit="months")[0].assign(x=X.x * 1e-6, age=X.age + 2000)
    months, in_months = outcome(y["event"], y["time"] * 12), clone(model)
    if "breaks" in model.get_params():
        in_months.set_params(breaks=np.multiply(BREAKS, 12))
    model, in_months = clone(model).fit(X, y), in_months.fit(other, months)
    for test in (schoenfeld_test, brownian_bridge_test):
        np.testing.assert_allclose(test(in_months, other, months).table.p_value, test(model, X, y).table.p_value, 1e-5)


@pytest.mark.parametrize(
    "model",
    [
        AndersenRegression("breslow"),
        MODELS[3],
        MODELS[6],
        SplineExcessRegression(df=2, time_varying="x"),
        MODELS[8],
        BoostedExcessRegression(BREAKS, random_state=0),
    ],
)
def test_martingale_residuals_are_deaths_less_predicted_hazard(model):
    X, y, given = cohort(60)
    model, entry = clone(model).fit(X, y, **given), given["entry"]
    end = getattr(model, "breaks_", [6])[-1]

    def cumulative(times):
        times = np.minimum(times, end)
        if isinstance(model, AndersenRegression):
            return np.array(
                [curve(t) for curve, t in zip(model.predict_cumulative_hazard_function(X), times, strict=True)]
            )
        return X.expected_hazard.array.cumulative_hazard(times) - np.log(np.diag(model.predict_net_survival(X, times)))

    wanted = (y["event"] & (y["time"] <= end)) - cumulative(y["time"]) + cumulative(entry)
    np.testing.assert_allclose(martingale_residuals(model, X, y, **given), wanted, atol=1e-9)


def test_a_search_is_unwrapped_and_the_result_holds_what_a_plot_needs(colorectal, expected):
    X, y = (part[::5] for part in colorectal)
    pipeline = make_pipeline(expected, Formula("stage"), EsteveRegression())
    search = GridSearchCV(pipeline, {"formula__formula": ["stage + ns(age, df=2) + site"]}, cv=2).fit(X, y)
    test, bridge = schoenfeld_test(search, X, y, np.sqrt), brownian_bridge_test(search, X, y)
    assert test.table.df.to_dict() == {"stage": 3, "ns(age, df=2)": 2, "site[rectum]": 1, "global": 6}
    pd.testing.assert_frame_equal(test.scaled_residuals, schoenfeld_residuals(search, X, y, scaled=True))
    np.testing.assert_array_equal(test.times, np.sort(y["time"][y["event"]]))
    np.testing.assert_array_equal(test.transformed_times, np.sqrt(test.times))
    np.testing.assert_allclose(test.scaled_residuals.mean(), test.coef, atol=0.15)
    np.testing.assert_allclose(bridge.paths.abs().max(), bridge.table.statistic)
    assert (bridge.share_of_deaths[-1], *bridge.paths.iloc[-1]) == (1, *[0] * 7)
    assert "(sqrt)" in repr(test)
    assert martingale_residuals(search, X, y).index.equals(X.index)


def test_fine_gray_has_residuals_for_its_own_data_in_any_order():
    X, y = load_mgus(competing_risks=True)
    X, weight = X[["age"]], 1 + np.arange(len(y)) % 3
    model = FineGrayRegression().fit(X, y, weight)
    residuals = schoenfeld_residuals(model, X, y, sample_weight=weight)
    dead = y["cause"] == 1
    weights = weight[dead][np.argsort(y["time"][dead], kind="stable")]
    pd.testing.assert_frame_equal(residuals.mul(weights, axis=0), model.schoenfeld_residuals_)
    backwards = schoenfeld_residuals(model, X[::-1], y[::-1], sample_weight=weight[::-1])
    np.testing.assert_allclose(np.sort(backwards.age), np.sort(residuals.age))
    scaled = schoenfeld_residuals(model, X, y, scaled=True, sample_weight=weight)
    assert np.average(scaled.age, weights=weights) == pytest.approx(model.coef_[0])
    with pytest.raises(ValueError, match="these weights"):
        schoenfeld_residuals(model, X, y)
    with pytest.raises(ValueError, match="these covariates"):
        schoenfeld_residuals(model, X**2, y, sample_weight=weight)


@TESTS
@pytest.mark.parametrize(
    ("model", "columns", "message"),
    [
        (FineGrayRegression(time_varying="x"), ["x"], "lets 'x' vary"),
        (CauseSpecificCox(), ["x"], "each cause"),
        (BoostedExcessRegression(random_state=0), ["x"], "does not apply to BoostedExcessRegression"),
        (NetSurvival(), [], "does not apply to NetSurvival"),
        (SplineExcessRegression(df=2, time_varying="x"), ["x"], "lets 'x' vary"),
        (CoxRegression(), [], "no covariates"),
        (CoxRegression(), ["global"], "Rename"),
    ],
)
def test_models_that_cannot_be_tested(test, model, columns, message):
    raw, y, _, _ = random_cohort(1, 120)
    X = attach(raw.assign(**{"global": raw.x}))[[*columns, "expected_hazard"]]
    with pytest.raises(NotFittedError):
        test(clone(model), X, y)
    with pytest.raises(ValueError, match=message):
        test(clone(model).fit(X, y), X, y)


def test_data_that_cannot_be_tested():
    X, y, _ = cohort(ties=True)
    model = CoxRegression().fit(X, y)
    for transform, message in [
        ("log", "time 0"),
        ("sqrt", "must be one of"),
        (np.ones_like, "same value"),
        (np.sum, "one finite number"),
    ]:
        with pytest.raises(ValueError, match=message):
            schoenfeld_test(model, X, y, transform)
    with pytest.raises(ValueError, match="at one time"):
        brownian_bridge_test(model, X, outcome(y["time"] == 1, y["time"]))
    with pytest.raises(ValueError, match="no deaths"):
        schoenfeld_test(EsteveRegression(BREAKS).fit(X, y), X, outcome(y["time"] > 5, y["time"]))
    with pytest.raises(ValueError, match="order"):
        schoenfeld_test(model, X.iloc[:, ::-1], y)
    with pytest.raises(ValueError, match="does not apply"):
        martingale_residuals(FineGrayRegression().fit(X, y), X, y)
    with pytest.warns(ConvergenceWarning):
        model.fit(spared := X.assign(x=~y["event"]), y)
    with pytest.raises(ValueError, match="'x' has no finite estimate"):
        schoenfeld_test(model, spared, y)
    X = X.assign(ward=np.arange(len(y)) // 2)
    with pytest.warns(DataWarning, match="ignores cluster"):
        schoenfeld_test(CoxRegression(cluster="ward").fit(X, y), X, y)


@TESTS
def test_a_column_that_never_varies_in_a_risk_set_has_no_test(test):
    X, y, _ = cohort()
    X = X.assign(group=X.x > 0, copy=X.x > 0)
    table = test(CoxRegression(strata="group", alpha=1).fit(X, y), X, y).table
    assert list(table.index[table.p_value.isna()]) == ["copy"]
