"""How the time of every estimator, test and scorer grows with ten times the patients, and its memory."""

import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from cohorts import FORMULA, TIMES, colorectal, expected, with_causes
from timing import best_time

import sksurvrel as sr
from sksurvrel import metrics

LIMIT = 13


class Data:
    """A cohort in the forms that the work needs. Making them is not timed."""

    def __init__(self, n_patients: int, *, tied: bool) -> None:
        self.raw, self.y = colorectal(n_patients, tied=tied, youngest=36)
        self.X, self.causes = expected().fit_transform(self.raw), with_causes(self.y)
        self.design = sr.Formula(FORMULA).fit_transform(self.X)

    @cached_property
    def esteve(self) -> sr.EsteveRegression:
        return sr.EsteveRegression().fit(self.design, self.y)

    @cached_property
    def cox(self) -> sr.CoxRegression:
        return sr.CoxRegression().fit(self.design, self.y)

    @cached_property
    def fine_gray(self) -> sr.FineGrayRegression:
        return sr.FineGrayRegression().fit(self.design, self.causes)


def _curve(model: Any, outcome: str = "y") -> Callable[[Data], object]:
    return lambda data: model.fit(data.X, getattr(data, outcome)).summary(TIMES)


def _regression(model: Any, outcome: str = "y") -> Callable[[Data], object]:
    return lambda data: model.fit(data.design, getattr(data, outcome))


WORK: dict[str, Callable[[Data], object]] = {
    "ExpectedHazard": lambda data: expected().fit_transform(data.raw),
    "Formula": lambda data: sr.Formula(FORMULA).fit_transform(data.X),
    "ExpectedSurvivalFeatures": lambda data: sr.ExpectedSurvivalFeatures(TIMES).fit_transform(data.X),
    "NetSurvival": _curve(sr.NetSurvival()),
    "NetSurvival, Ederer I": _curve(sr.NetSurvival("ederer1")),
    "NetSurvival, Ederer II": _curve(sr.NetSurvival("ederer2")),
    "NetSurvival, Hakulinen": _curve(sr.NetSurvival("hakulinen", closing_date="2017-12-31")),
    "NetSurvival, standard, period": _curve(sr.NetSurvival(by="sex", standard="icss1", period=(1998, 2001))),
    "ObservedSurvival": _curve(sr.ObservedSurvival()),
    "ExpectedSurvival": _curve(sr.ExpectedSurvival()),
    "ActuarialSurvival": _curve(sr.ActuarialSurvival()),
    "CrudeMortality": _curve(sr.CrudeMortality(variance="deaths")),
    "SmoothedHazard": _curve(sr.SmoothedHazard("excess")),
    "standardised_mortality_ratio": lambda data: sr.standardised_mortality_ratio(data.X, data.y),
    "logrank_test": lambda data: sr.logrank_test(data.X, data.y, "stage"),
    "net_logrank_test": lambda data: sr.net_logrank_test(data.X, data.y, "stage"),
    "EsteveRegression": _regression(sr.EsteveRegression()),
    "PoissonExcessRegression": _regression(sr.PoissonExcessRegression()),
    "HakulinenTenkanenRegression": _regression(sr.HakulinenTenkanenRegression()),
    "EMExcessRegression": _regression(sr.EMExcessRegression()),
    "SplineExcessRegression": _regression(sr.SplineExcessRegression()),
    "RoystonParmarRegression": _regression(sr.RoystonParmarRegression()),
    # More patients support more trees, so their number is fixed here.
    "BoostedExcessRegression": _regression(sr.BoostedExcessRegression(max_iter=20, early_stopping=False)),
    "CoxRegression": _regression(sr.CoxRegression()),
    "AndersenRegression": _regression(sr.AndersenRegression()),
    "TransformedTimeRegression": _regression(sr.TransformedTimeRegression()),
    "LatencyWeibull": lambda data: sr.LatencyWeibull().fit(data.design[["age"]], data.y),
    "CumulativeIncidence": _curve(sr.CumulativeIncidence(), "causes"),
    "ConditionalProbability": _curve(sr.ConditionalProbability(), "causes"),
    "gray_test": lambda data: sr.gray_test(data.X, data.causes, "stage"),
    "pepe_mori_test": lambda data: sr.pepe_mori_test(data.X, data.causes, "stage"),
    "FineGrayRegression": _regression(sr.FineGrayRegression(), "causes"),
    "CauseSpecificCox": _regression(sr.CauseSpecificCox(), "causes"),
    "schoenfeld_test, Cox": lambda data: sr.schoenfeld_test(data.cox, data.design, data.y),
    "schoenfeld_test, Estève": lambda data: sr.schoenfeld_test(data.esteve, data.design, data.y),
    "brownian_bridge_test": lambda data: sr.brownian_bridge_test(data.esteve, data.design, data.y),
    "martingale_residuals": lambda data: sr.martingale_residuals(data.esteve, data.design, data.y),
    "score": lambda data: data.esteve.score(data.design, data.y),
    "score, competing risks": lambda data: data.fine_gray.score(data.design, data.causes),
    "net_concordance_scorer": lambda data: metrics.net_concordance_scorer(4)(data.esteve, data.design, data.y),
    "net_brier_scorer": lambda data: metrics.net_brier_scorer([1, 2, 4])(data.esteve, data.design, data.y),
    "log_likelihood_scorer": lambda data: metrics.log_likelihood_scorer(data.esteve, data.design, data.y),
    "net_calibration": lambda data: metrics.net_calibration(data.esteve, data.design, data.y, 3),
    "incidence_brier_scorer": lambda data: metrics.incidence_brier_scorer([1, 2, 4])(
        data.fine_gray, data.design, data.causes
    ),
    "predict_survival_function": lambda data: [f(3) for f in data.esteve.predict_survival_function(data.design)[::10]],
    "standardised_survival": lambda data: sr.standardised_survival(data.esteve, data.design, TIMES),
}


def measure(names: list[str], n_patients: int, *, tied: bool) -> Iterator[dict[str, object]]:
    small, large = Data(n_patients, tied=tied), Data(10 * n_patients, tied=tied)
    for name in names:
        work = WORK[name]
        with warnings.catch_warnings(action="ignore"):
            # The first runs also fit any model that the work uses.
            short, long = (best_time(lambda data=data, work=work: work(data), 2)[0] for data in (small, large))
            tracemalloc.start()
            work(small)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
        yield {
            "work": name,
            "times": "days" if tied else "untied",
            f"{n_patients:,} (s)": f"{short:.3g}",
            f"{10 * n_patients:,} (s)": f"{long:.3g}",
            "ratio": np.round(long / short, 1),
            "bytes a patient": round(peak / n_patients),
            "verdict": "ok" if long / short <= LIMIT else "short",
        }
