"""The mistakes of a first day get a message that names the mend."""

import numpy as np
import pandas as pd
import pytest
from sklearn.pipeline import make_pipeline
from sksurv.util import Surv

import sksurvrel as sr

PATIENTS, Y = (part[::20] for part in sr.datasets.load_colorectal(max_follow_up=5))
TABLE = sr.datasets.load_ratetable("slovenia")
X = sr.ExpectedHazard(TABLE).fit_transform(PATIENTS)
MODEL = make_pipeline(sr.Formula("sex + age"), sr.EsteveRegression([0, 1, 5])).fit(X, Y)
WHOLE = make_pipeline(sr.ExpectedHazard(TABLE), sr.Formula("age"), sr.EsteveRegression([0, 1, 5])).fit(PATIENTS, Y)
MEN = sr.RateTable.from_frame(TABLE.to_frame().query("sex == 'male'"))
RECORDS = pd.DataFrame({"age": [60], "from": ["2000-01-01"], "to": ["2001-01-01"], "status": ["dead"]})
COLUMNS = {"age": "age", "diagnosis_date": "from", "exit_date": "to", "status": "status", "dead": "dead", "alive": "no"}

MISTAKES = {
    "X comes first, then y": lambda: sr.NetSurvival().fit(Y, X),
    "the transformer ExpectedHazard.*fit_transform": lambda: sr.NetSurvival().fit(sr.ExpectedHazard(TABLE), Y),
    "the model Pipeline. Give the patients": lambda: sr.logrank_test(MODEL, X, Y),
    r"RegistryCohort. Give its \.X": lambda: sr.NetSurvival().fit(sr.registry.make_cohort(RECORDS, **COLUMNS), Y),
    "a dict. Convert it": lambda: MODEL.predict({"age": [60]}),
    "'a.csv'. Read a file with registry": lambda: sr.ExpectedHazard(TABLE).fit("a.csv"),
    r"X\.iloc\[\[0\]\]": lambda: MODEL.predict(X.iloc[0]),
    "got DataFrame.*Surv.from_dataframe": lambda: sr.NetSurvival().fit(X, pd.DataFrame(Y)),
    "got tuple.*Surv.from_arrays": lambda: sr.NetSurvival().fit(X, (Y["event"], Y["time"])),
    "competing_risks_outcome": lambda: sr.CumulativeIncidence().fit(X, Y["time"]),
    "If these are times": lambda: sr.NetSurvival().fit(X, np.rec.fromarrays([Y["time"], Y["event"] * 1])),
    "Select the same rows of both": lambda: sr.NetSurvival().fit(X[X.sex == "male"], Y),
    "got DataFrame. The model is the first": lambda: sr.schoenfeld_test(X, Y, MODEL),
    "got str. The model is the first": lambda: sr.wald_test("age", MODEL),
    "Test one cause's model": lambda: sr.wald_test(sr.CauseSpecificCox().fit(X[["age"]], Y), "age"),
    r"model, not model\[-1\]": lambda: sr.predict_net_survival(MODEL[-1], X, 1),
    "Add the expected hazard": lambda: sr.predict_net_survival(MODEL, PATIENTS, 1),
    "without the expected hazard: drop": lambda: sr.predict_net_survival(WHOLE, X, 1),
    "(?s)- site.*even those that the model does not use": lambda: WHOLE.predict(PATIENTS.drop(columns="site")),
    "by= takes the name of a column": lambda: sr.NetSurvival(by=X["stage"]).fit(X, Y),
    "by= takes the name of a column, not": lambda: sr.survival_table(X, Y, X["stage"], 5),
    "Name the right one with strata=": lambda: sr.logrank_test(X, Y, "sex", strata="Site"),
    "goes after ExpectedHazard": lambda: make_pipeline(sr.Formula("sex + age"), sr.ExpectedHazard(TABLE)).fit(PATIENTS),
    "curves by group need none": lambda: make_pipeline(sr.Formula("sex"), sr.NetSurvival(by="sex")).fit(X, Y),
    "from a file with read_ratetable": lambda: sr.ExpectedHazard("table.csv").fit(PATIENTS),
    "read both tables": lambda: sr.ExpectedHazard(MEN).fit(PATIENTS),
    "max_follow_up is in years": lambda: sr.registry.make_cohort(RECORDS, **COLUMNS, max_follow_up=1826),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_the_message_names_the_mend(message):
    with pytest.raises(ValueError, match=message):
        MISTAKES[message]()


def test_a_table_at_days_for_years_warns():
    with pytest.warns(sr.DataWarning, match="follow-up ends at 5 years and times begin at 365"):
        assert sr.survival_table(X, Y, "sex", [365, 1826])["net"].isna().all()


IN_MONTHS = sr.ExpectedHazard(TABLE, time_unit="months").fit_transform(PATIENTS)
DAYS = np.round(Y["time"] * 365.241)


@pytest.mark.parametrize("year", [365.241, 365.25, 365])
def test_years_read_as_months_warn(year):
    with pytest.warns(sr.DataWarning, match="look like years.*read as months"):
        sr.NetSurvival().fit(IN_MONTHS, Surv.from_arrays(Y["event"], DAYS / year))


@pytest.mark.parametrize("month", [365.241 / 12, 365.25 / 12, 365 / 12, 30.44, 30.4, 30])
@pytest.mark.parametrize("decimals", [1, 2, 12])
def test_a_short_follow_up_in_months_does_not(month, decimals):
    y = Surv.from_arrays(Y["event"] & (DAYS < 150), np.round(np.minimum(DAYS, 150) / month, decimals))
    assert 0.7 < sr.NetSurvival().fit(IN_MONTHS, y).summary(4)["estimate"][0] < 0.95
