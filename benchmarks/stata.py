"""Compare ActuarialSurvival(convention="strs") with what Stata's strs and stnet printed.

    python benchmarks/stata.py FOLDER

FOLDER holds colon.csv, melanoma.csv and popmort.csv, which are Paul Dickman's teaching data, and published.json, with
the figures printed in tutorials and papers by Dickman, Lambert, Coviello and Chen. The script ends with an error if a
printed digit differs.
"""

import json
import sys
import warnings
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sksurv.util import Surv

import sksurvrel as sr

COLUMNS = {
    "n": "alive",
    "d": "deaths",
    "w": "withdrawn",
    "y": "person_years",
    "p": "interval_survival",
    "p_star": "interval_expected",
    "r": "interval_relative",
    "cp": "survival",
    "se_cp": "std_error",
    "cp_e2": "expected",
    "ci_dc": "crude_disease",
    "ci_do": "crude_population",
}
for theirs, ours in {"cr_e1": "ederer1", "cr_e2": "ederer2", "cr_hak": "hakulinen", "cns_pp": "pohar_perme"}.items():
    COLUMNS[theirs] = ours
    COLUMNS |= {f"lo_{theirs}": f"{ours}_lower", f"hi_{theirs}": f"{ours}_upper", f"se_{theirs}": f"{ours}_std_error"}
# The teaching data have children, whom the tutorials count in the youngest group.
ICSS1 = {0: 7, 45: 12, 55: 23, 65: 29, 75: 29}
CLOSING = "1995-12-31"
# Stata saves its tables in single precision.
MOST_DECIMALS = 6

Comparison = tuple[str, dict[str, Any], pd.DataFrame]


class Data:
    def __init__(self, folder: Path) -> None:
        self.table = sr.RateTable.from_frame(
            pd.read_csv(folder / "popmort.csv")
            .rename(columns={"_year": "year", "_age": "age"})
            .assign(rate=lambda rows: -np.log(rows.prob))
            .drop(columns="prob")
        )
        self.colon, self.melanoma = (
            pd.read_csv(folder / f"{name}.csv", parse_dates=["dx", "exit"]).assign(
                months=lambda rows: rows.surv_mm / 12, days=lambda rows: (rows.exit - rows.dx).dt.days / 365.24
            )
            for name in ("colon", "melanoma")
        )

    def attach(self, rows: pd.DataFrame, time: str, date: str) -> tuple[pd.DataFrame, Any]:
        X = sr.ExpectedHazard(self.table, date=date).fit_transform(rows)
        return X, Surv.from_arrays(rows.status.isin([1, 2]), rows[time])

    def strs(
        self, rows: pd.DataFrame, time: str, years: int, steps: int = 1, entry: Any = None, **options: Any
    ) -> pd.DataFrame:
        """`steps` is the number of intervals in a year."""
        dated = steps > 1 or "period" in options or "closing_date" in options
        model = sr.ActuarialSurvival(np.arange(years * steps + 1) / steps, convention="strs", **options)
        table = model.fit(*self.attach(rows, time, "dx" if dated else "yydx"), entry=entry).table_
        return table[table.stop % 1 == 0].assign(interval_relative=table.interval_survival / table.interval_expected)


def tables(data: Data) -> dict[str, pd.DataFrame]:
    strs, colon, melanoma = data.strs, data.colon, data.melanoma
    local, thin, late = colon.query("stage == 1"), melanoma.query("stage == 1"), colon.query("days > 1")
    return {
        "strs_melanoma_ederer2": strs(thin, "months", 25),
        "strs_colon_ederer2_sex1": strs(local.query("sex == 1"), "months", 10),
        "strs_four_methods_year8594_0": strs(
            local.query("year8594 == 0"), "days", 20, ederer1=True, closing_date=CLOSING
        ),
        "strs_pohar_actuarial_sex1_75plus": strs(local.query("sex == 1 and age >= 75"), "days", 10),
        "strs_icss1_sex1": strs(local.query("sex == 1"), "days", 10, standard=ICSS1),
        "stnet_monthly": strs(local, "days", 10, 12, hazard_transformation=True),
        "strs_ht_monthly_75plus": strs(local.query("agegrp == 3"), "days", 10, 12, hazard_transformation=True),
        "strs_ht_annual": strs(colon, "days", 10, hazard_transformation=True),
        "strs_late_entry_1y": strs(late, "days", 10, entry=np.ones(len(late))),
        "strs_period_1994_95_sex1": strs(thin.query("sex == 1"), "days", 10, period=("1994-01-01", "1995-12-31")),
        "strs_period_1983": strs(thin, "days", 5, period=("1983-01-01", "1983-12-31")),
        "strs_saved_file_melanoma": strs(melanoma.query("year8594 == 1"), "months", 5, by=["agegrp", "sex"]),
        "strs_cuminc_75plus": strs(colon.query("age > 74"), "days", 10, crude=True),
    }


