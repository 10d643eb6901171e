"""Instruments, maximum likelihood and the error checks, against the truth.

Run as a module, it prints the coverage tables of the methods' pages.
"""

import sys
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import mebridge as mb
from tests.truth.judge import STUDIES, assert_covers, assert_unbiased, coverage

ROWS, SLOPE = 500, 0.5
INSTRUMENTS = mb.Instruments("w", ["t1", "t2"])
REPLICATES = mb.Replicates("w", ["w1", "w2"])


def simulate(rng, n=ROWS):
    z, noise = rng.normal(size=n), partial(rng.normal, 0, size=n)
    x = 0.5 * z + noise(0.75**0.5)
    eta = SLOPE * x + 0.3 * z
    return pd.DataFrame(
        {
            "gaussian": eta + noise(0.5),
            "binomial": rng.binomial(1, expit(eta - 0.5)),
            "poisson": rng.poisson(np.exp(eta)),
            "z": z,
            "w": x + noise(0.7),
            "w1": x + noise(0.7),
            "w2": np.where(np.arange(n) % 2, np.nan, x + noise(0.7)),
            "biased": 1 + 0.7 * x + noise(0.5),
            "x": np.where(np.arange(n) < 100, x, np.nan),
            "t1": 1 + 0.8 * x + noise(0.6),
            "t2": 0.5 * x + noise(0.6),
        }
    )


def external(rng):
    return mb.Validation("biased", "x", simulate(rng, 100))


# The method, family, error description (or a function that draws one) and variance.
SETTINGS = {
    "instruments, linear": (mb.instrumental, "gaussian", INSTRUMENTS, "sandwich"),
    "instruments, logistic": (mb.instrumental, "binomial", INSTRUMENTS, "sandwich"),
    "instruments, logistic, model": (mb.instrumental, "binomial", INSTRUMENTS, "model"),
    "instruments, Poisson": (mb.instrumental, "poisson", INSTRUMENTS, "sandwich"),
    "replicates, linear, model": (mb.maximum_likelihood, "gaussian", REPLICATES, "model"),
    "replicates, logistic": (mb.maximum_likelihood, "binomial", REPLICATES, "sandwich"),
    "reliability, Poisson": (
        mb.maximum_likelihood,
        "poisson",
        mb.Known("w", reliability=1 / 1.49),
        "sandwich",
    ),
    "internal, linear": (
        mb.maximum_likelihood,
        "gaussian",
        mb.Validation("biased", "x"),
        "sandwich",
    ),
    "external, linear": (mb.maximum_likelihood, "gaussian", external, "sandwich"),
}


LARGE = "replicates, logistic"
QUICK = ("instruments, logistic", "replicates, linear, model")


def fits_of(setting, studies, rows=ROWS):
    method, family, error, variance = SETTINGS[setting]
    rng, fits = np.random.default_rng(1), []
    for _ in range(studies):
        described = error(rng) if callable(error) else error
        formula = f"{family} ~ {described.variable} + z"
        data = simulate(rng, rows)
        fits.append(method(formula, data, described, family=family, variance=variance))
    return fits, described.variable


@pytest.mark.parametrize(
    "setting",
    [pytest.param(each, marks=() if each in QUICK else pytest.mark.slow) for each in SETTINGS],
)
def test_bias_and_coverage(setting):
    # Logistic likelihood has a bias of about 5 / n. At 4,000 rows that is half the Monte Carlo
    # error; at 500 it would be one and a half times it.
    fits, term = fits_of(setting, STUDIES, 4000 if setting == LARGE else ROWS)
    assert_unbiased(fits, term, SLOPE)
    assert_covers(fits, term, SLOPE)


def test_likelihood_is_consistent_where_calibration_is_not():
    rng, n = np.random.default_rng(1), 20_000
    x = rng.normal(size=n)
    data = {"y": rng.binomial(1, expit(2 * x)), "w": x + rng.normal(size=n)}
    fit, calibrated = (
        method("y ~ w", data, mb.Known("w", sd=1), family="binomial")
        for method in (mb.maximum_likelihood, mb.regression_calibration)
    )
    assert abs(fit.params["w"] - 2) < 3.5 * fit.bse["w"]
    assert calibrated.params["w"] < 2 - 7 * calibrated.bse["w"]
    assert fit.reliability == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize(
    ("error", "reliability"), [(REPLICATES, 1 / 1.49), (mb.Validation("w", "x"), 1 / 1.49)]
)
def test_error_checks_hold_their_level(error, reliability):
    rng, studies = np.random.default_rng(1), 200
    checks = [
        mb.check_error_model(simulate(rng, 120), error, outcome="binomial") for _ in range(studies)
    ]
    limits = pd.DataFrame([check.estimates.loc["reliability"] for check in checks])
    missed = ((limits["conf.low"] > reliability) | (limits["conf.high"] < reliability)).mean()
    rejected = np.mean([check.tests["p.value"] < 0.05 for check in checks], axis=0)
    assert np.abs(np.append(rejected, missed) - 0.05).max() < 3.5 * np.sqrt(0.0475 / studies)


@pytest.mark.parametrize("error", [mb.Replicates("w", ["w", "w2"]), mb.Validation("w", "x")])
@pytest.mark.parametrize(
    ("measure", "test", "finding"),
    [
        (lambda x, y, u: x * np.exp(0.3 * u), "spread depends on level", "grows with the level"),
        (lambda x, y, u: x + 0.2 * u**3, "not normal", "not normal"),
        (lambda x, y, u: x + (0.3 + 0.3 * y) * u, "spread differs by outcome", "size differs"),
    ],
)
def test_error_checks_find_each_fault(error, measure, test, finding):
    rng = np.random.default_rng(1)
    x, y = rng.lognormal(1, 0.4, ROWS), rng.binomial(1, 0.5, ROWS)
    data = {"x": x, "y": y} | {name: measure(x, y, rng.normal(size=ROWS)) for name in ("w", "w2")}
    check = mb.check_error_model(data, error, outcome="y")
    assert check.tests.loc[test, "p.value"] < 1e-6
    assert any(finding in sentence for sentence in check.findings)


if __name__ == "__main__":
    for name in SETTINGS:
        found, variable = fits_of(name, int(sys.argv[1]))
        means = [
            np.mean([f.params[variable] for f in e]) for e in (found, [f.naive for f in found])
        ]
        print(
            f"| {name} | {means[1]:.3f} | {means[0]:.3f} | {coverage(found, variable, SLOPE):.1%} |"
        )
