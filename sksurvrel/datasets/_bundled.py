"""The data that ship with the package. Their sources and licences are in data/CREDITS.md."""

from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sksurvrel._core.messages import check_choice, check_positive
from sksurvrel._core.outcome import check_outcome, survival_array
from sksurvrel._core.units import DAYS_PER_YEAR, UNITS_PER_YEAR
from sksurvrel.population import RateTable

_YEAR_STARTS = {"slovenia": "january", "us": "birthday"}
_SEX = pd.CategoricalDtype(["male", "female"])


def _read(name: str, **options: Any) -> pd.DataFrame:
    with files("sksurvrel.datasets").joinpath("data", f"{name}.csv.gz").open("rb") as file:
        return pd.read_csv(file, compression="gzip", **options)


def load_colorectal(max_follow_up: float | None = None) -> tuple[pd.DataFrame, NDArray[np.void]]:
    """Load 5,971 Slovene patients diagnosed with colorectal cancer in 1994-2000.

    The data are the Slovene Cancer Registry's, from `colrec` in the R package relsurv (GPL). Its publishers perturbed
    the ages, dates and times. Use them with ``load_ratetable("slovenia")``.

    Parameters
    ----------
    max_follow_up : float, optional
        Censor follow-up at this many years.

    Returns
    -------
    X : DataFrame
        `age` in years, `sex`, `diagnosis_date`, `stage` ("1", "2", "3" or "unknown") and `site`. The first categories,
        and so a Formula's reference levels, are male, stage 1 and colon.
    y : structured array
        `event` (death from any cause) and `time` in years.

    Examples
    --------
    >>> from sksurvrel.datasets import load_colorectal
    >>> X, y = load_colorectal(max_follow_up=5)
    >>> X.shape, int(y["event"].sum())
    ((5971, 5), 3803)
    """
    raw = _read("colorectal", dtype={"stage": str})
    X = pd.DataFrame(
        {
            "age": raw["age_days"] / DAYS_PER_YEAR,
            "sex": raw["sex"].astype(_SEX),
            "diagnosis_date": pd.to_datetime(raw["diagnosis_date"]),
            "stage": raw["stage"].astype("category"),
            "site": raw["site"].astype("category"),
        }
    )
    y = survival_array(raw["dead"] == 1, raw["time_days"] / DAYS_PER_YEAR)
    if max_follow_up is None:
        return X, y
    outcome = check_outcome(y, len(y)).censored_at(check_positive("max_follow_up", max_follow_up))
    return X, survival_array(outcome.event, outcome.time)


def load_mgus(*, competing_risks: bool = False) -> tuple[pd.DataFrame, NDArray[np.void]]:
    """Load 1,384 patients with monoclonal gammopathy of undetermined significance.

    The data are the Mayo Clinic's, from `mgus2` in the R package survival (LGPL). Ages were recorded to the year and
    times to the month. Use them with ``ExpectedHazard(load_ratetable("us"), date="diagnosis_year")``.

    Parameters
    ----------
    competing_risks : bool, default=False
        Whether y is the first of progression and death, in place of death from any cause.

    Returns
    -------
    X : DataFrame
        `age` in years, `sex` and `diagnosis_year`.
    y : structured array
        `event` and `time` in years. With competing risks the first field is `cause`: 0 for censored, 1 for progression
        to a plasma cell malignancy, 2 for death before progression.

    Examples
    --------
    >>> from sksurvrel.datasets import load_mgus
    >>> X, y = load_mgus(competing_risks=True)
    >>> X.shape, y.dtype.names
    ((1384, 3), ('cause', 'time'))
    """
    raw = _read("mgus")
    X = raw[["age", "sex", "diagnosis_year"]].astype({"age": float, "sex": _SEX})
    if competing_risks:
        return X, survival_array(raw["cause"], raw["months"] / UNITS_PER_YEAR["months"])
    return X, survival_array(raw["dead"] == 1, raw["months_to_death"] / UNITS_PER_YEAR["months"])


def load_ratetable(name: str) -> RateTable:
    """Load a national rate table by age, year and sex.

    Parameters
    ----------
    name : {"slovenia", "us"}
        Slovenia, 1930-2020, is `slopop` in the R package relsurv (GPL). The United States, 1940-2014, is from the
        National Center for Health Statistics through `survexp.us` in the R package survival (LGPL); its year starts
        on the birthday.

    Returns
    -------
    RateTable

    Examples
    --------
    >>> from sksurvrel.datasets import load_ratetable
    >>> round(load_ratetable("slovenia").rate(age=70, date="2000-06-01", sex="male"), 4)
    0.0448
    """
    check_choice("name", name, _YEAR_STARTS)
    return _ratetable(name)


@cache
def _ratetable(name: str) -> RateTable:
    return RateTable.from_frame(_read(name), year_starts=_YEAR_STARTS[name])
