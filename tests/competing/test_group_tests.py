import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest

from sksurvrel import UnstableEstimateWarning, competing_risks_outcome, gray_test, pepe_mori_test
from sksurvrel._core.outcome import survival_array
from tests.competing.cohorts import MGUS, MGUS_X, MGUS_Y, PEER, STOMACH, STOMACH_Y, TIED, TIED_Y, constant_hazards

each_test = pytest.mark.parametrize("test", [gray_test, pepe_mori_test])


def test_stomach_cancer_and_mgus():
    for X, y, wanted in (STOMACH, STOMACH_Y, [0.4694731, 0.2049597]), (MGUS_X, MGUS_Y, MGUS["gray"]):
        assert [gray_test(X, y, "sex", cause).statistic for cause in (1, 2)] == pytest.approx(wanted, abs=5e-8)
    result = pepe_mori_test(STOMACH, STOMACH_Y, "sex")
    assert (result.statistic, result.df, result.p_value) == pytest.approx((0.2705382, 1, 0.602971), abs=5e-7)


@pytest.mark.parametrize("peer", PEER["gray"], ids=lambda peer: peer["rho"])
@pytest.mark.parametrize(("key", "strata"), [("plain", None), ("stratified", "stratum")])
def test_gray_equals_cuminc_with_heavy_ties(peer, key, strata):
    found = [gray_test(TIED, TIED_Y, "group", cause, strata=strata, rho=peer["rho"]).statistic for cause in (1, 2, 3)]
    np.testing.assert_allclose(found, peer[key], rtol=1e-10)


def test_lunns_statistic_is_the_weighted_spread_of_the_means():
    result = pepe_mori_test(TIED, TIED_Y, "group", variance="greenwood")
    mean, precision = result.table["mean"], result.table["std_error"] ** -2
    assert result.df == 2
    assert result.statistic == pytest.approx(precision @ (mean - np.average(mean, weights=precision)) ** 2)


@pytest.mark.parametrize("test", [gray_test, partial(pepe_mori_test, variance="greenwood")])
def test_pairs_labels_weights_order_and_units(test):
    y = competing_risks_outcome(TIED["cause"], TIED["time"] / 12, censored=0, causes={2: "b", 1: "a", 3: "c"})
    result = pickle.loads(pickle.dumps(test(TIED[::-1], y[::-1], "group", "a")))
    assert "for cause 'a'" in repr(result)
    assert result.statistic == pytest.approx(test(TIED, TIED_Y, "group").statistic)
    assert result.table["observed"].tolist() == TIED.query("cause == 1").groupby("group").size().tolist()
    pair = (TIED["group"] != 2).to_numpy()
    assert result.pairwise()["statistic"][1] == pytest.approx(test(TIED[pair], TIED_Y[pair], "group").statistic)
    weight = np.arange(len(y)) % 4
    rows = np.repeat(np.arange(len(y)), weight)
    weighted = test(TIED, y, "group", sample_weight=weight)
    assert weighted.statistic == pytest.approx(test(TIED.iloc[rows], y[rows], "group").statistic)


@each_test
@pytest.mark.parametrize("lacking", [1, 2])
def test_a_group_without_a_cause(test, lacking):
    kept = ((STOMACH["sex"] == "male") | (STOMACH["cause"] != lacking)).to_numpy()
    assert (test(STOMACH[kept], STOMACH_Y[kept], "sex").p_value < 0.01) == (lacking == 1)


@pytest.mark.parametrize(
    ("test", "n_groups", "delayed"),
    [(gray_test, 3, False), (gray_test, 2, True), (pepe_mori_test, 2, False), (pepe_mori_test, 4, False)],
)
def test_the_level_with_unequal_sizes_and_censoring(test, n_groups, delayed):
    rng, group = np.random.default_rng(0), np.repeat(np.arange(n_groups), 100 + 40 * np.arange(n_groups))
    results = []
    for _ in range(300):
        y = constant_hazards(rng, 0.3, 0.2, 0.1 + 0.1 * group)
        entry = np.maximum(rng.uniform(-1, 1 + group), 0) * delayed
        seen = entry < y["time"]
        results.append(test(group[seen, None], y[seen], 0, **{"entry": entry[seen]} if delayed else {}))
    assert np.mean([result.p_value < 0.05 for result in results]) == pytest.approx(0.05, abs=0.03)
    assert np.mean([result.statistic for result in results]) == pytest.approx(n_groups - 1, rel=0.2)


def test_pepe_mori_in_whole_years_warns_and_holds_its_level_with_greenwoods_variance():
    rng, group = np.random.default_rng(0), np.repeat([[0], [1], [2]], 150, axis=0)
    exact = [constant_hazards(rng, np.full(len(group), 0.3), 0.2, 0.1) for _ in range(200)]
    rounded = [survival_array(y["cause"], np.ceil(y["time"])) for y in exact]
    statistics = [pepe_mori_test(group, y, 0, variance="greenwood").statistic for y in rounded]
    assert np.mean(statistics) == pytest.approx(2, rel=0.2)
    with pytest.warns(UnstableEstimateWarning, match='variance="greenwood"'):
        assert pepe_mori_test(group, rounded[0], 0).statistic > 1.4 * statistics[0]
    pepe, greenwood = (pepe_mori_test(group, exact[0], 0, variance=each) for each in ("pepe", "greenwood"))
    assert pepe.statistic == pytest.approx(greenwood.statistic, rel=1e-12)
    with pytest.raises(ValueError, match="variance must be one of"):
        pepe_mori_test(group, exact[0], 0, variance="aalen")


def test_gray_warns_when_the_pooled_incidence_passes_one():
    X = pd.DataFrame({"group": [0] * 10 + [1, 2] * 10})
    with pytest.warns(UnstableEstimateWarning, match="passes 1"):
        assert np.isfinite(gray_test(X, survival_array([1] * 30, np.arange(30)), "group", rho=0.5).statistic)


def test_gray_warns_when_the_correction_for_ties_turns_negative():
    y = survival_array([2] * 7 + [1] * 9 + [0] * 4, [1] * 7 + [2] * 13)
    with pytest.warns(UnstableEstimateWarning, match="too small"):
        gray_test(np.repeat([[0], [1]], 10, axis=0), y, 0)


@each_test
def test_bad_input(test):
    with pytest.raises(ValueError, match="no events of cause 4. Choose cause= among 1, 2, 3"):
        test(TIED, TIED_Y, "group", 4)
    with pytest.raises(ValueError, match="two or more groups"):
        test(TIED.assign(group=1), TIED_Y, "group")


def test_bad_input_to_gray():
    with pytest.raises(ValueError, match="rho must be"):
        gray_test(TIED, TIED_Y, "group", rho=np.nan)
    with pytest.raises(ValueError, match="before others enter"):
        gray_test([[0], [0], [1], [1]], survival_array([1, 1, 1, 0], [1, 3, 2, 4]), 0, entry=[0, 2, 0, 0])
