from math import log2
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sksurvrel import UnstableEstimateWarning
from sksurvrel.registry import DeathLinker
from tests.registry.synthetic import FIELDS, make_files

splink = pytest.importorskip("splink")

UNDATED = {"diagnosis_date": None, "death_date": None}
M = {"year": 0.99, "day": 0.95, "hospital": 0.99, "birth_year": 0.95, "birthday": 0.99, "sex": 0.95}
U = {
    "year": 0.5,
    "day": 0.0027,
    "hospital": {"Z": 0.2, None: 0.4},
    "birth_year": 0.01,
    "birthday": 0.0027,
    "sex": {"male": 0.6, "female": 0.4},
}


@pytest.fixture(scope="module")
def clark():
    """Ambulance and emergency records from Clark (2004)."""
    folder = Path(__file__).parents[1] / "data"
    files = [pd.read_csv(folder / f"linkage_{name}.csv", index_col="id") for name in ("ambulance", "emergency")]
    linker = DeathLinker(dict.fromkeys(M, "code"), m=M, u=U, thresholds=(10, 20), **UNDATED).fit(*files)
    return *files, linker.link(*files, all_pairs=True)


def test_the_published_weights(clark):
    pairs = clark[2].pairs.set_index(["patient", "death"])
    assert pairs.loc[("A10", "E19"), "weight"] == pytest.approx(28.09, abs=0.005)
    agreeing = pairs[(pairs.filter(like="weight_") > 0).all(axis=1)]
    assert sorted(agreeing.index) == [("A01", "E01"), ("A07", "E13"), ("A08", "E15"), ("A10", "E19")]
    assert set(agreeing["decision"]) == {"link"}


def test_every_weight_and_decision_by_the_formula(clark):
    ambulance, emergency, linkage = clark
    assert len(linkage.pairs) == 200
    for pair in linkage.pairs.itertuples():
        total = 0
        for field, m in M.items():
            ours, theirs = ambulance.loc[pair.patient, field], emergency.loc[pair.death, field]
            if pd.notna(ours):
                u = U[field].get(ours, 0.4) if isinstance(U[field], dict) else U[field]
                total += log2(m / u) if ours == theirs else log2((1 - m) / (1 - u))
        assert pair.weight == pytest.approx(total, abs=1e-12)
        assert pair.decision == ("link" if total >= 20 else "review" if total >= 10 else "non-link")


def test_near_agreement_earns_part_of_the_weight():
    patients = pd.DataFrame({"name": ["Testperson"], "born": ["1950-03-04"]})
    deaths = pd.DataFrame(
        {
            "name": ["TESTPERSON", "Testpersno", "Testparsen", "Dummy", None],
            "born": ["1950-03-04", "1950-04-03", "1951-03-04", "1962-11-25", None],
        }
    )
    linker = DeathLinker({"name": "name", "born": "date"}, m=0.8, u=0.1, thresholds=(1, 5), **UNDATED)
    pairs = linker.fit(patients, deaths).link(patients, deaths, all_pairs=True).pairs.sort_values("death")
    np.testing.assert_allclose(pairs["weight_name"], [3, 2.4, 1.2, log2(0.2 / 0.9), 0])
    np.testing.assert_allclose(pairs["weight_born"], [3, 1.2, 1.2, log2(0.2 / 0.9), 0])


@pytest.fixture(scope="module")
def simulated():
    files = make_files(700, 1200, 500, seed=1)
    linker = DeathLinker(FIELDS).fit(*files)
    return *files, linker, linker.link(*files)


def test_estimates_recover_the_simulated_truth(simulated):
    *_, linker, linkage = simulated
    agrees = linker.weights_.xs("agrees", level="level")
    # Three standard errors of a share of 500 matches.
    np.testing.assert_allclose(agrees["m"], 0.95, atol=0.03)
    np.testing.assert_allclose(agrees["u"][["sex", "district"]], [0.5, 1 / 199], rtol=0.1)
    right = (linkage.links["patient"] == linkage.links["death"]).sum()
    assert right / len(linkage.links) >= 0.99
    assert right / 500 >= 0.97
    assert linkage.links["patient"].is_unique
    assert linkage.links["death"].is_unique


