"""convergence="r" and variance="delta", against R as people run it."""

import numpy as np
import pandas as pd
import pytest

import mebridge as mb
from mebridge.spec.table import read_columns
from tests.agreement.test_families import simulate
from tests.support import evaluate_in_r

GLMS = [
    ("gaussian", "log", "gaussian"),
    *(("binomial", link, "binomial") for link in ("logit", "probit", "cloglog", "cauchit")),
    *(("poisson", link, "poisson") for link in ("log", "identity", "sqrt")),
    ("quasipoisson", "log", "quasipoisson"),
    *(("gamma", link, "Gamma") for link in ("inverse", "log", "identity")),
    ("inverse_gaussian", "log", "inverse.gaussian"),
]
MODEL = "list(estimate = coef(m), covariance = vcov(m))"


def in_r(code, data):
    return evaluate_in_r(code, d=read_columns(data, data.columns))


def assert_same(fit, found, tolerance=1e-10):
    np.testing.assert_allclose(fit.params, found["estimate"].values, rtol=tolerance)
    scale = np.outer(fit.bse, fit.bse)
    assert np.abs((fit.cov_params() - found["covariance"].values) / scale).max(None) < tolerance


@pytest.mark.r
@pytest.mark.parametrize(("family", "link", "name"), GLMS)
def test_a_default_glm(family, link, name):
    data, formula = simulate(family), "y ~ w1 + z + g + offset(o)"
    fit = mb.naive(formula, data, family=family, link=link, weights="a", convergence="r")
    call = f'm <- suppressWarnings(glm({formula}, {name}("{link}"), d, weights = a)); {MODEL}'
    assert_same(fit, found := in_r(call, data))
    converged = mb.naive(formula, data, family=family, link=link, weights="a")
    with pytest.raises(AssertionError):
        assert_same(converged, found)


@pytest.mark.r
@pytest.mark.parametrize("seed", range(12))
def test_a_default_coxph(seed):
    """A skewed covariate with a strong effect makes coxph halve some steps."""
    rng = np.random.default_rng(seed)
    x = rng.exponential(size=300) ** (1 + seed % 3)
    time = np.ceil(40 * rng.exponential(np.exp(-np.minimum(x, 4)))) + 1
    data = pd.DataFrame({"x": x, "time": time, "event": rng.random(300) < 0.8})
    data = data.assign(
        entry=rng.random(300), g=rng.choice(["a", "b"], 300), a=rng.integers(1, 4, 300)
    )
    formula = ["Surv(time, event) ~ x + g", "Surv(entry, time, event) ~ x + strata(g)"][seed % 2]
    fit = mb.naive(formula, data, family="cox", weights="a", convergence="r")
    assert_same(fit, in_r(f"library(survival); m <- coxph({formula}, d, a); {MODEL}", data))


@pytest.mark.r("simex")
@pytest.mark.parametrize("variance", ["jackknife", "asymptotic"])
def test_a_default_simex(cohort, variance):
    data, options = cohort[["event", "w", "z"]], {"variance": variance, "convergence": "r"}
    error = mb.Known("w", sd=0.5)
    fit = mb.simex("event ~ w + z", data, error, family="binomial", seed=1, **options)
    call = f"""set.seed(1); m <- simex::simex(glm(event ~ w + z, binomial, d, x = TRUE), "w", 0.5)
        list(estimate = coef(m), covariance = m$variance.{variance})"""
    assert_same(fit, in_r(call, data), 1e-9)


@pytest.mark.r("mecor")
@pytest.mark.parametrize("formula", ["y ~ w", "y ~ w + z + v"])
def test_a_default_mecor(cohort, formula):
    fit = mb.regression_calibration(formula, cohort, mb.Validation("w", "x"), variance="delta")
    stated = formula.replace("w", "MeasError(w, reference = x)")
    call = f"""library(mecor); m <- mecor({stated}, d)$corfit
        list(estimate = m$coef, covariance = m$vcov)"""
    assert_same(fit, in_r(call, cohort[["y", "w", "z", "v", "x"]]), 1e-9)
    assert np.isinf(fit.df).all()


def test_separation_is_still_refused(cohort):
    with pytest.raises(mb.MebridgeError, match="separation"):
        mb.naive("event ~ I(event + w / 100)", cohort, family="binomial", convergence="r")


def test_a_start_that_r_would_refuse_is_named(cohort):
    data, model = cohort.assign(y=np.exp(cohort.w / 2) + cohort.v / 2), {"link": "log"}
    assert mb.naive("y ~ w", data, **model).nobs == 400
    with pytest.raises(mb.MebridgeError, match="Leave out convergence='r'"):
        mb.naive("y ~ w", data, convergence="r", **model)


def test_delta_warns_where_mecors_step_is_too_long(cohort):
    data, error = cohort.assign(w=cohort.w * 1000), mb.Validation("w", "x")
    (warning,) = mb.regression_calibration("y ~ w", data, error, variance="delta").warnings
    assert "mecor's but are wrong" in warning


@pytest.mark.parametrize(
    ("formula", "error", "options"),
    [
        ("y ~ w", mb.Known("w", sd=0.5), {}),
        ("y ~ w * z", mb.Validation("w", "x"), {}),
        ("y ~ 0 + w", mb.Validation("w", "x"), {}),
        ("y ~ w", mb.Validation("w", "x"), {"variant": "validation"}),
    ],
)
def test_delta_is_refused_where_it_is_not_defined(cohort, formula, error, options):
    with pytest.raises(mb.MebridgeError, match="variance='delta' needs"):
        mb.regression_calibration(formula, cohort, error, variance="delta", **options)
    assert mb.regression_calibration(formula, cohort, error, variance="sandwich", **options).nobs
