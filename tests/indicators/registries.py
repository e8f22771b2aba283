"""Small registries, simulated or written out patient by patient."""

import numpy as np
import pandas as pd
from sksurv.util import Surv

from sksurvrel import ExpectedHazard, RateTable
from sksurvrel.datasets import load_ratetable, make_relative_survival

TABLE = load_ratetable("slovenia")
VALUES = ["n_risk", "estimate", "std_error", "lower", "upper"]
NO_DEATHS = RateTable.from_frame(
    pd.MultiIndex.from_product([range(111), range(1990, 2021)], names=["age", "year"]).to_frame().assign(rate=0.0),
    strata=(),
)


def simulated(n, seed=0, *, days=True, ages=(20, 91), sites=("colon", "rectum", "testis"), time_unit="years"):
    """Diagnosed from 1995 to 2004, and followed to the end of 2007."""
    X, y = make_relative_survival(n, coef=[], age_coef=0.02, age_range=ages, max_follow_up=13, random_state=seed)
    random = np.random.default_rng(seed + 1000)
    X["site"], X["region"] = random.choice(sites, n), random.choice(["north", "south"], n)
    potential = (pd.Timestamp("2007-12-31") - X["diagnosis_date"]).dt.days.to_numpy() / 365.241
    time = np.floor(y["time"] * 365.241) / 365.241 if days else y["time"]
    scale = {"years": 1, "months": 12, "days": 365.241}[time_unit]
    y = Surv.from_arrays(y["event"] & (time <= potential), np.minimum(time, potential) * scale)
    return ExpectedHazard(TABLE, time_unit=time_unit).fit_transform(X), y


def written(*groups, **columns):
    """From (age, patients, deaths) or (age, patients, deaths, exit of the others). Nobody dies of other causes.

    The deaths are at 0.5 years, so that survival is the share who live.
    """
    rows = [
        (age, patient < deaths, 0.5 if patient < deaths else (*rest, 6.1)[0])
        for age, patients, deaths, *rest in groups
        for patient in range(patients)
    ]
    age, event, time = zip(*rows, strict=True)
    X = pd.DataFrame({"age": np.array(age, float), "diagnosis_date": pd.Timestamp("2000-06-01")} | columns)
    return ExpectedHazard(NO_DEATHS).fit_transform(X), Surv.from_arrays(event, time)
