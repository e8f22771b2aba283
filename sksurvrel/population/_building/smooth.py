"""Smooth rates for every single age and year, from counts.

The log rate is that of a standard curve, plus a surface over age and year for the whole population, plus one for each
level of each stratum, for each pair of levels, and for each combination of all. They are fitted in turn, from the most
shared to the least, each with the others as its offset.
"""

from itertools import combinations

import numpy as np
from scipy.interpolate import BSpline

from sksurvrel._core.typing import Floats
from sksurvrel.population._building.bands import band_rates
from sksurvrel.population._building.counts import Counts
from sksurvrel.population._building.old_ages import fit_trend
from sksurvrel.population._building.penalised import Margin, TensorTerm
from sksurvrel.population._building.standard import END_OF_LIFE, LAST_AGE, open_rate, standard_rates, warped

_LEVEL, _SLOPE, _CURVE, _INFANT = range(4)
_AGE_SPLINES, _YEAR_SPLINES = 40, 30
# For up to so many groups: the functions of age, those of year, and those of age that may jump in a single year.
_SIZES = ((12, 32, 8, 4), (100, 14, 4, 1), (np.inf, 8, 3, 0))
_N_SWEEPS, _FIRST_STEPS, _LATER_STEPS = 6, 25, 4
_HIGHEST_RATE = 3.0
_FIRST_CONTINUED, _LAST_CONTINUED = 60, 95


def smooth_rates(counts: Counts) -> tuple[Floats, Floats, Floats | None]:
    """The rates by stratum, year and age; and those ages and years."""
    ages = np.arange(counts.bands[0, 0], END_OF_LIFE)
    periods = np.array([[0.0, 1.0]]) if counts.periods is None else counts.periods
    years = np.arange(periods.min(), periods.max())
    in_period = ((periods[:, :1] <= years) & (years < periods[:, 1:])) / np.diff(periods)
    log_rates = np.tile(np.log(standard_rates(ages)), (*counts.shape, len(years), 1))

    def expected_deaths() -> tuple[Floats, Floats]:
        by_period = in_period @ log_rates.reshape(-1, len(years), len(ages))
        rates, shares = band_rates(counts, ages, np.exp(np.minimum(by_period, np.log(_HIGHEST_RATE))))
        return (rates * counts.population).reshape(*counts.shape, *rates.shape[1:]), shares

    expected, shares = expected_deaths()
    log_rates += np.log(counts.deaths.sum() / expected.sum())
    deaths, terms = counts.deaths.reshape(expected.shape), {}
    by_age, by_year = _age_margin(ages, shares), _year_margin(years, in_period)
    for pooled in _poolings(counts.shape):
        n_groups = deaths.sum(axis=pooled)[..., 0, 0].size
        terms[pooled] = TensorTerm(_blocks(by_year, by_age, in_period, n_groups), n_groups)

    for sweep in range(_N_SWEEPS):
        # Terms see a band through fixed shares of its ages. Each sweep starts from its exact rate.
        expected = expected_deaths()[0]
        for pooled, term in terms.items():
            observed, fitted = (each.sum(axis=pooled, keepdims=True) for each in (deaths, expected))
            cells, groups = (-1, *observed.shape[-2:]), observed.shape[:-2]
            change = term.improve(
                observed.reshape(cells), fitted.reshape(cells), _LATER_STEPS if sweep else _FIRST_STEPS
            )
            expected *= np.exp(term.surface(change)).reshape(observed.shape)
            log_rates += term.surface(change, single=True).reshape(*groups, len(years), len(ages))

    curves = np.exp(np.minimum(log_rates.reshape(-1, len(ages)), np.log(_HIGHEST_RATE)))
    _continue_past_the_bands(curves, ages, counts.bands[-1])
    kept = ages <= max(LAST_AGE, counts.bands[-1, 0])
    rates = curves[:, kept].reshape(-1, len(years), kept.sum())
    return rates, ages[kept], None if counts.periods is None else years


