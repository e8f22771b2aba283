import numpy as np
import pandas as pd
import pytest
from scipy import stats

from sksurvrel import RateTable
from sksurvrel.datasets import load_colorectal, load_mgus, load_ratetable, make_relative_survival
from tests.helpers import YEAR, attach, constant_table, table_frame


def test_colorectal():
    X, y = load_colorectal()
    assert list(X) == ["age", "sex", "diagnosis_date", "stage", "site"]
    assert X.iloc[0].tolist() == [23004 / YEAR, "male", pd.Timestamp("1994-08-26"), "1", "rectum"]
    assert y[0].tolist() == (False, 16 / YEAR)
    assert X.stage.value_counts(sort=False).to_dict() == {"1": 889, "2": 3328, "3": 1361, "unknown": 393}
    assert [X[name].cat.categories[0] for name in ("sex", "stage", "site")] == ["male", "1", "colon"]


def test_max_follow_up_censors():
    (_, whole), (_, cut) = load_colorectal(), load_colorectal(max_follow_up=5)
    np.testing.assert_array_equal(cut["time"], np.minimum(whole["time"], 5))
    np.testing.assert_array_equal(cut["event"], whole["event"] & (whole["time"] <= 5))


def test_mgus():
    (X, deaths), (_, causes) = load_mgus(), load_mgus(competing_risks=True)
    assert X.iloc[0].tolist() == [88, "female", 1981]
    assert (deaths["event"].sum(), deaths["time"][0]) == (963, 2.5)
    assert np.bincount(causes["cause"]).tolist() == [409, 115, 860]
    assert (causes["time"] <= deaths["time"]).all()


def test_rate_tables():
    assert load_ratetable("slovenia").rate(age=0, date=1930, sex="male") == 0.1618015398
    assert load_ratetable("us").rate(age=1, date=1940, sex="male") == 0.005545210415
    assert [load_ratetable(name).year_starts for name in ("slovenia", "us")] == ["january", "birthday"]


def test_the_simulator_is_seeded():
    (X, y), (same_X, same_y), (_, other_y) = (make_relative_survival(50, random_state=seed) for seed in (1, 1, 2))
    assert X.equals(same_X)
    assert (y == same_y).all()
    assert (y != other_y).any()
    assert len(make_relative_survival(1, coef=(), random_state=np.random.RandomState(0))[0].columns) == 3


@pytest.mark.parametrize("shape", [0.5, 1, 2])
def test_net_times_have_the_stated_distribution(shape):
    X, y, net = make_relative_survival(
        5000,
        coef=[1, -0.5],
        age_coef=0.03,
        baseline_rate=0.3,
        baseline_shape=shape,
        return_net_times=True,
        random_state=0,
    )
    cumulative = (0.3 * net) ** shape * np.exp(X.x0 - 0.5 * X.x1 + 0.03 * (X.age - 70))
    assert stats.kstest(cumulative, "expon").pvalue > 0.01
    assert (y["time"] <= net).all()


def test_population_deaths_follow_the_table():
    table = RateTable.from_frame(table_frame(region=["N", "S"]), strata="region")
    X, y = make_relative_survival(50_000, baseline_rate=0, ratetable=table, random_state=0)
    expected = attach(X, table)["expected_hazard"].array.cumulative_hazard(y["time"])
    for rows in X.groupby(["region", X.age > 65], observed=True).indices.values():
        assert abs(y["event"][rows].sum() - expected[rows].sum()) < 3 * np.sqrt(expected[rows].sum())


def test_censoring_has_the_stated_rate_and_end():
    _, y = make_relative_survival(
        20_000, baseline_rate=0, ratetable=constant_table(0), censoring_rate=0.2, max_follow_up=4, random_state=0
    )
    assert not y["event"].any()
    assert (y["time"] == 4).mean() == pytest.approx(np.exp(-0.8), abs=0.01)


@pytest.mark.parametrize(
    ("function", "options"),
    [
        (load_ratetable, {"name": "france"}),
        (load_colorectal, {"max_follow_up": -1}),
        (make_relative_survival, {"n_samples": 0}),
        (make_relative_survival, {"baseline_shape": 0}),
        (make_relative_survival, {"censoring_rate": -1}),
        (make_relative_survival, {"age_range": (80, 40)}),
        (make_relative_survival, {"ratetable": "us"}),
        (make_relative_survival, {"coef": [np.nan]}),
    ],
)
def test_bad_options_are_named(function, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        function(**options)
