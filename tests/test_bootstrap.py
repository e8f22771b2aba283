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
    CoxRegression,
    EsteveRegression,
    ExpectedHazard,
    Formula,
    NetSurvival,
    ObservedSurvival,
    UnstableEstimateWarning,
    bootstrap,
)
from sksurvrel._core.messages import DataWarning, warn
from sksurvrel.datasets import load_colorectal, load_ratetable
from sksurvrel.metrics import log_likelihood_scorer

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
        ({"model": FrozenEstimator(Mean().fit(VALUES, None))}, "not refitted"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        of_mean(**options)
