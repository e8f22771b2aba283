"""Each patient's first tumour within a group."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sksurvrel._core.levels import read_levels
from sksurvrel._core.typing import Floats, Integers
from sksurvrel._entrance.admit import Admitted


class Tumours:
    """A row without an identifier, or without weight, repeats nobody. `order` settles what the data leave tied."""

    def __init__(self, identifiers: Sequence[pd.Series], data: Admitted, days: Floats, order: Integers) -> None:
        patient, known = np.zeros(len(order), dtype=np.intp), data.outcome.weight > 0
        for column in identifiers:
            codes, labels, _ = read_levels(column, sort=False)
            blank = np.array([*(isinstance(label, str) and not label.strip() for label in labels), True])
            known &= ~blank[codes]
            patient = pd.factorize(patient * len(blank) + codes)[0]
        repeated = known & (np.bincount(patient, known)[patient] > 1) & bool(identifiers)
        rows = order[repeated[order]]
        # Of a patient's tumours with one date, which may be only a year, the first has been followed longest.
        rows = rows[np.lexsort((-data.outcome.time[rows], days[rows]))]
        self._rows, self._patient, self._rank = rows, patient[rows], np.full(len(order), -1)
        self._rank[rows] = np.arange(len(rows))

    def later(self, rows: Integers) -> Integers:
        """Those of the rows whose patient has an earlier one among them."""
        ranks = self._rank[rows]
        ranks = np.sort(ranks[ranks >= 0])
        return self._rows[np.delete(ranks, np.unique(self._patient[ranks], return_index=True)[1])]