def _continue_past_the_bands(curves: Floats, ages: Floats, last_band: Floats) -> None:
    """A spline would carry its last bend on for ever. It keeps only the say on an open band's rate as a whole."""
    start, end = last_band
    known = int((start if np.isinf(end) else end) - ages[0])
    if known > 1 and _FIRST_CONTINUED <= ages[known] <= _LAST_CONTINUED:
        trend = fit_trend(curves[:, :known], ages[: known + 1])
        curves[:, known:] = trend.with_open_rate(open_rate(curves[:, known:])) if np.isinf(end) else trend.rates()


def _poolings(shape: tuple[int, ...]) -> list[tuple[int, ...]]:
    """For each term, the strata whose levels share its surface."""
    varied = [axis for axis, size in enumerate(shape) if size > 1]
    own = dict.fromkeys([*(axes for count in range(3) for axes in combinations(varied, count)), tuple(varied)])
    return [tuple(axis for axis in range(len(shape)) if axis not in axes) for axes in own]


def _blocks(years: Margin, ages: Margin, in_period: Floats, n_groups: int) -> list[tuple[Margin, Margin]]:
    n_ages, n_years, n_jumping = next(sizes for most, *sizes in _SIZES if n_groups <= most)
    blocks = [(years.first(n_years), ages.first(n_ages))]
    if n_jumping and len(in_period) > 2:
        # An epidemic or a hard winter is no part of a trend.
        jumps = (in_period > 0).T / np.maximum((in_period > 0).sum(axis=0), 1)[:, None]
        blocks.append(
            (Margin(jumps, in_period @ jumps, np.zeros(len(in_period), dtype=np.intp)), ages.first(n_jumping))
        )
    return blocks


def _curves(x: Floats, count: int, weights: Floats) -> Floats:
    """Cubic splines from the smoothest on, without their straight lines, and all equally rough.

    The sum of their squared coefficients is thus the penalty of a P-spline on second differences.
    """
    x = (x - x[0]) / np.ptp(x)
    splines = BSpline.design_matrix(x, np.arange(-3, count + 1) / (count - 3), 3).toarray()
    curves = splines @ np.linalg.pinv(np.diff(np.eye(count), 2, axis=0))
    line, root = np.vander(x, 2), np.sqrt(weights)[:, None]
    curves -= line @ np.linalg.lstsq(line * root, curves * root)[0]
    vectors, sizes, _ = np.linalg.svd(curves, full_matrices=False)
    return (vectors * sizes / sizes[0] * np.sqrt(len(x)))[:, : len(x) - 2]


def _age_margin(ages: Floats, shares: Floats) -> Margin:
    # The level is that of the ages at which most people die, so that it is nearly independent of the slope.
    weights, x = _years_of_death(ages), warped(ages)
    columns = [np.ones(len(ages)), (x - np.average(x, weights=weights)) / 50, *[ages == 0] * int(ages[0] == 0)]
    single = np.column_stack([*columns, _curves(x, _AGE_SPLINES, weights)])
    kinds = [_LEVEL, _SLOPE, _INFANT][: len(columns)] + [_CURVE] * (single.shape[1] - len(columns))
    return Margin(single, shares @ single, np.array(kinds))


def _years_of_death(ages: Floats) -> Floats:
    rates = standard_rates(ages)
    return rates * np.exp(-np.cumsum(rates))


def _year_margin(years: Floats, in_period: Floats) -> Margin:
    columns = [np.ones((len(years), 1))]
    if len(in_period) > 1:
        columns.append((years[:, None] - years.mean()) / 20)
    if len(in_period) > 2:
        columns.append(_curves(years, _YEAR_SPLINES, np.ones(len(years))) / 5)
    single = np.hstack(columns)
    return Margin(single, in_period @ single, np.minimum(np.arange(single.shape[1]), _CURVE))
