"""
From a messy extract and a life-table file to net survival
==========================================================

A synthetic extract, saved as a spreadsheet in Brazil would save it, becomes a cohort with a flow chart. Its net
survival by stage is then set beside the truth that generated it.
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.pipeline import make_pipeline

from sksurvrel import ExpectedHazard, NetSurvival, read_ratetable
from sksurvrel.registry import colorectal_stage, icd_site, make_cohort, read_registry

# Invented hazards a year: from the cancer by stage, and in the population at age 0, doubling every eight years.
EXCESS = {"I": 0.02, "II": 0.06, "III": 0.15, "IV": 0.6}
AT_BIRTH, AGEING = {"Masculino": 8e-5, "Feminino": 5e-5}, np.log(2) / 8


def write_life_table(path: Path) -> None:
    table = pd.MultiIndex.from_product([AT_BIRTH, range(2005, 2016), range(111)], names=["Sexo", "Ano", "Idade"])
    table = table.to_frame(index=False)
    table["mx"] = table["Sexo"].map(AT_BIRTH) * np.exp(AGEING * (table["Idade"] + 0.5))
    path.write_text("Tábua sintética\n\n" + table.to_csv(sep=";", decimal=",", index=False), encoding="utf-8-sig")


def write_extract(path: Path, n: int = 6000) -> None:
    rng = np.random.default_rng(0)
    sex, stage = pd.Series(rng.choice(list(AT_BIRTH), n)), pd.Series(rng.choice(list(EXCESS), n))
    age = rng.uniform(40, 88, n)
    other_cause = np.log1p(AGEING * rng.exponential(size=n) / (sex.map(AT_BIRTH) * np.exp(AGEING * age))) / AGEING
    years = np.minimum(other_cause, rng.exponential(1 / stage.map(EXCESS)))
    diagnosed = pd.Timestamp("2005-01-01") + pd.to_timedelta(rng.integers(0, 1826, n), "D")
    died, closed = diagnosed + pd.to_timedelta(np.round(years * 365.241), "D"), pd.Timestamp("2015-12-31")
    extract = pd.DataFrame(
        {
            "Prontuário": [f"{number:06}" for number in range(n)],
            "Sexo": sex,
            "Nascimento": diagnosed - pd.to_timedelta(np.round(age * 365.241), "D"),
            "Diagnóstico": diagnosed.where(rng.random(n) > 0.01),
            "Último contato": died.clip(upper=closed),
            "Situação": np.where(died <= closed, rng.choice(["Óbito", "OBITO", "óbito "], n), "Vivo"),
            "CID": rng.choice(["C18.7", "C187", "c18", "C19", "C20.9", "C21.1"], n),
            "T": stage.map({"I": "pT1", "II": "T3", "III": "pT3", "IV": "TX"}),
            "N": stage.map({"I": "N0", "II": "pN0", "III": "N1b", "IV": "NX"}),
            "M": np.where(stage == "IV", "M1", "M0"),
        }
    )
    extract.loc[rng.random(n) < 0.02, "Situação"] = "Ignorado"
    rows = pd.concat([extract, extract.head(25)]).to_csv(sep=";", date_format="%d/%m/%y", index=False)
    path.write_text("Registro sintético de câncer\n\n" + rows, encoding="cp1252")


# %%
# Neither file needs an argument. The extract has a title, semicolons, a Windows code page and two-digit years.
with tempfile.TemporaryDirectory() as folder:
    write_life_table(Path(folder, "tabua.csv"))
    write_extract(Path(folder, "extrato.csv"))
    table = read_ratetable(Path(folder, "tabua.csv"))
    records = read_registry(Path(folder, "extrato.csv"))
print(records.head(3).to_string())

# %%
# Every record ends in the cohort or among the exclusions.
records["stage"] = colorectal_stage(records["T"], records["N"], records["M"], substages=False)
cohort = make_cohort(
    records,
    birth_date="Nascimento",
    diagnosis_date="Diagnóstico",
    exit_date="Último contato",
    sex="Sexo",
    status="Situação",
    dead="óbito",
    alive="vivo",
    patient_id="Prontuário",
    exclude={"not colon or rectum": ~icd_site(records["CID"]).isin(["C18", "C19", "C20"])},
    age_range=(15, 99),
    closing_date="2015-12-31",
    max_follow_up=5,
)
print("\n" + cohort.flow.to_string(index=False))

# %%
net = make_pipeline(ExpectedHazard(table), NetSurvival(by="stage")).fit(cohort.X, cohort.y)
summary = net[-1].summary(5)
summary["truth"] = [np.exp(-5 * EXCESS[stage]) for stage in summary["stage"]]
print("\nNet survival at five years (Pohar Perme), with 95% intervals")
print(summary.round(3).to_string(index=False))
