"""Calibration under the other kinds of error says when its assumptions fail, on either engine."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import mebridge as mb

KNOWN = mb.Known("w", sd=0.4, kind="multiplicative")
calibrate = mb.regression_calibration
N = 4000


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def measured(rng, log_x, sd=0.4, **columns):
    x = np.exp(log_x)
    return pd.DataFrame({"y": rng.normal(x), "w": x * rng.lognormal(0, sd, len(x)), **columns})


def test_a_curve_is_named_and_the_remedy_cures_it(rng, engine):
    z = rng.lognormal(0, 0.5, N)
    data = measured(rng, np.log(z) + rng.normal(0, 0.5, N), z=z)
    with pytest.warns(mb.MebridgeWarning, match="not linear in 'z'.*covariate's logarithm"):
        calibrate("y ~ w + z", data, KNOWN, engine=engine)
    assert not calibrate("y ~ w + z + log(z)", data, KNOWN).warnings
    assert not calibrate("y ~ log(w) + z", data, KNOWN).warnings


@pytest.mark.parametrize("unit", [1e-100, 1, 1e100])
def test_a_missing_product_is_named_in_any_units(rng, unit):
    a, b = rng.integers(0, 2, (2, N))
    data = measured(rng, 1.5 * a * b + rng.normal(0, 0.3, N), a=a * unit, b=b)
    (warning,) = calibrate("y ~ w + a + b", data.assign(w=data.w * unit), KNOWN).warnings
    assert "not linear in 'a' and 'b'" in warning


def test_a_changing_variance_is_told_from_a_changing_error(rng):
    g = rng.integers(0, 2, N)
    sd = np.where(g, 0.7, 0.3)
    (warning,) = calibrate("y ~ w + g", measured(rng, rng.normal(0, sd), g=g), KNOWN).warnings
    assert "variance that changes with 'g'" in warning
    data = measured(rng, rng.normal(0, 0.5, N), sd, g=g, size=sd)
    by_row = mb.Known("w", sd="size", kind="multiplicative")
    assert not calibrate("y ~ w + g", data, by_row).warnings


def test_a_departure_draws_a_warning_only_if_the_error_makes_it_matter(rng):
    log_x = rng.uniform(-1, 1, N)
    assert "excess kurtosis -0." in calibrate("y ~ w", measured(rng, log_x), KNOWN).warnings[0]
    small = mb.Known("w", sd=0.05, kind="multiplicative")
    assert not calibrate("y ~ w", measured(rng, log_x, 0.05), small).warnings


def test_the_checks_are_of_the_population_that_the_weights_describe(rng):
    data = measured(rng, rng.normal(0, 0.5, 3 * N))
    data["weight"] = np.where(data.w > 1.3, 1, 4)
    data = data[rng.random(len(data)) < 1 / data.weight]
    assert calibrate("y ~ w", data, KNOWN).warnings
    assert not calibrate("y ~ w", data, KNOWN, weights="weight").warnings


def test_the_checks_condition_on_a_cox_models_strata(rng):
    site = rng.integers(0, 2, N)
    data = measured(rng, rng.normal(2 * site, 0.4), site=site, time=rng.permutation(N) + 1, event=1)
    assert calibrate("Surv(time, event) ~ w", data, KNOWN, family="cox").warnings
    assert not calibrate("Surv(time, event) ~ w + strata(site)", data, KNOWN, family="cox").warnings


@pytest.mark.parametrize(("intercept", "slope", "words"), [(-3, 2, "strong"), (0, 3, "weak")])
def test_a_steep_berkson_slope_draws_a_warning(rng, engine, intercept, slope, words):
    w = rng.uniform(-1.5, 1.5, N)
    data = {"w": w, "y": rng.random(N) < expit(intercept + slope * rng.normal(w, 0.8))}
    assert data["y"].mean() > 0.1
    error = mb.Known("w", sd=0.8, kind="berkson")
    with pytest.warns(mb.MebridgeWarning, match=f"may be too {words}"):
        calibrate("y ~ w", data, error, family="binomial", engine=engine)
    assert not calibrate("y ~ w", data, error, family="binomial", link="probit").warnings


def test_a_strong_effect_under_a_nonlinear_link_draws_a_warning(rng, engine):
    log_x = rng.normal(0, 0.5, N)
    data = measured(rng, log_x, count=rng.poisson(np.exp(1 + 0.5 * np.exp(log_x))))
    with pytest.warns(mb.MebridgeWarning, match="nonlinear model.*too far from zero"):
        calibrate("count ~ w", data, KNOWN, family="poisson", engine=engine)


@pytest.mark.parametrize(("family", "link"), [("poisson", "sqrt"), ("gamma", "inverse")])
def test_each_link_is_judged_as_itself(rng, family, link):
    log_x = rng.normal(0, 0.5, N)
    eta = 1 + 0.2 * np.exp(log_x)
    y = rng.poisson((5 * eta) ** 2) if link == "sqrt" else rng.gamma(50, 1 / eta / 50)
    assert not calibrate(
        "y ~ w", measured(rng, log_x, y=y), KNOWN, family=family, link=link
    ).warnings


def test_a_slope_that_is_only_noise_is_seldom_called_strong():
    warned = 0
    for seed in range(60):
        rng = np.random.default_rng(seed)
        data = {"w": rng.lognormal(0, np.hypot(0.5, 0.4), 1000), "y": rng.random(1000) < expit(-3)}
        warned += "strains" in str(calibrate("y ~ w", data, KNOWN, family="binomial").warnings)
    assert warned <= 6


def test_one_control_cannot_calibrate(rng):
    data = {"w": rng.normal(size=15), "y": np.arange(15) > 0}
    data["w"][0] = np.median(data["w"])
    with pytest.raises(mb.MebridgeError, match="there is only one"):
        calibrate("y ~ w", data, mb.Known("w", sd=0.1), family="binomial", design="case-control")


def test_a_mean_that_could_leave_its_range_gets_no_figure():
    rng = np.random.default_rng(1)
    x = rng.lognormal(0, 0.6, 3000)
    data = {"w": x * rng.lognormal(0, 0.6, 3000), "y": rng.gamma(3, np.exp(np.minimum(x, 6) / 2))}
    error = mb.Known("w", sd=0.6, kind="multiplicative")
    fit = mb.regression_calibration("y ~ w", data, error, family="gamma", link="inverse")
    assert any("the slope may be biased" in text for text in fit.warnings)


def test_the_strain_is_judged_in_the_model_as_stated(cohort):
    """Here it has no intercept."""
    data = cohort.iloc[:200].assign(w=np.exp(0.6 * cohort.w))
    error, model = mb.Known("w", sd=0.35, kind="multiplicative"), {"family": "gamma", "link": "log"}
    fit = mb.regression_calibration("cost ~ w + z - 1", data, error, **model)
    assert any("too far from zero" in text for text in fit.warnings)