def comparisons(data: Data, published: dict[str, Any]) -> Iterator[tuple[str, str, Any, Any]]:
    """The case, the quantity, our values and the printed ones."""
    for case, table in tables(data).items():
        for name, printed in published[case].items():
            yield case, name, table[{"end": "stop", **COLUMNS}.get(name, name)], printed
    case, local = "strs_four_designs_hakulinen", data.colon.query("stage == 1")
    # The paper's period and hybrid rows cannot be had from the rules that it states.
    for design, diagnosed in {"cohort": "yydx < 1986", "complete": "yydx >= 1984"}.items():
        table = data.strs(local.query(diagnosed), "days", 10, by="sex", closing_date=CLOSING)
        yield case, design, table.hakulinen[table.stop == 10], published[case][design]
    X, y = data.attach(data.melanoma.query("year8594 == 1"), "months", "yydx")
    estimator = sr.ActuarialSurvival(np.arange(6), convention="strs")
    table = sr.avoidable_deaths(X, y, "sex", 2, 5, ages=[0, 45, 60, 75], estimator=estimator, measure="ederer2")
    yield "avoidable_deaths", "a year", table.estimate[:4] / 10, published["avoidable_deaths"]["avoidable"]


def print_changes(data: Data) -> None:
    """What each step from Stata's conventions to our defaults does to the women with localised colon cancer."""
    rows = data.colon.query("stage == 1 and sex == 2")
    whole, halves = data.attach(rows, "days", "dx"), data.attach(rows.assign(age=rows.age + 0.5), "days", "dx")
    years, months = np.arange(11), np.arange(121) / 12
    steps = {
        "strs, yearly": (sr.ActuarialSurvival(years, convention="strs"), whole),
        "stnet, monthly": (sr.ActuarialSurvival(months, convention="strs", hazard_transformation=True), whole),
        "our life table, yearly": (sr.ActuarialSurvival(years, closed="right"), whole),
        "NetSurvival": (sr.NetSurvival(), whole),
        "NetSurvival, age + 0.5": (sr.NetSurvival(), halves),
    }
    print("Standardised net survival at 1, 5 and 10 years, %")
    for name, (model, cohort) in steps.items():
        options = {} if isinstance(model, sr.NetSurvival) else {"measure": "pohar-perme"}
        table = model.set_params(standard=ICSS1).fit(*cohort).summary([1, 5, 10], **options)
        print(f"  {name:24}", (100 * table.estimate).round(1).tolist())
    print("One-year net survival of all patients in the period 1995, after the last diagnosis, %")
    for name, end in {"period": None, "hybrid": 1995}.items():
        model = sr.NetSurvival(period=(1995, 1996), diagnoses_end=end).fit(*data.attach(data.colon, "days", "dx"))
        print(f"  {name:24}", round(100 * model.summary(1).estimate[0], 1))


def main(folder: Path) -> int:
    published = {case["id"]: case["published"] for case in json.loads((folder / "published.json").read_text())}
    data, total, wrong = Data(folder), 0, 0
    with warnings.catch_warnings(action="ignore", category=sr.UnstableEstimateWarning):
        for case, name, found, printed in comparisons(data, published):
            decimals = min(max(-int(Decimal(str(value)).as_tuple().exponent) for value in printed), MOST_DECIMALS)
            last_digits = np.abs(np.asarray(found, dtype=float) - printed) * 10**decimals
            differing = np.count_nonzero(~(last_digits <= 0.5 + 1e-6))
            total, wrong = total + len(printed), wrong + differing
            if differing:
                print(f"{case}, {name}: {differing} differ, by up to {last_digits.max():.2f} in decimal {decimals}")
        print_changes(data)
    print(f"{total - wrong} of {total} printed figures are reproduced.")
    return int(wrong > 0)


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
