"""The expected_hazard column among pandas and scikit-learn."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.compose import make_column_transformer
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from sksurvrel.datasets import load_ratetable
from tests.helpers import attach, patients


@pytest.mark.parametrize(
    ("options", "message"),
    [({"table": load_ratetable("us")}, "different rate tables"), ({"time_unit": "days"}, "different time units")],
)
def test_columns_of_different_meaning_do_not_mix(options, message):
    first, second = attach(patients()), attach(patients(), **options)
    with pytest.raises(ValueError, match=message):
        pd.concat([first, second])
    with pytest.raises(ValueError, match=message):
        first["expected_hazard"].array[0] = second["expected_hazard"].iloc[0]
    assert not first.equals(second)


def test_columns_of_equal_tables_concatenate():
    X = attach(patients())
    both = pd.concat([X, pickle.loads(pickle.dumps(X))])["expected_hazard"].array
    np.testing.assert_array_equal(both.survival(2), np.tile(X["expected_hazard"].array.survival(2), 2))


def test_a_missing_row_cannot_be_evaluated():
    with pytest.raises(ValueError, match="missing in 1 of 2 rows"):
        attach(patients()).reindex([0, 7])["expected_hazard"].array.survival(1)


def test_a_scaler_is_told_the_mend():
    with pytest.raises(ValueError, match="ColumnTransformer.*passthrough"):
        StandardScaler().fit(attach(patients())[["age", "expected_hazard"]])


def test_a_sparse_matrix_refuses_the_column():
    encoder = make_column_transformer(
        (OneHotEncoder(), ["sex"]), ("passthrough", ["expected_hazard"]), sparse_threshold=1
    )
    with pytest.raises((TypeError, ValueError), match="dtype"):
        encoder.fit_transform(attach(patients()))


def test_the_table_is_held_once():
    small, large = (
        len(pickle.dumps(attach(pd.concat([patients()] * n), keep_columns=False).iloc[:, 0].array)) for n in (1, 1001)
    )
    assert large - small < 3000 * 25
