"""What users pickled with an earlier release still opens and gives the same numbers.

To add this release's objects: python -m tests.test_saved
"""

import pickle

import numpy as np
import pytest

import sksurvrel
from sksurvrel import EsteveRegression, ExpectedHazard, Formula, NetSurvival, RateTable
from tests.helpers import DATA, random_cohort, table_frame

X, Y, _, _ = random_cohort(3, 100)
TIMES = [0.5, 3]


def numbers(saved):
    attached = saved["expected"].transform(X)
    design = saved["formula"].transform(attached)
    return {
        "table": saved["table"].to_frame().rate.to_numpy(),
        "column": saved["column"].survival(3),
        "scalar": type(saved["column"])._from_sequence([saved["scalar"]]).survival(3),
        "net": saved["net"].summary(TIMES).iloc[:, 1:].to_numpy(),
        "net predictions": saved["net"].predict(attached),
        "esteve": saved["esteve"].summary().to_numpy(),
        "esteve predictions": saved["esteve"].predict_crude_mortality(design, TIMES),
        "function": saved["function"](TIMES),
    }


@pytest.mark.parametrize("path", sorted((DATA / "saved").glob("*.pickle")), ids=lambda path: path.stem)
def test_saved_objects_give_the_same_numbers(path):
    saved, wanted = pickle.loads(path.read_bytes())
    found = numbers(saved)
    for name, values in wanted.items():
        np.testing.assert_allclose(found[name], values, rtol=1e-9, err_msg=name)


def test_a_table_from_a_later_format_is_refused():
    table = RateTable.from_frame(table_frame())
    with pytest.raises(ValueError, match="later version"):
        table.__setstate__(table.__getstate__() | {"format": 1000})


if __name__ == "__main__":
    table = RateTable.from_frame(table_frame(highest=0.05))
    expected, formula = ExpectedHazard(table), Formula("sex + ns(x, df=2)")
    attached = expected.fit_transform(X)
    design = formula.fit_transform(attached)
    esteve = EsteveRegression([0, 1, 5]).fit(design, Y)
    saved = {
        "table": table,
        "expected": expected,
        "column": attached["expected_hazard"].array,
        "scalar": attached["expected_hazard"].iloc[0],
        "formula": formula,
        "net": NetSurvival(by="sex").fit(attached, Y),
        "esteve": esteve,
        "function": esteve.predict_survival_function(design)[0],
    }
    with (DATA / "saved" / f"{sksurvrel.__version__}.pickle").open("xb") as file:
        pickle.dump((saved, numbers(saved)), file, protocol=5)
