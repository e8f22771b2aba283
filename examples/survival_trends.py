"""
Trends in net survival from a smooth surface
============================================

One model of the excess hazard over time, age and year of diagnosis gives age-standardised survival for every year,
with narrower intervals than each year's patients give alone.
"""

import matplotlib.pyplot as plt
from sklearn.pipeline import make_pipeline

from sksurvrel import ExpectedHazard, Formula, NetSurvival, TensorExcessRegression, plot, standardised_trend
from sksurvrel.datasets import load_colorectal, load_ratetable

X, y = load_colorectal(max_follow_up=5)
adults = (X["age"] >= 15).to_numpy()
X, y = X[adults], y[adults]
table = load_ratetable("slovenia")
tensor = TensorExcessRegression(margins={"time": 6, "age": 5, "year": 3})
model = make_pipeline(ExpectedHazard(table), Formula("1"), tensor).fit(X, y)
print(tensor.effective_df_by_term_.round(1).to_string())

trend = standardised_trend(model, X, 5, standard="icss1")
print("\nAge-standardised net survival at five years")
print(trend.round(3).to_string(index=False))
yearly = make_pipeline(ExpectedHazard(table), NetSurvival(by="year", standard="icss1"))
alone = yearly.fit(X.assign(year=X["diagnosis_date"].dt.year), y)[-1].summary(5)

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
plot.hazard_contours(model, X.head(1), "age", (40, 90), ax=left)
right.fill_between(trend["year"], 100 * trend["lower"], 100 * trend["upper"], alpha=0.2)
right.plot(trend["year"], 100 * trend["estimate"], label="Tensor model")
right.vlines(alone["year"], 100 * alone["lower"], 100 * alone["upper"], color="black", linewidth=1)
right.plot(alone["year"], 100 * alone["estimate"], "ko", label="Pohar Perme, each year alone")
right.set(xlabel="Year of diagnosis", ylabel="Age-standardised net survival at five years (%)")
right.legend(loc="lower right", frameon=False)
