"""Continuing mortality past a table's last age, on Kannisto's logistic curve."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from sksurvrel._core.typing import Floats
from sksurvrel.population._building.standard import END_OF_LIFE, open_rate, standard_rates

# The curve is fitted to these years before the last age; a band's weight falls by a factor e in the shorter span.
_TREND_YEARS, _MEMORY = 25, 8
_FIRST_ADULT = 40
# The yearly rise in the logit of the rate among the old, and the weight that it has beside the table's own.
_USUAL_SLOPE, _USUAL_WEIGHT = 0.115, 100
_GENTLEST, _STEEPEST = 0.05, 0.2
_HIGHEST_FITTED = 0.8
# The lower a population's rates, the faster they rise: all come near 0.58 a year at 105. The curve heads mostly for
# that point, and keeps only a share of the slope that it had.
_MEETING_AGE, _MEETING_LOGIT, _FEWEST_YEARS, _OWN_SHARE = 105, 0.33, 15, 0.25
# An open band's rate moves the log of the level this many times as far as the slope.
_LEVEL_PER_SLOPE = 2
# An open band's log rate is at least this share of the way from the trend's for one band to that for all older ages.
_OPEN_SHARE, _LEAST_GAP = 0.6, 0.15


class Logistic(NamedTuple):
    """For each curve, the logit of the rate at the exact age `start`, and its yearly rise."""

    start: float
    level: Floats
    slope: Floats

    def rates(self, shift: Floats | float = 0.0) -> Floats:
        """For each year of age from `start` on. `shift` raises the slope and the level together."""
        past = np.arange(max(END_OF_LIFE - self.start, 10)) + 0.5
        slope, factor = np.clip(self.slope + shift, _GENTLEST, _STEEPEST), np.exp(_LEVEL_PER_SLOPE * shift)
        return np.reshape(factor, (-1, 1)) * expit(self.level[:, None] + slope[:, None] * past)

    def with_open_rate(self, wanted: Floats) -> Floats:
        """The rates whose life expectancy is one over `wanted`, by bisection. The trend alone where that is 0."""
        shift = np.zeros(len(wanted))
        for step in 2.0 ** -np.arange(-1, 36):
            shift += np.where(open_rate(self.rates(shift)) < wanted, step, -step)
        return self.rates(np.where(wanted > 0, shift, 0))


def fit_trend(curves: Floats, edges: Floats) -> Logistic:
    """Of rates for the closed bands between `edges`. Zeros say nothing of a logit, and are passed over."""
    end, middles = edges[-1], (edges[:-1] + edges[1:]) / 2
    used = (edges[1:] > end - _TREND_YEARS) & (middles >= min(_FIRST_ADULT, middles[-1]))
    curves, x, usual = curves[:, used], middles[used] - end, standard_rates(middles[used] - 0.5)
    # Few people reach the oldest ages, whose rates are therefore rough.
    people = np.exp(-np.cumsum(usual * np.diff(edges)[used]))
    weights = np.diff(edges)[used] * np.exp(x / _MEMORY) * people
    weights = np.where(curves > 0, weights * _MEMORY / weights.sum(), 1e-12)
    y = logit(np.minimum(np.where(curves > 0, curves, usual), _HIGHEST_FITTED))
    mean_x, mean_y = ((weights * each).sum(axis=1) / weights.sum(axis=1) for each in (x, y))
    apart = x - mean_x[:, None]
    slope = (weights * apart * y).sum(axis=1) + _USUAL_WEIGHT * _USUAL_SLOPE
    slope /= (weights * apart**2).sum(axis=1) + _USUAL_WEIGHT
    level = mean_y - slope * mean_x
    years_left = max(_MEETING_AGE - end, _FEWEST_YEARS)
    to_meet = (_MEETING_LOGIT + _USUAL_SLOPE * (end + years_left - _MEETING_AGE) - level) / years_left
    return Logistic(end, level, _OWN_SHARE * slope + (1 - _OWN_SHARE) * to_meet)


def is_open_rate(trend: Logistic, last: Floats, width: int) -> bool:
    """Whether the last rates are those of all older ages together, and not of one more band of that width.

    At the oldest ages the two are alike. Bands are then taken to close with an open one, and single years to stop.
    """
    rates, known = trend.rates()[last > 0], last[last > 0]
    if not len(known):
        return False
    closed = rates[:, :width].mean(axis=1)
    found, if_open = (np.median(np.log(each / closed)) for each in (known, open_rate(rates)))
    return bool(found > _OPEN_SHARE * if_open) if if_open > _LEAST_GAP else width > 1
