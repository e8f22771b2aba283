"""A simulated registry with its settings, to try the command on."""

import datetime
from pathlib import Path

from sksurvrel._files.kinds import FilePath
from sksurvrel._files.write import write_together
from sksurvrel.datasets import load_ratetable, make_registry
from sksurvrel.report._internal import csv_file
from sksurvrel.study._settings import FORMAT
from sksurvrel.study._settings_file import settings_text
from sksurvrel.study._sites import COMBINED, GROUPS

_SETTINGS = {
    "format": FORMAT,
    "title": "Cancer survival, 2001 to 2020",
    "publisher": "A simulated cancer registry",
    "introduction": "This is a demonstration. Its patients are simulated, and its figures describe no real place.",
    "extract.file": "registry.csv",
    **{f"columns.{name}": name for name in ("patient_id", "sex", "birth_date", "diagnosis_date", "exit_date")},
    "columns.status": "vital_status",
    "columns.site": "icd10",
    **{f"codes.{name}": [name] for name in ("dead", "alive", "lost", "male", "female")},
    "codes.unknown_status": ["unknown"],
    "follow_up.closing_date": datetime.date(2020, 12, 31),
    "patients.ages": [15, 99],
    "patients.death_certificate_only": {"basis": ["death certificate only"]},
    "life_table.file": "life_table.csv",
    "strata.by": ["sex", "region"],
    "strata.funnel": "region",
    "analysis.times": [1, 3, 5],
    "analysis.method": "pohar-perme",
    "analysis.standard": "icss",
    "periods": [
        {"years": [first, first + 4], "design": "period" if first == 2016 else "cohort"}
        for first in range(2001, 2021, 5)
    ],
    "rule.preset": "default",
    "suppression.hide_counts_below": 5,
    "sites.coding": "icd10",
    "sites.groups": GROUPS,
    "sites.combined": COMBINED,
}


def write_demo(folder: FilePath, *, n_records: int = 60_000, n_regions: int = 8, overwrite: bool = False) -> Path:
    """Write a simulated registry.csv, a life_table.csv and their study.toml. They are the same each time.

    Parameters
    ----------
    folder : str or path
        It is made if it does not exist.
    n_records, n_regions : int
        As in `datasets.make_registry`.
    overwrite : bool, default=False
        Whether files of these names may be replaced if they hold something else.

    Returns
    -------
    Path
        That of study.toml.

    Examples
    --------
    >>> import tempfile
    >>> from sksurvrel.study import write_demo
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_demo(folder, n_records=300).name
    'study.toml'
    """
    folder = Path(folder)
    rates = load_ratetable("slovenia").to_frame().query("year >= 2000")
    files = {
        folder / "registry.csv": csv_file(make_registry(n_records, n_regions=n_regions, random_state=2020)),
        folder / "life_table.csv": csv_file(rates),
        folder / "study.toml": settings_text(_SETTINGS, {}).encode(),
    }
    for path, content in files.items():
        if not overwrite and path.exists() and path.read_bytes() != content:
            raise FileExistsError(f"{path} exists already, and was left as it is.")
    folder.mkdir(parents=True, exist_ok=True)
    write_together(files)
    return folder / "study.toml"
