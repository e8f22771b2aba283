"""Arrays that carry their first and second derivatives through a formula, so that nobody writes those by hand."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import factorial
from typing import Any

import numpy as np
from scipy.special import erfcx, log_ndtr

from sksurvrel._core.typing import Booleans, Floats

# Keeps the square of an exponential finite.
_MAX_EXPONENT = 300
# Leaves room for a further such factor, or a few powers of the argument.
_MAX_REMAINDER_EXPONENT = 150
# Below this size the difference of an exponential and its first terms loses digits, and the series is quick.
_SERIES_BELOW, _SERIES_TERMS = 0.1, 9


def exp_remainder(x: Floats, n: int, *, derivatives: bool = True) -> list[Floats]:
    """exp(x) less its first n terms, over x**n: (exp(x) - 1) / x for n = 1. Then, if asked, its two derivatives."""
    near, last = np.abs(x) < _SERIES_BELOW, n + 2 * derivatives
    far, small = np.where(near, 1, np.minimum(x, _MAX_REMAINDER_EXPONENT)), x[near]
    found = [np.exp(far)]
    for k in range(last):
        found.append((found[-1] - 1 / factorial(k)) / far)
    series = np.zeros(len(small))
    for k in range(last + _SERIES_TERMS, n - 1, -1):
        series = series * small + 1 / factorial(k)
        if k <= last:
            found[k][near] = series
    if not derivatives:
        return [found[n]]
    slope = found[n] - n * found[n + 1]
    return [found[n], slope, slope - n * (found[n + 1] - (n + 1) * found[n + 2])]


@dataclass(frozen=True, eq=False)
class Jet:
    """Values with shape (n,), and their derivatives by a few inputs, with shapes (inputs, n) and (inputs, inputs, n).

    There may be no inputs, and the derivatives then cost nothing.
    """

    value: Floats
    first: Floats
    second: Floats

    # An array on the left of an operator then leaves the work to this class.
    __array_ufunc__ = None

    @classmethod
    def inputs(cls, values: Floats, order: int) -> list["Jet"]:
        """One for each row of `values`, with derivatives up to that order."""
        (count, size), (first, second) = values.shape, (len(values) * (order >= k) for k in (1, 2))
        slopes = np.broadcast_to(np.eye(count)[:, :first, None], (count, first, size))
        return [
            cls(value, slope, np.zeros((second, second, size))) for value, slope in zip(values, slopes, strict=True)
        ]

    def chain(self, value: Floats, slope: Floats, bend: Floats) -> "Jet":
        """A function of these values, given it and its two derivatives there."""
        return Jet(value, slope * self.first, slope * self.second + bend * self._outer(self))

    @classmethod
    def compose(cls, parts: Sequence["Jet"], value: Floats, slopes: Floats, bends: Floats) -> "Jet":
        """`chain` for a function of several."""
        first, second = np.array([part.first for part in parts]), np.array([part.second for part in parts])
        outer = first[:, : second.shape[1]]
        crossed = np.einsum("kai,kbi->abi", outer, np.einsum("kli,lbi->kbi", bends, outer))
        return cls(value, np.einsum("ki,kai->ai", slopes, first), np.einsum("ki,kabi->abi", slopes, second) + crossed)

    def where(self, chosen: Booleans, other: "Jet") -> "Jet":
        """These values in the chosen places, and the other's elsewhere."""
        pairs = (self.value, other.value), (self.first, other.first), (self.second, other.second)
        return Jet(*(np.where(chosen, *pair) for pair in pairs))

    def log(self) -> "Jet":
        # Dividing first keeps the square finite where the values are tiny.
        relative = Jet(np.log(self.value), self.first / self.value, self.second / self.value)
        return Jet(relative.value, relative.first, relative.second - relative._outer(relative))

    def exp_remainder(self, n: int) -> "Jet":
        return self.chain(*exp_remainder(self.value, n))

    def normal_cumulative_hazard(self) -> "Jet":
        """-log(1 - Phi(x))."""
        hazard = np.sqrt(2 / np.pi) / erfcx(self.value / np.sqrt(2))
        return self.chain(-log_ndtr(-self.value), hazard, np.clip(hazard * (hazard - self.value), 0, 1))

    def exp(self) -> "Jet":
        value = np.exp(np.minimum(self.value, _MAX_EXPONENT))
        return self.chain(value, value, value)

    def log1p_exp(self) -> "Jet":
        """log(1 + exp(x))."""
        small = np.exp(-np.abs(self.value))
        larger = 1 / (1 + small)
        share = np.where(self.value > 0, larger, small * larger)
        return self.chain(np.maximum(self.value, 0) + np.log1p(small), share, small * larger * larger)

    def __add__(self, other: Any) -> "Jet":
        if isinstance(other, Jet):
            return Jet(self.value + other.value, self.first + other.first, self.second + other.second)
        return Jet(self.value + other, self.first, self.second)

    def __mul__(self, other: Any) -> "Jet":
        if not isinstance(other, Jet):
            return Jet(self.value * other, self.first * other, self.second * other)
        second = self.second * other.value + other.second * self.value + self._outer(other) + other._outer(self)
        return Jet(self.value * other.value, self.first * other.value + other.first * self.value, second)

    def __sub__(self, other: Any) -> "Jet":
        if isinstance(other, Jet):
            return Jet(self.value - other.value, self.first - other.first, self.second - other.second)
        return Jet(self.value - other, self.first, self.second)

    def __neg__(self) -> "Jet":
        return Jet(-self.value, -self.first, -self.second)

    def __rsub__(self, other: Any) -> "Jet":
        return -self + other

    __radd__, __rmul__ = __add__, __mul__

    def _outer(self, other: "Jet") -> Floats:
        count = len(self.second)
        return self.first[:count, None] * other.first[:count]
