"""A simulated cancer registry, with the flaws of a real one."""

from typing import Any

import numpy as np
import pandas as pd

from sksurvrel._core.messages import check_count
from sksurvrel._core.typing import Floats
from sksurvrel._core.units import DAYS_PER_YEAR
from sksurvrel.datasets._bundled import load_ratetable
from sksurvrel.population import ExpectedHazard
from sksurvrel.population._internal import find_patients

_FIRST_DAY, _CLOSING_DAY = np.datetime64("2001-01-01"), np.datetime64("2020-12-31")
_REGIONS = ("Capital", "Coast", "Lakes", "Plains", "Uplands", "Valleys", "Forest", "Islands")
# Invented, but of the size seen in Europe. `survival` is net, at five years, at the mean age and in 2010; `pace` is the
# time in years by which most excess deaths have happened; `gain` is the yearly fall in the log of the excess hazard.
_SITES = pd.DataFrame(
    [
        ("C15.9", 1.5, 0.22, 67, 11, 0.13, 1.3, 0.012),
        ("C16.9", 4.5, 0.38, 70, 12, 0.26, 1.2, 0.010),
        ("C18.7", 9.0, 0.46, 70, 12, 0.59, 2.2, 0.022),
        ("C20.9", 5.5, 0.38, 68, 12, 0.58, 3.2, 0.025),
        ("C25.0", 3.2, 0.51, 71, 11, 0.06, 0.8, 0.008),
        ("C34.1", 12.0, 0.32, 68, 10, 0.15, 1.2, 0.015),
        ("C43.5", 4.5, 0.51, 59, 16, 0.86, 4.5, 0.035),
        ("C44.3", 3.0, 0.50, 73, 12, 0.99, 5.0, 0.000),
        ("C50.4", 14.0, 0.992, 62, 14, 0.84, 8.0, 0.025),
        ("C53.9", 1.6, 1.00, 51, 15, 0.69, 2.5, 0.005),
        ("C56.9", 1.8, 1.00, 63, 14, 0.41, 3.5, 0.012),
        ("C61.9", 13.0, 0.00, 70, 8, 0.88, 9.0, 0.045),
        ("C62.9", 1.0, 0.00, 35, 11, 0.97, 1.5, 0.020),
        ("C64.9", 3.2, 0.36, 65, 12, 0.64, 2.5, 0.020),
        ("C71.9", 1.5, 0.44, 58, 16, 0.19, 1.5, 0.006),
        ("C81.9", 0.5, 0.46, 41, 18, 0.87, 2.5, 0.020),
        ("C80.9", 2.5, 0.50, 73, 13, 0.12, 0.7, 0.003),
    ],
    columns=["code", "share", "women", "age", "spread", "survival", "pace", "gain"],
)


