"""From a table in any layout to one row for each cell."""

import re
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from sksurvrel._core.messages import refuse_rows, show, show_some
from sksurvrel._files.sheet import Sheet
from sksurvrel.population._reading import vocabulary
from sksurvrel.population._reading.choose import Chooser
from sksurvrel.population._reading.count_files import CountColumns, find_counts
from sksurvrel.population._reading.headers import Column, choice_for, find_columns
from sksurvrel.population._reading.layout import Layout
from sksurvrel.population._reading.parts import Part, Request, is_several, map_distinct, rows_with, show_label
from sksurvrel.population._reading.readings import Numbers, Reading
from sksurvrel.population._reading.row_labels import add_strata, read_labels
from sksurvrel.population._reading.rows import keep_data_rows
from sksurvrel.population._reading.take import take
from sksurvrel.population._reading.values import Offer, find_offers, read_context, read_numbers
from sksurvrel.population._reading.vocabulary import BOTH, LAST_YEAR_ROLE, PROBABILITY, SOME_RATE, SURVIVORS
from sksurvrel.population._reading.words import (
    age_band,
    period_of,
    read_header,
    read_title,
    sex_of,
    sexes_of,
    words,
)
from sksurvrel.population._table.cells import KINDS
from sksurvrel.population._table.labels import show_role

_ROLES = ("age", "year", "sex")
_GIVE_RATES = (*KINDS, SOME_RATE, PROBABILITY, SURVIVORS)


def reshape(layout: Layout, sheet: Sheet, request: Request) -> Part:
    """Recognise the columns, keep the rows that were asked for, and stack the columns of values."""
    if any(re.search(vocabulary.BY_COHORT, words(line)) for line in layout.titles):
        raise ValueError(f"{sheet.title} is by year of birth. Use the publisher's period table, by calendar year.")
    keep_data_rows(layout, _find_roles(layout, sheet)["age"], sheet)
    _recognise_by_content(layout, request)
    roles = _find_roles(layout, sheet)
    if "year" not in roles or "year" in request.columns or not layout.columns[roles["year"]].is_called("Year1"):
        roles.pop(LAST_YEAR_ROLE, None)
    part = Part(sheet.title, pd.DataFrame(), left_out=layout.left_out)
    selected = _select_rows(part, layout, roles, sheet, request)
    offers = find_offers(layout)
    selected |= {offer.indicator[0] for offer in offers if offer.indicator}
    others = {
        key: one for key, one in layout.columns.items() if key not in {*selected, *roles.values()} and not one.role
    }

    @cache
    def label(indicator: Any) -> tuple[pd.DataFrame, dict[str, int]]:
        rows = Offer((), None, indicator).rows(layout.body)
        labels = read_labels(rows, roles, layout.columns, sheet)
        return labels, add_strata(labels, rows, {key: one for key, one in others.items() if key not in valued})

    @cache
    def load(offer: Offer) -> Numbers:
        return _stack(offer, *label(offer.indicator), layout, sheet, request)

    valued = {column.key for offer in offers if offer.measure for column in offer.columns}
    chooser = Chooser(offers, load, read_context(layout, sheet), layout.columns, request)
    reading = chooser.choose()
    if layout.guessed:
        choice = choice_for(layout.columns[roles["age"]], layout.columns)
        part.needs.append(
            f'No header says which column holds the ages. If it is {choice}, give columns={{"age": {choice}}}.'
        )
    part.needs += chooser.needs
    part.has_rates = reading is not None and not (reading.assumed and reading.read_as("rate", 1).verdicts.falls[0])
    if reading is None:
        part.cells, strata = label(None)[0].assign(rate=np.nan), label(None)[1]
        for role in ("sex", "year"):
            said = next(filter(None, (column.said.get(role) for column in layout.columns.values())), None)
            if said and role not in part.cells:
                part.cells[role] = [said] * len(part.cells)
    else:
        strata = reading.numbers.strata
    if not any(offer.measure in _GIVE_RATES for offer in offers):
        _note_counts(part, find_counts(layout, roles, strata), reading, bool(chooser.needs), request)
    part.read += [(layout.columns[key].label, _show_role(role)) for role, key in (roles | strata).items()]
    if reading is not None:
        take(part, reading, layout, roles, offers)
    _note_likely_columns(part, layout, others, strata)
    _add_from_titles(part, layout.titles, sheet.name)
    return part


def _note_counts(
    part: Part, counts: CountColumns | None, reading: Reading | None, unsettled: bool, request: Request
) -> None:
    """Counts matter only where no rates were found or chosen, or where the deaths were chosen as rates."""
    if counts is None:
        return
    of_deaths = reading is not None and reading.numbers.offer.columns[0].label in counts.deaths
    if unsettled and (of_deaths or "value" not in request.columns):
        part.counts, part.has_rates = counts, False
    elif reading is not None and of_deaths and not (reading.numbers.cells["rate"] % 1 > 0).any():
        reading.doubts.append(
            f"{reading.name} is read as rates, but seems to count deaths. If so, use RateTable.from_counts."
        )


def _show_role(role: str) -> str:
    return role if role == LAST_YEAR_ROLE else show_role(role)


