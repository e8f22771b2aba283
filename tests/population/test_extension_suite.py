"""The parts of pandas' own suite that apply to a column with no arithmetic and no text form."""

import operator

import numpy as np
import pandas as pd
import pytest
from pandas.tests.extension import base
from pandas.tests.extension.conftest import *  # noqa: F403

from sksurvrel import ExpectedHazardArray, ExpectedHazardDtype
from tests.helpers import attach, patients

pytestmark = pytest.mark.filterwarnings("ignore:matching against an empty string")

LENGTH = 100 if pd.__version__ < "3" else 10


def column(ages):
    whole = attach(patients(age=np.nan_to_num(ages), sex="male"))["expected_hazard"].array
    return whole.take(np.where(np.isnan(ages), -1, np.arange(len(ages))), allow_fill=True)


def pick(*values):
    return pytest.fixture(params=values)(lambda request: request.param)


ascending, dropna, skipna, keep = pick(True, False), pick(True, False), pick(True, False), pick("first", "last", False)
sort_by_key, na_action = pick(None, lambda x: x), pick(None, "ignore")
comparison_op = pick(operator.eq, operator.ne)
using_nan_is_na = pick(True)
using_copy_on_write = pick(False)


@pytest.fixture
def dtype():
    return ExpectedHazardDtype()


@pytest.fixture
def data():
    return column(np.linspace(20, 90, LENGTH))


@pytest.fixture
def data_missing():
    return column([np.nan, 50])


@pytest.fixture
def data_for_sorting():
    return column([60, 70, 50])


@pytest.fixture
def data_missing_for_sorting():
    return column([60, np.nan, 50])


@pytest.fixture
def data_for_grouping():
    return column([60, 60, np.nan, np.nan, 50, 50, 60, 70])


@pytest.fixture
def na_cmp():
    return lambda left, right: left is pd.NA and right is pd.NA


def test_the_type_is_registered(data):
    assert isinstance(pd.array(list(data), dtype="expected_hazard"), ExpectedHazardArray)


class TestExpectedHazardArray(
    base.casting.BaseCastingTests,
    base.constructors.BaseConstructorsTests,
    base.dtype.BaseDtypeTests,
    base.getitem.BaseGetitemTests,
    base.groupby.BaseGroupbyTests,
    base.index.BaseIndexTests,
    base.interface.BaseInterfaceTests,
    base.methods.BaseMethodsTests,
    base.missing.BaseMissingTests,
    base.printing.BasePrintingTests,
    base.reshaping.BaseReshapingTests,
    base.setitem.BaseSetitemTests,
):
    # These need an order between two hazards, or a text form.
    test_combine_le = test_searchsorted = test_json_roundtrip = None

    def test_array_interface_copy(self, data):
        with pytest.raises(ValueError, match="without a copy"):
            np.array(data, copy=False)

    # to_numpy always copies, but pandas' base class still marks the copy read-only.
    test_readonly_propagates_to_numpy_array_method = None
