"""One patient's expected hazard, as it appears in a cell of X."""

from dataclasses import dataclass
from typing import NoReturn

from sksurvrel._core.messages import show
from sksurvrel._core.units import UNITS_PER_YEAR
from sksurvrel.population._dates import show_day
from sksurvrel.population._ratetable import RateTable


class NotANumberError(TypeError, ValueError):
    """Python expects a TypeError from `float`, and scikit-learn's users a ValueError from bad input."""


@dataclass(frozen=True)
class Source:
    """What all the rows of a column share."""

    table: RateTable
    time_unit: str
    outside: str

    @property
    def units_per_year(self) -> float:
        return UNITS_PER_YEAR[self.time_unit]

    def require_same(self, other: "Source") -> None:
        """Refuse to mix rows that mean different things."""
        if self == other:
            return
        if self.table != other.table:
            difference = f"different rate tables, {self.table} and {other.table}"
        elif self.time_unit != other.time_unit:
            difference = f"different time units, {show(self.time_unit)} and {show(other.time_unit)}"
        else:
            difference = f"different rules for outside=, {show(self.outside)} and {show(other.outside)}"
        raise ValueError(
            f"Cannot combine expected hazards with {difference}. Join the patients first and apply one ExpectedHazard; "
            "several populations fit in one table as the levels of a stratum."
        )


@dataclass(frozen=True, repr=False)
class ExpectedHazardScalar:
    """A whole function of time, which is why it refuses to become a number."""

    source: Source
    age: float
    days: float
    stratum: int

    def __repr__(self) -> str:
        table = self.source.table
        date = [] if table.years is None else [show_day(self.days)]
        return f"<{', '.join([f'age {self.age:.1f}', *date, *map(str, table._labels(self.stratum))])}>"

    def __float__(self) -> NoReturn:
        raise NotANumberError(
            "The expected_hazard column holds a function of time for each patient, not a number, so it cannot enter a "
            "scaler, a sparse matrix or a model from another library. Route it around that step with "
            'ColumnTransformer([("scale", StandardScaler(), ["age"]), ("keep", "passthrough", ["expected_hazard"])], '
            "sparse_threshold=0), or drop it before a model that does not use it."
        )
