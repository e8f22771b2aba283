"""Cohorts with competing risks, and the peers' results on them."""

import json

import numpy as np
import pandas as pd

from sksurvrel._core.outcome import survival_array
from sksurvrel.datasets import load_mgus
from tests.helpers import DATA

MGUS, PEER = (json.loads((DATA / f"{name}.json").read_text()) for name in ("mgus", "cmprsk"))
MGUS_X, MGUS_Y = load_mgus(competing_risks=True)
STOMACH = pd.read_csv(DATA / "stomach50.csv")
STOMACH_Y = survival_array(STOMACH["cause"], STOMACH["years"])
TIED = pd.DataFrame(PEER["cohort"])
TIED_Y = survival_array(TIED["cause"], TIED["time"])


def constant_hazards(rng, first, second, censoring=0.2):
    """y from cause-specific hazards, each one number or one a patient."""
    rates = np.array(np.broadcast_arrays(censoring, first, second))
    latent = rng.exponential(size=rates.shape) / rates
    return survival_array(latent.argmin(axis=0), latent.min(axis=0))


def proportional_subdistribution(rng, risk, censoring):
    """y for which cause 1 has the incidence 1 - (1 - 0.4 (1 - exp(-t))) ** risk."""
    u = rng.random(len(risk))
    first = u < 1 - 0.6**risk
    time = rng.exponential(0.5, len(risk))
    time[first] = -np.log1p(-(1 - (1 - u[first]) ** (1 / risk[first])) / 0.4)
    end = rng.exponential(size=len(risk)) / censoring
    return survival_array(np.where(end < time, 0, 2 - first), np.minimum(time, end))
