"""What every public model promises. A new estimator is tested here as soon as it is exported."""

import inspect
import pickle
import re
from functools import cache

import numpy as np
import pandas as pd
import pytest
import sklearn
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.inspection import permutation_importance
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import get_tags
from sksurv import metrics
from sksurv.functions import StepFunction
from sksurv.preprocessing import OneHotEncoder

import sksurvrel
from sksurvrel import DataWarning, ExpectedHazard, Formula, OutsideTableWarning
from sksurvrel.datasets import load_ratetable, make_relative_survival
from tests.estimators import EXEMPT, MODELS, PUBLIC, build, outcome_for, takes
from tests.helpers import YEAR, attach, design, outcome

COLUMNS = ["group", "x0"]
TIMES = np.array([0.5, 2, 4])


def simulate(seed=0):
    X, y = make_relative_survival(600, coef=(0.3, 0.8), max_follow_up=5, age_range=(40, 80), random_state=seed)
    return X.assign(group=(X.x1 > 0).astype(float)), y


def extras(y, seed=0):
    rng = np.random.default_rng(seed)
    return {
        "sample_weight": rng.integers(0, 4, len(y)),
        "entry": y["time"] * rng.random(len(y)) * (rng.random(len(y)) < 0.3),
    }


RAW, Y = simulate()
X = design(RAW, COLUMNS)


def each(condition=lambda model: True):
    models = [model for model in map(build, MODELS) if condition(model)]
    return pytest.mark.parametrize("model", models, ids=lambda model: type(model).__name__)


@pytest.fixture(autouse=True)
def suit_the_model(request, monkeypatch):
    model = getattr(getattr(request.node, "callspec", None), "params", {}).get("model")
    if reason := EXEMPT.get(type(model).__name__, {}).get(request.node.originalname):
        pytest.skip(reason)
    monkeypatch.setitem(globals(), "Y", outcome_for(model, Y))


def having(method):
    return each(lambda model: hasattr(model, method))


def needs_hazard(model):
    return _refuses_plain_columns(type(model))


@cache
def _refuses_plain_columns(cls):
    try:
        build(cls).fit(X[COLUMNS], Y)
    except ValueError:
        return True
    return False


def pipeline(model):
    return make_pipeline(ExpectedHazard(load_ratetable("slovenia")), Formula("group + x0"), clone(model))


def results(model, data, unit=1):
    """The numbers that a fitted model gives, with times in years."""
    curve = "by" in model.get_params() or isinstance(model, sksurvrel.AalenExcessRegression)
    table = model.summary(TIMES * unit).drop(columns="time") if curve else model.summary()
    found = [table.select_dtypes("number"), model.predict(data), getattr(model, "log_likelihood_", 0)]
    for method in ("predict_net_survival", "predict_excess_hazard", "predict_crude_mortality"):
        found += [getattr(model, method)(data, TIMES * unit)] if hasattr(model, method) else []
    return np.concatenate([np.ravel(part) for part in found])


@pytest.mark.parametrize("cls", PUBLIC)
def test_parameters_are_documented(cls):
    section = re.search(r"Parameters\n-+\n(.*?)\n\n", inspect.cleandoc(cls.__doc__) + "\n\n", re.DOTALL)[1]
    documented = [name for line in re.findall(r"(?m)^(\w[\w, ]*?)(?: :|$)", section) for name in line.split(", ")]
    assert sorted(documented) == sorted(build(cls).get_params(deep=False))
    assert ">>>" in cls.__doc__


@each()
def test_tags_and_unfitted_use(model):
    assert get_tags(model).target_tags.required
    for call in (lambda: clone(model).predict(X), clone(model).summary):
        with pytest.raises(NotFittedError):
            call()


@each()
def test_pickles_and_clones_give_the_same_numbers(model):
    fitted = clone(model).fit(X, Y)
    np.testing.assert_array_equal(results(pickle.loads(pickle.dumps(fitted)), X), results(fitted, X))
    np.testing.assert_array_equal(results(clone(fitted).fit(X, Y), X), results(fitted, X))


