"""The reported groups of sites, within which a patient counts once and all cells have one standard.

The arguments alone say which they are. The data are only asked whether the user may have meant others.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sksurvrel._core.frames import column_names, get_column
from sksurvrel._core.groups import By
from sksurvrel._core.levels import read_levels
from sksurvrel._core.messages import DataWarning, show, show_some, warn
from sksurvrel._core.typing import Column, Floats, Integers
from sksurvrel._entrance.admit import Admitted
from sksurvrel.indicators._cells import TableCells
from sksurvrel.indicators._estimation import CellPatients
from sksurvrel.indicators._standards import NEARLY_ALL, SiteStandards
from sksurvrel.indicators._tumours import Tumours


def patients_of_cells(
    data: Admitted, cells: TableCells, order: Integers, days: Floats, standard: Any, site: Column | None, patient_id: By
) -> list[CellPatients]:
    """The first tumours and the standard are settled for each reported group, and hold for all its cells."""
    sites = None if site is None else get_column(data.frame, site, "site=")
    names = column_names(data.frame, patient_id, "patient_id=")
    identifiers = [get_column(data.frame, name, "patient_id=") for name in names]
    declared = [column.name for column in identifiers if column.name in cells.columns]
    if identifiers and len(declared) == len(identifiers):
        raise ValueError("patient_id needs a column that identifies the patient, and is not in by.")
    named = [name for name in cells.columns if name in declared or (sites is not None and name == sites.name)]
    identifiers = [column for column in identifiers if column.name not in named]
    standards, tumours = SiteStandards(standard, sites), Tumours(identifiers, data, days, order)

    rows, left_out = {}, {}
    is_first = np.ones(len(order), dtype=bool)
    for group in cells.sharing(named):
        is_first[later := tumours.later(cells.rows(group))] = False
        for cell in group:
            own = cells.rows([cell])
            rows[cell], left_out[cell] = own[is_first[own]], own[~is_first[own]]
        is_first[later] = True

    found: dict[int, CellPatients] = {}
    for group in cells.sharing(named or cells.columns[:1]):
        everyone, counted = cells.rows(group), np.zeros(len(order), dtype=bool)
        counted[np.concatenate([rows[cell] for cell in group])] = True
        chosen = standards.of(everyone[counted[everyone]], data.outcome.weight)
        found |= {cell: CellPatients(rows[cell], *chosen) for cell in group}
    patients = [found[cell] for cell in range(len(cells))]

    if not declared and cells.columns and cells.columns[0] not in named:
        if any(map(len, left_out.values())):
            same_site = None if sites is None else Tumours([*identifiers, sites], data, days, order)
            _warn_of_lost_tumours(cells, left_out, tumours, same_site, names)
        if sites is not None and standards.by_site:
            _warn_of_odd_standards(cells, patients, standards, sites, data.outcome.weight)
    return patients


def _warn_of_lost_tumours(
    cells: TableCells, left_out: dict[int, Integers], tumours: Tumours, same_site: Tumours | None, names: Sequence[Any]
) -> None:
    """Of tumours that gave way to one in another cell, which may have been meant as another group of sites."""
    repeats = np.empty(0, dtype=np.intp) if same_site is None else same_site.later(cells.rows(range(len(cells))))
    lost = np.concatenate([np.setdiff1d(own, tumours.later(cells.rows([cell]))) for cell, own in left_out.items()])
    if n_lost := len(np.setdiff1d(lost, repeats)):
        warn(
            f"Tumours are left out because the patient has an earlier one in another cell: {n_lost:,} in all. To count "
            "a patient once in each group of sites, add the column of by that holds the groups to patient_id, as in "
            f'patient_id=[{show_some(names)}, "group"]. If there is one group, give it such a column too.',
            DataWarning,
        )


def _warn_of_odd_standards(
    cells: TableCells, patients: list[CellPatients], standards: SiteStandards, sites: pd.Series, weight: Floats
) -> None:
    """Of sites that get several standards, or that have cells to themselves and still do not get their own."""
    codes, labels, _ = read_levels(sites)
    given, (everyone, overruled) = defaultdict(set), np.zeros((2, len(labels)))
    for cell, (rows, standard, _) in enumerate(patients):
        if cells.columns[0] in cells.total_of(cell).split(", "):
            continue
        counts = np.bincount(codes[rows], weight[rows], len(labels))
        everyone += counts * (not cells.total_of(cell))
        alone = standards.of(rows, weight)[0]
        calling = counts * [own is alone for own in standards.by_site]
        if alone is not standard and calling.sum() >= NEARLY_ALL * counts.sum():
            overruled += calling
        for site in np.flatnonzero(counts):
            given[site].add(standard)
    odd = [site for site in sorted(given) if len(given[site]) > 1 or overruled[site] >= NEARLY_ALL * everyone[site]]
    if odd:
        warn(
            f"The sites {show_some([labels[site] for site in odd])} do not get their own standard of age in every "
            f"cell. If {show(cells.columns[0])} does not hold the groups of sites, put the column that does first in "
            'by; or give all cells one standard, as in standard="icss1".',
            DataWarning,
        )
