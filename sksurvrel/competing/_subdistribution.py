"""The patients of a Fine-Gray fit, their risk sets, and the precision of what is predicted from them."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import softmax

from sksurvrel._core.frames import get_kept_columns
from sksurvrel._core.groups import By, Groups
from sksurvrel._core.limits import MAX_COMPARED
from sksurvrel._core.outcome import Outcome
from sksurvrel._core.parallel import chunks
from sksurvrel._core.typing import Booleans, Floats, Integers
from sksurvrel._entrance.admit import Admitted
from sksurvrel._numerics.covariates import Scaling, covariate_matrix
from sksurvrel._numerics.event_steps import EventSteps
from sksurvrel._numerics.partial_likelihood import PartialLikelihood
from sksurvrel.competing._changing_risks import ChangingRisks
from sksurvrel.competing._observation import Observation, lingering
from sksurvrel.competing._time_effects import TimeEffects
from sksurvrel.population._internal import expected_columns

# So many influences of a patient on a prediction are held at once.
_CELLS = 2**21


@dataclass(frozen=True, eq=False)
class SubdistributionSample:
    """`outcome` is for the modelled cause, and `competing` marks the events of the others."""

    columns: list[str]
    matrix: Floats
    outcome: Outcome
    competing: Booleans
    # Each row's censoring group, and what messages call the groups.
    group: Integers
    group_names: list[str]

    @classmethod
    def read(cls, data: Admitted, cause: int, censoring_by: By) -> Self:
        frame, outcome = data.frame, data.competing.specific(cause)
        kept = [column.name for column in get_kept_columns(frame, censoring_by, "censoring_by=")]
        unused = kept + expected_columns(frame)
        covariates = frame.drop(columns=unused) if unused else frame
        matrix, (groups, codes) = covariate_matrix(covariates), Groups.find(frame, kept, most=MAX_COMPARED)
        names = [groups.name(group) for group in range(codes.max() + 1)]
        return cls(list(covariates.columns), matrix, outcome, data.outcome.event & ~outcome.event, codes, names)

    def __getitem__(self, rows: Integers) -> Self:
        matrix = np.take(self.matrix.T, rows, axis=1).T
        return replace(
            self, matrix=matrix, outcome=self.outcome[rows], competing=self.competing[rows], group=self.group[rows]
        )

    def risk_sets(self, design: Floats) -> tuple[PartialLikelihood, list[Observation]]:
        """The pseudo-likelihood of constant coefficients, and the censoring groups that have competing events."""
        any_cause = replace(self.outcome, event=self.outcome.event | self.competing)
        members = np.split(np.argsort(self.group, kind="stable"), np.cumsum(np.bincount(self.group))[:-1])
        observations = [
            Observation(rows, any_cause[rows], self.competing[rows], name)
            for name, rows in zip(self.group_names, members, strict=True)
            if self.competing[rows].any()
        ]
        steps = EventSteps.of(self.outcome)
        weights = lingering(observations, self.competing, steps.times)
        return PartialLikelihood(design, steps, self.outcome.weight, ties="breslow", lingering=weights), observations


@dataclass(frozen=True, eq=False)
class SubdistributionFit:
    """On standardised columns. A prediction is asked for after so many `steps`, which are the times of events."""

    sample: SubdistributionSample
    scaling: Scaling
    effects: TimeEffects
    parameters: Floats
    inverse_information: Floats
    times: Floats
    log_hazard: Floats

    def log_cumulative(self, matrix: Floats, steps: Integers) -> Floats:
        """The log cumulative subdistribution hazard, as (rows, steps)."""
        design, effects, top = self.scaling.apply(matrix), self.effects, self.log_hazard.max()
        total, hazard = np.zeros((len(matrix), len(steps))), np.exp(self.log_hazard - top)
        with np.errstate(divide="ignore", over="ignore"):
            for own, changes, weights in effects.panels(self.parameters, self.times, design):
                running = np.pad(np.cumsum(weights * hazard[own, None], axis=0), ((1, 0), (0, 0)))
                risk = np.exp(np.minimum(design[:, effects.varying] @ changes.T, 300))
                total += risk @ running[np.clip(steps - own.start, 0, len(weights))].T
            return np.log(np.maximum(total, 0)) + (top + design @ self.parameters[: effects.n_covariates])[:, None]

    def log_variance(self, matrix: Floats, steps: Integers) -> Floats:
        """Of `log_cumulative`: the sum of the squares of each patient's influence on it.

        That acts through the baseline, the weights and the coefficients. Rows that agree in the varying columns differ
        only in the last, so they share the work.
        """
        sets, observations = self.sample.risk_sets(self.scaling.apply(self.sample.matrix))
        effects, design, n_fixed = self.effects, self.scaling.apply(matrix), self.effects.n_covariates
        risks, root = ChangingRisks(sets, effects, self.parameters), np.sqrt(sets.weight)[:, None]
        on_parameters = root * risks.score_influence(observations) @ self.inverse_information
        on_coef = on_parameters[:, :n_fixed]
        patterns, pattern = np.unique(design[:, effects.varying], axis=0, return_inverse=True)
        stops, stop = np.unique(np.maximum(steps, 1), return_inverse=True)

        basis, changes = effects.basis(self.times), effects.changes(self.parameters, self.times)
        n_pairs = len(patterns) * len(stops)
        own, mixed = np.empty(n_pairs), np.empty((n_pairs, n_fixed))
        for pairs in chunks(n_pairs, max(_CELLS // len(root), 1)):
            which, until = np.divmod(np.arange(pairs.start, pairs.stop), len(stops))
            reached = np.arange(len(basis))[:, None] < stops[until]
            shares = softmax(np.where(reached, self.log_hazard[:, None] + changes @ patterns[which].T, -np.inf), axis=0)
            slopes = -shares.T @ risks.means
            slopes[:, n_fixed:] += np.einsum("cv,ck->cvk", patterns[which], shares.T @ basis[:, 1:]).reshape(
                len(which), -1
            )
            influence = root * risks.hazard_influence(shares, observations) + on_parameters @ slopes.T
            own[pairs], mixed[pairs] = np.einsum("ic,ic->c", influence, influence), influence.T @ on_coef
        pair = pattern.reshape(-1, 1) * len(stops) + stop
        of_coef = np.einsum("ip,ip->i", design @ (on_coef.T @ on_coef), design)
        return (
            own[pair] + 2 * np.column_stack([(mixed[each] * design).sum(axis=1) for each in pair.T]) + of_coef[:, None]
        )
