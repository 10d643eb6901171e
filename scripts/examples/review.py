"""A cohort whose charts and assays were reviewed according to what had been recorded."""

import numpy as np
import pandas as pd
from scipy import special

import mebridge as mb


def review(n: int, seed: int) -> pd.DataFrame:
    rng = mb.RRandom(seed)
    z, answers = rng.rnorm(n), np.array(["no", "yes"])
    x, diabetic = 0.3 * z + rng.rnorm(n), rng.runif(n) < 0.25
    eta = diabetic + 0.5 * x + 0.3 * z
    case = rng.runif(n) < special.expit(eta - 1)
    coded = rng.runif(n) < np.where(diabetic, 0.85, 0.06)
    flagged = rng.runif(n) < np.where(case, 0.85, 0.06)
    w = x + rng.rnorm(n, sd=0.5)

    def read(true: np.ndarray, chances: np.ndarray) -> pd.Series:
        return pd.Series(answers[1 * true]).where(rng.runif(n) < chances)

    return pd.DataFrame(
        {
            "y": eta + rng.rnorm(n),
            "case": 1 * case,
            "flagged": answers[1 * flagged],
            "confirmed": read(case, np.where(flagged, 0.7, 0.2)),
            "diabetes": answers[1 * coded],
            "chart": read(diabetic, np.where(coded, 0.8, 0.25)),
            "second_chart": read(diabetic, 0.15 + 0.4 * coded + 0.4 * case),
            "w": w,
            "x": np.where(np.abs(w) > 1.4, x, np.nan),
            "z": z,
            "clinic": 1 + np.arange(n) // 10,
        }
    )


TABLES = {
    "review": lambda: review(400, seed=1),
    "review_external": lambda: review(300, seed=2)[["diabetes", "chart", "w", "x"]],
}