@each()
def test_the_callers_data_is_neither_changed_nor_kept(model):
    raw, y = simulate()[0], Y.copy()
    options = {name: value for name, value in extras(y).items() if takes(model, name)}
    before = pickle.dumps((y, options))
    fitted = pipeline(model).fit(raw, y, **{f"{type(model).__name__.lower()}__{k}": v for k, v in options.items()})
    wanted = results(fitted[-1], X)
    assert raw.equals(RAW)
    assert pickle.dumps((y, options)) == before
    y["time"], raw.loc[:, "age"] = 1, 50.0
    for value in options.values():
        value[:] = 0
    np.testing.assert_array_equal(results(fitted[-1], X), wanted)


@each()
@settings(max_examples=5)
@given(seed=st.integers(0, 1000))
def test_row_order_changes_nothing(model, seed):
    options = {name: value for name, value in extras(Y, seed).items() if takes(model, name)}
    order = np.random.default_rng(seed).permutation(len(Y))
    shuffled = clone(model).fit(X.iloc[order], Y[order], **{name: value[order] for name, value in options.items()})
    np.testing.assert_allclose(results(shuffled, X), results(clone(model).fit(X, Y, **options), X), rtol=1e-8)


@each(needs_hazard)
@pytest.mark.parametrize(("unit", "per_year"), [("months", 12), ("days", YEAR)])
def test_the_time_unit_changes_nothing(model, unit, per_year):
    # Whole months put deaths on the breaks and on the times asked for.
    months = np.ceil(Y["time"] * 12)
    in_years = clone(model).fit(X, outcome(Y["event"], months / 12))
    data = design(RAW, COLUMNS, time_unit=unit)
    in_unit = clone(model).fit(data, outcome(Y["event"], months * (per_year / 12)))
    np.testing.assert_allclose(results(in_unit, data, per_year), results(in_years, X), rtol=1e-8)
    with pytest.raises(ValueError, match="fitted with time_unit='years'"):
        in_years.predict(data)


@each(lambda model: takes(model, "sample_weight"))
@settings(max_examples=5)
@given(seed=st.integers(0, 1000))
def test_whole_weights_equal_repeated_rows(model, seed):
    weight = extras(Y, seed)["sample_weight"]
    rows = np.repeat(np.arange(len(Y)), weight)
    weighted, repeated = clone(model).fit(X, Y, sample_weight=weight), clone(model).fit(X.iloc[rows], Y[rows])
    np.testing.assert_allclose(results(weighted, X), results(repeated, X), rtol=1e-8)
    assert weighted.score(X, Y, sample_weight=weight) == pytest.approx(repeated.score(X.iloc[rows], Y[rows]))


@each()
def test_score_is_scikit_survivals_concordance(model):
    fitted = clone(model).fit(X, np.array(Y, dtype=[("dead", bool), ("years", float)]))
    wanted = metrics.concordance_index_censored(Y["event"], Y["time"], fitted.predict(X))[0]
    assert fitted.score(X, Y) == pytest.approx(wanted, abs=1e-12)
    assert wanted > 0.58


@each()
def test_cross_validation_in_parallel(model):
    serial = cross_val_score(pipeline(model), RAW, Y, cv=3, error_score="raise")
    grid = {"formula__formula": ["group + x0", "group"]}
    search = GridSearchCV(pipeline(model), grid, cv=3, n_jobs=2, error_score="raise").fit(RAW, Y)
    assert search.cv_results_["mean_test_score"][0] == pytest.approx(serial.mean())
    np.testing.assert_allclose(cross_val_score(model, X, Y, cv=3, n_jobs=2, error_score="raise"), serial)


@each()
def test_metadata_routing(model):
    options = {name: value for name, value in extras(Y).items() if takes(model, name)}
    wanted = []
    for train, test in KFold(3).split(Y):
        fitted = clone(model).fit(X.iloc[train], Y[train], **{name: value[train] for name, value in options.items()})
        weight = options["sample_weight"][test] if "sample_weight" in options else None
        wanted.append(fitted.score(X.iloc[test], Y[test], sample_weight=weight))
    with sklearn.config_context(enable_metadata_routing=True):
        routed = pipeline(
            clone(model).set_fit_request(**dict.fromkeys(options, True)).set_score_request(sample_weight=True)
        )
        np.testing.assert_allclose(cross_val_score(routed, RAW, Y, cv=3, params=options, error_score="raise"), wanted)
        assert GridSearchCV(routed, {}, cv=3).fit(RAW, Y, **options).best_score_ == pytest.approx(np.mean(wanted))
        assert pipeline(model).fit(RAW, Y).score(RAW, Y) == clone(model).fit(X, Y).score(X, Y)


