"""The spline functions of a formula, with defaults that suit cross-validation and a model with a baseline."""

from typing import Any

from formulaic.transforms import basis_spline, natural_cubic_spline, stateful_transform


def _b_spline(x: Any, *args: Any, extrapolation: str = "extend", _state: Any = None, **options: Any) -> Any:
    # formulaic refuses values beyond the training range, which some fold always has.
    return basis_spline(x, *args, extrapolation=extrapolation, _state=_state, **options)


def _natural_spline(x: Any, *args: Any, constraints: Any = "center", _state: Any = None, **options: Any) -> Any:
    # Without the constraint the columns sum to 1, and so are collinear with the baseline.
    return natural_cubic_spline(x, *args, constraints=constraints, _state=_state, **options)


FUNCTIONS = {"bs": stateful_transform(_b_spline)} | dict.fromkeys(
    ["ns", "cr", "cs"], stateful_transform(_natural_spline)
)
