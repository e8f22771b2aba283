"""One group's follow-up counted in intervals, and the curves that the counts give."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sksurvrel._core.typing import Booleans, Floats
from sksurvrel._numerics.kaplan_meier import ratio
from sksurvrel._numerics.knots import CurveValues, locate, snap_to_knots
from sksurvrel.nonparametric._dominance import Dominance
from sksurvrel.nonparametric._influence.adjustment import Adjustments, adjusted
from sksurvrel.nonparametric._observed import Influence, sum_of_squares

CRUDE = ("crude-disease", "crude-population")
_NEEDS = {"ederer1": "ederer1=True", "hakulinen": "closing_date"}


class Steps(NamedTuple):
    """Each interval's survival and its variance."""

    survival: Floats
    variance: Floats


@dataclass(frozen=True, eq=False)
class LifeTable:
    """The intervals between `knots` end with the last in which someone is followed."""

    knots: Floats
    alive: Floats
    deaths: Floats
    withdrawn: Floats
    # Ederer II's expected survival over each interval.
    expected: Floats | None = None
    net: Steps | None = None
    # In place of what the counts give, with individual weights or the hazard transformation.
    observed: Steps | None = None
    person_time: Floats | None = None
    # Expected survival over each interval by "ederer1" or "hakulinen".
    projected: dict[str, Floats] | None = None
    first_entry: float = 0.0
    dominance: Dominance | None = None
    adjustments: Adjustments | None = None

    @property
    def exposed(self) -> Floats:
        return self.alive - self.withdrawn / 2

    @property
    def vanishes(self) -> bool:
        """Whether everyone has died at the end, where the hazard transformation leaves survival above 0."""
        return self.person_time is not None and bool(np.isclose(self.deaths[-1:], self.alive[-1:], 1e-9, 0).any())

    def expected_by(self, method: str) -> Floats:
        """Each interval's expected survival."""
        expected = ({"ederer2": self.expected} | (self.projected or {})).get(method)
        if expected is not None:
            return expected
        if method in _NEEDS and self.net is not None:
            raise ValueError(f"The measure {method!r} needs {_NEEDS[method]} among the estimator's arguments.")
        raise ValueError(
            f"The measure {method!r} needs each patient's expected hazard: put ExpectedHazard before the estimator. "
            "From counts, expected= gives Ederer II."
        )

    def steps(self, measure: str) -> Steps:
        if measure == "pohar-perme" and self.net is not None:
            return self.net
        survival = np.maximum(1 - ratio(self.deaths, self.exposed), 0)
        observed = self.observed or Steps(survival, ratio(survival * (1 - survival), self.exposed))
        if measure == "observed":
            return observed
        expected = self.expected_by(measure)
        return Steps(observed.survival / expected, observed.variance / expected**2)

    def at_knots(self) -> CurveValues:
        """Observed survival, with those at risk since the knot before."""
        return self.at(self.knots)._replace(n_risk=np.append(self.alive[:1].sum(), self.alive))

    def at_changes(self) -> CurveValues:
        """`at_knots`, and the first entry. Later stretches without patients matter only if they fill an interval."""
        times = np.union1d(self.knots, min(self.first_entry, self.knots[-1]))
        n_risk = self.at_knots().n_risk[np.searchsorted(self.knots, times)]
        return self.at(times)._replace(n_risk=n_risk * (times > self.first_entry))

    def cumulative_expected(self, times: Floats, method: str = "ederer2") -> Floats:
        """Observed over relative survival."""
        at_breaks = np.cumprod(np.append(1.0, self.expected_by(method)), dtype=float)
        expected = np.interp(snap_to_knots(times, self.knots), self.knots, at_breaks, right=np.nan)
        relative = self.at(times, method).estimate
        return np.where(relative > 0, ratio(self.at(times).estimate, relative), expected)

    def is_unobserved(self, times: Floats) -> Booleans:
        """Whether each time lies in an interval in which nobody is followed, with others after it."""
        interval = np.searchsorted(self.knots, snap_to_knots(times, self.knots))
        return np.concatenate([[1], self.alive, [1]])[interval] == 0

    def last_sound_time(self) -> float:
        return float(self.knots[np.count_nonzero(self.steps("observed").survival)])

    def at(self, times: Floats, measure: str = "observed") -> CurveValues:
        """Deaths are spread evenly over an interval, so the curve is a straight line between breaks."""
        if measure in CRUDE:
            return self._crude(times, measure.removeprefix("crude-"))
        survival, variance = self.steps(measure)
        where = locate(times, self.knots)
        at_breaks = np.cumprod(np.append(1.0, survival), dtype=float)
        log_variance = np.cumsum(np.append(0.0, ratio(variance, survival**2)), dtype=float)
        into = (where.times - self.knots[where.knot]) / np.append(np.diff(self.knots), 1)[where.knot]
        partial = 1 - into * (1 - np.append(survival, 1)[where.knot])
        total = partial**2 * log_variance[where.knot] + into**2 * np.append(variance, 0)[where.knot]
        completing = self.alive[-1:] - self.deaths[-1:] - self.withdrawn[-1:]
        n_risk = np.where(where.past, 0, np.concatenate([self.alive, completing, [0]])[where.knot])
        return CurveValues(times, n_risk, where.step(at_breaks) * partial, where.step(at_breaks) * np.sqrt(total))

    def for_exact_limits(self, times: Floats) -> dict[str, Any]:
        """For `limits_of`. Pohar Perme's weights vary even if nobody dies, so its standard error does not tell."""
        interval = np.searchsorted(self.knots[1:], snap_to_knots(times, self.knots))
        seen = np.append(self.alive - self.withdrawn, 0)[interval]
        return {"seen": seen, "certain": self.at(times).std_error == 0}

    def _crude(self, times: Floats, cause: str) -> CurveValues:
        """Cronin and Feuer's probabilities: those who would die of both causes in an interval count half for each."""
        (survival, variance), expected = self.steps("observed"), self.expected_by("ederer2")
        before = np.cumprod(np.append(1.0, survival))[:-1]
        population = (1 - expected) * (1 + survival / expected) / 2
        dying, slope = population, (1 - expected) / (2 * expected)
        if cause == "disease":
            dying, slope = 1 - survival - population, -1 - slope
        estimate = np.cumsum(before * dying)
        # An interval's survival acts on its own deaths, and in proportion on all later ones.
        inverse = ratio(1.0, survival)
        influence: Influence = [(1.0, before * slope - estimate * inverse), (estimate, inverse)]
        std_error = np.sqrt(sum_of_squares(variance, np.arange(len(variance)), influence))
        snapped = snap_to_knots(times, self.knots)
        between = (np.interp(snapped, self.knots, np.append(0.0, each), right=np.nan) for each in (estimate, std_error))
        return adjusted(CurveValues(times, self.at(times).n_risk, *between), self.adjustments, cause)
