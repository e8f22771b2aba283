"""Warnings for a finished table whose numbers cannot be what they were taken for."""

import re
from collections.abc import Mapping

import numpy as np

from sksurvrel._core.messages import DataWarning, show, warn
from sksurvrel._core.typing import Floats
from sksurvrel._core.units import DAYS_PER_YEAR
from sksurvrel.population._table.cells import Axes
from sksurvrel.population._table.demography import (
    Verdicts,
    as_rates,
    band_widths,
    disagreement,
    judge,
    jumps,
    log_ratios,
    median,
    typical_curve,
    usual_rate,
)
from sksurvrel.population._table.labels import SEXES, spelling
from sksurvrel.population._table.summary import name_curve

_SYMBOLS = {"m": "rate", "q": "death_probability", "p": "survival_probability", "l": "survivors"}
# One curve among thousands needs more evidence than their median does.
_FEWEST_AGES_ALONE, _MARGIN_ALONE = 12, 1.5
# Rates this far below the usual ones stand for no mortality at all.
_NEGLIGIBLE = 3e-6
_MOST_FOR_WOMEN = 1.25
# The longest-lived women have about a third of the usual rate after 80, and a quarter before.
_OLD_AGE, _LOWEST_IF_OLD, _LOWEST_IF_YOUNGER = 80, 0.28, 0.2


def kind_of_symbol(name: object) -> str | None:
    """The kind of a column that is called just mx, nqx, p(x), lx or the like."""
    match = re.fullmatch(r"n?_?((?i:[mqp])|l)[ _(]?[xX]\)?", str(name))
    return _SYMBOLS[match[1].lower()] if match else None


def describe(verdicts: Verdicts, row: int = 0) -> str:
    """What is wrong with an inhuman curve."""
    age, rate = verdicts.age[row], verdicts.rate[row]
    if verdicts.falls[row]:
        return f"gives a rate of {rate:.3g} a year at age {age:g}, and falls with age, which mortality does not"
    return f"gives a rate of {rate:.3g} a year at age {age:g}, where about {usual_rate(age):.1g} is usual"


def warn_of_doubts(
    rates: Floats, axes: Axes, kind: str, name: str, others: Mapping[str, Floats], *, title: str, read: bool
) -> None:
    """`others` are the table's other columns, in the order of `rates`. Only a table not `read` may be negligible."""
    ages = np.asarray(axes["age"], dtype=float)
    curves = rates.reshape(-1, len(ages))
    if not _warn_unless_human(curves, axes, kind, title, read):
        warn_of_swapped_sexes(rates, axes)
        _warn_of_other_columns(curves, ages, kind, name, others)


def _warn_unless_human(curves: Floats, axes: Axes, kind: str, title: str, read: bool) -> bool:
    ages = np.asarray(axes["age"], dtype=float)
    typical = typical_curve(curves)
    verdicts, row, place = judge(typical, ages), 0, ""
    doubtful = verdicts.inhuman()
    if not doubtful[0] and len(curves) > 1:
        each = judge(curves, ages)
        if (alone := each.inhuman(_MARGIN_ALONE) & (each.n_ages >= _FEWEST_AGES_ALONE)).any():
            verdicts, doubtful, row = each, alone, int(alone.argmax())
            place = f" for {name_curve(axes, row)}" + f" and {alone.sum() - 1} more" * bool(alone.sum() > 1)
    if doubtful[row] and (read or verdicts.times_usual[row] > _NEGLIGIBLE):
        remedy = _other_meaning(typical[0], ages, kind, verdicts) or _other_unit(verdicts, row, kind, read)
        warn(f"{title}{place} {describe(verdicts, row)}. {remedy}", DataWarning)
        return True
    for curve, band in np.argwhere(jumps(curves, ages))[:1]:
        place = f" for {name_curve(axes, curve)}" if len(curves) > 1 else ""
        warn(
            f"{title}{place} leaps from a rate of {curves[curve, band - 1]:.3g} at age {ages[band - 1]:g} to "
            f"{curves[curve, band]:.3g} at {ages[band]:g}. Check the unit and the decimal mark of those values.",
            DataWarning,
        )
        return True
    if verdicts.rises[0] and not doubtful[row] and (meaning := _other_meaning(typical[0], ages, kind, verdicts)):
        warn(f"{title} {describe(verdicts)}. {meaning}", DataWarning)
        return True
    return False


