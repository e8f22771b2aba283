from operator import attrgetter

import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.base import BaseEstimator
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from sksurvrel import (
    AndersenRegression,
    CoxRegression,
    EsteveRegression,
    ExpectedHazard,
    Formula,
    LatencyWeibull,
    NetSurvival,
    ObservedSurvival,
    UnstableEstimateWarning,
    bootstrap,
)
from sksurvrel._core.messages import DataWarning, warn
from sksurvrel.datasets import load_colorectal, load_ratetable
from sksurvrel.metrics import log_likelihood_scorer
from tests.helpers import outcome

X, Y = (values[::10] for values in load_colorectal(max_follow_up=5))
EXPECTED = ExpectedHazard(load_ratetable("slovenia"))
VALUES = pd.DataFrame({"value": np.random.default_rng(0).normal(size=60), "group": np.arange(60) // 20})


class Mean(BaseEstimator):
    def __init__(self, random_state=None):
        self.random_state = random_state

    def fit(self, X, y, sample_weight=None, entry=None):
        self.X_, self.y_, self.weight_, self.entry_ = X, y, sample_weight, entry
        self.mean_ = np.average(X["value"], weights=sample_weight)
        return self

    def score(self, X, y, sample_weight=None):
        return 0.0


def of_mean(statistic=None, frame=VALUES, model=None, **options):
    options = {"n_resamples": 20, "random_state": 0} | options
    return bootstrap(model or Mean(), frame, frame["value"].to_numpy(), statistic or attrgetter("mean_"), **options)


def test_the_error_of_a_mean_is_known():
    result = of_mean(n_resamples=1500, conf_level=0.9)
    row, error = result.table.iloc[0], VALUES["value"].std(ddof=0) / np.sqrt(60)
    assert row["estimate"] == pytest.approx(VALUES["value"].mean())
    assert row["std_error"] == pytest.approx(error, rel=0.05)
    assert [row["lower"], row["upper"]] == pytest.approx(np.quantile(result.replicates[0], [0.05, 0.95]))
    assert result.problems.empty
    assert "1500 resamples" in repr(result)


def test_it_agrees_with_the_error_of_net_survival():
    data = EXPECTED.fit_transform(X)
    result = bootstrap(NetSurvival(), data, Y, lambda net: net.summary(5)["estimate"], n_resamples=200, random_state=0)
    assert result.table["std_error"][0] == pytest.approx(
        NetSurvival().fit(data, Y).summary(5)["std_error"][0], rel=0.12
    )


def test_whole_weights_are_repeated_rows_and_clusters_are_drawn_whole():
    error = VALUES["value"].std(ddof=0) / np.sqrt(60)
    weighted = of_mean(sample_weight=np.full(60, 4), n_resamples=600)
    assert weighted.table["std_error"][0] == pytest.approx(error / 2, rel=0.08)
    repeated = VALUES.loc[VALUES.index.repeat(4)].rename_axis("patient").reset_index()
    clustered = of_mean(frame=repeated, cluster="patient", sample_weight=np.full(240, 0.3), n_resamples=600)
    assert clustered.table["std_error"][0] == pytest.approx(error, rel=0.08)


@pytest.mark.parametrize("weight", [None, 1 + np.arange(60) % 3])
def test_strata_keep_their_size(weight):
    sizes = of_mean(lambda fit: np.bincount(fit.X_["group"], fit.weight_), strata="group", sample_weight=weight)
    assert (sizes.replicates == sizes.table["estimate"]).all(axis=None)


@pytest.mark.parametrize("routing", [False, True])
def test_outcome_entry_and_weight_follow_their_rows_to_the_last_step(routing):
    frame = VALUES.abs().assign(row=np.arange(60))

    def follow(search):
        fit = search.best_estimator_[-1]
        return [np.array_equal(fit.X_["value"], other) for other in (fit.y_, fit.entry_, fit.weight_)]

    with sklearn.config_context(enable_metadata_routing=routing):
        last = Mean()
        if routing:
            last.set_fit_request(entry=True, sample_weight=True).set_score_request(sample_weight=True)
        search = GridSearchCV(make_pipeline("passthrough", last), {}, cv=2)
        result = of_mean(follow, frame, search, entry=frame["value"], sample_weight=frame["value"], cluster="row")
    assert (result.replicates == 1).all(axis=None)


def test_the_seed_alone_decides_the_result():
    def run(**options):
        return of_mean(lambda fit: {"mean": fit.mean_, "seed": fit.random_state}, **options).replicates

    first = run()
    pd.testing.assert_frame_equal(run(n_jobs=2), first, check_exact=True)
    pd.testing.assert_frame_equal(run(n_resamples=5), first.head(), check_exact=True)
    assert first["seed"].is_unique
    assert not run(random_state=1).equals(first)
    assert run(random_state=np.random.default_rng(3)).equals(run(random_state=np.random.default_rng(3)))


def test_tables_matrices_and_scorers_keep_their_labels():
    model = make_pipeline(EXPECTED, Formula("age + sex"), EsteveRegression([0, 5])).fit(X, Y)
    options, coef = {"n_resamples": 3, "random_state": 0}, model[-1].coef_.copy()
    table = bootstrap(model, X, Y, lambda fit: fit[-1].summary(), **options).table
    assert table.loc[("sex[female]", "coef"), "estimate"] == coef[1]
    matrix = bootstrap(model, X, Y, lambda fit: fit[-1].covariance_, **options).table
    assert matrix.loc[(0, 2), "estimate"] == model[-1].covariance_[0, 2]
    score = bootstrap(model, X, Y, log_likelihood_scorer, **options)
    assert score.table["estimate"][0] == log_likelihood_scorer(model, X, Y)
    assert score.replicates[0].is_unique
    np.testing.assert_array_equal(model[-1].coef_, coef)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_a_lost_reference_level_is_a_failure_and_not_another_contrast():
    frame = X.assign(level=["a"] + ["b", "c"] * (len(X) // 2 - 1) + ["b"] * (1 + len(X) % 2))
    model, options = make_pipeline(Formula("level"), CoxRegression()), {"n_resamples": 12, "random_state": 0}
    with pytest.warns(UnstableEstimateWarning, match="failed and are left out.*strata="):
        result = bootstrap(model, frame, Y, lambda fit: fit[-1].summary()["coef"], **options)
    failed = result.problems.loc[result.problems["failed"], "resample"]
    assert result.replicates.loc[failed].isna().all(axis=None)
    assert (result.table["n_resamples"] == 12 - len(failed)).all()


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(("term", "message"), [("level[c]", "another reference"), ("level[b]", "KeyError")])
def test_a_lost_level_is_reported_although_the_statistic_is_one_number(term, message):
    frame = X.assign(level=["a"] + ["b", "c"] * (len(X) // 2 - 1) + ["b"] * (1 + len(X) % 2))
    model = GridSearchCV(make_pipeline(Formula("level"), CoxRegression()), {}, cv=[(np.arange(len(Y)),) * 2])

    def coef(fit):
        return fit.best_estimator_[-1].summary().loc[term, "coef"]

    with pytest.warns(UnstableEstimateWarning, match="Of 8 resamples"):
        result = bootstrap(model, frame, Y, coef, n_resamples=8, random_state=0)
    assert result.problems["message"].str.contains(message).any()


def families(count=60):
    """Of four patients who share a frailty, two to a ward."""
    random, family = np.random.default_rng(0), np.arange(4 * count) // 4
    x = random.normal(size=len(family))
    time = 1 + random.exponential(size=len(x)) / random.gamma(2, 0.5, count)[family] / np.exp(0.5 * x)
    return pd.DataFrame({"x": x, "family": family, "ward": family // 2}), outcome(time < 4, np.minimum(time, 4))


@pytest.mark.parametrize("dtype", ["int8", "Int64", float, str, "category"])
@pytest.mark.parametrize("cluster", ["family", "ward"])
def test_each_copy_of_a_cluster_has_its_own_label(cluster, dtype):
    frame, y = families()
    frame = frame.astype({"family": dtype})
    before = frame.copy()

    def sizes(fit, X, y):
        groups = X.groupby("family", observed=True)["x"]
        return [groups.ngroups, groups.size().max(), groups.nunique().min()]

    model = make_pipeline(Formula("x", keep="family"), CoxRegression(cluster="family"))
    result = bootstrap(model, frame, y, sizes, cluster=cluster, n_resamples=3, random_state=0)
    assert (result.replicates == [60, 4, 4]).all(axis=None)
    pd.testing.assert_frame_equal(frame, before)


@pytest.mark.parametrize(
    ("model", "statistic"),
    [
        (LatencyWeibull(frailty=1, fixed_latency=1.0), attrgetter("frailty_variance_")),
        (CoxRegression(cluster=1), lambda fit: fit.covariance_[0, 0]),
        (CoxRegression(strata=1), attrgetter("coef_")),
    ],
)
def test_resamples_of_clusters_scatter_about_the_estimate(model, statistic):
    frame, y = families(300)
    matrix = frame[["x", "family"]].to_numpy()
    result = bootstrap(model, matrix, y, statistic, cluster=1, n_resamples=20, random_state=0)
    row = result.table.iloc[0]
    assert abs(result.replicates[0].mean() - row["estimate"]) < 3 * row["std_error"] / np.sqrt(20)


def test_clusters_that_are_split_or_cannot_be_relabelled():
    frame, y = families()
    options = {"statistic": lambda fit: fit[-1].coef_, "n_resamples": 2, "random_state": 0}
    model = make_pipeline(Formula("x", keep="ward"), CoxRegression(cluster="ward"))
    for cluster in (None, "family"):
        with pytest.warns(DataWarning, match="split those groups.*cluster='ward'"):
            bootstrap(model, frame, y, cluster=cluster, **options)
    with pytest.warns(DataWarning, match="cannot be told apart"):
        bootstrap(model.set_params(coxregression__cluster=1), frame, y, cluster="ward", **options)
    # The rate table must still find its stratum.
    model = make_pipeline(EXPECTED, Formula("age", keep="sex"), AndersenRegression(strata="sex"))
    with pytest.warns(UnstableEstimateWarning, match="only 2 patients or clusters.*50%"):
        assert bootstrap(model, X, Y, cluster="sex", **options).problems.empty


def test_warnings_and_missing_values_are_reported_once():
    def grumbling(fit):
        if len(fit.X_.drop_duplicates()) < 60:
            warn("Some rows repeat.", DataWarning)
        return fit.mean_

    with pytest.warns(UnstableEstimateWarning, match="20 warned and are kept; the first: Some rows") as caught:
        assert len(of_mean(grumbling).problems) == 20
    assert len(caught) == 1

    y = np.array([(False, 1.0)] * 9 + [(False, 2.0)], dtype="?,f8")
    with pytest.warns(UnstableEstimateWarning, match="gave NaN"):
        result = bootstrap(
            ObservedSurvival(), X[:10], y, lambda fit: fit.summary([1, 2])["estimate"], n_resamples=20, random_state=0
        )
    assert result.table["n_resamples"][0] == 20 > result.table["n_resamples"][1]


def test_the_progress_bar(capsys):
    of_mean(progress=True)
    assert "20/20" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"statistic": "mean_"}, "must be a function"),
        ({"statistic": lambda fit: fit}, "must give numbers"),
        ({"statistic": lambda fit: fit.X_["value"].unique()}, "Every resample failed"),
        ({"statistic": lambda fit, X, y: 0, "sample_weight": np.ones(60)}, "would not see sample_weight"),
        ({"n_resamples": 0}, "n_resamples"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"sample_weight": np.full(60, 0.5)}, "not a whole number.*cluster="),
        ({"cluster": "group", "strata": "value"}, "several strata"),
        ({"cluster": "group", "strata": "group"}, "every resample would be the data"),
        ({"strata": "region"}, "no column 'region'.*strata="),
        ({"cluster": VALUES["group"]}, "cluster= takes the name of a column"),
        ({"model": FrozenEstimator(Mean().fit(VALUES, None))}, "not refitted"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        of_mean(**options)
