"""The patients as Stata's strs and stnet see them."""

from dataclasses import replace

import numpy as np

from sksurvrel._core.messages import DataWarning, warn
from sksurvrel._core.units import DAYS_PER_YEAR
from sksurvrel._entrance.admit import Admitted
from sksurvrel.nonparametric._calendar import decimal_years
from sksurvrel.population._internal import INSTANT, Patients, days_of_years

STRS_MAX_AGE = 99
# stnet counts years of 365.241 days from here.
_EPOCH = 1960


def on_statas_calendar(patients: Patients, *, stnet: bool) -> Patients:
    """It runs in decimal years, so that whole years of follow-up stay whole, and a whole year is 1 January."""
    years = decimal_years(patients.diagnosis_days())
    # ExpectedHazard dates a column of whole years at their middles.
    if (np.abs(years % 1 - 0.5) < INSTANT).all():
        years = np.floor(years)
        patients = patients.diagnosed_on(days_of_years(years))
    elif stnet and (years % 1).any():
        years = _EPOCH + (patients.diagnosis_days() - days_of_years(np.array([_EPOCH]))) / DAYS_PER_YEAR
    lives = patients.lives
    return patients._replace(lives=replace(lives, grid=replace(lives.grid, on_birthday=True), calendar=years))


def without_zero_follow_up(data: Admitted, *, every_row: bool) -> Admitted:
    outcome = data.outcome
    instant = (outcome.time == 0) & (outcome.weight > 0)
    if not instant.any():
        return data
    if not outcome.weight[~instant].any():
        raise ValueError('Every follow-up is 0, and convention="strs" leaves such patients out.')
    warn(
        f"{instant.sum()} patients with a follow-up of 0, of whom {outcome.event[instant].sum()} "
        "died, are left out, as Stata leaves them out. If the times are completed months, add half a month to all.",
        DataWarning,
    )
    return (
        replace(data, outcome=replace(outcome, weight=outcome.weight * ~instant)) if every_row else data.only(~instant)
    )
