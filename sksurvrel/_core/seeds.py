"""Reading `random_state`."""

from typing import Any

import numpy as np
from sklearn.utils import check_random_state


def as_random_state(random_state: Any) -> np.random.RandomState:
    """scikit-learn's reading of a seed, which here may also be a Generator."""
    if isinstance(random_state, np.random.Generator):
        return np.random.RandomState(random_state.integers(2**31, size=4))
    return check_random_state(random_state)
