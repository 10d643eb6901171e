"""Multiplicative and Berkson error against the truth. Run with -s to see the figures."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, ndtr

import mebridge as mb
from tests.truth.judge import STUDIES, assert_covers, assert_unbiased, coverage

KNOWN = mb.Known("w1", sd=0.4, kind="multiplicative")
REPLICATES = mb.Replicates("w", ["w1", "w2"], kind="multiplicative")
BERKSON = mb.Known("dose", sd=0.8, kind="berkson")


def study(seed, n=1000):
    rng = np.random.default_rng(seed)
    z, dose = rng.normal(size=n), rng.uniform(-1.5, 1.5, n)
    x, absorbed = np.exp(0.3 * z + 0.5 * rng.normal(size=n)), dose + 0.8 * rng.normal(size=n)
    w1, w2 = x * np.exp(0.4 * rng.normal(size=(2, n)))
    return pd.DataFrame(
        {
            "y": x + 0.5 * z + rng.normal(size=n),
            "on_log": np.log(x) + 0.5 * z + rng.normal(size=n),
            "linear": absorbed + rng.normal(size=n),
            "count": rng.poisson(np.exp(1 + 0.5 * absorbed)),
            "probit": rng.random(n) < ndtr(absorbed - 0.5),
            "logit": rng.random(n) < expit(absorbed - 0.5),
            "w1": w1,
            "w2": np.where(rng.random(n) < 0.3, w2, np.nan),
            "dose": dose,
            "z": z,
        }
    )


@pytest.fixture(scope="module")
def studies():
    return [study(seed) for seed in range(STUDIES)]


def mean_of(fits, term):
    return np.mean([fit.params[term] for fit in fits])


def report(fits, term, truth):
    naive, covered = mean_of([fit.naive for fit in fits], term), coverage(fits, term, truth)
    print(f"\n{fits[0].analysis.formula}, {term}: {naive:.3f} {mean_of(fits, term):.3f} {covered}")


@pytest.mark.parametrize(
    ("formula", "error", "options", "truths"),
    [
        ("y ~ w1 + z", KNOWN, {}, {"w1": 1, "z": 0.5, "Intercept": 0}),
        ("y ~ w + z", REPLICATES, {}, {"w": 1, "z": 0.5, "Intercept": 0}),
        ("on_log ~ log(w) + z", REPLICATES, {}, {"log(w)": 1}),
        ("linear ~ dose", BERKSON, {}, {"dose": 1}),
        ("count ~ dose", BERKSON, {"family": "poisson"}, {"Intercept": 1, "dose": 0.5}),
        ("probit ~ dose", BERKSON, {"family": "binomial", "link": "probit"}, {"dose": 1}),
    ],
)
@pytest.mark.slow
def test_calibration_recovers_the_truth(studies, formula, error, options, truths):
    fits = [mb.regression_calibration(formula, data, error, **options) for data in studies]
    for term, truth in truths.items():
        report(fits, term, truth)
        assert_unbiased(fits, term, truth)
        assert_covers(fits, term, truth)


@pytest.mark.slow
def test_simex_removes_most_of_the_bias(studies):
    fits = [
        mb.simex("y ~ w1 + z", data, KNOWN, simulations=10, variance="asymptotic", seed=seed)
        for seed, data in enumerate(studies)
    ]
    assert_halves_the_bias(fits, "w1")


def test_the_logistic_approximation_removes_most_of_the_bias(studies):
    fits = [
        mb.regression_calibration("logit ~ dose", data, BERKSON, family="binomial")
        for data in studies
    ]
    assert_halves_the_bias(fits, "dose")


def assert_halves_the_bias(fits, term):
    """For the approximate corrections, of a slope of 1."""
    report(fits, term, 1)
    assert abs(1 - mean_of(fits, term)) < (1 - mean_of([fit.naive for fit in fits], term)) / 2
