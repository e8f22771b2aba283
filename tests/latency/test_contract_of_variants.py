"""The promises that every model makes, for the variants that the shared tests do not build."""

import numpy as np
import pytest
from sklearn.base import clone

from sksurvrel import LatencyWeibull
from tests import test_contract as contract

pytestmark = pytest.mark.filterwarnings("ignore::sksurvrel.IdentifiabilityWarning")

EXCESS, FRAILTY = LatencyWeibull(excess=True), LatencyWeibull(frailty="group")


@pytest.mark.parametrize("model", [EXCESS, FRAILTY], ids=["excess", "frailty"])
def test_pickles_and_step_functions(model):
    contract.test_pickles_and_clones_give_the_same_numbers(model)
    contract.test_step_functions_are_all_cause(model)


@pytest.mark.parametrize("model", [EXCESS, FRAILTY], ids=["excess", "frailty"])
def test_whole_weights_equal_repeated_rows_in_any_order(model):
    X, y, weight = contract.X, contract.Y, contract.extras(contract.Y)["sample_weight"]
    rows = np.random.default_rng(0).permutation(np.repeat(np.arange(len(y)), weight))
    weighted, repeated = clone(model).fit(X, y, weight), clone(model).fit(X.iloc[rows], y[rows])
    np.testing.assert_allclose(contract.results(weighted, X), contract.results(repeated, X), rtol=1e-8)
    np.testing.assert_allclose(weighted.latencies_, repeated.latencies_, rtol=1e-5)


def test_the_excess_variant_in_pipelines():
    model = LatencyWeibull(excess=True, fixed_latency=0.5)
    contract.test_column_transformer(model, "default", attach_inside=False)
    contract.test_top_level_predictions_see_through_wrappers(model, "predict_net_survival")
    contract.test_follow_up_outside_the_table_warns_once_or_is_refused(model)
