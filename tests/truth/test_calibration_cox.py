"""Regression calibration of a Cox model: against the truth by simulation, and against R."""

import numpy as np
import pandas as pd
import pytest

import mebridge as mb
from tests.support import assert_agrees_with_r
from tests.truth.judge import STUDIES, assert_covers, assert_unbiased

MODEL, TRUTH = "Surv(time, event) ~ w + z", mb.Validation("w", truth="x")


def study(seed, n=1000):
    """About one row in six has the event, and three in ten are validated."""
    rng = np.random.default_rng(seed)
    z = rng.normal(size=n)
    x = 0.3 * z + rng.normal(size=n)
    failure = rng.exponential(6, n) / np.exp(0.4 * x - 0.3 * z)
    columns = {"time": np.minimum(failure, 1), "event": failure < 1, "z": z}
    columns |= {"w": x + rng.normal(0, 0.8, n), "x": np.where(rng.random(n) < 0.3, x, np.nan)}
    return pd.DataFrame(columns)


@pytest.mark.slow
def test_calibration_removes_the_bias_and_covers():
    fits = [mb.regression_calibration(MODEL, study(s), TRUTH, family="cox") for s in range(STUDIES)]
    assert np.mean([fit.naive.params["w"] for fit in fits]) < 0.3
    assert_unbiased(fits, "w", 0.4)
    assert_covers(fits, "w", 0.4)


@pytest.mark.r
@pytest.mark.parametrize(
    "options",
    [
        {"variant": "validation", "ties": "breslow"},
        {"variance": "bootstrap", "bootstrap": 3, "seed": 1},
    ],
)
def test_the_engines_agree(options):
    fit = mb.regression_calibration(MODEL, study(1, n=300), TRUTH, family="cox", **options)
    assert_agrees_with_r(fit)


@pytest.mark.slow
def test_calibration_is_unbiased_when_strata_differ_in_the_true_value():
    """One calibration line for both strata would have too steep a slope for either."""

    def fit(seed):
        low, high = study(2 * seed, n=500), study(2 * seed + 1, n=500)
        high = high.assign(w=high.w + 3, x=high.x + 3)
        data = pd.concat([low.assign(site="low"), high.assign(site="high")], ignore_index=True)
        return mb.regression_calibration(f"{MODEL} + strata(site)", data, TRUTH, family="cox")

    fits = [fit(seed) for seed in range(STUDIES)]
    assert_unbiased(fits, "w", 0.4)
    assert_covers(fits, "w", 0.4)
