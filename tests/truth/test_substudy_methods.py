"""Bias and coverage of the sub-study methods, in simulated studies."""

import numpy as np
import pandas as pd
import pytest

import mebridge as mb
from mebridge.studies.papers.freedman_data import METHODS, Scenario
from tests.truth.judge import STUDIES, assert_covers, assert_unbiased, coverage


def replicate(scenario, method, studies=STUDIES):
    return [scenario.fit(method, scenario.simulate(s), seed=-s) for s in range(1, studies + 1)]


@pytest.mark.parametrize("method", ["RC1", "RC2", "ERC", "MR", "IM"])
@pytest.mark.slow
def test_differential_error_biases_only_the_methods_that_assume_it_away(method):
    scenario = Scenario("case-control", 0.3, 1200, 600, gamma_0=(0, 0.25), var_u=0.5)
    if method in ("RC1", "ERC"):
        fits = replicate(scenario, method, 25)
        assert np.mean([fit.params["w"] for fit in fits]) > 0.4
        assert coverage(fits, "w", 0.3) < 0.7
    else:
        fits = replicate(scenario, method)
        assert_unbiased(fits, "w", 0.3)
        assert_covers(fits, "w", 0.3)


def linear_study(seed, n=800):
    """A confounder, a biased measure, and one to three markers on half the rows."""
    rng = np.random.default_rng(seed)
    z = rng.normal(size=n)
    x = 0.6 * z + rng.normal(size=n)
    columns = {"y": 0.5 * x - 0.4 * z + rng.normal(size=n), "z": z}
    columns["w"] = 1 + 0.7 * x + 0.3 * z + rng.normal(0, 0.8, n)
    for name, share in (("m1", 1), ("m2", 0.7), ("m3", 0.3)):
        seen = (np.arange(n) < n / 2) & (rng.random(n) < share)
        columns[name] = np.where(seen, x + rng.normal(0, 0.7, n), np.nan)
    return pd.DataFrame(columns)


@pytest.mark.parametrize("method", ["RC2", "ERC", "MR", "IM"])
def test_with_a_covariate_and_unequal_markers(method):
    markers = mb.Markers("w", ["m1", "m2", "m3"])
    fits = [METHODS[method]("y ~ w + z", linear_study(s), markers, seed=s) for s in range(STUDIES)]
    for term, truth in (("w", 0.5), ("z", -0.4)):
        assert_unbiased(fits, term, truth)
        assert_covers(fits, term, truth)


def test_reconstruction_is_consistent_where_calibration_is_an_approximation():
    """X is normal in cases and in controls, so the log odds ratio is the difference of means."""
    rng, y = np.random.default_rng(1), np.repeat([0, 1], 20_000)
    data = {"y": y, "w": 2 * y + rng.normal(size=len(y)) + rng.normal(size=len(y))}
    call = ("y ~ w", data, mb.Known("w", sd=1))
    fit = mb.moment_reconstruction(*call, family="binomial")
    assert abs(fit.params["w"] - 2) < 3.5 * fit.bse["w"]
    assert mb.regression_calibration(*call, family="binomial").params["w"] < 1.6


@pytest.mark.parametrize("method", ["RC1", "RC2", "ERC", "MR"])
def test_the_plan_predicts_the_standard_error_of_a_large_study(method):
    scenario = Scenario("linear", 0.6, 100_000, 2000, var_u=0, var_epsilon=0.64)
    plan = mb.plan_substudy(beta=0.6, rho_xy=0.6, rho_xw=0.5**0.5, n=2000)
    fit = scenario.fit(method, scenario.simulate(1))
    assert fit.bse["w"] == pytest.approx(plan.loc[method, "se"], rel=0.1)
