"""Settings that are well formed, but that the patients show to be wrong."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sksurvrel._core.messages import collected_warnings
from sksurvrel._core.units import DAYS_PER_YEAR
from sksurvrel.registry import RegistryCohort
from sksurvrel.study._extract import named_columns, read_columns
from sksurvrel.study._follow_up import dates_only_of, share_leaving_early
from sksurvrel.study._guessing.codes import sexes_by_site, status_by_dates
from sksurvrel.study._mistakes import Mistakes
from sksurvrel.study._notes import warn_readers_too
from sksurvrel.study._settings import Settings
from sksurvrel.study._toml import toml_value

_FAULTS, _NOTABLE = ("missing", "unknown", "impossible", "exit before", "negative", "alive with"), 0.05
_MANY_LEAVE_EARLY = 0.2
# For each status, who they are and how they get an exit.
_WITHOUT_EXIT = {
    1: ("dead", "Survival will be too high. Give each a date of death, in columns.death_date if that is set."),
    2: ("living", "Survival will be too low. Give each a date of last contact, or set follow_up.presume_alive."),
    3: ("lost or emigrated", "To censor them, put the date on which they left in columns.exit_date."),
}


def check_exclusions(settings: Settings, cohort: RegistryCohort, status: pd.Series, mistakes: Mistakes) -> None:
    """`status` is 1 for the dead, 2 for the living and 3 for the lost. To lose many of one kind changes survival."""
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
                warn_readers_too(
                    f"Over {_NOTABLE:.0%} of the records are excluded for: {reason}. That may bias survival."
                )
        for code, (who, mend) in _WITHOUT_EXIT.items():
            without, others = unfollowed.eq(code).sum(), followed.eq(code).sum()
            if without > _NOTABLE * (without + others):
                warn_readers_too(
                    f"Over {_NOTABLE:.0%} of the {who} have no known end of follow-up, and are excluded.",
                    f"They are {without:,} of {without + others:,}. {mend}",
                )


def _exits(X: pd.DataFrame, y: Any) -> pd.Series:
    return X["diagnosis_date"] + pd.to_timedelta(np.round(y["time"] * DAYS_PER_YEAR).astype(int), unit="D")


def check_follow_up(cohort: RegistryCohort, status: pd.Series) -> None:
    X, dead = cohort.X, pd.Series(cohort.y["event"], cohort.X.index)
    share = share_leaving_early(X["diagnosis_date"], _exits(X, cohort.y), dead, status[X.index].eq(2))
    if share > _MANY_LEAVE_EARLY:
        warn_readers_too(
            "Many of the living leave follow-up over a year before the recorded deaths end. Survival may be too low.",
            f"They are {share:.0%} of the living. Check that their exit is the last day on which they were known to be "
            "alive. If all deaths are known up to some day, give it as follow_up.closing_date, and set "
            "follow_up.presume_alive = true.",
        )


def check_unused_dates(
    settings: Settings, folder: Path, frame: pd.DataFrame, cohort: RegistryCohort, status: Any
) -> None:
    """A date that only the dead have is their date of death, so their follow-up should end on it."""
    if settings.columns.death_date:
        return
    used = {name for _, name in named_columns(settings)}
    unused = [name for name in frame.columns if name not in used]
    exits = _exits(cohort.X, cohort.y)[cohort.y["event"]]
    # A duration is rounded, and its date of diagnosis may be a bare year.
    slack = pd.Timedelta(days=366 if settings.columns.follow_up else 31)
    for name in dates_only_of(frame, unused, pd.Series(status == 1, frame.index)):
        with suppress(ValueError), collected_warnings():
            died = read_columns(settings.extract, folder, dates=[name])[name].set_axis(frame.index)
            if ((died[exits.index] - exits).abs() > slack).mean() <= _NOTABLE:
                continue
        warn_readers_too(
            "The extract has a date that only the dead have, and their follow-up does not end on it.",
            f"If column {toml_value(name)} is the date of death, survival is wrong: name it in columns.death_date."
            + " If the exit date is, name that one there." * bool(settings.columns.exit_date),
        )


def check_patients(settings: Settings, X: pd.DataFrame, y: Any, site_codes: pd.Series, mistakes: Mistakes) -> None:
    years = X["diagnosis_date"].dt.year
    exits = _exits(X, y)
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
