"""Seeded simulations against the truth, since two engines can share a mistake."""

import numpy as np
import pandas as pd
import pytest

import mebridge as mb
from tests.truth.judge import STUDIES, assert_covers, assert_unbiased


def study(seed, n=600):
    """The spread of x differs by group, which a careless calibration turns into an interaction."""
    rng = np.random.default_rng(seed)

    def partly(values, share):
        return np.where(rng.random(n) < share, values, np.nan)

    z, g, shared = rng.normal(size=n), rng.random(n) < 0.5, rng.normal(size=n)
    x = 0.5 * z + rng.normal(size=n) * np.where(g, 1.3, 0.8)
    x2, size = 0.3 * x + rng.normal(size=n), rng.uniform(0.2, 0.9, n)
    return pd.DataFrame(
        {
            "y": x + 0.5 * z + rng.normal(size=n),
            "y2": x - x2 + rng.normal(size=n),
            "square": x + 0.5 * x**2 + rng.normal(size=n),
            "event": rng.random(n) < 1 / (1 + np.exp(0.5 - 0.5 * x - 0.5 * z)),
            "count": rng.poisson(np.exp(0.3 * x + 0.2 * z)),
            "w": x + 0.5 * shared,
            "v": x2 + 0.3 * shared + 0.4 * rng.normal(size=n),
            "u": x + size * rng.normal(size=n),
            "biased": 1 + 1.3 * x + 0.2 * z + 0.5 * rng.normal(size=n),
            "r1": x + 0.7 * rng.normal(size=n),
            "r2": partly(x + 0.7 * rng.normal(size=n), 0.2),
            "x": partly(x, 0.25),
            "size": size,
            "z": z,
            "g": g,
        }
    )


@pytest.fixture(scope="module")
def studies():
    return [study(seed) for seed in range(STUDIES)]


KNOWN, REPLICATES = mb.Known("w", sd=0.5), mb.Replicates("r", ["r1", "r2"])
INTERNAL = mb.Validation("biased", truth="x")
CORRELATED = mb.Known(["w", "v"], cov=[[0.25, 0.15], [0.15, 0.25]])


@pytest.mark.parametrize(
    ("formula", "error", "options", "truth"),
    [
        ("y ~ w + z", KNOWN, {}, {"w": 1, "z": 0.5}),
        ("y ~ w * g + z", KNOWN, {}, {"w": 1, "w:g": 0}),
        ("y ~ u + z", mb.Known("u", sd="size"), {}, {"u": 1}),
        ("y2 ~ w + v", CORRELATED, {}, {"w": 1, "v": -1}),
        ("y ~ biased + z", INTERNAL, {}, {"biased": 1, "z": 0.5}),
        ("y ~ biased + z", INTERNAL, {"variant": "validation"}, {"biased": 1}),
        ("y ~ biased + z", mb.Markers("biased", ["r2"]), {}, {"biased": 1}),
        ("event ~ r + z", REPLICATES, {"family": "binomial"}, {"r": 0.5}),
        ("count ~ w + z", KNOWN, {"family": "poisson"}, {"w": 0.3}),
    ],
)
def test_calibration_removes_the_bias_and_covers(studies, formula, error, options, truth):
    fits = [mb.regression_calibration(formula, data, error, **options) for data in studies]
    for term, value in truth.items():
        assert_unbiased(fits, term, value)
        assert_covers(fits, term, value)
    with pytest.raises(AssertionError):
        assert_unbiased([fit.naive for fit in fits], *next(iter(truth.items())))


@pytest.mark.slow
def test_calibration_from_replicates_on_a_fifth_of_the_rows():
    """With 120 pairs the standard errors are 5% small, so it takes more studies to judge them."""
    fits = [
        mb.regression_calibration("y ~ r + z", study(s), REPLICATES) for s in range(3 * STUDIES)
    ]
    assert_unbiased(fits, "r", 1)
    assert_covers(fits, "r", 1)


@pytest.mark.slow
def test_the_sandwich_counts_an_external_calibration(studies):
    errors = [mb.Validation("biased", truth="x", data=data) for data in studies[1:] + studies[:1]]
    fits = {
        variance: [
            mb.regression_calibration("y ~ biased + z", data, error, variance=variance)
            for data, error in zip(studies, errors, strict=True)
        ]
        for variance in ("sandwich", "model")
    }
    assert_covers(fits["sandwich"], "biased", 1)
    with pytest.raises(AssertionError):
        assert_covers(fits["model"], "biased", 1)


@pytest.mark.parametrize("variance", ["jackknife", "asymptotic"])
def test_simex_standard_errors_match_the_sampling_spread(studies, variance):
    options = {"family": "binomial", "simulations": 25, "variance": variance}
    fits = [mb.simex("event ~ w + z", d, KNOWN, seed=s, **options) for s, d in enumerate(studies)]
    assert_covers(fits, "w", 0.5)


@pytest.mark.parametrize(
    ("formula", "error", "truth"),
    [
        ("y ~ w * g + z", KNOWN, {"w": 1, "w:g": 0}),
        ("y2 ~ w + v", CORRELATED, {"w": 1, "v": -1}),
        ("square ~ w + I(w ** 2)", KNOWN, {"w": 1, "I(w ** 2)": 0.5}),
        ("y ~ u + z", mb.Known("u", sd="size"), {"u": 1}),
    ],
)
def test_simex_removes_most_of_the_bias(formula, error, truth):
    fit = mb.simex(formula, study(0, 30_000), error, simulations=10, variance="asymptotic", seed=1)
    for term, value in truth.items():
        assert abs(fit.params[term] - value) < abs(fit.naive.params[term] - value) / 2


@pytest.mark.slow
def test_rational_simex_is_consistent_for_linear_regression(studies):
    options = {"extrapolation": "rational", "variance": "asymptotic"}
    fits = [mb.simex("y ~ w + z", d, KNOWN, seed=s, **options) for s, d in enumerate(studies)]
    assert_unbiased(fits, "w", 1)
    assert_covers(fits, "w", 1)


def test_the_simex_bootstrap_estimates_the_error_variance_again():
    data = study(0, 2000)
    data["r2"] = data.r2.dropna().head(25)
    options = {"simulations": 4, "variance": "bootstrap", "bootstrap": 100, "seed": 1}
    estimated = mb.simex("y ~ r + z", data, REPLICATES, **options)
    variance = estimated.steps["replicate error covariance"].iloc[0, 0]
    known = mb.simex("y ~ r1 + z", data, mb.Known("r1", variance=variance), **options)
    assert estimated.bse["r"] > 1.5 * known.bse["r1"]
