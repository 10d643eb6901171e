"""The Bayesian model against the truth, on simulated data whose true covariate has two modes."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import mebridge as mb
from tests.truth.judge import assert_unbiased


def test_the_posterior_centres_on_the_truth():
    fits = []
    for seed in range(16):
        rng = np.random.default_rng(seed)
        z = rng.normal(size=800)
        x = rng.normal(rng.choice([-1, 1], len(z)) + z / 2, 0.4)
        data = pd.DataFrame({"z": z, "w1": rng.normal(x, 0.9), "w2": rng.normal(x, 0.9)})
        data["y"] = 1 * (rng.random(len(z)) < expit(x - z / 2))
        error = mb.Replicates("w", ["w1", "w2"])
        options = {"chains": 2, "draws": 150, "warmup": 60, "seed": seed}
        fits.append(mb.bayes("y ~ w + z", data, error, family="binomial", **options))
    for term, truth in (("w", 1), ("z", -0.5)):
        assert_unbiased(fits, term, truth)
    assert np.mean([fit.naive.params["w"] for fit in fits]) < 0.8


def test_the_posteriors_spread_is_that_of_theory_in_a_large_study():
    """Coverage is left to the slow tier. Here the slope is nearly the naive one over 0.8."""
    rng = np.random.default_rng(1)
    x = rng.normal(size=2000)
    data = {"w": rng.normal(x, 0.5), "y": 1 * (rng.random(len(x)) < expit(x / 4))}
    options = {"family": "binomial", "chains": 2, "draws": 500, "warmup": 100, "seed": 1}
    fit = mb.bayes("y ~ w", data, mb.Known("w", sd=0.5), **options)
    information = np.sum(expit(data["w"] / 5) * expit(-data["w"] / 5) * data["w"] ** 2)
    assert fit.bse["w"] == pytest.approx(information**-0.5 / 0.8, rel=0.1)