def _find_roles(layout: Layout, sheet: Sheet) -> dict[str, int]:
    """One column for each role. Tables side by side repeat the ages, which must then agree."""
    roles: dict[str, int] = {}
    # R calls a column of row numbers X.
    for key, column in sorted(layout.columns.items(), key=lambda item: item[1].name == "X"):
        if column.role is None or column.role == "value":
            continue
        first = roles.setdefault(column.role, key)
        if key != first and column.parts[-1:] == layout.columns[first].parts[-1:]:
            ours, theirs = layout.body[first], layout.body[key]
            differs = (ours != theirs) & map_distinct(theirs, lambda cell: age_band(cell) or period_of(cell)).notna()
            problem = f"{sheet.title} has two columns {show(column.name)}, which differ"
            refuse_rows(differs.to_numpy(), theirs, problem, "Save the tables side by side as separate files.")
    if "age" not in roles:
        raise ValueError(f"columns= gives the ages of {sheet.title} another role. Check its names and positions.")
    return roles


def _recognise_by_content(layout: Layout, request: Request) -> None:
    """A column of men and women is the sex, whatever its name; one of years without any name is the year."""
    taken = {column.role for column in layout.columns.values()}
    taken |= {"sex"} if any(one.facets.sex for one in layout.columns.values()) or sex_of(request.sex) == BOTH else set()
    for key, column in layout.columns.items():
        if column.role or any(column.facets) or len(labels := layout.body[key].unique()) > 500:
            continue
        if "sex" not in taken and len(labels) <= 3 and {"male", "female"} <= set(sexes_of(labels).values()):
            role = "sex"
        elif "year" not in taken and not column.name and all(map(_is_whole_period, labels)):
            role = "year"
        else:
            continue
        layout.columns[key] = column._replace(role=role)
        taken.add(role)


def _is_whole_period(label: object) -> bool:
    return bool((period := period_of(label)) and period[0] % 1 == 0)


def _select_rows(part: Part, layout: Layout, roles: dict[str, int], sheet: Sheet, request: Request) -> set[int]:
    """Apply where=, and return the columns that it leaves with one label. Those with a list become strata."""
    fixed = set()
    for name, wanted in request.where.items():
        key = find_columns(layout.columns, name, "where=", sheet)[0]
        column, body = layout.columns[key], layout.body
        codes = sheet.codes.get(column.name)
        rows = rows_with(body[key], wanted, name, sheet.title, None if codes is None else codes[body.index])
        layout.leave_out(~rows, f"other labels of {show(column.label)}")
        part.read.append((column.label, f"selection: {show_some(layout.body[key].unique())}"))
        if not is_several(wanted):
            fixed.add(key)
        elif key not in roles.values():
            roles[column.label] = key
    for role in [role for role, key in roles.items() if role not in _ROLES and key in fixed]:
        del roles[role]
    return fixed


def _stack(
    offer: Offer, labels: pd.DataFrame, strata: dict[str, int], layout: Layout, sheet: Sheet, request: Request
) -> Numbers:
    """Put the columns of values under each other, with the sex and period that their headers give."""
    rows, blocks, scales, flagged = offer.rows(layout.body), [], [], 0
    keys = {column.key for column in offer.columns}
    labels = labels.drop(columns=[name for name, key in strata.items() if key in keys])
    in_label = read_header(str(offer.indicator[1][0])).per if offer.indicator else None
    for column in offer.columns:
        numbers, in_cells, n_flags = read_numbers(rows[column.key], column, sheet, request)
        said = {role: [label] * len(numbers) for role, label in column.said.items() if role not in labels}
        blocks.append(labels.assign(rate=numbers, **said))
        scales.append(in_cells or column.facets.per or in_label or np.nan)
        flagged += n_flags
    strata = {name: key for name, key in strata.items() if key not in keys}
    return Numbers(offer, pd.concat(blocks), np.repeat(scales, len(rows)), strata, flagged)


def _note_likely_columns(part: Part, layout: Layout, others: dict[int, Column], strata: dict[str, int]) -> None:
    """Years may be years of birth, and numbers are never taken for sexes, so these are only suggested."""
    for key, column in others.items():
        if any(column.facets) or len(labels := layout.body[key].unique()) > 500:
            continue
        if "year" not in part.cells and all(map(_is_whole_period, labels)):
            part.likely.setdefault("year", choice_for(column, layout.columns))
            part.years_are_strata |= key in strata.values()
        elif key in strata.values() and {words(label).removesuffix(" 0") for label in labels} <= set("0123"):
            part.likely.setdefault("sex", choice_for(column, layout.columns))


def _add_from_titles(part: Part, titles: list[str], sheet_name: str | None) -> None:
    for place, facets in ("the sheet's name", read_header(sheet_name or "")), ("the title", read_title(titles)):
        for role, label in ("sex", facets.sex), ("year", None if part.years_are_strata else facets.period):
            if label and role not in part.cells:
                part.cells[role] = [label] * len(part.cells)
                part.read.append((place, f"{role}: {show_label(label)}"))
                part.year_from_title |= role == "year"
