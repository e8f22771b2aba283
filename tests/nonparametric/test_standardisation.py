import numpy as np
import pandas as pd
import pytest

from sksurvrel import CrudeMortality, DataWarning, NetSurvival, age_standard
from sksurvrel.datasets import make_relative_survival
from sksurvrel.nonparametric._age_standards.published import _published
from tests.helpers import REFERENCE, attach, constant_table, outcome
from tests.nonparametric.by_definition import PEER, PEER_TIMES, colorectal


def adults():
    X, y = colorectal()
    return X[X.age >= 15], y[X.age >= 15]


def cohort_of(ages, event, time):
    return attach(pd.DataFrame({"age": ages}), constant_table(0)), outcome(event, time)


def test_colorectal_agrees_with_relsurv():
    found, peer = NetSurvival(standard="icss1").fit(*adults()).summary(PEER_TIMES), REFERENCE["pohar_perme_icss1"]
    np.testing.assert_allclose(found.estimate, PEER["icss1_daily"], atol=2e-4, rtol=0)
    # At ten years relsurv's default steps are themselves further than that from its daily ones.
    np.testing.assert_allclose(found.estimate[:3], peer["estimate"][:3], atol=2e-4, rtol=0)
    assert abs(peer["estimate"][3] - PEER["icss1_daily"][3]) > 2e-4
    np.testing.assert_allclose(found.std_error, peer["std_error"], rtol=0.01)


@pytest.mark.parametrize("method", ["direct", "brenner"])
def test_the_published_stomach_example(method):
    alive = np.array([30, 50, 35, 34, 24])
    X, y = cohort_of(np.tile([30, 45, 64.9, 70, 75], 2), np.repeat([0, 1], 5), np.repeat([5, 1], 5))
    weight = np.append(alive, 100 - alive) * np.tile([1, 2, 3, 4, 5], 2)
    found = (
        NetSurvival("ederer2", standard=("eurocare", "Stomach"), standard_method=method).fit(X, y, weight).summary(5)
    )
    assert round(100 * found.estimate[0], 1) == 31.7
    assert found.n_risk[0] == weight[:5].sum()


def test_every_published_standard_is_a_distribution():
    for name, sites in _published().items():
        for site, (_, percents) in sites.items():
            assert percents.sum() == pytest.approx(100, abs=0.25)
            assert age_standard(name, site or None).sum() == pytest.approx(1)
    assert age_standard("eurocare-children", "brain").index[-1].right == 15
    merged = age_standard("world", "ICD-9 189", ages=[15, 65])
    np.testing.assert_allclose(merged, np.array([45.2, 46.9]) / 92.1)


@pytest.mark.parametrize("cls", [NetSurvival, CrudeMortality])
def test_the_direct_estimate_is_the_weighted_mean(cls):
    X, y = colorectal(1826)
    weights = np.array([0.25, 0.75])
    found = cls(by="sex", standard={70: 3, 0: 1}).fit(X, y).summary([1, 4])
    young, old = (cls(by="sex").fit(X[rows], y[rows]).summary([1, 4]) for rows in (X.age < 70, X.age >= 70))
    np.testing.assert_allclose(found.estimate, weights @ [young.estimate, old.estimate])
    np.testing.assert_allclose(found.std_error**2, weights**2 @ [young.std_error**2, old.std_error**2])
    np.testing.assert_array_equal(found.n_risk, young.n_risk + old.n_risk)


@pytest.mark.parametrize("method", ["pohar-perme", "ederer1", "ederer2", "hakulinen"])
def test_brenner_with_the_cohorts_own_ages_changes_only_the_standard_error(method):
    X, y = colorectal(1826)
    own = {0: (X.age < 70).sum(), 70: (X.age >= 70).sum()}
    plain, weighted = (
        NetSurvival(method, closing_date=2018, **options).fit(X, y).side_by_side([1, 4])
        for options in ({}, {"standard": own, "standard_method": "brenner"})
    )
    estimates = ["n_risk", "observed", "expected", "net"]
    pd.testing.assert_frame_equal(weighted[estimates], plain[estimates])
    # The age groups' shares no longer vary.
    assert (weighted.net_std_error / plain.net_std_error).between(0.95, 1, inclusive="neither").all()


