import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.exceptions import ConvergenceWarning

from sksurvrel import BoostedExcessRegression, DataWarning, EsteveRegression, NetSurvival, metrics
from sksurvrel.datasets import make_relative_survival
from tests.helpers import YEAR, attach, constant_table, design, outcome, random_cohort

COLUMNS = ["x0", "x1", "x2"]
QUICK = BoostedExcessRegression([0, 1, 5], learning_rate=0.5, max_iter=20, early_stopping=False, random_state=0)


def simulate(n, log_ratio, seed=0):
    """Population deaths, and an excess hazard of 0.2 a year times the ratio."""
    X, y = make_relative_survival(n, coef=(0, 0, 0), baseline_rate=0, max_follow_up=5, random_state=seed)
    net_times = np.random.default_rng([seed, 1]).exponential(5 * np.exp(-log_ratio(X)))
    return design(X, COLUMNS), outcome(y["event"] | (net_times < y["time"]), np.minimum(y["time"], net_times))


def linear(X):
    return 0.5 * X.x0 - 0.4 * X.x1


def interacting(X):
    return 0.8 * X.x0 * X.x1 + 0.5 * X.x2


def test_a_saturated_model_is_esteves_for_each_group():
    raw, y, weight, entry = random_cohort(0, 600, ties=True)
    X, breaks = design(raw.assign(x=raw.x > 0), ["x"]), [0, 1, 2.5, 4]
    model = BoostedExcessRegression(breaks, learning_rate=1, max_iter=100, alpha=0, early_stopping=False)
    model.fit(X, y, weight, entry)
    total = 0
    for rows in (X.x, ~X.x):
        alone = X.loc[rows, ["expected_hazard"]]
        wanted = EsteveRegression(breaks).fit(alone, y[rows], weight[rows], entry[rows])
        total += wanted.log_likelihood_
        for method in ("predict_excess_hazard", "predict_net_survival", "predict_crude_mortality"):
            found = getattr(model, method)(X[rows], [0, 1, 3.3])
            np.testing.assert_allclose(found, getattr(wanted, method)(alone, [0, 1, 3.3]), rtol=1e-5, atol=1e-12)
    score = metrics.log_likelihood(model, X, y, tau=4, sample_weight=weight, entry=entry)
    assert score == pytest.approx(total / weight.sum())
    assert model.summary().training.iloc[-1] == pytest.approx(score)
    np.testing.assert_allclose(np.exp(-np.exp(model.predict(X))), model.predict_net_survival(X, 4)[:, 0])


def test_without_population_mortality_a_stage_is_the_poisson_booster():
    X, y = simulate(500, interacting)
    X = design(X[COLUMNS].round().assign(age=60), COLUMNS, constant_table(0))
    options = {"learning_rate": 0.2, "max_iter": 10, "max_depth": 2, "early_stopping": False}
    model = BoostedExcessRegression([0, 5], **options).fit(X, y)
    peer = HistGradientBoostingRegressor(loss="poisson", l2_regularization=30, min_samples_leaf=1, **options)
    peer.fit(X[COLUMNS], y["event"] / y["time"], sample_weight=y["time"])
    # Our baseline is then fitted again, so that the predicted deaths are those seen.
    wanted = peer.predict(X[COLUMNS])
    wanted *= y["event"].sum() / (wanted @ y["time"])
    np.testing.assert_allclose(model.predict_excess_hazard(X, 1)[:, 0], wanted, rtol=1e-4)


@pytest.mark.parametrize(("truth", "least_gain"), [(interacting, 0.04), (linear, -0.02)])
def test_against_the_linear_model_on_new_patients(truth, least_gain):
    training, new = simulate(2000, truth), simulate(3000, truth, 1)
    boosted = BoostedExcessRegression([0, 2, 5], random_state=0).fit(*training)
    gain = metrics.log_likelihood(boosted, *new) - metrics.log_likelihood(EsteveRegression().fit(*training), *new)
    assert gain > least_gain
    curve = boosted.summary()
    assert curve.validation.idxmax() == boosted.n_iter_ == curve.training.last_valid_index() == curve.index[-1] - 30
    assert curve.training.dropna().is_monotonic_increasing


