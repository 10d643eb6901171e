"""MC-SIMEX and empirical SIMEX against the truth. Run this file for the figures in the docs."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import mebridge as mb
from tests.truth.judge import STUDIES, assert_covers, assert_unbiased, coverage

MATRIX = np.array([[0.95, 0.1], [0.05, 0.9]])
ROWS = 500


def recorded(true, rng):
    return (rng.random(ROWS) < MATRIX[1, true]).astype(int)


def covariate(rng):
    x, z = rng.integers(2, size=ROWS), rng.normal(size=ROWS)
    data = {"y": x + z + rng.normal(size=ROWS), "w": recorded(x, rng), "z": z}
    return "y ~ w + z", data, mb.Misclassification("w", MATRIX, levels=[0, 1]), {}


def outcome(rng):
    w = rng.normal(size=ROWS)
    data = {"y": recorded((rng.random(ROWS) < expit(w)).astype(int), rng), "w": w}
    return "y ~ w", data, mb.Misclassification("y", MATRIX, levels=[0, 1]), {"family": "binomial"}


def empirical(rng):
    x, sd = rng.normal(size=ROWS), rng.choice([0.2, 0.8], ROWS)
    data = {name: rng.normal(x, sd) for name in ("w1", "w2")} | {"y": rng.normal(x)}
    return "y ~ w", data, mb.Replicates("w", ["w1", "w2"]), {"empirical": True}


def studies(scenario, count, **more):
    rng, fits = np.random.default_rng(1), []
    for seed in range(count):
        formula, data, error, options = scenario(rng)
        fits.append(mb.simex(formula, pd.DataFrame(data), error, seed=seed, **options, **more))
    return fits


# Empirical SIMEX's standard errors are 4% small at this size, so it takes more studies.
@pytest.mark.parametrize(
    ("scenario", "count"),
    [
        (covariate, STUDIES),
        pytest.param(outcome, STUDIES, marks=pytest.mark.slow),
        pytest.param(empirical, 2 * STUDIES, marks=pytest.mark.slow),
    ],
)
def test_most_of_the_bias_goes_and_intervals_cover(scenario, count):
    fits = studies(scenario, count, simulations=30, variance="asymptotic")
    naive_bias = 1 - np.mean([fit.naive.params["w"] for fit in fits])
    assert naive_bias > 0.1
    assert_unbiased(fits, "w", 1, allowance=naive_bias / 5)  # The quadratic is approximate.
    assert_covers(fits, "w", 1)


def test_empirical_noise_has_each_rows_own_variance():
    """In a linear model the mean refit is the slope with λ s²/m added to each row's square."""
    formula, data, error, options = empirical(np.random.default_rng(2))
    fit = mb.simex(formula, data, error, seed=1, simulations=500, **options)
    w, spread = (data["w1"] + data["w2"]) / 2, (data["w1"] - data["w2"]) ** 2 / 4
    expected = np.cov(w, data["y"])[0, 1] / (w.var(ddof=1) + np.arange(5) / 2 * spread.mean())
    assert fit.steps["means by lambda"]["w"].to_numpy() == pytest.approx(expected, abs=0.005)


if __name__ == "__main__":
    for each in (covariate, outcome, empirical):
        for variance in ("jackknife", "asymptotic"):
            fits = studies(each, 500, variance=variance)
            means = np.mean([(fit.naive.params["w"], fit.params["w"]) for fit in fits], axis=0)
            print(each.__name__, variance, means.round(3), coverage(fits, "w", 1))
