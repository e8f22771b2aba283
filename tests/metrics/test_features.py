import numpy as np
import pytest

from sksurvrel import ExpectedSurvivalFeatures
from tests.helpers import attach, design, patients


def test_the_hazard_becomes_numbers_in_place():
    X = attach(patients(), time_unit="months")[["expected_hazard", "sex"]].set_axis([7, 7, 2])
    step = ExpectedSurvivalFeatures([60, 1.5])
    numbers = step.fit_transform(X)
    assert list(numbers) == list(step.get_feature_names_out())
    assert list(numbers) == ["sex", "expected_survival_60", "expected_survival_1.5"]
    assert numbers.sex.equals(X.sex)
    np.testing.assert_allclose(numbers.iloc[:, 2], X["expected_hazard"].array.survival(1.5))
    alone = ExpectedSurvivalFeatures(kind="cumulative_hazard", keep_columns=False).fit_transform(X.to_numpy())
    assert list(alone) == ["expected_cumulative_hazard_60"]
    np.testing.assert_allclose(np.exp(-alone.iloc[:, 0]), numbers.iloc[:, 1])


@pytest.mark.parametrize(
    ("options", "X", "message"),
    [
        ({"times": [1, 1]}, design(patients()), "must all differ"),
        ({"times": -1}, design(patients()), "negative"),
        ({"kind": "hazard"}, design(patients()), "kind must be"),
        ({}, patients(), "Start the pipeline with ExpectedHazard"),
        ({}, attach(patients(expected_survival_5=1)), "already has a column"),
    ],
)
def test_refusals(options, X, message):
    with pytest.raises(ValueError, match=message):
        ExpectedSurvivalFeatures(**options).fit(X)
