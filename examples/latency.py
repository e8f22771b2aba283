"""
Latency: what the hazard after diagnosis can tell about the time before
=======================================================================

The latency model recovers a simulated truth. On registry data it fits, but its latency moves with the assumptions, and
for one stage it is not identified at all.
"""

import warnings

import pandas as pd
from sklearn.pipeline import make_pipeline

from sksurvrel import ExpectedHazard, Formula, IdentifiabilityWarning, LatencyWeibull, plot
from sksurvrel.datasets import load_colorectal, load_ratetable, make_latency

# %%
# Where the model is true and the cohort is large, each stage's interval finds its latency: 1 year and 0.3.
X, y = make_latency(3000, latency=[1, 0.3], shape=2, random_state=0)
print(LatencyWeibull(latency_features="stage").fit(X, y).latencies_.round(2))

# %%
# Colorectal cancer. A latency of two weeks is no tumour's age: it describes how the hazard falls just after diagnosis.
X, y = load_colorectal(max_follow_up=5)
common = LatencyWeibull().fit(X[[]], y)
print(common.latencies_.round(3))
print(common.latency_test())
plot.latency_profile(common)

# %%
# The variants share one likelihood scale, so AIC compares them.
expected = ExpectedHazard(load_ratetable("slovenia"))
variants = {
    "common": (Formula("1"), LatencyWeibull()),
    "excess": (Formula("1"), LatencyWeibull(excess=True)),
    "frailty by stage": (Formula("1", keep="stage"), LatencyWeibull(frailty="stage")),
    "excess, hazard by stage": (Formula("stage"), LatencyWeibull(excess=True)),
}
rows, columns = {}, ["aic", "shape", "latency", "lower", "upper", "identified"]
for name, steps in variants.items():
    model = make_pipeline(expected, *steps).fit(X, y)[-1]
    rows[name] = model.aic_, model.shape_, model.latency_, *model.latency_interval_, model.identified_
print(pd.DataFrame.from_dict(rows, orient="index", columns=columns).round(3))

# %%
# In stage 3 the hazard falls faster than any Weibull's, and the fit says so in place of giving an estimate.
late = X["stage"] == "3"
with warnings.catch_warnings():
    warnings.simplefilter("ignore", IdentifiabilityWarning)
    model = LatencyWeibull().fit(X.loc[late, []], y[late])
print(model.identified_, model.problems_)
