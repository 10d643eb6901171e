"""Corrected scores against the truth, on simulated data with a skewed true covariate."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import mebridge as mb
from tests.truth.judge import STUDIES, assert_covers, assert_unbiased

SQUARE = "I(w ^ 2)"


def studies(count, rows):
    for seed in range(count):
        rng = np.random.default_rng(seed)
        yield seed, rng, 2 - rng.gamma(4, 0.5, rows)


@pytest.mark.slow
def test_the_poisson_sandwich_counts_a_small_validation_study():
    fits, taken_as_known = [], []
    for _, rng, x in studies(STUDIES, 3000):
        data = pd.DataFrame({"y": rng.poisson(np.exp(1 + x / 2)), "w": rng.normal(x, 0.4)})
        truth = rng.normal(size=60)
        external = pd.DataFrame({"x": truth, "w": rng.normal(truth, 0.4)})
        known = mb.Known("w", variance=(external.w - external.x).var())
        error = mb.Validation("w", truth="x", data=external)
        fits.append(mb.corrected_score("y ~ w", data, error, family="poisson"))
        taken_as_known.append(mb.corrected_score("y ~ w", data, known, family="poisson").bse["w"])
    assert_unbiased(fits, "w", 0.5)
    assert_covers(fits, "w", 0.5)
    assert np.mean(taken_as_known) < 0.7 * np.std([fit.params["w"] for fit in fits])


def simulated_score_fits(family, count, rows):
    formula = "y ~ w + I(w^2)" if family == "gaussian" else "y ~ w"
    fits = []
    for seed, rng, x in studies(count, rows):
        y = rng.normal(x + x**2) if family == "gaussian" else 1 * (rng.random(len(x)) < expit(x))
        data = pd.DataFrame({"y": y, "w1": rng.normal(x, 0.6), "w2": rng.normal(x, 0.6)})
        error = mb.Replicates("w", ["w1", "w2"])
        fits.append(
            mb.corrected_score(formula, data, error, family=family, simulations=8, seed=seed)
        )
    return fits


def test_the_simulated_logistic_score_removes_the_bias_and_covers():
    fits = simulated_score_fits("binomial", STUDIES, 1000)
    assert_unbiased(fits, "w", 1)
    assert_covers(fits, "w", 1)
    assert np.mean([fit.naive.params["w"] for fit in fits]) < 0.85


def test_the_simulated_score_removes_the_bias_of_a_square():
    """With so few rows its interval falls short, as the method's page says."""
    fits = simulated_score_fits("gaussian", 80, 1000)
    assert_unbiased(fits, SQUARE, 1)
    assert np.mean([fit.naive.params[SQUARE] for fit in fits]) < 0.85


@pytest.mark.slow
def test_the_interval_of_a_square_covers_in_a_large_study():
    assert_covers(simulated_score_fits("gaussian", 2 * STUDIES, 4000), SQUARE, 1)


def huang_wang_fits(slope, count, resamples):
    fits = []
    for seed, rng, x in studies(count, 1000):
        data = pd.DataFrame({name: x + rng.gamma(4, 0.35, len(x)) - 1.4 for name in ("w1", "w2")})
        data["y"] = 1 * (rng.random(len(x)) < expit(slope * x - 0.5))
        error = mb.Replicates("w", ["w1", "w2"])
        fits.append(mb.huang_wang("y ~ w", data, error, bootstrap=resamples, seed=seed))
    return fits


@pytest.mark.slow
@pytest.mark.parametrize("slope", [0, 0.7])
def test_huang_wang_covers_under_skewed_error(slope):
    assert_covers(huang_wang_fits(slope, STUDIES, 15), "w", slope)


@pytest.mark.parametrize("slope", [0, 0.7])
def test_huang_wang_corrects_skewed_error(slope):
    """Its spread is too dear to judge here, but the standard error is every bootstrap's."""
    fits = huang_wang_fits(slope, 100, 3)
    assert_unbiased(fits, "w", slope)
    assert np.mean([fit.naive.params["w"] for fit in fits]) < 0.85 * slope + 0.03