@each()
@pytest.mark.parametrize("output", ["default", "pandas"])
@pytest.mark.parametrize("attach_inside", [False, True])
def test_column_transformer(model, output, attach_inside):
    expected = ExpectedHazard(load_ratetable("slovenia"), keep_columns=not attach_inside)
    hazard = (expected, ["age", "sex", "diagnosis_date"]) if attach_inside else ("passthrough", ["expected_hazard"])
    columns = ColumnTransformer([("scale", StandardScaler(), COLUMNS), ("keep", *hazard)]).set_output(transform=output)
    fitted = make_pipeline(*[expected] * (not attach_inside), columns, clone(model)).fit(RAW, Y)
    plain = clone(model).fit(X, Y)
    assert fitted.score(RAW, Y) == pytest.approx(plain.score(X, Y))
    if hasattr(model, "predict_net_survival"):
        np.testing.assert_allclose(
            sksurvrel.predict_net_survival(fitted, RAW, TIMES), plain.predict_net_survival(X, TIMES)
        )


@each()
def test_scikit_survivals_encoder(model):
    encoded = make_pipeline(OneHotEncoder(), clone(model)).fit(data := X.astype({"group": "category"}), Y)
    assert encoded.score(data, Y) == pytest.approx(clone(model).fit(X, Y).score(X, Y))


@each()
def test_permutation_importance(model):
    for fitted, data in [(pipeline(model).fit(RAW, Y), RAW), (clone(model).fit(X, Y), X)]:
        importance = permutation_importance(fitted, data, Y, n_repeats=2, random_state=0).importances_mean
        assert data.columns[importance.argmax()] == "group"


@each()
@pytest.mark.parametrize(
    ("wrapper", "options", "chance"),
    [
        (metrics.as_concordance_index_ipcw_scorer, {"tau": 4}, 0.55),
        (metrics.as_cumulative_dynamic_auc_scorer, {"times": TIMES}, 0.55),
        (metrics.as_integrated_brier_score_scorer, {"times": TIMES}, -0.21),
    ],
)
def test_scikit_survivals_scoring_wrappers(model, wrapper, options, chance):
    if wrapper is metrics.as_integrated_brier_score_scorer and not hasattr(model, "predict_survival_function"):
        pytest.skip("the Brier score needs a survival function")
    assert cross_val_score(wrapper(pipeline(model), **options), RAW, Y, cv=3, error_score="raise").mean() > chance


@having("predict_survival_function")
def test_step_functions_are_all_cause(model):
    fitted = clone(model).fit(X, Y)
    times, survival = fitted.unique_times_, fitted.predict_survival_function(X, return_array=True)
    np.testing.assert_array_equal(times, np.unique(Y["time"]))
    np.testing.assert_allclose(np.exp(-fitted.predict_cumulative_hazard_function(X, return_array=True)), survival)
    if hasattr(model, "predict_net_survival"):
        expected = np.column_stack([X["expected_hazard"].array.survival(t) for t in times[::50]])
        np.testing.assert_allclose(survival[:, ::50], fitted.predict_net_survival(X, times[::50]) * expected)
    if hasattr(model, "predict_crude_mortality"):
        dead = sum(fitted.predict_crude_mortality(X, times[::50], cause=cause) for cause in ("disease", "population"))
        np.testing.assert_allclose(survival[:, ::50] + dead, 1)

    functions = fitted.predict_survival_function(X)
    fitted.fit(X[:300], Y[:300])
    for row in (0, 599, 3):
        for function in functions[row], pickle.loads(pickle.dumps(functions[row])):
            assert isinstance(function, StepFunction)
            assert (function.x[0], function(0)) == (0, 1)
            np.testing.assert_allclose(function(times), survival[row])
            np.testing.assert_allclose(function(TIMES), StepFunction(function.x, function.y)(TIMES))
    with pytest.raises(ValueError, match="must be within"):
        functions[0](5.1)