def make_registry(
    n_records: int = 60_000, *, n_regions: int = 8, random_state: int | np.random.Generator | None = None
) -> pd.DataFrame:
    """Simulate a registry's extract: 17 cancers diagnosed from 2001 to 2020, and followed to the end of 2020.

    Net survival falls with age, rises over the years, and differs a little between regions. Deaths from other causes
    follow ``load_ratetable("slovenia")``. The rare cancers and the small regions make sparse cells. Some patients have
    two tumours, are known only from a death certificate, are children or were lost; some dates lack their day, and a
    few are out of order. No record is of a real person.

    Parameters
    ----------
    n_records : int, default=60_000
    n_regions : int, default=8
        The largest has about 15 times the patients of the smallest.
    random_state : int or Generator, optional

    Returns
    -------
    DataFrame
        Text, as in a file: `patient_id`, `sex`, `birth_date`, `diagnosis_date`, `icd10`, `basis`, `region`,
        `vital_status` and `exit_date`.

    Examples
    --------
    >>> from sksurvrel.datasets import make_registry
    >>> sorted(make_registry(2000, random_state=0)["vital_status"].unique())
    ['alive', 'dead', 'lost', 'unknown']
    """
    check_count("n_records", n_records)
    check_count("n_regions", n_regions)
    rng = np.random.default_rng(random_state)
    n_second = n_records // 50
    n = n_records - n_second

    def some(share: float) -> Any:
        return rng.random(n) < share

    site = _SITES.iloc[rng.choice(len(_SITES), n, p=_SITES["share"] / _SITES["share"].sum())].reset_index(drop=True)
    sizes = np.geomspace(15, 1, n_regions)
    region = rng.choice(n_regions, n, p=sizes / sizes.sum())
    sex = np.where(rng.random(n) < site["women"], "female", "male")
    age = rng.normal(site["age"], site["spread"])
    age = np.where((age < 5) | (age > 101), site["age"], age)
    # The number of cases grows over the years.
    diagnosed = _FIRST_DAY + (rng.random(n) ** 0.9 * (_CLOSING_DAY - _FIRST_DAY).astype(int)).astype(int)
    years_on = (diagnosed - np.datetime64("2010-07-01")).astype(int) / DAYS_PER_YEAR
    log_ratio = 0.022 * (age - site["age"]) - site["gain"] * years_on + rng.normal(0, 0.07, n_regions)[region]
    net_time = _net_times(site, np.exp(log_ratio.to_numpy()), rng)

    patients = pd.DataFrame({"age": age, "sex": sex, "diagnosis_date": diagnosed})
    lives = find_patients(ExpectedHazard(load_ratetable("slovenia")).fit_transform(patients), "make_registry").lives
    potential = (_CLOSING_DAY - diagnosed).astype(int) / DAYS_PER_YEAR
    death = np.minimum(net_time, lives.time_to_reach(rng.standard_exponential(n), np.minimum(net_time, potential)))
    leaves = rng.exponential(400, n)
    status = np.select([leaves < np.minimum(death, potential), death < potential], ["lost", "dead"], "alive")
    exited = diagnosed + np.round(np.minimum.reduce([death, leaves, potential]) * DAYS_PER_YEAR).astype(int)
    certificate = some(0.012 * np.exp(0.04 * (age - 70)) * (1.5 - site["survival"].to_numpy()))
    records = pd.DataFrame(
        {
            "patient_id": np.char.mod("P%07d", rng.permutation(n) + 1),
            "sex": sex,
            "birth_date": (diagnosed - np.round(age * DAYS_PER_YEAR).astype(int)).astype(str),
            "diagnosis_date": np.where(
                some(0.01), diagnosed.astype("datetime64[M]").astype(str), diagnosed.astype(str)
            ),
            "icd10": site["code"],
            "basis": np.select([certificate, some(0.1)], ["death certificate only", "clinical"], "histology"),
            "region": np.array(_region_names(n_regions))[region],
            "vital_status": np.select([certificate, some(0.002)], ["dead", "unknown"], status),
            "exit_date": np.select([certificate, some(0.001)], [diagnosed, diagnosed - 40], exited).astype(str),
        }
    )
    # A second tumour of the bowel, some time before the patient's exit.
    rows = rng.choice(n, n_second, replace=False)
    later = diagnosed[rows] + (rng.random(n_second) * (exited - diagnosed)[rows].astype(int)).astype(int)
    second = records.iloc[rows].assign(icd10="C18.2", diagnosis_date=later.astype(str))
    return pd.concat([records, second]).sort_values(["patient_id", "diagnosis_date"], ignore_index=True, kind="stable")


def _region_names(n_regions: int) -> list[str]:
    return list(_REGIONS) if n_regions <= len(_REGIONS) else [f"Region {k:02}" for k in range(1, n_regions + 1)]


def _net_times(site: pd.DataFrame, hazard_ratio: Floats, rng: np.random.Generator) -> Floats:
    """The cumulative excess hazard levels off, so that some patients are cured."""
    pace = site["pace"].to_numpy()
    ceiling = np.log(site["survival"].to_numpy()) / np.expm1(-5 / pace) * hazard_ratio
    share = rng.standard_exponential(len(site)) / ceiling
    return np.where(share < 1, -pace * np.log1p(-np.where(share < 1, share, 0)), np.inf)
