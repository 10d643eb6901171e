"""Repeated visits by subjects who were measured once, in clinics that were measured once."""

import numpy as np
import pandas as pd
from scipy import special

import mebridge as mb


def visits(subjects: int, seed: int) -> pd.DataFrame:
    rng, n = mb.RRandom(seed), subjects
    clinic, ids = np.arange(n) // 4, np.arange(n)
    air, x, z = rng.rnorm(n // 4), rng.rnorm(n), rng.rnorm(n)
    smoker, validated = rng.runif(n) < 0.45, rng.runif(n) < 0.5
    answers, error_sd = np.array(["no", "yes"]), rng.runif(n, 0.3, 0.6)
    once = pd.DataFrame(
        {
            "id": [f"s{each + 1:03}" for each in ids],
            "clinic": clinic + 1,
            "z": z,
            "w": x + rng.rnorm(n, sd=0.45),
            "w2": x + rng.rnorm(n, sd=0.45),
            "w3": np.where(rng.runif(n) < 0.5, x + rng.rnorm(n, sd=0.45), np.nan),
            "x": np.where(validated, x, np.nan),
            "m1": np.where(validated, x + rng.rnorm(n, sd=0.3), np.nan),
            "m2": np.where(validated, x + rng.rnorm(n, sd=0.3), np.nan),
            "v": x + rng.rnorm(n, sd=error_sd),
            "v_sd": error_sd,
            "dose": np.exp(0.5 * x + rng.rnorm(n, sd=0.2)),
            "air": (air + rng.rnorm(n // 4, sd=0.3))[clinic],
            "smoker": answers[1 * (smoker ^ (rng.runif(n) < 0.1))],
            "true_smoker": pd.Series(answers[1 * smoker]).where(validated),
        }
    )
    level = 0.5 * x + 0.3 * z + 0.5 * smoker + 0.3 * air[clinic] + rng.rnorm(n, sd=0.5)
    who = np.repeat(ids, rng.sample(5, n, replace=True))
    who = who[rng.sample(len(who), len(who)) - 1]
    rows, stress = once.iloc[who].reset_index(drop=True), rng.rnorm(len(who))
    eta = level[who] + 0.2 * stress
    return rows.assign(
        stress=stress + rng.rnorm(len(who), sd=0.4),
        y=eta + rng.rnorm(len(who), sd=0.5),
        event=(rng.runif(len(who)) < special.expit(eta)).astype(int),
        weight=rng.runif(len(who), 0.5, 2),
    )


def visits_external() -> pd.DataFrame:
    return visits(120, seed=2)[["id", "z", "stress", "w", "x"]].dropna()


TABLES = {"visits": lambda: visits(120, seed=1), "visits_external": visits_external}
