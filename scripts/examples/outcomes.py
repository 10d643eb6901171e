"""Ordered and unordered outcomes in a cohort, and a study matched on what predicts the exposure."""

import numpy as np
import pandas as pd
from scipy.special import expit, logit

import mebridge as mb

SEVERITIES = np.array(["none", "mild", "moderate", "severe"])
SUBTYPES = np.array(["control", "ductal", "lobular"])


def _measures(x: np.ndarray, smokes: np.ndarray, rng: mb.RRandom) -> dict[str, np.ndarray]:
    n = len(x)
    return {
        "w": x + rng.rnorm(n, sd=0.5),
        "w1": x + rng.rnorm(n, sd=0.6),
        "w2": np.where(rng.runif(n) < 0.6, x + rng.rnorm(n, sd=0.6), np.nan),
        "x": np.where(rng.runif(n) < 0.35, x, np.nan),
        "smoker": np.where(smokes == (rng.runif(n) < 0.9), "yes", "no"),
    }


def _gumbel(n: int, rng: mb.RRandom) -> np.ndarray:
    return -np.log(-np.log(rng.runif(n)))


def grades(n: int, seed: int) -> pd.DataFrame:
    rng = mb.RRandom(seed)
    z, smokes = rng.rnorm(n), rng.runif(n) < 0.4
    x = 0.4 * z + rng.rnorm(n)
    eta = 0.6 * x + 0.3 * z + 0.5 * smokes
    grade = np.digitize(eta + logit(rng.runif(n)), [-0.8, 0.4, 1.6])
    appeal = np.array([0 * eta, eta - 0.5, -0.5 * eta - 0.3]) + _gumbel(3 * n, rng).reshape(3, n)
    trials = np.ceil(rng.runif(n, 4, 12)).astype(int)
    chance = expit(eta - 0.5 + rng.rnorm(n, sd=0.6))
    positive = ((rng.runif(12 * n).reshape(12, n) < chance) & (np.c_[:12] < trials)).sum(axis=0)
    return pd.DataFrame(
        {
            "severity": SEVERITIES[grade],
            "grade": grade + 1,
            "subtype": SUBTYPES[appeal.argmax(axis=0)],
            "positive": positive,
            "trials": trials,
            **_measures(x, smokes, rng),
            "z": z,
            "clinic": np.ceil(rng.runif(n, 0, 40)).astype(int),
            "weight": rng.runif(n, 0.5, 2),
        }
    )


def matched(sets: int, seed: int) -> pd.DataFrame:
    """Given normal values among a set's controls, the model shifts its cases' by the slopes."""
    rng = mb.RRandom(seed)
    cases, controls = (np.ceil(rng.runif(sets, 0, most)).astype(int) for most in (1.6, 4))
    which = np.repeat(np.arange(sets), cases + controls)
    case = (np.arange(n := len(which)) - np.searchsorted(which, which) < cases[which]).astype(int)
    z, smokes = 0.3 * case + rng.rnorm(n), rng.runif(n) < expit(0.5 * case - 0.4)
    x = rng.rnorm(sets)[which] + 0.6 * case + rng.rnorm(n)
    columns = {"set": which + 1, "case": case, **_measures(x, smokes, rng), "z": z}
    return pd.DataFrame(columns | {"clinic": which % 30 + 1})


TABLES = {"grades": lambda: grades(300, seed=1), "matched": lambda: matched(90, seed=1)}
