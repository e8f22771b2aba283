import shutil

import pytest

from sksurvrel.study import read_study, run_study, write_demo, write_report
from tests.study.studies import FEW_SITES, change


@pytest.fixture(scope="session")
def published(tmp_path_factory):
    """A small registry with many sparse cells, and its report beside it. No test may change them."""
    path = write_demo(tmp_path_factory.mktemp("published"), n_records=3000, n_regions=3)
    change(path, FEW_SITES)
    write_report(run_study(read_study(path)), path.parent)
    return path.parent


@pytest.fixture
def settings(published, tmp_path):
    """The study.toml of a copy of it."""
    return shutil.copytree(published, tmp_path / "study") / "study.toml"
