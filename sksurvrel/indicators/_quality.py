"""The table of data quality that goes with a registry's survival estimates."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sksurvrel._core.frames import listed
from sksurvrel._core.messages import check_positive, show, show_some
from sksurvrel._core.typing import Booleans
from sksurvrel._core.units import DAYS_PER_YEAR, SAME_TIME
from sksurvrel.indicators._cells import TableCells, check_names
from sksurvrel.indicators._periods import Period, falls_in, read_periods
from sksurvrel.registry import RegistryCohort
from sksurvrel.registry._internal import select_rows

_UNKNOWN, _OTHER_DATES = "Unknown", "Other dates"
_CERTIFICATE, _EXCLUDED = "death certificate only", "excluded: "
_EARLY_DAYS = 30


def data_quality(
    cohort: RegistryCohort,
    by: str | Sequence[str] | None = None,
    *,
    periods: Sequence[Period] | None = None,
    totals: Any = None,
    verified: Any = None,
    lost_within: float = 5,
) -> pd.DataFrame:
    """Count, in each cell, the records that were excluded and why, and the doubtful ones among those included.

    Parameters
    ----------
    cohort : RegistryCohort
        As `registry.make_cohort` returned it.
    by : str or list of str, optional
        "sex", or other columns that were in the frame given to `make_cohort`, such as the site. Records without a
        value are under "Unknown".
    periods : list of Period, optional
        Periods of diagnosis, whatever their design. Records in none of them, or without a date, are under the period
        "Other dates".
    totals : list or dict, optional
        As in `survival_indicators`.
    verified : str or dict, optional
        Marks the microscopically verified tumours: a yes-or-no column, or ``{column: codes}``.
    lost_within : float, default=5
        The years after diagnosis within which an early exit counts as lost.

    Returns
    -------
    DataFrame
        A row for each cell and period: the `by` columns, `period`, `records`, the counts below, then each count's
        percentage under its name with "_percent" added, and `total_of` as in `survival_indicators`.

        Out of `records`: `included`, `excluded`, `death_certificate_only`, and a column such as "excluded: duplicate"
        for each other reason that occurs in the cohort. A record has only the first reason that applied to it.

        Out of `included`:

        - `lost`: alive at an exit before both `lost_within` and the closing date, whatever the status code. If
          `make_cohort` had no closing date, the latest exit stands for it; if it had no dates, only its `lost=` tells.
        - `zero_follow_up`, alive or dead, and `dead_within_30_days`.
        - `imputed_dates`: with an incomplete date of birth, diagnosis or exit.
        - `verified`, if asked for.

    Examples
    --------
    >>> import pandas as pd
    >>> from sksurvrel import data_quality
    >>> from sksurvrel.registry import make_cohort
    >>> records = pd.DataFrame({"site": ["lung", "lung", "lung", "colon"], "age": [61, 74, -1, 58]})
    >>> records["dead"] = [1, 0, 0, 0]
    >>> records["found"], records["last"] = "2010-03-01", ["2010-03-01", "2012-03-01", "2016-12-31", "2016-12-31"]
    >>> cohort = make_cohort(records, diagnosis_date="found", exit_date="last", status="dead", dead=1, alive=0)
    >>> data_quality(cohort, "site")[["site", "records", "excluded: impossible age", "lost", "zero_follow_up"]]
        site  records  excluded: impossible age  lost  zero_follow_up
    0  colon        1                         0     0               0
    1   lung        3                         1     1               1
    """
    if not isinstance(cohort, RegistryCohort):
        raise ValueError(f"cohort must be what registry.make_cohort returns; got {type(cohort).__name__}.")
    if (records := cohort.records) is None:
        raise ValueError("This cohort was saved by an earlier version, without what is counted here. Make it again.")
    kept = records["reason"].isna().to_numpy()
    if kept.sum() != len(cohort.X) or len(cohort.X) != len(cohort.y):
        raise ValueError("The cohort has lost or gained rows since make_cohort. Leave rows out with its exclude=.")
    of_records, of_included = _exclusions(records), _doubts(cohort, records, check_positive("lost_within", lost_within))
    if verified is not None:
        of_included["verified"] = select_rows(cohort.X, verified, "verified")
    names = ["records", *of_records, *of_included]
    flags = np.zeros((len(records), len(names)), dtype=bool)
    flags[:, : 1 + len(of_records)] = np.column_stack([np.ones_like(kept), *of_records.values()])
    flags[kept, 1 + len(of_records) :] = np.column_stack(list(of_included.values()))

    columns = [_of_all_records(cohort, records, name) for name in listed(by)]
    frame = pd.concat(columns, axis=1) if columns else pd.DataFrame(index=range(len(records)))
    cells, within = (
        TableCells(frame.loc[:, ~frame.columns.duplicated()], by, totals, np.arange(len(frame))),
        _periods(records, periods),
    )
    check_names(cells.columns, [*names, "total_of", *(["period"] if periods else [])])
    counts = np.stack([cells.sums(flags, rows) for rows in within.values()], axis=1).reshape(-1, len(names))
    cell, period = np.divmod(np.arange(len(counts)), len(within))
    labels = cells.label_columns(cell)
    if periods is not None:
        labels["period"] = pd.Categorical.from_codes(period, list(within), ordered=True)
    table = pd.DataFrame(labels | dict(zip(names, counts.T, strict=True)))
    for whole, parts in [("records", of_records), ("included", of_included)]:
        table = table.assign(**{f"{name}_percent": 100 * table[name] / table[whole] for name in parts})
    return table.assign(total_of=[cells.total_of(each) for each in cell])


def _exclusions(records: pd.DataFrame) -> dict[str, Booleans]:
    reason = records["reason"].cat.remove_unused_categories()
    flags = {"included": reason.isna(), "excluded": reason.notna(), "death_certificate_only": reason == _CERTIFICATE}
    flags |= {_EXCLUDED + name: reason == name for name in reason.cat.categories if name != _CERTIFICATE}
    return {name: rows.to_numpy() for name, rows in flags.items()}


def _doubts(cohort: RegistryCohort, records: pd.DataFrame, lost_within: float) -> dict[str, Booleans]:
    """For those included."""
    included, event, years = records[records["reason"].isna()], *(cohort.y[name] for name in cohort.y.dtype.names or ())
    undated = "diagnosis_date" not in records
    early = included["censored early"] | (included["lost to follow-up"] & undated)
    return {
        "lost": early.to_numpy() & (years < lost_within - 1 / DAYS_PER_YEAR),
        "zero_follow_up": years == 0,
        "dead_within_30_days": (event != 0) & (years <= _EARLY_DAYS / DAYS_PER_YEAR * (1 + SAME_TIME)),
        "imputed_dates": included.filter(like="imputed").any(axis=1).to_numpy(),
    }


def _of_all_records(cohort: RegistryCohort, records: pd.DataFrame, name: str) -> pd.Series:
    """A column for the included and the excluded alike, in the order of the input."""
    shared = [column for column in cohort.X if column in cohort.excluded and column not in ("age", "reason")]
    if name == "sex" and name in records:
        column = records[name]
    elif name in shared:
        position = np.argsort(records["reason"].notna().to_numpy(), kind="stable")
        parts = [part for part in (cohort.X[name], cohort.excluded[name]) if len(part)]
        column = pd.concat(parts).iloc[np.argsort(position)]
    else:
        raise ValueError(
            f"by names {show(name)}, but the columns that both included and excluded records have are "
            f"{show_some(shared, 40)}. Add it to the records before make_cohort."
        )
    column = column.reset_index(drop=True)
    if not column.isna().any():
        return column
    column = column.astype("category")
    return column.cat.set_categories(list(dict.fromkeys([*column.cat.categories, _UNKNOWN]))).fillna(_UNKNOWN)


def _periods(records: pd.DataFrame, periods: Any) -> dict[str, Booleans]:
    """The records of each."""
    if periods is None:
        return {"": np.ones(len(records), dtype=bool)}
    if "diagnosis_date" not in records:
        raise ValueError("periods needs the dates of diagnosis. Give make_cohort diagnosis_date=.")
    days = ((records["diagnosis_date"] - pd.Timestamp(0).as_unit("s")) / pd.Timedelta(1, "D").as_unit("s")).to_numpy()
    within = {period.label: falls_in(period, days) for period in read_periods(periods)}
    others = ~np.any(list(within.values()), axis=0)
    if _OTHER_DATES in within:
        raise ValueError(f"The table has its own period {show(_OTHER_DATES)}. Give yours another label.")
    return within | ({_OTHER_DATES: others} if others.any() else {})
