"""The profile likelihood of the standard deviation, which gives its interval and the test that it is 0."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from sksurvrel._core.typing import Floats
from sksurvrel._numerics.confidence import normal_quantile
from sksurvrel._numerics.newton import Objective, maximise, positive_inverse
from sksurvrel.excess._random.likelihood import MAX_SD

# The profile is followed far enough for this level, in strides of about so many standard errors.
_HIGHEST_LEVEL = 0.999
_STRIDE = 0.9
# A gain that is this small is taken from the quadratic, without a step.
_LAST_GAIN = 2e-3
_MAX_STEPS = 30


@dataclass(frozen=True, eq=False)
class SdProfile:
    """At each `sd`, rising from 0: how far the log-likelihood is below its maximum, and the slope of that."""

    sd: Floats
    drop: Floats
    slope: Floats

    def limits(self, conf_level: float) -> tuple[float, float]:
        """The least and the greatest that a likelihood-ratio test accepts. Past `MAX_SD` the greatest is infinite."""
        allowed = normal_quantile(conf_level) ** 2 / 2
        if conf_level > _HIGHEST_LEVEL:
            raise ValueError(f"With random, conf_level must not pass {_HIGHEST_LEVEL}; got {conf_level}.")
        crossings = CubicHermiteSpline(self.sd, self.drop, self.slope).solve(allowed, extrapolate=False)
        lower = 0.0 if self.drop[0] <= allowed else float(crossings.min())
        return lower, np.inf if self.drop[-1] <= allowed else float(crossings.max())


class ProfilePoint(NamedTuple):
    """The best fit with one standard deviation. `drift` is the derivative of all parameters along the profile."""

    sd: float
    value: float
    slope: float
    curvature: float
    parameters: Floats
    drift: Floats


@dataclass(frozen=True, eq=False)
class _WithSd:
    """The objective as a function of the other parameters."""

    objective: Objective
    place: int
    sd: float

    def whole(self, others: Floats) -> Floats:
        return np.insert(others, self.place, self.sd)

    def value(self, parameters: Floats) -> float:
        return self.objective.value(self.whole(parameters))

    def derivatives(self, parameters: Floats) -> tuple[Floats, Floats]:
        gradient, information = self.objective.derivatives(self.whole(parameters))
        others = np.arange(len(gradient)) != self.place
        return gradient[others], information[np.ix_(others, others)]


@dataclass(frozen=True, eq=False)
class Profiler:
    """The standard deviation is at `place`. `unit` is about the least that the data could tell from 0."""

    objective: Objective
    place: int
    reach: Floats
    unit: float

    def trace(self, best: Floats) -> list[ProfilePoint]:
        """From 0 upwards, with the maximum `best` among them."""
        top = self._fit(best[self.place], best)
        points, far = [top], normal_quantile(_HIGHEST_LEVEL)
        for end in (0.0, MAX_SD):
            point = top
            while point.sd != end:
                distance = np.sqrt(max(2 * (top.value - point.value), 0))
                if distance > far and end:
                    break
                pace = max(abs(point.slope) / max(distance, 0.1), np.sqrt(max(point.curvature, 0)), 1e-9)
                step = np.inf if distance > far else min(_STRIDE / pace, max(point.sd / 2, self.unit))
                sd = min(point.sd + step, end) if end else max(point.sd - step, end)
                move = point.drift * (sd - point.sd)
                point = self._fit(sd, point.parameters + move / max(np.abs(move * self.reach).max() / 2, 1), point)
                points.append(point)
        return sorted(points, key=lambda point: point.sd)

    def _fit(self, sd: float, guess: Floats, last: ProfilePoint | None = None) -> ProfilePoint:
        fixed, free = _WithSd(self.objective, self.place, sd), np.arange(len(guess)) != self.place
        others = guess[free]
        with np.errstate(all="ignore"):
            if last is not None and not np.isfinite(fixed.value(others)):
                others = last.parameters[free]
        for remaining in reversed(range(_MAX_STEPS)):
            gradient, information = self.objective.derivatives(fixed.whole(others))
            inverse = positive_inverse(information[np.ix_(free, free)])
            gain = gradient[free] @ inverse @ gradient[free] / 2
            if gain < _LAST_GAIN or not remaining:
                break
            others = maximise(fixed, others, reach=self.reach[free], size=1.0, max_iter=1).parameters
        drift = np.insert(-inverse @ information[free, self.place], self.place, 1)
        value = fixed.value(others) + min(gain, _LAST_GAIN)
        return ProfilePoint(sd, value, gradient @ drift, information[self.place] @ drift, fixed.whole(others), drift)


def profile_of(points: list[ProfilePoint], highest: float) -> SdProfile:
    sd, value, slope = np.array([point[:3] for point in points]).T
    return SdProfile(sd, np.maximum(highest - value, 0), -slope)
