"""
Cure, and survival past the end of follow-up
============================================

Models are fitted to the first ten years of the colorectal cohort, and their forecasts are set beside what happened
later. A cure model then says who is cured, and when.
"""

import pandas as pd
from sklearn.pipeline import make_pipeline

import sksurvrel as sr
from sksurvrel.datasets import load_colorectal, load_ratetable

expected = sr.ExpectedHazard(load_ratetable("slovenia"))
X, y = load_colorectal(max_follow_up=10)
# Net survival is stable for longer without the oldest patients.
young = (X.age < 70).to_numpy()
X, y, whole = X[young], y[young], load_colorectal()[1][young]

# %%
# The models nearly agree at five years, and part ways after ten. The last row uses the whole follow-up.
candidates = {name: sr.ParametricExcessRegression(name) for name in ("weibull", "lognormal", "gompertz")}
candidates["cure"] = sr.CureRegression(scale_features="stage")
models = {name: make_pipeline(expected, sr.Formula("stage"), each).fit(X, y) for name, each in candidates.items()}
times = [5, 10, 15]
rows = {name: sr.standardised_survival(model, X, times).estimate.to_numpy() for name, model in models.items()}
rows["Pohar Perme"] = sr.NetSurvival().fit(expected.fit_transform(X), whole).summary(times).estimate.to_numpy()
print(pd.DataFrame(rows, index=times).T.round(3))

# %%
# The shaded years rest on the model's formula alone.
sr.plot.predicted_curves(models["cure"], X.head(1), "stage", ["1", "2", "3"], max_follow_up=20)

# %%
# The cure fraction of each stage, the median survival of the others, and the years until 95% of survivors are cured.
stages = X.head(3).assign(stage=["1", "2", "3"]).set_axis(["stage 1", "stage 2", "stage 3"])
for measure in (sr.cure_fraction_interval, sr.uncured_median_interval, sr.time_to_cure_interval):
    print(measure(models["cure"], stages).round(2))
