"""Any family with a random intercept added, as one more family for the fitting routine."""

from dataclasses import dataclass, replace
from typing import Protocol, runtime_checkable

import numpy as np
import pandas as pd
from scipy.linalg import block_diag
from scipy.special import ndtr
from sklearn.exceptions import ConvergenceWarning

from sksurvrel._base.description import Inference
from sksurvrel._base.significance import SignificanceTest
from sksurvrel._core.messages import UnstableEstimateWarning, show, warn
from sksurvrel._core.typing import Booleans, Floats
from sksurvrel._numerics.confidence import plain_limits
from sksurvrel._numerics.delta_method import Estimate, propagate
from sksurvrel._numerics.newton import Maximum, Objective, Ridge
from sksurvrel.excess._engine.family import Climber, Conclusion, Family
from sksurvrel.excess._engine.flexible_likelihood import SmoothCurveMaker
from sksurvrel.excess._engine.smoothing import Penalty, choose_alpha, resume_from
from sksurvrel.excess._engine.smoothing_bias import correct_bias, expected_information
from sksurvrel.excess._random.clusters import Clusters
from sksurvrel.excess._random.likelihood import MAX_SD, AtModes, ClusteredLikelihood, whole_clusters
from sksurvrel.excess._random.profile import Profiler, SdProfile, profile_of

SD_TERM = "random sd"
_FIRST_SD = 0.3
_AS_GOOD_AS_ZERO = 1e-4
_IMPLAUSIBLE_SD = 2.5
# The level of an interval of one standard error each way.
_ONE_ERROR = 0.6827
# The profile's values are good to less than this.
_HIGHER = 5e-3


@runtime_checkable
class _Smoothed(Protocol):
    """A family that has searched under roughness penalties."""

    automatic: bool
    penalty: Penalty
    alpha: Floats


@dataclass(frozen=True, eq=False)
class Intercepts:
    """What a model keeps of its clusters. Its term at `place` is the logarithm of `sd`."""

    labels: pd.Index
    place: int
    sd: float
    # For each cluster: its patients and deaths; its most probable intercept, the conditional standard deviation of
    # that, and its gradient by the terms.
    counts: Floats
    mode: Floats
    spread: Floats
    slopes: Floats
    # None if the fit did not converge.
    profile: SdProfile | None
    penalised: bool

    def limits(self, conf_level: float) -> tuple[float, float]:
        return (np.nan, np.nan) if self.profile is None else self.profile.limits(conf_level)

    def test(self) -> SignificanceTest:
        statistic = np.nan if self.profile is None else 2 * float(self.profile.drop[0]) * (self.sd > 0)
        p_value = 1.0 if statistic == 0 else float(ndtr(-np.sqrt(statistic)))
        name = "penalised " * self.penalised + "likelihood-ratio test on a boundary (equal mixture of 0 and 1 df)"
        row = [self.sd, *self.limits(0.95)]
        table = pd.DataFrame([row], pd.Index([SD_TERM], name="term"), ["estimate", "lower", "upper"])
        return SignificanceTest(name.capitalize(), statistic, 1, p_value, table)

    def effects(self, covariance: Floats, conf_level: float) -> pd.DataFrame:
        through_terms = propagate([Estimate(self.mode, self.slopes)], covariance, None)[0].std_error
        std_error = np.hypot(self.spread, through_terms)
        with np.errstate(over="ignore"):
            ratio, lower, upper = np.exp([self.mode, *plain_limits(self.mode, std_error, conf_level)])
        return pd.DataFrame(
            {"n_patients": self.counts[0], "deaths": self.counts[1], "coef": self.mode, "std_error": std_error}
            | {"conditional_sd": self.spread, "exp_coef": ratio, "lower": lower, "upper": upper},
            index=self.labels.copy(),
        )


