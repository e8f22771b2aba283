"""Whether a last age that is given as a plain number stands for all older ages, or for one more band."""

import numpy as np
from scipy.optimize import least_squares

from sksurvrel._core.typing import Booleans, Floats
from sksurvrel.population._building.standard import END_OF_LIFE, standard_rates, years_lived

# The last band is held against those of so many years before it, and at least two.
_YEARS_BEFORE = 20
# How far a band's log rate and log population stray from a smooth curve, apart from chance. Cohorts differ in size.
_RATE_SPREAD, _PEOPLE_SPREAD = 0.04, 0.15
# The yearly tilt of the rates from the standard curve, and the growth of births: their usual values and spreads.
_USUAL, _SPREADS = np.array([0, 0.01]), np.array([0.015, 0.02])
# Log likelihood ratios in favour of a closed band. Open is the convention, so it needs less.
_SURELY_OPEN, _SURELY_CLOSED = -1.0, 4.0
# From this age so few are left that a wrong guess does little harm.
_VERY_OLD = 90


def last_band_is_open(starts: Floats, deaths: Floats, people: Floats) -> bool | None:
    """From the totals of each band; None if in doubt. An open band has more people and a higher rate."""
    if len(starts) < 2 or starts[-1] >= END_OF_LIFE - (width := starts[-1] - starts[-2]) or not people[-2:].all():
        return True
    used = (starts >= min(starts[-1] - _YEARS_BEFORE, starts[-3:][0])) & (people > 0)
    if_open, if_closed = (
        _misfit(np.append(starts, end), used, deaths[used], people[used]) for end in (END_OF_LIFE, starts[-1] + width)
    )
    # Among bands of unequal width, nothing says where a closed one would end.
    is_regular = len(starts) < 3 or starts[-2] - starts[-3] == width
    if if_open - if_closed > _SURELY_CLOSED:
        return False if is_regular else None
    return True if if_open - if_closed < _SURELY_OPEN or starts[-1] >= _VERY_OLD or not is_regular else None


def _misfit(edges: Floats, used: Booleans, deaths: Floats, people: Floats) -> float:
    """Minus the log likelihood of the steadily growing population with human mortality that fits the bands best."""
    ages = np.arange(edges[:-1][used][0], edges[-1])
    inside = (edges[:-1, None][used] <= ages) & (ages < edges[1:, None][used])
    standard, past, deaths = standard_rates(ages), ages - edges[-2], deaths + 0.5
    seen = np.log([deaths / people, people])
    spread = np.sqrt([_RATE_SPREAD**2 + 1 / deaths, _PEOPLE_SPREAD**2 + 1 / people])

    def residuals(guess: Floats) -> Floats:
        level, size, tilt, growth = guess
        rates = standard * np.exp(level + tilt * past)
        alive = years_lived(rates) * np.exp(size - growth * past) + 1e-300
        fitted = np.log([inside @ (rates * alive) / (inside @ alive), inside @ alive])
        return np.append((seen - fitted) / spread, (guess[2:] - _USUAL) / _SPREADS)

    start = [0, np.log(people[0] / inside[0].sum()), *_USUAL]
    bounds = [-10, -np.inf, -0.2, -0.5], [10, np.inf, 0.2, 0.5]
    return float(least_squares(residuals, start, bounds=bounds, x_scale=[1, 1, *_SPREADS]).cost)
