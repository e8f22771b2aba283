"""Reading a formula: which columns it uses, and what to call those it makes."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import formulaic
from formulaic.errors import FormulaicError

from sksurvrel._core.messages import show

_AS_FACTOR = re.compile(r"C\((\w+)(,.*)?\)")
_NAME = re.compile(
    r"""`([^`]+)` | Q\('([^']+)'\) | Q\("([^"]+)"\)  # a quoted column
    | '[^']*' | "[^"]*"                               # text, which names nothing
    | (?<![\w.]) (\w+) \b (?! \( | =(?!=) )           # a name, but not a function's or an option's
    """,
    re.VERBOSE,
)


def parse(formula: Any, columns: Sequence[str]) -> Any:
    """Parse a right-hand side, in which "." stands for all of `columns`."""
    if not isinstance(formula, str):
        raise ValueError(f'formula must be text such as "stage + age"; got {show(formula)}.')
    try:
        parsed = formulaic.Formula(formula, _context={"__formulaic_variables_available__": list(columns)})
    except (FormulaicError, SyntaxError) as error:
        raise ValueError(f"The formula {show(formula)} cannot be read: {error}") from error
    if not isinstance(parsed, formulaic.SimpleFormula):
        raise ValueError(
            f'The formula {show(formula)} must be one right-hand side, such as "stage + age". '
            "The outcome is y, so nothing goes before a ~."
        )
    return parsed


def _expressions(parsed: Any) -> Iterator[str]:
    return (factor.expr for term in parsed for factor in term.factors)


def used_columns(parsed: Any, columns: Sequence[str]) -> list[str]:
    """The columns that the formula mentions."""
    # formulaic's own list misses the arguments of stateful functions such as bs(), until it has the data.
    mentioned = set(_expressions(parsed))
    for term in filter(runs_code, parsed):
        for factor in term.factors:
            mentioned |= {match[match.lastindex] for match in _NAME.finditer(factor.expr) if match.lastindex}
    return [name for name in columns if name in mentioned]


def bare_columns(parsed: Any, columns: Sequence[str]) -> list[str]:
    """The columns that are terms as they stand, not inside a function."""
    return [name for name in columns if name in set(_expressions(parsed))]


def runs_code(term: Any) -> bool:
    """Whether a term is computed."""
    return any(factor.eval_method.value == "python" for factor in term.factors)


def factor_calls(parsed: Any) -> dict[str, str]:
    """Each ``C(column, ...)`` in the formula, and its column."""
    return {text: match[1] for text in _expressions(parsed) if (match := _AS_FACTOR.fullmatch(text))}


def readable_names(parsed: Any, names: Sequence[str]) -> list[str]:
    """``C(stage)[T.2]`` becomes ``stage[2]``, unless that would make two names alike."""
    short = list(names)
    for call, column in factor_calls(parsed).items():
        short = [name.replace(f"{call}[", f"{column}[") for name in short]
    short = [name.replace("[T.", "[") for name in short]
    return short if len(set(short)) == len(short) else list(names)
