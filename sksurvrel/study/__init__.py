"""A registry's yearly report, from a file of settings. It needs the extra `report`."""

from sksurvrel._core.extras import require

for _module in ("jinja2", "openpyxl", "pydantic"):
    require(_module, "report", "A study's report")

from sksurvrel.study._demo import write_demo  # noqa: E402
from sksurvrel.study._guessing.init import init_study  # noqa: E402
from sksurvrel.study._mistakes import StudyError  # noqa: E402
from sksurvrel.study._output.write import write_report  # noqa: E402
from sksurvrel.study._run import StudyResults, run_study  # noqa: E402
from sksurvrel.study._study import CheckedStudy, read_study  # noqa: E402

__all__ = [
    "CheckedStudy",
    "StudyError",
    "StudyResults",
    "init_study",
    "read_study",
    "run_study",
    "write_demo",
    "write_report",
]
