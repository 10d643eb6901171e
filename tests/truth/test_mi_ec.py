"""MI-EC and its comparators against the truth, on simulated studies."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

import mebridge as mb
from tests.truth.judge import STUDIES, assert_covers, assert_unbiased, coverage


def simulate(seed, correlation=0.6, rows=400, pairs=100):
    """The paper's design with its large slope and moderate error, and a binary outcome too."""
    rng = np.random.default_rng(seed)
    x, noise, error, residual = rng.normal(size=(4, rows + pairs))
    z = correlation * x + np.sqrt(1 - correlation**2) * noise
    event = rng.random(len(x)) < special.expit(0.7 * x + 0.4 * z - 1)
    w = 2 + 1.1 * x + np.sqrt(0.5) * error
    table = pd.DataFrame({"y": 1.2 * x + 0.4 * z + residual, "e": event, "x": x, "w": w, "z": z})
    return table[:rows], mb.Validation("w", "x", table[rows:])


def test_mi_ec_removes_the_bias_and_covers():
    fits = [mb.mi_ec("y ~ w + z", *simulate(seed), seed=seed) for seed in range(STUDIES)]
    for term, truth in {"Intercept": 0, "w": 1.2, "z": 0.4}.items():
        # A ratio's bias at these sizes; the paper's Table 1 reports 0.025.
        assert_unbiased(fits, term, truth, allowance=0.025)
        assert_covers(fits, term, truth)
    assert coverage([fit.naive for fit in fits], "w", 1.2) < 0.05


def test_the_bias_vanishes_in_large_samples():
    data, error = simulate(1, rows=40_000, pairs=40_000)
    fit = mb.mi_ec("y ~ w + z", data, error, imputations=1, seed=1)
    assert fit.bse.max() < 0.015
    assert (abs(fit.params - [0, 1.2, 0.4]) < 3.5 * fit.bse).all()


@pytest.mark.slow
def test_logistic_mi_ec_removes_the_bias_and_covers():
    fits = [mb.mi_ec("e ~ w + z", *simulate(s), family="binomial", seed=s) for s in range(STUDIES)]
    assert_unbiased(fits, "w", 0.7)
    assert_covers(fits, "w", 0.7)


def test_improper_imputation_undercovers_with_a_small_calibration():
    studies = [simulate(seed, pairs=25) for seed in range(60)]
    fits = [mb.mi_ec("y ~ w", *study, proper=False, seed=s) for s, study in enumerate(studies)]
    assert coverage(fits, "w", 1.2 + 0.4 * 0.6) < 0.8


@pytest.mark.slow
def test_regression_prediction_is_right_when_the_covariate_is_uncorrelated():
    fits = [
        mb.regression_prediction("y ~ w + z", *simulate(seed, 0), bootstrap=40, seed=seed)
        for seed in range(STUDIES)
    ]
    assert_unbiased(fits, "w", 1.2)
    assert_covers(fits, "w", 1.2)


def test_the_comparators_have_the_bias_that_theory_gives():
    data, error = simulate(1, rows=40_000, pairs=40_000)
    reliability_given_z = 1.21 * 0.64 / (1.21 * 0.64 + 0.5)
    classical = mb.classical_calibration("y ~ w + z", data, error)
    predicted = mb.regression_prediction("y ~ w + z", data, error, variance="model")
    assert classical.params["w"] == pytest.approx(1.2 * reliability_given_z, rel=0.03)
    assert predicted.params["w"] == pytest.approx(1.2 * reliability_given_z * 1.71 / 1.21, rel=0.03)
