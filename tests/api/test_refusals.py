"""What only a fit can detect is refused, or reported, by both engines alike."""

import re

import numpy as np
import pandas as pd
import pytest

import mebridge as mb
from tests.support import assert_agrees_with_r

KNOWN = mb.Known("w", sd=0.5)
CORRECTIONS = pytest.mark.parametrize("method", [mb.simex, mb.regression_calibration])


def test_collinear_terms(cohort, engine):
    with pytest.raises(mb.MebridgeError, match="'twice'"):
        mb.simex("y ~ w + z + twice", cohort.assign(twice=2 * cohort.z + 1), KNOWN, engine=engine)


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog", "cauchit"])
@pytest.mark.parametrize(
    "outcome",
    [
        lambda d: d.w > 0,
        lambda d: (d.event == 1) | (d.group == "b"),
        lambda d: d.event * (d.group > "a"),
    ],
    ids=["complete", "a level of events", "no events in the reference"],
)
def test_separation(cohort, engine, link, outcome):
    data = cohort.assign(event=outcome(cohort))
    with pytest.raises(mb.MebridgeError, match="separation"):
        mb.naive("event ~ w + group", data, family="binomial", link=link, engine=engine)


def test_a_group_with_no_counts(cohort, engine):
    cohort.loc[cohort.group == "c", "count"] = 0
    with pytest.raises(mb.MebridgeError, match="all zero"):
        mb.naive("count ~ w + group", cohort, family="poisson", engine=engine)


def test_a_maximum_on_the_boundary(cohort, engine):
    with pytest.raises(mb.MebridgeError, match="converge"):
        mb.naive("event ~ w + z", cohort, family="binomial", link="log", engine=engine)


@CORRECTIONS
def test_an_error_variance_past_the_bound_states_it(cohort, engine, method):
    residuals = cohort.w - mb.naive("w ~ z", cohort).predict()
    bound = residuals.var()
    with pytest.raises(mb.MebridgeError) as refusal:
        method("y ~ w + z", cohort, mb.Known("w", variance=bound * 1.001), engine=engine)
    stated = [float(number) for number in re.findall(r"\d+\.\d+", str(refusal.value))]
    assert pytest.approx(bound, rel=5e-4) in stated


@CORRECTIONS
def test_an_impossible_error_correlation(cohort, engine, method):
    error = mb.Known(["w", "v"], cov=[[0.1, 0.2], [0.2, 0.1]])
    with pytest.raises(mb.MebridgeError, match="semi-definite"):
        method("y ~ w + v", cohort, error, engine=engine)


@CORRECTIONS
def test_too_few_validation_rows(cohort, engine, method):
    cohort["x"] = cohort.w.head(2) + np.array([0.1, -0.2])
    with pytest.raises(mb.MebridgeError, match=r"at least|more than"):
        method("y ~ w + z", cohort, mb.Validation("w", truth="x"), engine=engine)


@CORRECTIONS
def test_no_row_with_two_replicates(cohort, engine, method):
    with pytest.raises(mb.MebridgeError, match="two replicates"):
        method("y ~ w", cohort.assign(w2=np.nan), mb.Replicates("w", ["w1", "w2"]), engine=engine)


def test_noise_that_takes_a_logarithm_below_zero(cohort, engine):
    data = cohort.assign(w=cohort.w - cohort.w.min() + 0.01)
    with pytest.raises(mb.MebridgeError, match=r"log\(w\).*domain"):
        mb.simex("y ~ log(w)", data, KNOWN, seed=1, engine=engine)


def test_a_negative_extrapolated_variance(cohort, engine):
    # With an almost perfect naive fit, the variance rises in lambda from almost nothing.
    data = cohort.assign(y=cohort.w + cohort.z / 1000)
    options = {"variance_extrapolation": "linear", "simulations": 10, "seed": 1}
    with pytest.raises(mb.MebridgeError, match=r"variance of .* negative.*asymptotic"):
        mb.simex("y ~ w", data, KNOWN, engine=engine, **options)


@pytest.mark.parametrize("term", ["log(w ^ 2 + w + 9)", "I(w * v)", "abs(w):abs(v)"])
def test_calibration_refuses_terms_that_it_cannot_integrate_by_name(cohort, term):
    with pytest.raises(mb.MebridgeError, match=re.escape(term) + ".*simex"):
        mb.regression_calibration(
            f"y ~ w + v + {term}", cohort, mb.Known(["w", "v"], sd=[0.5, 0.4])
        )


def nearly_separated(gap):
    w = np.r_[np.linspace(-3, -1, 15), gap, -gap, np.linspace(1, 3, 15)]
    return pd.DataFrame({"w": w, "y": np.repeat([0, 1], 16)})


def test_failed_refits_are_counted_and_left_out():
    options = {"family": "binomial", "variance": "asymptotic", "simulations": 40, "seed": 1}
    fit = mb.simex("y ~ w", nearly_separated(0.4), mb.Known("w", sd=0.3), **options)
    failed = int(fit.steps["failed refits"].to_numpy().sum())
    assert failed > 0
    assert f"{failed} of 160 refits failed" in str(fit.summary())
    assert fit.steps["means by lambda"]["w"].max() < 10


@pytest.mark.r
def test_both_engines_leave_out_the_same_refits_and_resamples(cohort):
    options = {"family": "binomial", "variance": "asymptotic", "simulations": 40, "seed": 1}
    assert_agrees_with_r(mb.simex("y ~ w", nearly_separated(0.4), mb.Known("w", sd=0.3), **options))
    cohort["rare"] = np.arange(len(cohort)) < 2
    fit = mb.naive("y ~ w + rare", cohort, variance="bootstrap", bootstrap=60, seed=1)
    assert "bootstrap resamples failed" in fit.warnings[0]
    assert_agrees_with_r(fit)


def test_too_many_failures_are_an_error(engine):
    error, data = mb.Known("w", sd=0.3), nearly_separated(0.02)
    with pytest.raises(mb.MebridgeError, match=r"refits.* failed"):
        mb.simex("y ~ w", data, error, family="binomial", simulations=20, seed=1, engine=engine)


def test_one_failed_rational_fit_keeps_the_rest(cohort, engine):
    # Both values of z see the same rows, so its coefficient has no trend in lambda to fit.
    data = pd.concat([cohort.assign(z=0.0), cohort.assign(z=1.0)])
    options = {"simulations": 5, "seed": 1, "variance": "asymptotic", "engine": engine}
    fit = mb.simex("y ~ w + z", data, KNOWN, extrapolation="rational", **options)
    quadratic = mb.simex("y ~ w + z", data, KNOWN, **options)
    assert fit.steps["rational failures"].loc["value", ["w", "z"]].tolist() == [0, 1]
    assert any("'z'" in warning and "quadratically" in warning for warning in fit.warnings)
    assert fit.params["z"] == pytest.approx(quadratic.params["z"])
    assert fit.params["w"] != pytest.approx(quadratic.params["w"])


def test_simex_warns_when_validation_shows_bias(cohort):
    biased = mb.simex("y ~ biased", cohort, mb.Validation("biased", truth="x"), seed=1)
    assert "biased measure" in biased.warnings[0]
    assert not mb.simex("y ~ w", cohort, mb.Validation("w", truth="x"), seed=1).warnings
