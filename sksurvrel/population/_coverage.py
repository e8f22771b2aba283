"""Whether a rate table covers the follow-up it is used for."""

import numpy as np

from sksurvrel._core.messages import OutsideTableWarning, show, warn
from sksurvrel._core.typing import Floats
from sksurvrel.population._lives import INSTANT, Lives

OUTSIDE = ("nearest", "raise")
_TOLERATED_YEARS = 5.0
_LONGEST_LAST_PERIOD = 5.0


def check_coverage(lives: Lives, start: Floats, stop: Floats, weight: Floats, outside: str) -> None:
    """Refuse follow-up outside the table, or warn if some is far outside. Times are years since diagnosis."""
    grid = lives.grid
    # Each patient is inside the table between two times. The last age is open, so only the first limits.
    enters, leaves = grid.ages[0] - lives.age, np.full(len(lives), np.inf)
    covered = [f"ages from {show(grid.ages[0])}"] if grid.ages[0] > 0 else []
    if grid.years is not None:
        last_period = min(grid.years[-1] - grid.years[-2], _LONGEST_LAST_PERIOD) if len(grid.years) > 1 else 1
        span = np.array([grid.years[0], grid.years[-1] + last_period])
        opens, closes = grid.calendar_of(span)
        enters, leaves = np.maximum(enters, opens - lives.calendar), closes - lives.calendar
        covered.insert(0, f"the years {show(span[0])} to {show(np.ceil(span[1]) - 1)}")

    distance = np.maximum(enters - start, stop - leaves)
    if not (distance > (INSTANT if outside == "raise" else _TOLERATED_YEARS)).any():
        return

    person_time = weight @ (stop - start)

    def share_beyond(margin: float) -> str:
        inside = np.maximum(np.minimum(stop, leaves + margin) - np.maximum(start, enters - margin), 0)
        share = 1 - weight @ inside / person_time
        return f"{share:.1%}" if share >= 0.001 else "under 0.1%"

    finding = (
        f"{np.count_nonzero(distance > INSTANT)} of {len(lives)} patients are outside the rate table, which covers "
        f"{' and '.join(covered)}, by up to {distance.max():.3g} years"
    )
    if person_time > 0:
        finding += f": {share_beyond(0)} of the person-time lies outside it"
        if distance.max() > _TOLERATED_YEARS:
            finding += f", and {share_beyond(_TOLERATED_YEARS)} more than five years outside"
    advice = "Check the dates and the time unit, or use a table that covers them"
    if outside == "raise":
        raise ValueError(f'{finding}. {advice}; outside="nearest" uses the rates at the edge.')
    warn(f"{finding}. The rates at the table's edge are used there. {advice}.", OutsideTableWarning)