def test_age_that_only_drives_population_mortality_is_not_learnt():
    X, y = make_relative_survival(8000, coef=(), age_range=(50, 90), max_follow_up=5, random_state=0)
    X = design(X, ["age"])
    hazard = clone(QUICK).fit(X, y).predict_excess_hazard(X, 3)[:, 0]
    np.testing.assert_allclose([hazard[X.age < 60].mean(), hazard[X.age > 80].mean()], 0.2, rtol=0.12)


def test_colorectal_mean_prediction_is_near_pohar_perme(colorectal):
    X, y = attach(colorectal[0]), colorectal[1]
    predicted = BoostedExcessRegression(random_state=0).fit(X, y).predict_net_survival(X, [1, 3, 5])
    np.testing.assert_allclose(predicted.mean(axis=0), NetSurvival().fit(X, y).summary([1, 3, 5]).estimate, atol=0.015)


def test_columns_of_every_type_carry_the_same_information():
    X, y = simulate(1500, lambda X: 1.0 * (X.x0 > 0))
    high = X.x0 > 0
    text = pd.Series(np.where(high, "b", "a"))
    forms = [
        high,
        text,
        text.astype(object).where(high, None),
        text.astype(pd.CategoricalDtype(["b", "unused", "a"])),
        text.astype(pd.CategoricalDtype(["b", "a"], ordered=True)),
        pd.Series(1.0, X.index).where(high),
        pd.Series(1, X.index, dtype="Int64").where(high),
        pd.Timestamp("2000-01-01") + pd.to_timedelta(high.astype(int), unit="D"),
    ]
    found = []
    for form in forms:
        data = pd.DataFrame({"column": form, "empty": np.nan, "expected_hazard": X.expected_hazard})
        model = clone(QUICK).fit(data, y)
        found.append(model.predict(data))
        np.testing.assert_array_equal(model.predict(data[high]), found[-1][high])
    np.testing.assert_allclose(found, [found[0]] * len(forms), rtol=1e-6)
    assert found[0][high].mean() - found[0][~high].mean() == pytest.approx(1, abs=0.2)


def test_many_labels_in_no_order():
    def site(X):
        return np.floor(X.x0 * 1000) % 30

    X, y = simulate(6000, lambda X: 1.0 * (site(X) % 3 == 0))
    data = X[["expected_hazard"]].assign(site=[f"C{code:.0f}" for code in site(X)])
    risk, high = clone(QUICK).fit(data, y).predict(data), site(X) % 3 == 0
    assert risk[high].min() > risk[~high].max() + 0.4


def test_new_labels_and_new_gaps_warn():
    X, y = simulate(200, linear)
    X["site"] = np.where(X.x1 > 0, "colon", "rectum")
    model = clone(QUICK).fit(X, y)
    with pytest.warns(DataWarning, match="'site' has labels that were not seen.*'anus'"):
        unseen = model.predict(X.assign(site="anus"))
    with pytest.warns(DataWarning, match="'site' has 200 missing values, but had none"):
        np.testing.assert_array_equal(model.predict(X.assign(site=None)), unseen)
    with pytest.warns(DataWarning, match="'x0' has type.*labels without an order"):
        clone(QUICK).fit(X.assign(x0=X.x0.round(1).astype(str)), y)
    with pytest.raises(ValueError, match="'x0' must hold numbers"):
        model.predict(X.assign(x0="high"))
    with pytest.raises(ValueError, match="says nothing about times 6"):
        model.predict_net_survival(X, 6)


def test_copies_of_a_patient_are_held_out_together():
    X, y = simulate(300, lambda X: 0 * X.x0)
    rows = np.tile(np.arange(300), 10)
    assert BoostedExcessRegression([0, 5], random_state=0).fit(X.iloc[rows], y[rows]).n_iter_ <= 10


