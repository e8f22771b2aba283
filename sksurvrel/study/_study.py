"""Reading a study: its settings and its files, all checked before anything is estimated."""

import hashlib
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from sksurvrel._core.messages import collected_warnings, warn
from sksurvrel._files.kinds import FilePath
from sksurvrel.registry import RegistryCohort
from sksurvrel.study import _cohort, _life_table
from sksurvrel.study._checks import check_settings
from sksurvrel.study._choices import files_of
from sksurvrel.study._extract import named_columns, read_extract
from sksurvrel.study._mistakes import Mistakes, StudyError, in_settings_words
from sksurvrel.study._notes import LIFE_TABLE_IN_DOUBT, for_the_screen, note_of
from sksurvrel.study._plausibility import check_unused_dates
from sksurvrel.study._settings import Settings
from sksurvrel.study._settings_file import read_settings


@dataclass(frozen=True, eq=False, repr=False)
class CheckedStudy:
    """What `read_study` returns. It holds patients' records, so it is not for publication.

    Attributes
    ----------
    settings
        With the sections and keys of the file as attributes, and the defaults filled in.
    cohort : RegistryCohort
        Its X has `site`, the strata and `expected_hazard`, so any estimator can be fitted to it. Its `excluded` shows
        which records were left out.
    inputs : dict
        The SHA-256 hash of each file that was read, by its path.
    notes : tuple of str
        The warnings that bear on the numbers, in words that quote no record and no count.

    Examples
    --------
    >>> import tempfile
    >>> from sksurvrel.study import read_study, write_demo
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     study = read_study(write_demo(folder, n_records=300))
    >>> len(study.cohort.X) + len(study.cohort.excluded)
    300
    """

    settings: Settings
    cohort: RegistryCohort
    inputs: dict[Path, str]
    notes: tuple[str, ...] = ()


def read_study(path: FilePath) -> CheckedStudy:
    """Read a study.toml and the files that it names, and check them against each other.

    The file is data: nothing in it is run. Its paths start from its own folder.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    CheckedStudy

    Raises
    ------
    StudyError
        With all the mistakes that can be told, each by its key.

    Examples
    --------
    >>> import tempfile
    >>> from sksurvrel.study import read_study, write_demo
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     read_study(write_demo(folder, n_records=300)).settings.strata.by
    ['sex', 'region']
    """
    file, mistakes = Path(path), Mistakes()
    folder = file.absolute().parent
    settings = read_settings(file, mistakes)
    check_settings(settings, folder, mistakes)
    frame = table = sites = None
    notes: list[str] = []
    with warnings_in_settings_words(settings, _life_table.ARGUMENTS, notes, otherwise=LIFE_TABLE_IN_DOUBT):
        if not mistakes.within("life_table"):
            table = _life_table.read_life_table(settings.life_table, folder, mistakes)
    with warnings_in_settings_words(settings, _cohort.ARGUMENTS, notes):
        if not mistakes.touch(*(f"extract.{key}" for key in ("file", "sheet", "encoding", "separator", "header"))):
            frame = read_extract(settings, folder, mistakes)
        if frame is not None and table is not None:
            _cohort.check_table_strata(settings, frame, table, mistakes)
        if frame is not None and not mistakes.within("sites") and not mistakes.touch("columns.site"):
            sites = _cohort.sites_of(settings, frame, mistakes)
        if frame is None or table is None or sites is None or mistakes.found:
            raise StudyError(mistakes.found)
        if (cohort := _cohort.build_cohort(settings, frame, sites, table, mistakes)) is None:
            raise StudyError(mistakes.found)
        check_unused_dates(settings, folder, frame, cohort, _cohort.status_of(settings, frame))
    names = [*files_of(settings.extract.file), *files_of(settings.life_table.file)]
    inputs = {each: _hash(each) for each in [file.absolute(), *(folder / name for name in names)]}
    return CheckedStudy(settings, cohort, inputs, tuple(notes))


@contextmanager
def warnings_in_settings_words(
    settings: Settings, arguments: dict[str, str], notes: list[str], *, otherwise: str | None = None
) -> Iterator[None]:
    """Pass on the library's warnings, but for those of columns that the study does not use.

    `notes` gains what may be published of them, and `otherwise` for one of no known kind.
    """
    with collected_warnings() as found:
        yield
    used = {name for _, name in named_columns(settings)}
    for message, category in dict.fromkeys(found):
        about = re.match(r"Column '([^']*)' (?:is mostly numbers|has values like)", message)
        if about is None or about[1] in used:
            warn(*for_the_screen(in_settings_words(message, arguments), category))
            if (note := note_of(message, category, otherwise)) and note not in notes:
                notes.append(note)


def _hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
