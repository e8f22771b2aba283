"""Applying a `SparseRule` to one cell at one time."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from sksurvrel._core.typing import Floats
from sksurvrel.indicators._rule import SparseRule
from sksurvrel.indicators._standards import AgeWeights, Span

NOT_FOLLOWED = "nobody is followed for this long"
_GAP = "nobody is at risk during part of the follow-up"


class Standing(NamedTuple):
    """How the curve of some age groups stands at a time."""

    n_risk: float
    has_estimate: bool
    died_out: bool
    after_gap: bool


class Decision(NamedTuple):
    """`spans` are the age groups to estimate, one curve each."""

    status: str
    reason: str
    spans: tuple[Span, ...] = ()


# None while some of the curves are still to be fitted.
Standings = Callable[[Sequence[Span]], list[Standing] | None]


def decide(
    rule: SparseRule, standard: AgeWeights, n: float, counts: Floats, standings: Standings, *, some_outside: bool
) -> Decision | None:
    """Of the cell's `n` patients, `counts` count towards each age group. The answer is None if it awaits curves."""
    counted = " within the standard's ages" if some_outside else ""
    if n == 0 or n < rule.min_patients:
        return Decision("suppressed", _too_few(n, rule.min_patients) + counted)
    reason = "no standard was asked for"
    if standard.name:
        tried = Decision("unstandardised", _too_few(n, rule.min_to_standardise) + counted)
        found = _standardise(rule, standard, counts, standings) if n >= rule.min_to_standardise else tried
        if found is None or found.status != "unstandardised":
            return found
        if not rule.unstandardised:
            return Decision("suppressed", found.reason)
        reason = found.reason
    whole = ((0, len(counts)),)
    if (fitted := standings(whole)) is None:
        return None
    if fitted[0].after_gap or not fitted[0].has_estimate:
        return Decision("suppressed", _GAP if fitted[0].after_gap else NOT_FOLLOWED)
    return Decision("unstandardised", reason, whole)


def _standardise(rule: SparseRule, standard: AgeWeights, counts: Floats, standings: Standings) -> Decision | None:
    """Merge until every age group passes. Those with too few patients go first, since that takes no curve."""
    spans = [(group, group + 1) for group in range(len(counts))]
    reasons: list[str] = []
    while True:
        sizes = [counts[slice(*span)].sum() for span in spans]
        faults = [_too_few(n, rule.min_per_age_group) if n == 0 or n < rule.min_per_age_group else "" for n in sizes]
        if not any(faults):
            if (fitted := standings(spans)) is None:
                return None
            if not any(each.has_estimate for each in fitted):
                return Decision("suppressed", NOT_FOLLOWED)
            faults = [_fault(rule, each) for each in fitted]
        if not any(faults):
            return Decision("merged" if reasons else "standardised", "; ".join(reasons), tuple(spans))
        failing = min((place for place, fault in enumerate(faults) if fault), key=sizes.__getitem__)
        reasons.append(f"at ages {standard.ages(spans[failing])}, {faults[failing]}")
        if not rule.merge or len(reasons) > rule.max_merges or len(spans) <= 2:
            return Decision("unstandardised", "; ".join(reasons))
        neighbour = min(
            (place for place in (failing - 1, failing + 1) if 0 <= place < len(spans)), key=sizes.__getitem__
        )
        first = min(failing, neighbour)
        spans[first : first + 2] = [(spans[first][0], spans[first + 1][1])]


def _fault(rule: SparseRule, standing: Standing) -> str:
    if standing.after_gap:
        return _GAP
    if not standing.has_estimate and not standing.died_out:
        return NOT_FOLLOWED
    least = rule.min_at_risk_per_age_group
    return f"fewer than {least:g} patients at risk" if standing.n_risk < least else ""


def _too_few(n: float, least: float) -> str:
    """It never gives the count, which a report may have to hide."""
    return f"fewer than {least:g} patients" if least > 0 or n > 0 else "no patients"
