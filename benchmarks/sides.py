"""The Python side of each comparison: this library's, and that of the peers written in Python.

Run as `python sides.py <function> <pickle of X and y>`, it prints what peers.R prints.
"""

import sys

import numpy as np
import pandas as pd
from cohorts import FORMULA, TIMES, expected, with_causes
from sklearn.pipeline import make_pipeline
from sksurv.metrics import concordance_index_censored
from timing import best_time, peak_megabytes

import sksurvrel as sr


def _curve(model: object, X: pd.DataFrame, y: np.ndarray) -> np.ndarray:
    return make_pipeline(expected(), model).fit(X, y)[-1].summary(TIMES)["estimate"].to_numpy()[: len(TIMES)]


def _coefficients(model: object, X: pd.DataFrame, y: np.ndarray) -> np.ndarray:
    return make_pipeline(expected(), sr.Formula(FORMULA), model).fit(X, y)[-1].summary()["coef"].to_numpy()


def pohar_perme(X: pd.DataFrame, y: np.ndarray) -> np.ndarray:
    return _curve(sr.NetSurvival(), X, y)


def ederer2(X: pd.DataFrame, y: np.ndarray) -> np.ndarray:
    return _curve(sr.NetSurvival("ederer2"), X, y)


def crude_mortality(X: pd.DataFrame, y: np.ndarray) -> np.ndarray:
    return _curve(sr.CrudeMortality(variance="deaths"), X, y)


def net_logrank(X: pd.DataFrame, y: np.ndarray) -> np.ndarray:
    return np.sqrt([sr.net_logrank_test(expected().fit_transform(X), y, "site").statistic])


def esteve(X: pd.DataFrame, y: np.ndarray) -> np.ndarray:
    return _coefficients(sr.EsteveRegression(), X, y)


def andersen(X: pd.DataFrame, y: np.ndarray) -> np.ndarray:
    return _coefficients(sr.AndersenRegression(), X, y)


def em(X: pd.DataFrame, y: np.ndarray) -> np.ndarray:
    return _coefficients(sr.EMExcessRegression(), X, y)


def cox(X: pd.DataFrame, y: np.ndarray) -> np.ndarray:
    table = make_pipeline(sr.Formula(FORMULA), sr.CoxRegression()).fit(X, y)[-1].summary()
    return np.concatenate([table["coef"], table["std_error"]])


def fine_gray(design: np.ndarray, y: np.ndarray) -> np.ndarray:
    return sr.FineGrayRegression().fit(design, y).summary()["coef"].to_numpy()


def comprisk_fine_gray(design: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Its plain errors: the robust ones, which ours always are, take it longer."""
    from comprisk import FineGrayRegression

    return FineGrayRegression(robust_se=False).fit(design, time=y["time"], event=y["cause"]).coef_


def concordance(model_and_design: tuple[sr.CoxRegression, np.ndarray], y: np.ndarray) -> np.ndarray:
    model, design = model_and_design
    return np.array([model.score(design, y)])


def sksurv_concordance(model_and_design: tuple[sr.CoxRegression, np.ndarray], y: np.ndarray) -> np.ndarray:
    model, design = model_and_design
    return np.array(concordance_index_censored(y["event"], y["time"], model.predict(design))[:1])


def _prepare(name: str, X: pd.DataFrame, y: np.ndarray) -> tuple[object, np.ndarray]:
    """The Python peers take a matrix, so building it is timed on neither side."""
    if not name.endswith(("fine_gray", "concordance")):
        return X, y
    design = np.ascontiguousarray(sr.Formula(FORMULA).fit_transform(X))
    return (design, with_causes(y)) if name.endswith("fine_gray") else ((sr.CoxRegression().fit(design, y), design), y)


if __name__ == "__main__":
    work, (X, y) = globals()[sys.argv[1]], pd.read_pickle(sys.argv[2])
    # Imports and compilation are not timed.
    work(*_prepare(sys.argv[1], X[:3000], y[:3000]))
    data = _prepare(sys.argv[1], X, y)
    seconds, answers = best_time(lambda: work(*data))
    print(seconds, peak_megabytes(), *answers)
