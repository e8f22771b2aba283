"""Trying to recover the withheld counts from the published files, by integer programming."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import dok_array

from sksurvrel.report._withholding import counts_to_withhold
from sksurvrel.study import read_study, run_study
from sksurvrel.study._settings import SuppressionSection
from tests.study.studies import change, sheet_of

LEAST = 5
LABELS = ["site", "sex", "region", "period", "time"]
TOTALS = [
    {"Bowel": ["Colon", "Rectum"], "All five": ["Colon", "Rectum", "Breast", "Testis", "Hodgkin"]},
    {"All": ["female", "male"]},
    {"All": ["Capital", "Coast", "Lakes"]},
]


@pytest.fixture(scope="module")
def truth(published):
    study = read_study(published / "study.toml")
    shown = study.settings.model_copy(update={"suppression": SuppressionSection(hide_counts_below=0)})
    results = run_study(replace(study, settings=shown))
    return results.indicators, results.quality, results.flow


@pytest.fixture(scope="module")
def files(published):
    flow = sheet_of(published, "Flow")
    return pd.read_csv(published / "indicators.csv"), pd.read_csv(published / "quality.csv"), flow


def counts_of(indicators, quality, flow):
    counts = {
        (name, *map(row.get, LABELS)): row[name] for row in indicators.to_dict("records") for name in ("n", "deaths")
    }
    names = [name for name in quality.columns[2:-1] if not name.endswith("_percent")]
    counts |= {(name, row["site"], row["period"]): row[name] for _, row in quality.iterrows() for name in names}
    steps = flow["step"].replace("excluded: death certificate only", "death_certificate_only")
    return counts | {(step,): count for step, count in zip(steps, flow["count"], strict=True)}


def relations(true):
    """Each as a count, the others that it is the sum of, and by how much at most it may exceed them."""
    sums, reasons = defaultdict(list), {key[0] for key in true if key[0].startswith(("excluded:", "death_cert"))}
    for key in true:
        name, *labels = key
        if name in ("n", "deaths"):
            for position, totals in enumerate(TOTALS, 1):
                for total in (total for total, members in totals.items() if key[position] in members):
                    sums[(*key[:position], total, *key[position + 1 :]), position].append(key)
            if name == "deaths":
                yield ("n", *labels), [key], np.inf
            if labels[-1] == 1:
                yield (*key[:-1], 5), [key], 0 if name == "n" and labels[3] != "2016-2020" else np.inf
            if name == "n" and labels[1:3] == ["All", "All"] and labels[3] != "2016-2020":
                sums[("included", labels[0], labels[3]), labels[4]].append(key)
            continue
        if labels:
            sums[(name,) if labels[0] == "All records" else (name, "All records", labels[1]), "sites"].append(key)
        if name in reasons or name in ("included", "excluded"):
            sums[("excluded" if name in reasons else "records", *labels), "reasons"].append(key)
        elif name != "records":
            yield ("included", *labels), [key], np.inf
    for (total, _), parts in sums.items():
        if total in true:
            yield total, parts, 0


def recoverable(shown, true, indicators):
    """The small counts that have only one possible value."""
    hidden = {key: k for k, key in enumerate(key for key in shown if pd.isna(shown[key]))}
    actual = np.array([true[key] for key in hidden], dtype=float)
    # The reader is told which counts are 0, and by how much second tumours make a combined group fall short.
    lower, upper = np.minimum(actual, 1), np.where(actual > 0, 1e5, 0)
    for row in indicators.to_dict("records"):
        if (k := hidden.get(("n", *map(row.get, LABELS)))) is not None:
            lower[k] = max(least for least in (lower[k], 10, 50) if least <= actual[k])
            upper[k] = min(most for most in (upper[k], 9, 49) if most >= actual[k])
    found = list(relations(true))
    matrix, room = dok_array((len(found), len(hidden))), np.zeros((2, len(found)))
    for line, (total, parts, excess) in enumerate(found):
        for key, sign in [(total, 1), *((part, -1) for part in parts)]:
            if key in hidden:
                matrix[line, hidden[key]] = sign
        room[:, line] = (sum(true[part] for part in parts) - true[total], np.inf) if excess else (0, 0)
    matrix = matrix.tocsr()
    constraint = LinearConstraint(matrix, *(matrix @ actual + room))
    pinned, rng = (actual > 0) & (actual < LEAST), np.random.default_rng(0)

    def push(direction):
        # Each push shows a table that agrees with all that is published, and differs from the truth.
        near = Bounds(np.maximum(lower, actual - 2), np.minimum(upper, actual + 2))
        pinned[np.round(milp(direction, constraints=constraint, bounds=near, integrality=1).x) != actual] = False

    for _ in range(6):
        push(rng.choice([-1, 1], len(hidden)) * pinned)
    for k in np.flatnonzero(pinned)[:20]:
        for sign in (-1, 1) if pinned[k] else ():
            push(sign * (np.arange(len(hidden)) == k))
    return [key for key, k in hidden.items() if pinned[k]]


def test_no_small_count_is_shown_or_can_be_worked_out(files, truth):
    shown, true = counts_of(*files), counts_of(*truth)
    assert sum(0 < count < LEAST for count in true.values()) > 100
    assert [key for key, count in shown.items() if pd.notna(count) and (count != true[key] or 0 < count < LEAST)] == []
    assert recoverable(shown, true, files[0]) == []


def test_the_attempt_succeeds_where_only_the_small_counts_are_withheld(files, truth):
    true = counts_of(*truth)
    naive = {key: np.nan if 0 < count < LEAST else count for key, count in true.items()}
    assert len(recoverable(naive, true, files[0])) > 50


def test_no_percentage_text_or_other_column_gives_a_count_away(files, published):
    indicators, quality, _ = files
    for name in (name.removesuffix("_percent") for name in quality if name.endswith("_percent")):
        whole = "records" if name.startswith(("included", "excluded", "death_cert")) else "included"
        assert quality.loc[quality[name].isna() | quality[whole].isna(), f"{name}_percent"].isna().all()
    texts = pd.concat([indicators["reason"], indicators["warnings"]]).dropna()
    numbers = texts.str.replace(r"ages \d+(-\d+|\+)|ewer than (5|10|50) |above 0\.1", "", regex=True)
    assert not numbers.str.contains(r"\d").any()
    sheets = sheet_of(published, ["Headline", "Change", "Funnels"])
    assert not {"n", "n_risk", "deaths"} & {name for sheet in sheets.values() for name in sheet}
    last = indicators.query("period == '2016-2020' and time == 5 and sex == 'All' and region == 'All'").set_index(
        "site"
    )
    np.testing.assert_array_equal(sheets["Headline"]["patients"], last.loc[sheets["Headline"]["site"], "n"])


def test_estimates_from_few_deaths_can_be_withheld_with_them(settings, truth):
    table = run_study(read_study(change(settings, {"suppression.hide_their_estimates": True}))).indicators
    few = truth[0]["deaths"].between(1, LEAST - 1).to_numpy(bool)
    assert truth[0].loc[few, "estimate"].notna().any()
    assert table.loc[few, ["deaths", "estimate", "std_error", "lower", "upper"]].isna().all(axis=None)
    assert set(table.loc[few, "status"]) == {"suppressed"}
    pd.testing.assert_series_equal(table.loc[~few, "estimate"], truth[0].loc[~few, "estimate"])


def test_a_funnel_is_drawn_from_published_counts_alone(published, monkeypatch):
    given = []
    monkeypatch.setattr("sksurvrel.study._run.funnel", lambda table, unit: given.append(table) or table)
    table = run_study(read_study(published / "study.toml")).indicators.loc[given[0].index]
    standing_in = given[0][table["n"].isna() & (table["region"] != "All")].groupby(
        ["site", "sex", "time"], observed=True
    )
    assert standing_in.size().max() > 1
    assert standing_in["n"].nunique().max() == 1


@pytest.mark.parametrize(
    ("cells", "withheld"),
    [
        ([3, 20, 40], [1, 1, 0, 0]),
        ([2, 3, 40], [1, 1, 0, 0]),
        ([1, 1, 40], [1, 1, 1, 0]),
        ([4, 4, 0], [1, 1, 0, 1]),
        ([5, 20, 0], [0, 0, 0, 0]),
    ],
)
def test_three_cells_and_their_total_by_hand(cells, withheld):
    parts = [[k] * (count > 0) for k, count in enumerate(cells)]
    values = [*cells, sum(cells)]
    found = counts_to_withhold([*parts, [k for own in parts for k in own]], values, LEAST, np.argsort(values)[::-1])
    assert found.tolist() == list(map(bool, withheld))
