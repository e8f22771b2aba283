"""Finding the columns of a factor, a spline or an interaction among the names of a regression's terms."""

import re
from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import Any

from sksurvrel._core.frames import listed
from sksurvrel._core.messages import show, show_some

# Formula writes stage[2], and scikit-survival's encoder stage=2. A level may itself hold brackets and colons.
_LEVEL = re.compile(r"(?<=\S)(\[.*?\](?=:|$)|=.*)", re.DOTALL)
_AS_FACTOR = re.compile(r"C\(([^,()]+)(,.*)?\)")


def find_terms(wanted: Any, terms: Sequence[str]) -> list[int]:
    """The positions of the terms that one name or a list of names stands for."""
    names = list(wanted) if isinstance(wanted, Iterable) and not isinstance(wanted, str) else [wanted]
    if not names or not all(isinstance(name, str) for name in names):
        raise ValueError(f'terms must be a name or a list of names, such as "stage"; got {show(wanted)}.')
    return sorted({position for name in names for position in _positions(name, terms)})


def find_columns(argument: str, wanted: Any, columns: Sequence[str]) -> list[int]:
    """The positions among the covariates that the value of an `argument` stands for."""
    found: set[int] = set()
    for name in listed(wanted):
        if isinstance(name, Integral) and not isinstance(name, bool) and 0 <= int(name) < len(columns):
            found.add(int(name))
            continue
        try:
            found.update(find_terms([name], list(columns)))
        except ValueError:
            raise ValueError(
                f"{argument} has {show(name)}, which is not among the covariates: {show_some(columns) or 'none'}. "
                'Give a column, its position, or a variable of the Formula, such as "stage" for all its levels.'
            ) from None
    return sorted(found)


def group_terms(terms: Sequence[str]) -> dict[str, list[int]]:
    """The positions of each variable's or interaction's columns. A column that stands alone keeps its full name."""
    groups: dict[str, list[int]] = {}
    for position, term in enumerate(terms):
        groups.setdefault(":".join(variables_of(term)), []).append(position)
    return {name if len(found) > 1 else terms[found[0]]: found for name, found in groups.items()}


def _positions(name: str, terms: Sequence[str]) -> list[int]:
    if name in terms:
        return [terms.index(name)]
    variables = [variables_of(term) for term in terms]
    asked = variables_of(name, keep_levels=True)
    for spelling in (_as_written, _without_c):
        if found := [position for position, parts in enumerate(variables) if spelling(parts) == _as_written(asked)]:
            return found
    raise ValueError(
        f"The model has no term {show(name)}. Name one or several of "
        f"{show_some(dict.fromkeys(':'.join(parts) for parts in variables))}, or rows of summary()."
    )


def _as_written(variables: Iterable[str]) -> list[str]:
    return sorted("".join(variable.split()) for variable in variables)


def _without_c(variables: Iterable[str]) -> list[str]:
    return _as_written(match[1] if (match := _AS_FACTOR.fullmatch(name)) else name for name in variables)


def variables_of(term: str, *, keep_levels: bool = False) -> list[str]:
    """The variables that a term multiplies: "stage[2]:ns(age, df=3)[1]" has "stage" and "ns(age, df=3)"."""
    variables, depth, position = [""], 0, 0
    while position < len(term):
        if depth == 0 and (level := _LEVEL.match(term, position)):
            variables[-1] += level[0] if keep_levels else ""
            position = level.end()
            continue
        character = term[position]
        depth += (character in "([{") - (character in ")]}")
        if character == ":" and depth == 0:
            variables.append("")
        else:
            variables[-1] += character
        position += 1
    return variables
