"""The terms of a tensor model as users see them, and the curves that they give."""

from dataclasses import dataclass
from functools import reduce
from itertools import product
from typing import Self

import numpy as np

from sksurvrel._core.typing import Floats
from sksurvrel.excess._splines.natural_spline import NaturalSpline
from sksurvrel.excess._splines.spline_curves import Panels, SplineCurves
from sksurvrel.excess._splines.time_terms import TimeTerms


def row_products(bases: list[Floats], n_rows: int) -> Floats:
    """Each patient's Kronecker product of the bases. Patients run along the last axis, here and in the result."""
    return reduce(lambda left, right: (left[:, None] * right).reshape(-1, n_rows), bases, np.ones((1, n_rows)))


@dataclass(frozen=True, eq=False)
class Contrasts:
    """A spline's terms: its value at the middle knot, and then the change from there to each other knot."""

    name: str
    spline: NaturalSpline

    @classmethod
    def at(cls, name: str, knots: Floats) -> Self:
        changes = np.delete(np.eye(len(knots)), len(knots) // 2, axis=1)
        return cls(name, NaturalSpline.through(knots, np.column_stack([np.ones(len(knots)), changes])))

    @property
    def names(self) -> list[str]:
        """Of the changes."""
        return [f"{self.name}[{knot:.6g}]" for knot in np.delete(self.spline.knots, len(self.spline.knots) // 2)]

    def of(self, values: Floats) -> Floats:
        """The terms of the splines that have each column's values at the knots."""
        middle = len(values) // 2
        return np.vstack([values[middle], np.delete(values, middle, axis=0) - values[middle]])


@dataclass(frozen=True, eq=False)
class Surface:
    """It is a spline model in which the products of the margins' terms are columns with time-varying effects.

    A matrix of patients holds the linear columns, then the variables of `smooths`, and then those of `margins`.
    """

    columns: list[str]
    smooths: list[Contrasts]
    margins: list[Contrasts]
    # In years.
    time_knots: Floats

    @property
    def expanded_columns(self) -> list[str]:
        products = product(*(["", *margin.names] for margin in self.margins))
        smooth = [name for smooth in self.smooths for name in smooth.names]
        return [*self.columns, *smooth, *[":".join(filter(None, names)) for names in products][1:]]

    @property
    def terms(self) -> TimeTerms:
        n_fixed = len(self.columns) + sum(len(smooth.names) for smooth in self.smooths)
        n_columns = len(self.expanded_columns)
        return TimeTerms.at_knots(self.time_knots, n_columns, np.arange(n_fixed, n_columns))

    def expand(self, matrix: Floats) -> Floats:
        linear, smoothed, crossed = np.split(matrix.T, np.cumsum([len(self.columns), len(self.smooths)]))
        smooths = [smooth.spline(values).T[1:] for smooth, values in zip(self.smooths, smoothed, strict=True)]
        bases = [margin.spline(values).T for margin, values in zip(self.margins, crossed, strict=True)]
        return np.vstack([linear, *smooths, row_products(bases, len(matrix))[1:]]).T

    def curves(self, terms: TimeTerms, panels: Panels, estimates: Floats, matrix: Floats) -> SplineCurves:
        return SplineCurves(terms, panels, estimates, self.expand(matrix))