def _other_meaning(curve: Floats, ages: Floats, kind: str, verdicts: Verdicts) -> str | None:
    """Two mistakes with probabilities give rates that some population might just have had."""
    if kind == "survival_probability" and curve[0] == 0 and (np.diff(curve) >= 0).all() and verdicts.times_usual[0] > 4:
        return (
            "It starts at 1 and only falls: if it is the share still alive (lx), divide each value by the one before, "
            'or use read_ratetable with kind="survivors".'
        )
    old = np.flatnonzero((ages >= 50) & (ages <= 100) & (curve != np.roll(curve, 1)))
    if kind.endswith("probability") and len(old) and (width := band_widths(ages)[old[-1]]) >= 4:
        times_usual = curve[old[-1]] / usual_rate(ages[old[-1]] + width / 2)
        if 0.2 / width < times_usual < (_LOWEST_IF_OLD if ages[old[-1]] >= _OLD_AGE else _LOWEST_IF_YOUNGER):
            return (
                f"Each probability is taken to cover its band of {width:g} years. If it is for one year only, give a "
                "table with every age, or the probabilities for whole bands."
            )
    return None


def _other_unit(verdicts: Verdicts, row: int, kind: str, read: bool) -> str:
    if verdicts.falls[row]:
        if kind == "survival_probability":
            return 'If it holds probabilities of death, set kind="death_probability".'
        if kind == "death_probability" or 0.9 < verdicts.rate[row] <= 1:
            return 'If it holds survival, set kind="survival_probability".'
        return "Choose the column of death rates or probabilities."
    if read:
        return "Check the file's unit, and per=."
    if verdicts.excess[row] > 1:
        return "If these are rates per 100, 1000 or 100,000, divide by that."
    return f"If these are rates per day, multiply by {DAYS_PER_YEAR}; if they were divided by a scale, check it."


def warn_of_swapped_sexes(rates: Floats, axes: Axes) -> None:
    """In no population do women die at clearly higher rates than men all through middle and old age."""
    ages = np.asarray(axes["age"], dtype=float)
    sexes = [SEXES.get(spelling(level)) for level in axes.get("sex", ())]
    if "male" not in sexes or "female" not in sexes:
        return
    by_sex = np.moveaxis(rates, list(axes).index("sex"), 0)
    men, women = (typical_curve(by_sex[sexes.index(sex)].reshape(-1, len(ages))) for sex in ("male", "female"))
    ratio = np.exp(median(log_ratios(women, men, ages), 1)[0])
    if ratio > _MOST_FOR_WOMEN and judge(np.vstack([men, women]), ages).human.all():
        warn(
            f"The table's rates for women are typically {ratio:.2g} times those for men; in real populations they are "
            "lower. Check that the labels or codes of the sexes are not swapped.",
            DataWarning,
        )


def _warn_of_other_columns(curves: Floats, ages: Floats, kind: str, name: str, others: Mapping[str, Floats]) -> None:
    """Compare a column called mx, qx or px with its own name, and with the other such columns."""
    if (said := kind_of_symbol(name)) is None or not judge(typical_curve(curves), ages).rises[0]:
        return
    if said != kind:
        remedy = "Choose mx, qx or px." if said == "survivors" else f'If its name is right, set kind="{said}".'
        warn(f"Column {show(name)} is read as a {kind.replace('_', ' ')}. {remedy}", DataWarning)
        return
    rates = {other: as_rates(others[other].reshape(curves.shape), str(kind_of_symbol(other)), ages) for other in others}
    found = {
        other: disagreement(curves, theirs, ages)
        for other, theirs in rates.items()
        if judge(typical_curve(theirs), ages).human[0]
    }
    if found and all(found.values()):
        other, where = found.popitem()
        warn(f"Columns {show(name)} and {show(other)} disagree: {where}. Check which is right.", DataWarning)