@each()
@pytest.mark.parametrize("name", ["predict_net_survival", "predict_excess_hazard", "predict_crude_mortality"])
def test_top_level_predictions_see_through_wrappers(model, name):
    fitted, predict = pipeline(model).fit(RAW, Y), getattr(sksurvrel, name)
    if not hasattr(model, name):
        with pytest.raises(ValueError, match=f"has no {name}"):
            predict(fitted, RAW, TIMES)
        return
    wanted = getattr(fitted[-1], name)(X, TIMES)
    assert wanted.shape == (len(X), len(TIMES))
    search = GridSearchCV(pipeline(model), {}, cv=2)
    with pytest.raises(NotFittedError):
        predict(search, RAW, TIMES)
    for wrapped in (
        fitted,
        FrozenEstimator(fitted),
        search.fit(RAW, Y),
        Pipeline([("nothing", "passthrough"), ("inner", fitted)]),
        metrics.as_concordance_index_ipcw_scorer(pipeline(model)).fit(RAW, Y),
    ):
        np.testing.assert_allclose(predict(wrapped, RAW, TIMES), wanted)
    np.testing.assert_allclose(predict(fitted[-1], X, 2), wanted[:, [1]])


@each(needs_hazard)
def test_none_or_two_hazards_say_how_to_mend_the_pipeline(model):
    with pytest.raises(ValueError, match=r"make_pipeline\(ExpectedHazard"):
        clone(model).fit(X[COLUMNS], Y)
    with pytest.raises(ValueError, match="has 2: 'expected_hazard', 'again'"):
        clone(model).fit(X.assign(again=X["expected_hazard"]), Y)


@each(needs_hazard)
def test_follow_up_in_the_wrong_unit(model):
    with pytest.raises(ValueError, match="read as years, takes patients past age 120.*time_unit="):
        clone(model).fit(X, outcome(Y["event"], Y["time"] * 12))
    with pytest.warns(DataWarning, match="read as days"):
        clone(model).fit(design(RAW, COLUMNS, time_unit="days"), Y)


@each(needs_hazard)
def test_follow_up_outside_the_table_warns_once_or_is_refused(model):
    late = RAW.assign(diagnosis_date=RAW.diagnosis_date + pd.DateOffset(years=40))
    with pytest.warns(OutsideTableWarning, match=r"100\.0% of the person-time") as caught:
        pipeline(model).fit(late, Y)
    assert len(caught) == 1
    with pytest.raises(ValueError, match="outside the rate table"):
        clone(model).fit(attach(RAW.assign(diagnosis_date=2019), outside="raise")[list(X)], Y)


def spoiled(values, value):
    values = np.array(values, dtype=float)
    values[7] = value
    return values


def y_of(event, time):
    return np.rec.fromarrays([event, time], names="status,years")


@each()
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"y": y_of(Y["event"], spoiled(Y["time"], -1))}, r"'years' of y is negative in 1 of 600 rows \(row 7: -1\)"),
        ({"y": y_of(Y["event"], spoiled(Y["time"], np.nan))}, "'years' of y has missing values.*row 7"),
        ({"y": y_of(Y["event"], spoiled(Y["time"], np.inf))}, "'years' of y is infinite"),
        ({"y": y_of(spoiled(Y["event"], 0.5), Y["time"])}, "'status' of y.*row 7"),
        ({"y": y_of(Y["time"], Y["event"])}, "wrong order"),
        ({"y": Y["time"]}, "structured array"),
        ({"y": Y[1:]}, "each of the 600 rows"),
        ({"sample_weight": spoiled(np.ones(600), -1)}, "sample_weight is negative.*row 7"),
        ({"sample_weight": np.zeros(600)}, "sample_weight is zero"),
        ({"entry": spoiled(np.zeros(600), Y["time"][7])}, "entry is not before the time.*row 7"),
        ({"entry": spoiled(np.zeros(600), np.nan)}, "entry has missing values"),
    ],
)
def test_bad_outcomes_are_refused_by_name(model, arguments, message):
    if not all(takes(model, name) for name in arguments):
        pytest.skip("the method has no meaning for this argument")
    with pytest.raises(ValueError, match=message):
        clone(model).fit(X, **{"y": Y} | arguments)


@each()
def test_other_columns_than_in_fit_are_refused(model):
    with pytest.raises(ValueError, match="feature names"):
        clone(model).fit(X, Y).predict(X[["x0", "group", "expected_hazard"]])


@each()
def test_an_array_after_a_frame_is_read_by_position(model):
    fitted = pipeline(model).fit(RAW, Y)
    with pytest.warns(UserWarning, match="valid feature names"):
        np.testing.assert_allclose(fitted[-1].predict(X.to_numpy()), fitted.predict(RAW))
