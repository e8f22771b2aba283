"""Patients and deaths with made-up names, whose true links are known: they share their index label."""

import numpy as np
import pandas as pd

FIELDS = {"given": "name", "surname": "name", "born": "date", "sex": "sex", "district": "code"}


def make_files(n_patients, n_deaths, n_matches, seed, error=0.05):
    """Names follow Zipf's law, and each field of a death is spoilt with probability `error`."""
    rng, n = np.random.default_rng(seed), n_patients + n_deaths - n_matches

    def names(count):
        pool = ["".join(letters) for letters in rng.choice(list("bcdfghjklmnpqrstvwxz"), (count, 7))]
        share = 1 / np.arange(3, count + 3)
        return rng.choice(pool, n, p=share / share.sum())

    people = pd.DataFrame(
        {
            "given": names(500),
            "surname": names(5000),
            "born": np.datetime64("1920-01-01") + rng.integers(0, 15_000, n),
            "sex": rng.choice(["male", "female"], n),
            "district": rng.integers(1, 200, n),
        }
    )
    patients = people.iloc[:n_patients].assign(diagnosis_date=pd.Timestamp("2010-01-01"))
    deaths = people.iloc[n_patients - n_matches :].copy()
    deaths["death_date"] = np.datetime64("2010-01-01") + rng.integers(0, 1826, n_deaths)
    spoilt = {
        "given": deaths["given"].str[:-1] + "a",
        "surname": rng.permutation(deaths["surname"]),
        "born": deaths["born"] + pd.Timedelta(days=1),
        "sex": deaths["sex"].map({"male": "female", "female": "male"}),
        "district": deaths["district"] + 1,
    }
    for field, values in spoilt.items():
        deaths[field] = deaths[field].mask(rng.random(n_deaths) < error, values)
    return patients, deaths.sample(frac=1, random_state=seed)
