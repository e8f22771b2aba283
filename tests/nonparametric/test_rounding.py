"""Rounded follow-up gives the right number, or a warning whose remedy does."""

import numpy as np
import pandas as pd
import pytest
from sksurv.util import Surv

import sksurvrel as sr

RANDOM = np.random.default_rng(0)
DEATH, CENSORING = RANDOM.exponential(5, 6000), RANDOM.uniform(0, 6, 6000)
EVENT, TIME = DEATH <= CENSORING, np.minimum(DEATH, CENSORING)
NO_COLUMNS = np.zeros((len(TIME), 0))


def test_completed_years_are_not_exact_times():
    immortal = sr.RateTable.from_frame(pd.DataFrame({"age": [0], "rate": [0.0]}), year=None, strata=())
    X = sr.ExpectedHazard(immortal).fit_transform(pd.DataFrame({"age": np.full(len(TIME), 60)}))
    with pytest.warns(sr.DataWarning, match="completed years"):
        sr.NetSurvival().fit(X, Surv.from_arrays(EVENT, np.floor(TIME)))
    mended = sr.NetSurvival().fit(X, Surv.from_arrays(EVENT, np.floor(TIME) + 0.5))
    assert mended.summary(1)["estimate"][0] == pytest.approx(np.exp(-0.2), abs=0.03)


@pytest.mark.parametrize(("rounding", "shift"), [(np.floor, 1 / 24), (np.ceil, -1 / 24)])
def test_months_would_distort_the_hazard_near_0(rounding, shift):
    months = rounding(TIME * 12) / 12
    with pytest.warns(sr.DataWarning, match="multiples of 0.08333"):
        sr.SmoothedHazard(bandwidth=1).fit(NO_COLUMNS, Surv.from_arrays(EVENT, months))
    mended, exact = (
        sr.SmoothedHazard(bandwidth=1).fit(NO_COLUMNS, Surv.from_arrays(EVENT, time)).summary(0)["estimate"][0]
        for time in (months + shift, TIME)
    )
    assert mended == pytest.approx(exact, rel=0.03)


def test_years_rounded_up_would_hide_the_withdrawn():
    with pytest.warns(sr.DataWarning, match="nobody is withdrawn"):
        sr.ActuarialSurvival(range(6), closed="right").fit(NO_COLUMNS, Surv.from_arrays(EVENT, np.ceil(TIME)))


@pytest.mark.parametrize("per_year", [12, 365.241])
def test_a_censoring_a_few_hours_early_completes_the_interval_in_an_unknown_unit(per_year):
    days = np.minimum(np.round(TIME * 365.241), 1826)
    in_years, other = (
        sr.ActuarialSurvival(np.arange(6) * unit).fit(
            NO_COLUMNS, Surv.from_arrays(EVENT & (TIME < 4.99), days if unit > 12 else days / 365.241 * unit)
        )
        for unit in (1, per_year)
    )
    assert other.table_["withdrawn"].tolist() == in_years.table_["withdrawn"].tolist()
    assert other.table_["withdrawn"].iloc[-1] < np.count_nonzero(~EVENT & (TIME > 3.99) & (TIME < 5)) + 5


def test_a_period_that_opens_after_the_last_diagnosis_misses_the_first_days():
    X, y = sr.datasets.load_colorectal(max_follow_up=1)
    X = sr.ExpectedHazard(sr.datasets.load_ratetable("slovenia")).fit_transform(X)
    with pytest.warns(sr.UnstableEstimateWarning, match="period leaves an empty risk set.*Start it earlier"):
        sr.NetSurvival(period=("2001-01-05", "2003-01-01")).fit(X, y)
