"""Ages, read as years."""

import numpy as np
import pandas as pd

from sksurvrel._core.frames import as_numbers
from sksurvrel._core.messages import refuse_rows
from sksurvrel._core.typing import Floats
from sksurvrel._core.units import DAYS_PER_YEAR

OLDEST_AGE = 120


def read_ages(values: pd.Series, title: str, oldest: float = OLDEST_AGE) -> Floats:
    """Read ages, refusing those that cannot be in years."""
    ages = as_numbers(values, title, "Give ages as numbers of years.")
    refuse_rows(
        np.full(len(ages), values.dtype.kind == "b"), values, f"{title} is true or false", "Give ages in years."
    )
    refuse_rows(ages < 0, values, f"{title} has negative ages", "Correct them, or remove those rows.")
    refuse_rows(
        ages > oldest,
        values,
        f"{title} has ages above {oldest}",
        f"Ages must be in years: if these are days, divide by {DAYS_PER_YEAR}. A code for unknown age cannot be used.",
    )
    return ages
