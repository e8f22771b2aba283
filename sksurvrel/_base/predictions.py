"""Predictions from an estimator, a Pipeline or a fitted search alike."""

from typing import Any

from sksurvrel._core.pipelines import unwrap
from sksurvrel._core.typing import Floats


def _predict(method: str, model: Any, X: Any, times: Any, **options: Any) -> Floats:
    estimator, X = unwrap(model, X)
    if not hasattr(estimator, method):
        remedy = "a model of the excess hazard, such as EsteveRegression"
        if method == "predict_cumulative_incidence":
            remedy = "FineGrayRegression, CauseSpecificCox or CumulativeIncidence"
        raise ValueError(f"{type(estimator).__name__} has no {method}. Use {remedy}.")
    return getattr(estimator, method)(X, times, **options)


def predict_net_survival(model: Any, X: Any, times: Any) -> Floats:
    """Predict the survival there would be if the disease were the only cause of death.

    Parameters
    ----------
    model : fitted estimator, Pipeline or search
    X : DataFrame or array of shape (n_samples, n_features)
        Patients, as `model` takes them.
    times : float or array of shape (n_times,)
        Times since diagnosis, in the unit of y. Only `ParametricExcessRegression` and `CureRegression` go past the
        modelled follow-up, with an `ExtrapolationWarning` that names those times.

    Returns
    -------
    ndarray of shape (n_samples, n_times)

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> import sksurvrel as sr
    >>> X, y = sr.datasets.load_colorectal(max_follow_up=5)
    >>> X = sr.ExpectedHazard(sr.datasets.load_ratetable("slovenia")).fit_transform(X)
    >>> model = make_pipeline(sr.Formula("stage"), sr.EsteveRegression()).fit(X, y)
    >>> sr.predict_net_survival(model, X.head(2), [1, 5]).round(2)
    array([[0.93, 0.81],
           [0.27, 0.03]])
    """
    return _predict("predict_net_survival", model, X, times)


def predict_excess_hazard(model: Any, X: Any, times: Any) -> Floats:
    """Predict the hazard above the population's, per year whatever the unit of `times`.

    The parameters and the shape of the result are those of `predict_net_survival`.

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> import sksurvrel as sr
    >>> X, y = sr.datasets.load_colorectal(max_follow_up=5)
    >>> X = sr.ExpectedHazard(sr.datasets.load_ratetable("slovenia")).fit_transform(X)
    >>> model = make_pipeline(sr.Formula("stage"), sr.EsteveRegression()).fit(X, y)
    >>> sr.predict_excess_hazard(model, X.head(2), [1, 5]).round(2)
    array([[0.08, 0.02],
           [1.32, 0.33]])
    """
    return _predict("predict_excess_hazard", model, X, times)


def predict_crude_mortality(model: Any, X: Any, times: Any, *, cause: str = "disease") -> Floats:
    """Predict the probability of having died of one cause, while the other can strike first.

    `cause` is "disease" or "population"; the two and all-cause survival sum to 1. The other parameters and the
    shape of the result are those of `predict_net_survival`.

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> import sksurvrel as sr
    >>> X, y = sr.datasets.load_colorectal(max_follow_up=5)
    >>> X = sr.ExpectedHazard(sr.datasets.load_ratetable("slovenia")).fit_transform(X)
    >>> model = make_pipeline(sr.Formula("stage"), sr.EsteveRegression()).fit(X, y)
    >>> sr.predict_crude_mortality(model, X.head(2), [1, 5]).round(2)
    array([[0.07, 0.18],
           [0.73, 0.97]])
    """
    return _predict("predict_crude_mortality", model, X, times, cause=cause)


def predict_cumulative_incidence(model: Any, X: Any, times: Any, *, cause: int | str | None = None) -> Floats:
    """Predict the probability of having had an event of one known cause, while other causes can strike first.

    `cause` is a number or a label, by default the model's own. The other parameters and the shape of the result are
    those of `predict_net_survival`.

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> from sksurvrel import FineGrayRegression, Formula, predict_cumulative_incidence
    >>> from sksurvrel.datasets import load_mgus
    >>> X, y = load_mgus(competing_risks=True)
    >>> model = make_pipeline(Formula("age + sex"), FineGrayRegression()).fit(X, y)
    >>> predict_cumulative_incidence(model, X.head(2), [10, 20]).round(3)
    array([[0.053, 0.083],
           [0.062, 0.098]])
    """
    return _predict("predict_cumulative_incidence", model, X, times, cause=cause)
