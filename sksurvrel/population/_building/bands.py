"""The death rate of an age band, from the rates of its single years and the people who live in them."""

import numpy as np

from sksurvrel._core.typing import Floats
from sksurvrel.population._building.counts import Counts
from sksurvrel.population._building.standard import years_lived

# The growth from one birth cohort to the next is judged from the open band and this many years before it.
_YEARS_BEFORE = 10
_GROWTHS = np.linspace(-0.15, 0.15, 31)
# A small stratum's share of the very old is steadied with this many people who have the share of all strata.
_BORROWED_PEOPLE = 200


def band_rates(counts: Counts, ages: Floats, rates: Floats) -> tuple[Floats, Floats]:
    """`rates` are by stratum, period and single age. Also returns how each band's deaths typically fall on the ages.

    Within a band people thin out as in the life table. An open band is younger than that where later cohorts are
    larger, as in nearly every country, and its size beside the bands before it shows by how much.
    """
    grouped, shares = np.empty(counts.deaths.shape), np.zeros((len(counts.bands), len(ages)))
    for band, (start, end) in enumerate(counts.bands):
        inside = slice(*np.searchsorted(ages, (start, end)))
        own = rates[..., inside]
        if own.shape[-1] == 1:
            grouped[..., band], shares[band, inside] = own[..., 0], 1
            continue
        people = years_lived(own)
        if np.isinf(end):
            people *= np.exp(-_growth(counts, band, ages, rates)[..., None] * (ages[inside] - start))
        deaths = own * people / people.sum(axis=-1, keepdims=True)
        grouped[..., band], typical = deaths.sum(axis=-1), deaths.sum(axis=(0, 1))
        shares[band, inside] = typical / typical.sum()
    return grouped, shares


def _growth(counts: Counts, band: int, ages: Floats, rates: Floats) -> Floats:
    """For each stratum and period, the growth at which a stable population has this share of people in the band."""
    starts, ends = counts.bands.T
    opens, given = starts[band], counts.given[..., band]
    before = (ends <= opens) & (ends > opens - _YEARS_BEFORE) & counts.given[given].any(axis=0)
    older, younger = counts.population[..., band], counts.population @ before * given
    if not older.any() or not younger.any():
        return np.zeros(given.shape)
    usual = older.sum() / (older.sum() + younger.sum())
    odds = np.log((older + _BORROWED_PEOPLE * usual) / (younger + _BORROWED_PEOPLE * (1 - usual)))

    used = ages >= starts[before].min()
    people, past = years_lived(rates[..., used]), ages[used] - opens
    tilts = np.exp(-np.outer(past, _GROWTHS))
    stable = np.log(people[..., past >= 0] @ tilts[past >= 0] / (people[..., past < 0] @ tilts[past < 0]) + 1e-300)
    # The odds fall as the growth rises, so each step of the grid is passed wholly, in part or not at all.
    passed = np.clip((stable[..., :-1] - odds[..., None]) / np.maximum(-np.diff(stable), 1e-12), 0, 1)
    return _GROWTHS[0] + passed @ np.diff(_GROWTHS)