def test_random_state_fixes_the_estimates(simulated):
    patients, deaths, linker, _ = simulated
    pd.testing.assert_frame_equal(DeathLinker(FIELDS).fit(patients, deaths).weights_, linker.weights_)


def test_a_common_name_is_weaker_evidence(simulated):
    patients, deaths, _, linkage = simulated
    agreeing = linkage.links[linkage.links["weight_surname"] > 0]
    counts = patients["surname"][agreeing["patient"]].map(deaths["surname"].value_counts()).to_numpy()
    assert counts.max() > 20
    assert np.ptp(agreeing["weight_surname"] + np.log2(counts)) < 1e-9


def test_neither_row_order_nor_the_engines_filter_changes_the_result(simulated):
    patients, deaths, linker, linkage = simulated
    everything = linker.link(patients[::-1], deaths[::-1], all_pairs=True).pairs
    tables = (everything[everything["weight"] >= 0], linkage.pairs)
    pd.testing.assert_frame_equal(*(table.set_index(["patient", "death"]).sort_index() for table in tables))


def test_blocking_limits_the_pairs():
    patients, deaths = make_files(40, 40, 20, seed=2)
    linker = DeathLinker(FIELDS, blocking=[["surname"], ["sex", "district"]], m=0.95, thresholds=(5, 10))
    pairs = linker.fit(patients, deaths).link(patients, deaths, all_pairs=True).pairs
    same = patients.loc[:, list(FIELDS)].to_numpy()[:, None] == deaths[list(FIELDS)].to_numpy()
    assert len(pairs) == (same[..., 1] | (same[..., 3] & same[..., 4])).sum()


def test_files_with_nobody_in_common_give_no_links():
    patients, deaths = make_files(150, 300, 0, seed=3)
    with pytest.warns(UnstableEstimateWarning, match="share too few people"):
        linker = DeathLinker(FIELDS).fit(patients, deaths)
    assert set(linker.weights_.xs("agrees", level="level")["m"]) == {0.75}
    assert linker.link(patients, deaths).links.empty


def test_no_pairs_and_patients_with_too_few_fields():
    patients, deaths = make_files(5, 5, 5, seed=4, error=0)
    linker = DeathLinker(FIELDS, m=0.95, u=0.01, thresholds=(15, 20)).fit(patients, deaths)
    blank = patients.assign(given=None, surname=None, born=None)
    linkage = linker.link(blank, deaths.assign(sex=None, district=0))
    assert linkage.pairs.empty
    assert set(linkage.follow_up("2015-01-01")["vital_status"]) == {"unknown"}


def test_another_backend_is_used_and_left_empty():
    database = splink.DuckDBAPI()
    patients, deaths = make_files(20, 20, 10, seed=5, error=0)
    calls = []
    linker = DeathLinker(FIELDS, m=0.95, backend=lambda: calls.append(1) or database)
    assert len(linker.fit(patients, deaths).link(patients, deaths).links) == 10
    assert calls
    assert database.duckdb_con.sql("SHOW ALL TABLES").fetchall() == []


@pytest.mark.parametrize(
    ("size", "options", "message"),
    [
        (60, {"blocking": [["surname"]]}, "cannot be estimated for 'surname'"),
        (10, {"m": 1}, "above 0 and below 1"),
        (10, {"m": {"town": 0.9}}, "among the fields"),
        (10, {"m": 0.9, "u": {"sex": {"male": 0.5}}}, "under the key None"),
        (10, {"m": 0.9, "u": 0.95}, "must be above"),
        (10, {"thresholds": (9, 3)}, "lower first"),
        (10, {"backend": "spark"}, "must be a function"),
        (10, {"keys": [["surname"]]}, "does not use 'keys'"),
    ],
)
def test_refusals(size, options, message):
    with pytest.raises(ValueError, match=message):
        DeathLinker(FIELDS, **options).fit(*make_files(size, size, size, seed=0))
