"""The stacked variance: its derivative against brute force, and its place among the options."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm

import mebridge as mb
from mebridge.numerics.markov import logarithm, nearest_generator, slope_before_power
from scripts.warning_settings import VALIDATED, cohort

pytestmark = pytest.mark.filterwarnings("ignore::mebridge.MebridgeWarning")


def rng():
    return np.random.default_rng(1)


def part_from_the_error(fit, term):
    known, estimated = fit.steps["stacked variances"][term]
    return np.sqrt(estimated - known)


def matched_pairs(rng):
    x = rng.normal(size=(700, 2))
    draws = x + rng.gumbel(size=x.shape)
    case, w = draws == draws.max(axis=1, keepdims=True), x + 0.5 * rng.normal(size=x.shape)
    return pd.DataFrame(
        {"y": 1 * case.ravel(), "w": w.ravel(), "set": np.arange(1400) // 2, "t": 1}
    )


@pytest.mark.parametrize(
    ("formula", "family", "term"),
    [
        ("y ~ w + I(w ** 2) + z", "gaussian", "I(w ** 2)"),
        ("y ~ w + z", "poisson", "w"),
        ("Surv(time, y) ~ w + z", "cox", "w"),
        ("Surv(t, y) ~ w + strata(set)", "cox", "w"),
    ],
)
def test_the_derivative_is_that_of_changing_the_size(formula, family, term):
    data = cohort(rng(), 2000, slope=0.8, square=0.4 * ("**" in formula), family=family)
    data = matched_pairs(rng()) if "set" in formula else data
    table = cohort(np.random.default_rng(2), 40)
    squares = (table.w - table.x - (table.w - table.x).mean()) ** 2
    size, spread = squares.sum() / 39, squares.std() * np.sqrt(40) / 39
    options = {"family": family, "simulations": 150, "lambdas": (1, 2), "seed": 1}
    up, down = (
        mb.simex(formula, data, mb.Known("w", variance=size + h), variance="asymptotic", **options)
        for h in (1e-4, -1e-4)
    )
    error = mb.Validation("w", truth="x", data=table)
    fit = mb.simex(formula, data, error, variance="stacked", **options)
    slope = (up.params[term] - down.params[term]) / 2e-4
    assert part_from_the_error(fit, term) == pytest.approx(abs(slope) * spread, rel=0.15)


@pytest.mark.parametrize("is_valid", [True, False])
def test_the_derivative_of_a_power_is_that_of_differences(is_valid):
    low = 0.05 if is_valid else 0.0
    matrix = np.array([[0.85 - low, 0.1, 0.06], [0.15, 0.8, 0.1], [low, 0.1, 0.84]])
    slope, direction = rng().normal(size=(2, 3, 3))
    direction -= direction.mean(axis=0)

    def value(at):
        return np.sum(slope * expm(1.5 * nearest_generator(logarithm(at))))

    nearest = None if is_valid else nearest_generator(logarithm(matrix))
    found = np.sum(slope_before_power(slope, matrix, 1.5, nearest) * direction)
    change = value(matrix + 1e-6 * direction) - value(matrix - 1e-6 * direction)
    assert found == pytest.approx(change / 2e-6, rel=1e-6)


def test_it_is_the_asymptotic_variance_where_nothing_is_estimated():
    data, error = cohort(rng(), 300), mb.Known("w", sd=0.5)
    a, b = (mb.simex("y ~ w", data, error, variance=v, seed=1) for v in ("asymptotic", "stacked"))
    assert a.tidy().equals(b.tidy())


def test_it_keeps_the_estimates_and_follows_another_extrapolant():
    data, options = cohort(rng(), 1500, validated=25), {"simulations": 8, "seed": 1}
    known = mb.simex("y ~ w + z", data, VALIDATED, variance="asymptotic", **options)
    fit = mb.simex("y ~ w + z", data, VALIDATED, variance="stacked", **options)
    assert fit.params.to_numpy() == pytest.approx(known.params.to_numpy(), rel=1e-10)
    assert fit.steps["stacked variances"].iloc[0].to_numpy() == pytest.approx(known.bse**2)
    assert "include the uncertainty of the estimated error variance" in " ".join(
        str(fit.summary()).split()
    )
    direct = mb.simex(
        "y ~ w + z", data, VALIDATED, variance="stacked", extrapolation="linear", **options
    )
    assert pickle.loads(pickle.dumps(fit)).extrapolate("linear").tidy().equals(direct.tidy())


def test_an_estimator_is_refused():
    with pytest.raises(mb.MebridgeError, match="variance='stacked' needs each row's score"):
        mb.simex(None, cohort(rng(), 50), VALIDATED, estimator=len, variance="stacked")
