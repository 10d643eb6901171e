"""Cox models against the truth, on simulated data. Run with -s to see the figures."""

import numpy as np
import pandas as pd
import pytest

import mebridge as mb
from tests.truth.judge import STUDIES, assert_covers, assert_unbiased, coverage

SLOPE, ERROR_SD = 0.5, 0.4
MODEL = "Surv(entry, time, event) ~ {} + z + strata(site)"


def study(seed, n=500):
    """Two sites with different baselines and exposures, delayed entry, and times with ties."""
    rng = np.random.default_rng(seed)
    site, z = rng.integers(0, 2, n), rng.normal(size=n)
    x = 0.3 * z + 2 * site + rng.normal(size=n)
    entry = rng.integers(0, 20, n)
    failure = rng.exponential(100, n) / np.exp(SLOPE * x - 0.3 * z - 1.5 * site)
    censoring = rng.integers(20, 200, n)
    time = entry + np.ceil(np.minimum(failure, censoring))
    w = x + rng.normal(0, ERROR_SD, n)
    columns = {"entry": entry, "time": time, "event": failure <= censoring}
    return pd.DataFrame(columns | {"x": x, "w": w, "z": z, "site": site})


def report(name, fits, term):
    mean = np.mean([fit.params[term] for fit in fits])
    print(f"{name}: mean {mean:.3f}, coverage {coverage(fits, term, SLOPE):.1%}")
    return mean


def test_the_fit_to_true_values_is_unbiased_and_covers():
    fits = [mb.naive(MODEL.format("x"), study(s), family="cox") for s in range(STUDIES)]
    report("true values", fits, "x")
    assert_unbiased(fits, "x", SLOPE)
    assert_covers(fits, "x", SLOPE)


@pytest.mark.slow
def test_simex_removes_the_bias_and_covers():
    error, formula = mb.Known("w", sd=ERROR_SD), MODEL.format("w")
    options = {"family": "cox", "lambdas": (1, 2), "simulations": 15}
    fits = [
        mb.simex(formula, study(s), error, variance="asymptotic", seed=s, **options)
        for s in range(STUDIES)
    ]
    assert report("naive", [fit.naive for fit in fits], "w") < 0.9 * SLOPE
    report("simex", fits, "w")
    # At this reliability the quadratic leaves 1.1% of a linear model's slope.
    assert_unbiased(fits, "w", SLOPE, allowance=0.011 * SLOPE)
    assert_covers(fits, "w", SLOPE)


@pytest.mark.slow
def test_calibration_removes_the_bias_and_covers():
    error, formula = mb.Known("w", sd=ERROR_SD), MODEL.format("w")
    fits = [
        mb.regression_calibration(formula, study(s), error, family="cox") for s in range(STUDIES)
    ]
    report("calibration", fits, "w")
    # The hazard given W is a mixture, with a frailty of variance 0.035, which attenuates by less.
    assert_unbiased(fits, "w", SLOPE, allowance=0.035 * SLOPE)
    assert_covers(fits, "w", SLOPE)
