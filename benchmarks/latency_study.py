"""Seeded simulation studies of LatencyWeibull. Each prints a Markdown table.

    python benchmarks/latency_study.py published    # u = 10, rate 2, shapes 0.1 to 0.9, 500 samples of 300
    python benchmarks/latency_study.py level        # the test of u = 0 when that is true
    python benchmarks/latency_study.py scaling      # the time of a fit against the number of patients

No fit is left out: an exception, or a warning other than the stated reason, stops the study.
"""

import argparse
import time
import warnings
from collections import Counter
from collections.abc import Iterator

import numpy as np
from scipy.stats import chi2

from sksurvrel import IdentifiabilityWarning, LatencyWeibull
from sksurvrel.datasets import make_latency

N_PATIENTS, RATE, LATENCY = 300, 2.0, 10.0


def fits(shape: float, latency: float, samples: int) -> Iterator[LatencyWeibull]:
    for sample in range(samples):
        rng = np.random.default_rng([round(100 * shape), round(latency), sample])
        X, y = make_latency(N_PATIENTS, latency=latency, rate=RATE, shape=shape, random_state=rng)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("error")
            warnings.simplefilter("always", IdentifiabilityWarning)
            model = LatencyWeibull().fit(X, y)
        if not np.isfinite(model.log_likelihood_) or model.identified_ == bool(caught):
            raise RuntimeError(f"Sample {sample} of shape {shape} ended in neither a result nor a reason.")
        yield model


def published(samples: int) -> None:
    print("| β | Identified | Open below | Open above | β near 1 | Coverage, all | Coverage, identified |", end="")
    print(" Median u, all | Median u, identified |\n" + "|---" * 9 + "|")
    reasons: Counter[str] = Counter()
    for shape in np.arange(1, 10) / 10:
        models = list(fits(shape, LATENCY, samples))
        problems = Counter(key for model in models for key in model.problems_)
        reasons += problems
        identified = np.array([model.identified_ for model in models])
        latency, lower, upper = np.array([(model.latency_, *model.latency_interval_) for model in models]).T
        covered = (lower <= LATENCY) & (upper >= LATENCY)
        shares = [identified.mean(), *(problems[key] / samples for key in ("open below", "open above", "shape near 1"))]
        cells = [f"{shape:g}", *(f"{share:.1%}" for share in [*shares, covered.mean()])]
        cells += [f"{covered[identified].sum()} of {identified.sum()}", f"{np.median(latency):.1f}"]
        cells += [f"{np.median(latency[identified]):.1f}" if identified.any() else "none"]
        print("|", " | ".join(cells), "|", flush=True)
    print(f"\nReasons given, in {9 * samples} fits: {dict(reasons.most_common())}")


def level(samples: int) -> None:
    print("| β | Equal mixture of 0 and 1 df | 2 df | `latency_test` | Called identified |\n" + "|---" * 5 + "|")
    for shape in (0.1, 0.5, 1.2, 2.0):
        results = [(model.latency_test(), model.identified_) for model in fits(shape, 0, samples)]
        statistic, p_value, identified = np.array([(test.statistic, test.p_value, flag) for test, flag in results]).T
        rejected = [statistic > chi2.isf(0.1, 1), statistic > chi2.isf(0.05, 2), p_value < 0.05, identified]
        print(f"| {shape:g} |", " | ".join(f"{flags.mean():.1%}" for flags in rejected), "|", flush=True)


def scaling() -> None:
    print("| Patients | CPU time, relative to the first |\n|---|---|")
    seconds = []
    for n_patients in (3_000, 30_000, 300_000):
        X, y = make_latency(n_patients, latency=0.1, coef=[0.3], max_follow_up=10, random_state=0)
        start = time.process_time()
        LatencyWeibull().fit(X, y)
        seconds.append(time.process_time() - start)
        print(f"| {n_patients:,} | {seconds[-1] / seconds[0]:.1f} |", flush=True)


if __name__ == "__main__":
    studies = {"published": published, "level": level, "scaling": lambda _: scaling()}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("study", choices=studies)
    parser.add_argument("--samples", type=int, default=500, help="for each shape")
    arguments = parser.parse_args()
    studies[arguments.study](arguments.samples)
