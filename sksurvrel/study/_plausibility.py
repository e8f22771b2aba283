"""Settings that are well formed, but that the patients show to be wrong."""

from typing import Any

import numpy as np
import pandas as pd

from sksurvrel._core.messages import DataWarning, warn
from sksurvrel._core.units import DAYS_PER_YEAR
from sksurvrel.registry import RegistryCohort
from sksurvrel.study._guessing.codes import sexes_by_site, status_by_dates
from sksurvrel.study._mistakes import Mistakes
from sksurvrel.study._settings import Settings

_FAULTS, _NOTABLE = ("missing", "unknown", "impossible", "exit before", "negative", "alive with"), 0.05


def check_exclusions(settings: Settings, cohort: RegistryCohort, status: pd.Series, mistakes: Mistakes) -> None:
    """`status` is 1 for the dead and 2 for the living. To lose most of either would change survival altogether."""
    reasons = cohort.excluded["reason"]
    unfollowed = status[reasons.index[reasons.isin(["missing date of exit", "unknown follow-up"])]]
    followed = status[cohort.X.index]
    if unfollowed.eq(2).sum() > followed.eq(2).sum():
        mistakes.add(
            "follow_up.presume_alive",
            "Most of the living have no exit, and would be excluded. If all deaths are known up to some day, give it "
            "as follow_up.closing_date, and set presume_alive = true.",
        )
    elif unfollowed.eq(1).sum() > followed.eq(1).sum():
        text = "Most of the dead have no exit, and would be excluded. Name the column of their dates of death."
        mistakes.add("columns.follow_up" if settings.columns.follow_up else "columns.death_date", text)
    elif cohort.X.empty:
        text = f"Every record is excluded, most for: {reasons.mode()[0]}. Check the settings that concern it."
        mistakes.add("patients", text)
    else:
        for reason, share in (reasons.value_counts() / len(status)).items():
            if share > _NOTABLE and reason.startswith(_FAULTS):
                warn(
                    f"Over {_NOTABLE:.0%} of the records are excluded for: {reason}. That may bias survival.",
                    DataWarning,
                )


def check_patients(settings: Settings, X: pd.DataFrame, y: Any, site_codes: pd.Series, mistakes: Mistakes) -> None:
    years = X["diagnosis_date"].dt.year
    exits = X["diagnosis_date"] + pd.to_timedelta(np.round(y["time"] * DAYS_PER_YEAR).astype(int), unit="D")
    for number, period in enumerate(settings.periods, 1):
        first, last = period.years or (0, 0)
        reached = exits.dt.year if period.design == "hybrid" else years
        if not ((years <= last) & (reached >= first)).any():
            text = f"No patient was diagnosed then: the diagnoses are from {years.min()} to {years.max()}."
            mistakes.add(f"periods[{number}].years", f"{text} Change or remove the period.")
    if (last_day := settings.follow_up.last_diagnosis) and X["diagnosis_date"].max().date() > last_day:
        mistakes.add(
            "follow_up.last_diagnosis", "The extract has later diagnoses. Give a later day, or leave them out."
        )
    by_dates, _ = status_by_dates(pd.Series(y["event"], X.index), [True, False], exits, None)
    if by_dates.get(True) == "alive":
        text = "These records all end when follow-up does, as the living's do. Swap codes.dead and codes.alive."
        mistakes.add("codes.dead", text)
    coded = settings.columns.site and settings.sites.coding != "names"
    if coded and sexes_by_site(X["sex"], site_codes, ["male", "female"]) == {"male": "female", "female": "male"}:
        text = "By these codes, men have the cancers of women or women those of men. Swap male and female."
        mistakes.add("codes.male", text)
