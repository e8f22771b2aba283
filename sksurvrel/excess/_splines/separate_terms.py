"""A predictor whose time-varying effects have other knots than its baseline, or whose curves end flat."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import null_space

from sksurvrel._core.typing import Booleans, Floats, Integers
from sksurvrel._numerics.covariates import Scaling
from sksurvrel.excess._splines.natural_spline import NaturalSpline
from sksurvrel.excess._splines.time_terms import TimeTerms


@dataclass(frozen=True, eq=False)
class SplineSpace:
    """The natural splines on some knots. A `flat` one has no slope from its last knot on."""

    knots: Floats
    flat: bool

    @property
    def free(self) -> Integers:
        """The knots whose values fix a spline. For a flat one the last but one follows from the rest."""
        every = np.arange(len(self.knots))
        return np.delete(every, -2) if self.flat else every

    def cardinal(self) -> Floats:
        """Values at the knots, in columns, of the splines that are 1 at one free knot and 0 at the others."""
        values = np.eye(len(self.knots))
        if self.flat:
            slopes = NaturalSpline.through(self.knots, values)(self.knots[-1], 1)
            values[-2] = -slopes / slopes[-2]
        return values[:, self.free]

    def holds(self, other: "SplineSpace") -> bool:
        """Whether every knot of the other is one of these."""
        return bool(np.isin(other.knots, self.knots).all())

    def orthogonal(self) -> Floats:
        """Likewise, of orthogonal splines with a mean square of 1, of which the first is constant."""
        level, cardinal = np.ones((len(self.knots), 1)), self.cardinal()
        others = np.linalg.qr(cardinal @ null_space(level.T @ cardinal))[0]
        return np.hstack([level, others * np.sqrt(len(level))])

    def rising(self) -> Floats:
        """Values at the knots of a spline with slope 1, which if it must be flat falls to 0 and no further."""
        values = self.knots.copy()
        if self.flat:
            first, middle, last = self.knots[-3:]
            values[-2] -= (middle - first) ** 2 / (3 * (last - first))
            values[-1] = (first + middle + last) / 3
        return values


@dataclass(frozen=True, eq=False)
class SeparateTerms(TimeTerms):
    """`spline` holds the baseline's functions and then the effects'. A natural spline is one on any further knots.

    A varying column multiplies its curve after `origin` is added to it.
    """

    baseline: SplineSpace
    effects: SplineSpace
    origin: Floats

    @classmethod
    def for_fitting(
        cls, baseline: SplineSpace, effects: SplineSpace, scaling: Scaling, varying: Integers
    ) -> "SeparateTerms":
        """For standardised columns. Centring one changes the model, unless the baseline can take on its curve."""
        origin = (scaling.center / scaling.scale)[varying] * (not baseline.holds(effects))
        spline = _joined(baseline, baseline.orthogonal(), effects, effects.orthogonal())
        return cls(spline, len(scaling.scale), varying, len(baseline.free), baseline, effects, origin)

    def as_shown(self) -> Self:
        """The terms that users see: the baseline at its knots, and each effect's change from its middle knot."""
        baseline, effects = self.baseline, self.effects
        spline = _joined(baseline, baseline.cardinal(), effects, effects.cardinal())
        omitted = len(baseline.free) + len(effects.free) // 2
        return type(self)(spline, self.n_covariates, self.varying, omitted, baseline, effects, 0 * self.origin)

    @property
    def places(self) -> Floats:
        """The free knots of the baseline, and then of the effects."""
        return np.append(self.baseline.knots[self.baseline.free], self.effects.knots[self.effects.free])

    @property
    def present(self) -> Booleans:
        present = np.zeros((1 + len(self.varying), len(self.places)), dtype=bool)
        present[0, : len(self.baseline.free)] = present[1:, len(self.baseline.free) :] = True
        present[1:, self.omitted] = False
        return present

    def multipliers(self, matrix: Floats) -> Floats:
        return super().multipliers(matrix) + np.append(0.0, self.origin)

    def design(self, matrix: Floats, level: Floats, basis: Floats) -> Floats:
        design = np.empty((len(matrix), self.n_parameters), order="F")
        start = self.n_covariates
        design[:, :start] = matrix * level[:, None]
        for multiplier, own in zip(self.multipliers(matrix).T, self.present, strict=True):
            np.multiply(basis[:, own], multiplier[:, None], out=design[:, start : start + own.sum()])
            start += own.sum()
        return design

    def coefficient_map(self, scaling: Scaling, shown: TimeTerms) -> Floats:
        basis, columns = self.spline(self.places), []
        for unit in np.eye(self.n_parameters):
            coef, curves = self.split(unit)
            coef, values = coef / scaling.scale, curves @ basis.T
            at_zero = self.origin - (scaling.center / scaling.scale)[self.varying]
            values[0] += at_zero @ values[1:] - scaling.center @ coef
            values[1:] /= scaling.scale[self.varying, None]
            coef[self.varying] += values[1:, shown.omitted]
            values[1:] -= values[1:, [shown.omitted]]
            columns.append(shown.join(coef, values))
        return np.column_stack(columns)


def _joined(baseline: SplineSpace, of_baseline: Floats, effects: SplineSpace, of_effects: Floats) -> NaturalSpline:
    knots = np.union1d(baseline.knots, effects.knots)
    parts = [NaturalSpline.through(baseline.knots, of_baseline), NaturalSpline.through(effects.knots, of_effects)]
    spline = NaturalSpline.through(knots, np.hstack([part(knots) for part in parts]))
    if baseline.flat:
        # Rounding must not leave the cured a hazard.
        spline.coefficients[2, -1] = 0
    return spline
