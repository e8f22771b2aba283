"""What users pickled with an earlier release still opens and gives the same numbers.

To add this release's objects, with the oldest pandas that CI tests: python -m tests.test_saved
"""

import pickle

import numpy as np
import pytest

import sksurvrel
from sksurvrel import EsteveRegression, ExpectedHazard, Formula, NetSurvival, RateTable
from tests.estimators import MODELS, build, outcome_for
from tests.helpers import DATA, random_cohort, table_frame
from tests.test_contract import X as CONTRACT_X
from tests.test_contract import Y as CONTRACT_Y
from tests.test_contract import results

X, Y, _, _ = random_cohort(3, 100)
TIMES = [0.5, 3]
# Objects that not every release has.
MEASURES = {
    "standardised": lambda net: net.side_by_side(TIMES).to_numpy(),
    "partitioned": lambda net: net.side_by_side(TIMES).to_numpy(),
    "features": lambda features: features.transform(CONTRACT_X[:5]).to_numpy(dtype=float),
    "group test": lambda test: test.pairwise()["statistic"].to_numpy(),
    "diagnostic": lambda test: test.table["statistic"].to_numpy(),
    "bootstrap": lambda result: result.table.to_numpy(),
}


def numbers(saved):
    attached = saved["expected"].transform(X)
    design = saved["formula"].transform(attached)
    later = {name: results(model, CONTRACT_X[:5]) for name, model in saved.get("models", {}).items()}
    later |= {name: MEASURES[name](saved[name]) for name in MEASURES if name in saved}
    return later | {
        "table": saved["table"].to_frame().rate.to_numpy(),
        "column": saved["column"].survival(3),
        "scalar": type(saved["column"])._from_sequence([saved["scalar"]]).survival(3),
        "net": saved["net"].summary(TIMES).iloc[:, 1:].to_numpy(),
        "net predictions": saved["net"].predict(attached),
        "esteve": saved["esteve"].summary().to_numpy(),
        "esteve predictions": saved["esteve"].predict_crude_mortality(design, TIMES),
        "function": saved["function"](TIMES),
    }


# The boosted model holds scikit-learn's trees.
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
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
    import dask.dataframe as dd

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
    few, y = CONTRACT_X[:200], CONTRACT_Y[:200]
    saved["models"] = {cls.__name__: build(cls).fit(few, outcome_for(build(cls), y)) for cls in MODELS}
    saved["standardised"] = NetSurvival("ederer1", standard={0: 1, 60: 2}).fit(few, y)
    saved["partitioned"] = NetSurvival().fit(
        dd.from_pandas(few.assign(dead=y["event"], time=y["time"]), 2), ("dead", "time")
    )
    saved["features"] = sksurvrel.ExpectedSurvivalFeatures().fit(few)
    saved["group test"] = sksurvrel.net_logrank_test(few, y, "group")
    saved["diagnostic"] = sksurvrel.schoenfeld_test(saved["models"]["CoxRegression"], few, y)
    saved["bootstrap"] = sksurvrel.bootstrap(
        sksurvrel.CoxRegression(), few, y, lambda cox: cox.coef_, n_resamples=3, random_state=0
    )
    with (DATA / "saved" / f"{sksurvrel.__version__}.pickle").open("xb") as file:
        pickle.dump((saved, numbers(saved)), file, protocol=5)
