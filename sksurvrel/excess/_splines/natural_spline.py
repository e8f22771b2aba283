"""Natural cubic splines: bases, and their roughness."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.interpolate import CubicSpline, PPoly
from scipy.linalg import null_space

from sksurvrel._core.typing import Floats


@dataclass(frozen=True, eq=False)
class NaturalSpline:
    """Basis functions that are cubic between knots and linear outside them.

    Piece i starts at ``starts[i]``, and has ``coefficients[:, i]``, highest power first.
    """

    starts: Floats
    coefficients: Floats

    @classmethod
    def through(cls, knots: Floats, values: Floats) -> Self:
        """The functions that take the values in each column at the knots."""
        inner = CubicSpline(knots, values, bc_type="natural")
        first_slope, last_slope = inner(knots[[0, -1]], 1)
        zero = np.zeros(values.shape[1])
        before = np.stack([zero, zero, first_slope, values[0] - first_slope])[:, None]
        after = np.stack([zero, zero, last_slope, values[-1]])[:, None]
        return cls(np.concatenate([[knots[0] - 1], knots, [knots[-1] + 1]]), np.hstack([before, inner.c, after]))

    @property
    def knots(self) -> Floats:
        return self.starts[1:-1]

    def __call__(self, points: Floats, derivative: int = 0) -> Floats:
        """An array (points, functions). At a knot, the third derivative is that of the piece to the right."""
        return PPoly.construct_fast(self.coefficients, self.starts)(points, derivative)


def roughness_modes(knots: Floats, unit: float | None = None) -> tuple[Floats, Floats]:
    """Values at the knots, in columns, of functions whose roughnesses add up; and the roughness of each.

    The columns are orthogonal with a mean square of 1. The first is constant and the second a straight line.
    Roughness is the integral of the squared second derivative, with each stretch between knots scaled to length 1.
    So it has no unit, and where knots crowd the curve may bend more sharply. With `unit`, the whole axis is
    measured in that one length instead, and a bend costs the same everywhere.
    """
    n_knots = len(knots)
    bend = NaturalSpline.through(knots, np.eye(n_knots))(knots, 2)
    widths = np.diff(knots)[:, None]
    scale = widths**2 if unit is None else np.sqrt(widths * unit**3)
    left, right = bend[:-1] * scale, bend[1:] * scale
    # The second derivative is linear between knots, so Simpson's rule is exact for its square.
    penalty = (left.T @ left + (left + right).T @ (left + right) + right.T @ right) / 6
    straight = np.column_stack([np.ones(n_knots), (knots - knots.mean()) / knots.std()])
    curved = null_space(straight.T) * np.sqrt(n_knots)
    roughness, rotation = np.linalg.eigh(curved.T @ penalty @ curved)
    return np.hstack([straight, curved @ rotation]), np.append([0.0, 0.0], roughness)