@pytest.mark.parametrize(
    "model",
    [
        NetSurvival(standard="icss3"),
        NetSurvival(standard="icss3", standard_method="brenner"),
        NetSurvival("ederer2", standard="icss3", standard_method="brenner"),
    ],
    ids=["direct", "brenner", "brenner-ederer2"],
)
def test_standard_errors_agree_with_a_bootstrap(model):
    raw, y = make_relative_survival(1500, coef=(), age_coef=0.015, max_follow_up=3, age_range=(35, 85), random_state=0)
    X, rng = attach(raw)[["expected_hazard"]], np.random.default_rng(1)
    found = model.fit(X, y).summary(3).iloc[0]
    counts = rng.multinomial(len(y), np.full(len(y), 1 / len(y)), 200)
    resampled = [model.fit(X, y, weight).summary(3).estimate[0] for weight in counts]
    # Three standard errors of a standard deviation from 200 resamples.
    assert found.std_error == pytest.approx(np.std(resampled), rel=0.15)


def test_an_age_group_that_ends_early_gives_nan_unless_it_died_out():
    standard = {0: 0.5, 70: 0.5}
    X, y = cohort_of([50, 50, 80, 80], [1, 0, 1, 0], [1, 5, 1, 2])
    with pytest.warns(DataWarning, match="at 2 years for ages 70 and over"):
        found = NetSurvival(standard=standard).fit(X, y).summary([2, 3])
    np.testing.assert_array_equal(found.estimate, [0.5, np.nan])
    assert NetSurvival(standard=standard).fit(X, y).summary().time.max() == 2
    assert NetSurvival(standard=standard, standard_method="brenner").fit(X, y).summary(3).estimate[0] == 0.5

    y["event"][3] = True
    fitted = NetSurvival(standard=standard).fit(X, y)
    np.testing.assert_array_equal(fitted.summary([3, 6]).estimate, [0.25, np.nan])
    assert fitted.side_by_side(3)[["observed", "expected"]].iloc[0].tolist() == pytest.approx(
        [0.25, np.nan], nan_ok=True
    )
    lost = CrudeMortality(standard=standard).fit(X, y).years_lost(4)
    assert lost.estimate.tolist() == pytest.approx([(1.5 + 2.5) / 2, 0])


def test_ages_without_weight_are_reported():
    X, y = cohort_of([3, 50, 80], [1, 0, 0], [1, 5, 5])
    for method in ("direct", "brenner"):
        with pytest.warns(DataWarning, match="1 patients, aged 3 to 3"):
            fitted = NetSurvival(standard={0: 0, 10: 0, 15: 1, 70: 1}, standard_method=method).fit(X, y)
        assert fitted.summary(2).estimate[0] == 1


@pytest.mark.parametrize("method", ["direct", "brenner"])
def test_empty_groups_and_uncovered_ages_are_refused(method):
    with pytest.raises(ValueError, match=r"covers ages 15 and over.*in \d of 5971 rows"):
        NetSurvival(standard="icss1", standard_method=method).fit(*colorectal())
    X, y = adults()
    rows = (X.age > 45) | (X.sex == "male")
    with pytest.raises(ValueError, match="no patients at ages 15 to under 45 in sex='female'.*Merge"):
        NetSurvival(by="sex", standard="icss1", standard_method=method).fit(X[rows], y[rows])


@pytest.mark.parametrize(
    ("standard", "message"),
    [
        ("icss4", "must be one of 'icss1'"),
        ("eurocare", "differs by site.*'stomach'"),
        (("icss1", "colon"), "same for every site"),
        ([0.5, 0.5], "weights by the age at which each group starts"),
        ({15: -1, 50: 2}, "0 or more"),
        ({"15-44": 1}, "must hold numbers"),
        (pd.Series([1, 1], pd.IntervalIndex.from_breaks([0, 50, 100])), "closed on the left"),
    ],
)
def test_bad_standards_are_refused(standard, message):
    with pytest.raises(ValueError, match=message):
        NetSurvival(standard=standard).fit(*cohort_of([50], [1], [1]))