def test_patients_who_look_alike_in_coarse_records_are_held_out_separately():
    rng = np.random.default_rng(0)
    stage = rng.integers(0, 4, 20_000)
    time = np.minimum(np.ceil(rng.exponential(20 / 2.0**stage) * 12) / 12, 5)
    X = design(pd.DataFrame({"age": 60, "stage": stage}), ["stage"], constant_table(0))
    for seed in range(3):
        model = BoostedExcessRegression([0, 5], learning_rate=0.3, random_state=seed).fit(X, outcome(time < 5, time))
        last = model.summary().loc[model.n_iter_]
        assert last.validation == pytest.approx(last.training, abs=0.06)
        wanted = np.bincount(stage, time < 5) / np.bincount(stage, time)
        np.testing.assert_allclose(model.predict_excess_hazard(X, 1)[:, 0], wanted[stage], rtol=0.05)


def test_survival_before_the_first_entry_is_said_to_be_extrapolated():
    X, y = simulate(300, linear)
    late = y["time"] > 0.5
    with pytest.warns(DataWarning, match="Nobody is at risk from 0 to 0.5"):
        clone(QUICK).fit(X[late], y[late], entry=np.full(late.sum(), 0.5))


def test_follow_up_cut_at_day_1826_counts_as_five_years():
    X, y = simulate(300, linear)
    model = clone(QUICK).set_params(breaks=None).fit(X, outcome(y["event"], np.minimum(y["time"], 1826 / YEAR)))
    np.testing.assert_allclose(model.predict_net_survival(X, 5), model.predict_net_survival(X, 1826 / YEAR), atol=1e-3)


def test_a_generator_seeds_it():
    X, y = simulate(500, linear)
    seeded = (clone(QUICK).set_params(max_features=0.5, random_state=np.random.default_rng(k)) for k in (0, 0, 1))
    first, same, other = (model.fit(X, y).predict(X) for model in seeded)
    assert np.array_equal(first, same)
    assert not np.array_equal(first, other)


def test_random_state():
    X, y = simulate(300, linear)
    first, again, other = (
        clone(QUICK).set_params(max_features=0.5, random_state=seed).fit(X, y).predict(X) for seed in (0, 0, 1)
    )
    np.testing.assert_array_equal(first, again)
    assert not np.allclose(first, other)


def test_stopping_at_max_iter_warns():
    with pytest.warns(ConvergenceWarning, match="still rising at max_iter=5"):
        assert BoostedExcessRegression(max_iter=5, random_state=0).fit(*simulate(500, linear)).n_iter_ == 5


def test_no_covariates_no_excess_and_deaths_at_time_zero():
    X, y = make_relative_survival(2000, baseline_rate=0, max_follow_up=5, random_state=0)
    none = BoostedExcessRegression(random_state=0).fit(design(X), y)
    assert none.predict_net_survival(design(X[:1]), 5) > 0.97
    y["event"][:30], y["time"][:30] = True, 0
    data = design(X, ["x0", "x1"])
    assert np.isfinite(clone(QUICK).fit(data, y).predict(data)).all()


@pytest.mark.parametrize(
    ("options", "columns", "message"),
    [
        ({"learning_rate": 2}, {}, "learning_rate must be"),
        ({"max_depth": 0}, {}, "max_depth must be"),
        ({"alpha": -1}, {}, "alpha must be"),
        ({"early_stopping": "auto"}, {}, "True or False"),
        ({"early_stopping": True, "validation_fraction": 1}, {}, "would hold out all"),
        ({"breaks": [0, 5, 6]}, {}, "Nobody is at risk"),
        ({"breaks": np.linspace(0, 5, 300)}, {}, "299 intervals"),
        ({"breaks": [0, 1e-9]}, {}, "no deaths"),
        ({}, {"id": [f"P{k}" for k in range(300)]}, "'id' has 300 different labels"),
        ({}, {"x0": np.inf}, "'x0' is infinite"),
    ],
)
def test_refusals(options, columns, message):
    X, y = simulate(300, linear)
    with pytest.raises(ValueError, match=message):
        clone(QUICK).set_params(**options).fit(X.assign(**columns), y)
