"""The weighted mean of the age groups' curves."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sksurvrel._base.curve_tables import limits_of, value_before_zero
from sksurvrel._core.typing import Booleans, Floats
from sksurvrel._core.units import SAME_TIME
from sksurvrel._numerics.knots import CurveValues

# Gives one or more quantities, such as the two crude mortalities, from a curve and times.
Measure = Callable[[Any, Floats], Sequence[CurveValues]]


@dataclass(frozen=True, eq=False)
class Standardised:
    """It ends with the first age group whose survivors' follow-up ends. One that has died out keeps its last value."""

    parts: list[Any]
    weights: Floats
    ages: list[str]

    @cached_property
    def part_ends(self) -> Floats:
        last = max(part.knots[-1] for part in self.parts)
        return np.array([last if has_died_out(part) else part.knots[-1] for part in self.parts])

    @cached_property
    def knots(self) -> Floats:
        knots = np.unique(np.concatenate([part.knots for part in self.parts]))
        return knots[knots <= self.part_ends.min()]

    def last_sound_time(self) -> float:
        living = [part.last_sound_time() for part in self.parts if part.at_knots().estimate[-1] > 0 or part.dominance]
        return float(min(living, default=max(part.last_sound_time() for part in self.parts)))

    def is_cut_short(self, times: Floats) -> bool:
        """Whether any of the times is past the follow-up of one age group, but not of all."""
        times = times * (1 - SAME_TIME)
        return bool(((times > self.part_ends.min()) & (times <= self.part_ends.max())).any())

    def at(self, times: Floats) -> CurveValues:
        return self.combine(plain_values, times)[0]

    def combine(self, measure: Measure, times: Floats, *, hold: bool = True) -> list[CurveValues]:
        """The age groups' variances add. Without `hold`, `measure` itself deals with a group that has died out."""
        totals: Any = 0.0
        for part, weight, end in zip(self.parts, self.weights, self.part_ends, strict=True):
            over = times * (1 - SAME_TIME) > part.knots[-1]
            held = over & (times * (1 - SAME_TIME) <= end) & hold
            totals += np.array(
                [
                    [n_risk * ~over, weight * estimate, (weight * std_error) ** 2]
                    for _, n_risk, estimate, std_error in held_values(part, measure, times, held)
                ]
            )
        return [CurveValues(times, n_risk, estimate, np.sqrt(variance)) for n_risk, estimate, variance in totals]

    def unseen(self, measure: Measure, times: Floats, conf_level: float, *, from_diagnosis: bool) -> Floats:
        """How much lower and higher the mean may be for the age groups in which nobody, or everybody, has died.

        It is for the first quantity of `measure`, which is survival `from_diagnosis` or else from some later time.
        """
        squares = np.zeros((2, len(times)))
        for part, weight in zip(self.parts, self.weights, strict=True):
            # Measuring walks the patients again, so it is spared where the knots show a variance at all the times.
            varies = part.at_knots().std_error > 0
            if from_diagnosis and varies[-1] and (times > part.knots[varies.argmax()]).all():
                continue
            values = measure(part, np.minimum(times, part.knots[-1]))[0]
            if (certain := values.std_error == 0).any():
                limits = limits_of(
                    values, conf_level, "plain", probability=False, before=value_before_zero(part, values)
                )
                squares += (weight * certain * (np.array(limits) - values.estimate)) ** 2
        return np.sqrt(squares)


def has_died_out(curve: Any) -> bool:
    return bool(curve.at_knots().estimate[-1] == 0 or getattr(curve, "vanishes", False))


def held_values(curve: Any, measure: Measure, times: Floats, held: Booleans) -> Sequence[CurveValues]:
    """With the final values of a curve that has died out at the times that are `held`."""
    final = getattr(curve, "after_dying_out", None)
    values = measure(curve, np.where(held, curve.knots[-1], times))
    return [final(own, held) for own in values] if final else values


def plain_values(curve: Any, times: Floats) -> list[CurveValues]:
    """The measure that is the curve itself."""
    return [curve.at(times)]


def measured(curve: Any, measure: Measure, times: Floats, *, hold: bool = True) -> Sequence[CurveValues]:
    """Apply `measure` to a curve, standardised or not."""
    return curve.combine(measure, times, hold=hold) if isinstance(curve, Standardised) else measure(curve, times)


def unseen_in(
    curve: Any, measure: Measure, times: Floats, conf_level: float, *, from_diagnosis: bool = True
) -> tuple[Floats, Floats]:
    """`Standardised.unseen`, as the `beyond` of `limits_of`; nothing for a plain curve."""
    if not isinstance(curve, Standardised):
        return 0 * times, 0 * times
    below, above = curve.unseen(measure, times, conf_level, from_diagnosis=from_diagnosis)
    return below, above


def named_parts(curve: Any, name: str) -> list[tuple[str, Any]]:
    """The plain curves behind a curve, and how messages refer to them."""
    if not isinstance(curve, Standardised):
        return [(name, curve)]
    return [(f"{name} at {ages}", part) for ages, part in zip(curve.ages, curve.parts, strict=True)]