class InterceptFamily(Family):
    """The standard deviation follows the parameters of `plain`, whose own fit is where the search starts."""

    def __init__(self, plain: Family, clusters: Clusters) -> None:
        super().__init__(plain.problem)
        self._plain, self._clusters, self._place = plain, clusters, len(plain.names)
        self._parts = whole_clusters(self.problem, clusters.codes)
        self._smoothed: _Smoothed | None = None
        self._profile: SdProfile | None = None
        self.names, self.features, self.why_unbounded = [*plain.names, SD_TERM], plain.features, plain.why_unbounded
        self.boundary = (*plain.boundary, clusters.feature(self.problem.outcome))

    def start(self) -> Floats:
        return np.append(self._plain.start(), _FIRST_SD)

    def likelihood(self, design: Floats) -> Objective:
        return self._plain.likelihood_by(self._integrated, design)

    def _integrated(self, curves: SmoothCurveMaker, design: Floats) -> Objective:
        likelihood = ClusteredLikelihood(curves, design, self._parts, self.problem)
        if design is self.problem.design:
            # The family may wrap it, as in walls, and the modes are read from within.
            self._at_modes = likelihood.at_modes
        return likelihood

    def to_user_units(self) -> Floats:
        return block_diag(self._plain.to_user_units(), 1)

    def reach(self, *, shown: bool) -> Floats:
        # Clusters lie up to about three standard deviations out. The profile, not a step, tells if that is unbounded.
        return np.append(self._plain.reach(shown=shown), 0 if shown else 3)

    def ridged(self) -> Booleans:
        return np.append(self._plain.ridged(), False)

    def cross_products(self, start: Floats) -> tuple[Floats, list[str]]:
        return self._plain.cross_products(np.delete(start, self._place))

    def search(self, climb: Climber, start: Floats, ridge: Floats) -> tuple[Maximum, Floats]:
        plain, place, self._climb = self._plain, self._place, climb
        own_climb, own_start = replace(climb, reach=np.delete(climb.reach, place)), np.delete(start, place)
        without, strength = plain.search(own_climb, own_start, np.delete(ridge, place))
        climb.n_iter = own_climb.n_iter
        near = np.insert(resume_from(without, own_start), place, _FIRST_SD)
        strength = np.insert(strength, place, 0)
        if isinstance(plain, _Smoothed) and plain.automatic:
            self._smoothed, penalty = plain, self._penalty(plain)
            plain.alpha, near = choose_alpha(self.objective, penalty, plain.alpha, near, climb)
            strength = penalty.strength(plain.alpha)
        return climb(Ridge(self.objective, strength), near), strength

    def conclude(self, maximum: Maximum, strength: Floats) -> Conclusion:
        maximum = self._traced(self._folded(maximum), Ridge(self.objective, strength))
        found, parameters = super().conclude(maximum, strength), maximum.parameters
        self._modes, self._penalised = self._at_modes(parameters), bool(strength.any())
        self._modes = self._with_least_spread(self._modes, parameters)
        if self._smoothed is None:
            return found
        if not maximum.converged:
            return found._replace(covariance=np.full_like(found.covariance, np.nan))
        gradient, observed = self.objective.derivatives(parameters)
        products = self._modes.score_products.copy()
        products[self._place, self._place] = abs(observed[self._place, self._place])
        information = expected_information(
            gradient, observed, products, deaths=self.problem.deaths, excess_deaths=self._modes.excess_deaths
        )
        penalty, alpha = self._penalty(self._smoothed), self._smoothed.alpha
        correction = correct_bias(penalty, alpha, parameters, gradient, information)
        return found._replace(covariance=correction.covariance, shift=correction.shift)

    def report(self, inference: Inference) -> tuple[Inference, Intercepts]:
        """With the standard deviation on the log scale, like every other term."""
        place, outcome, codes = self._place, self.problem.outcome, self._clusters.codes
        sd, estimates, unbounded = float(inference.estimates[place]), inference.estimates.copy(), inference.unbounded
        is_sd = np.arange(len(estimates)) == place
        estimates[place], by_sd = np.log(sd) if sd else -np.inf, np.where(is_sd, 1 / sd if sd else np.nan, 1)
        shift = None if inference.shift is None else np.where(is_sd, 0, inference.shift)
        logged = Inference(
            estimates, inference.covariance * np.outer(by_sd, by_sd), unbounded | is_sd & (sd == 0), shift
        )

        to_user_units = block_diag(self.to_user_units(), np.eye(self.problem.n_factors))
        slopes = np.linalg.solve(to_user_units.T, self._modes.slopes.T).T * np.where(is_sd, sd, 1)
        counts = np.array([np.bincount(codes, outcome.weight * counted) for counted in (1, outcome.event)], float)
        labels, (mode, spread, *_) = self._clusters.labels, self._modes
        intercepts = Intercepts(labels, place, sd, counts, mode + 0.0, spread, slopes, self._profile, self._penalised)
        _warn_of_extremes(intercepts)
        return logged, intercepts

    def _with_least_spread(self, modes: AtModes, parameters: Floats) -> AtModes:
        """A variance below its own standard error would make the intercepts seem known, so that error stands in."""
        if self._profile is None:
            return modes
        sd, wider = parameters[self._place], parameters.copy()
        wider[self._place] = np.sqrt(max(min(self._profile.limits(_ONE_ERROR)[1], MAX_SD) ** 2 - sd**2, 0))
        return modes._replace(spread=self._at_modes(wider).spread) if wider[self._place] > sd else modes

    def _penalty(self, plain: _Smoothed) -> Penalty:
        ridge, roughness = plain.penalty.ridge, plain.penalty.roughness
        return Penalty(np.insert(ridge, self._place, 0), np.insert(roughness, self._place, 0, axis=1))

    def _folded(self, maximum: Maximum) -> Maximum:
        """The same maximum with a standard deviation that is positive, or exactly 0."""
        parameters = maximum.parameters.copy()
        sign, sd = np.ones(len(parameters)), parameters[self._place]
        sign[self._place], parameters[self._place] = np.copysign(1, sd), abs(sd) * (abs(sd) > _AS_GOOD_AS_ZERO)
        inverse = maximum.inverse_information * np.outer(sign, sign)
        return replace(maximum, parameters=parameters, inverse_information=inverse, next_step=sign * maximum.next_step)

    def _traced(self, maximum: Maximum, objective: Ridge) -> Maximum:
        """Follow the profile, and climb again if it leads to a higher maximum."""
        unit = len(self._clusters.labels) ** 0.25 / np.sqrt(self.problem.deaths)
        profiler = Profiler(objective, self._place, self._climb.reach, unit)
        while maximum.converged:
            points = profiler.trace(maximum.parameters)
            best = max(points, key=lambda point: point.value)
            if best.value < maximum.value + _HIGHER:
                self._profile = profile_of(points, maximum.value)
                break
            last, maximum = maximum, self._folded(self._climb(objective, best.parameters))
            if maximum.value < last.value + _HIGHER / 2:
                return replace(maximum, converged=False)
        return maximum


def _warn_of_extremes(intercepts: Intercepts) -> None:
    column = show(intercepts.labels.name)
    if intercepts.sd == 0:
        warn(
            f"The fit ends on a boundary: {show(SD_TERM)} is 0, as the clusters of {column} differ no more than by "
            "chance. The other estimates are those of the model without random, and every cluster's effect is 0. "
            f"The data still allow a standard deviation of up to {intercepts.limits(0.95)[1]:.2g}.",
            ConvergenceWarning,
        )
    elif intercepts.sd > _IMPLAUSIBLE_SD or np.isinf(intercepts.limits(0.95)[1]):
        warn(
            f"The standard deviation between the clusters of {column} is {intercepts.sd:.2g}, with an upper limit of "
            f"{intercepts.limits(0.95)[1]:.2g}: most clusters have too few excess deaths to tell their hazard from 0. "
            "Do not rely on the intervals. Merge clusters, or leave out random and its column.",
            UnstableEstimateWarning,
        )
