"""The four files of a report."""

from pathlib import Path

import pandas as pd

from sksurvrel import __version__
from sksurvrel._files.kinds import FilePath
from sksurvrel._files.write import write_together
from sksurvrel.report._internal import csv_file, workbook
from sksurvrel.study._output.page import page, site_order
from sksurvrel.study._output.wording import estimate_text, methods, settings_used, years
from sksurvrel.study._run import StudyResults
from sksurvrel.study._toml import printable


def write_report(results: StudyResults, folder: FilePath) -> list[Path]:
    """Write indicators.csv, quality.csv, tables.xlsx and report.html.

    They replace an earlier run's files together or not at all, and other files in the folder are left alone. The same
    input gives the same CSV files and page, byte for byte.

    Parameters
    ----------
    results : StudyResults
        From `run_study`.
    folder : str or path
        It is made if it does not exist.

    Returns
    -------
    list of Path

    Examples
    --------
    >>> import tempfile
    >>> from sksurvrel.study import read_study, run_study, write_demo, write_report
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     results = run_study(read_study(write_demo(folder, n_records=300, n_regions=1)))
    ...     [path.name for path in write_report(results, folder)]
    ['indicators.csv', 'quality.csv', 'tables.xlsx', 'report.html']
    """
    if not isinstance(results, StudyResults):
        raise ValueError(f"results must be what run_study returns; got {type(results).__name__}.")
    folder = Path(folder)
    files = {
        folder / "indicators.csv": csv_file(results.indicators),
        folder / "quality.csv": csv_file(results.quality),
        folder / "tables.xlsx": workbook(_sheets(results)),
        folder / "report.html": page(results).encode(),
    }
    for path in files:
        if path.exists() and any(path.samefile(read) for read in results.inputs if read.exists()):
            raise PermissionError(f"{path} is an input of the study, so it was not replaced. Choose another folder.")
    folder.mkdir(parents=True, exist_ok=True)
    write_together(files)
    return list(files)


def _sheets(results: StudyResults) -> dict[str, pd.DataFrame]:
    about = [("Title", results.settings.title), ("Made by", f"sksurvrel {__version__}")]
    about += [("Methods", paragraph) for paragraph in methods(results)]
    about += [("Warning", note) for note in results.notes]
    about += [(f"SHA-256 of {printable(path.name)}", digest) for path, digest in results.inputs.items()]
    about += [("Settings", line) for line in settings_used(results.settings).splitlines() if line]
    sheets = {
        "Headline": _headline(results),
        "Indicators": results.indicators,
        "Change": results.changes,
        "Funnels": results.funnels,
        "Quality": results.quality,
        "Flow": results.flow,
        "About": pd.DataFrame(about, columns=["subject", "text"]),
    }
    return {title: table.reset_index(drop=True) for title, table in sheets.items() if table is not None}


def _headline(results: StudyResults) -> pd.DataFrame:
    """The last period, for the totals of the strata, with a column for each time."""
    table = results.indicators
    table = table[table["period"] == table["period"].max()]
    for name, totals in list(results.totals.items())[1:]:
        table = table[table[name].isin(list(totals))] if totals else table
    place = {site: position for position, site in enumerate(site_order(results))}
    table = table.sort_values("site", key=lambda sites: sites.astype(object).map(place), kind="stable")
    rows = []
    for labels, own in table.groupby([*results.totals, "period"], observed=True, sort=False):
        row = dict(zip([*results.totals, "period"], labels, strict=True)) | {"patients": own["n"].iloc[-1]}
        for each in own.to_dict("records"):
            estimate, interval = estimate_text(each)
            row[f"{years(each['time'])}, % (interval)"] = estimate and f"{estimate} ({interval})"
            row[f"{years(each['time'])}, status"] = each["status"] + ", unstable" * each["unstable"]
        rows.append(row)
    return pd.DataFrame(rows, dtype=object)
