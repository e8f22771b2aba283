"""
A registry's yearly report
==========================

Observed, expected and net survival, standardised and period estimates, crude mortality, and a test between groups.
"""

import sksurvrel as sr
from sksurvrel.datasets import load_colorectal, load_ratetable

X, y = load_colorectal(max_follow_up=10)
adults = X.age >= 15
X, y = sr.ExpectedHazard(load_ratetable("slovenia")).fit_transform(X[adults]), y[adults]


def show(title: str, table: object) -> None:
    print(f"\n{title}\n{table}")


net = sr.NetSurvival(by="sex").fit(X, y)
show("How far net survival can be trusted, in years", net.reliable_follow_up().round(1))
show("Observed, expected and net survival", net.side_by_side([1, 5]).round(3).to_string())
show("Five more years, given one survived", net.conditional(5, given=1).round(3))
show("Median survival, in years", sr.ObservedSurvival(by="sex").fit(X, y).median().round(2))

standardised = sr.NetSurvival(by="site", standard="icss1", period=("1999-01-01", "2001-01-01")).fit(X, y)
show("Age-standardised net survival in 1999-2000", standardised.summary(5).round(3))

crude = sr.CrudeMortality(by="sex").fit(X, y)
show("Probability of death within ten years", crude.summary(10).round(3))
crude.plot()
show("Years lost within ten years", crude.years_lost(10).round(2))
show("Observed and expected deaths", sr.standardised_mortality_ratio(X, y, by="sex").round(2).to_string())

life_table = sr.ActuarialSurvival(range(6)).fit(X, y).table_
show("Life table", life_table[["start", "alive", "deaths", "withdrawn", "survival", "ederer2", "pohar_perme"]].round(3))
show("Excess hazard per year", sr.SmoothedHazard("excess", bandwidth=1).fit(X, y).summary([1, 3, 5, 8]).round(3))
show("Colon against rectum, within stage", sr.net_logrank_test(X, y, by="site", strata="stage"))
