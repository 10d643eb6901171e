"""How often calibration warns, when its model is right and when not. Run with -s for figures."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import mebridge as mb

STUDIES = 10
KNOWN = mb.Known("w", sd=0.4, kind="multiplicative")
BERKSON = mb.Known("w", sd=0.8, kind="berkson")


def linear_study(rng, n, case):
    """A true slope of 1."""
    z, g, noise = rng.lognormal(0, 0.5, n), rng.integers(0, 2, n), rng.normal(0, 0.5, n)
    family, sd, error, options = np.arange(n) // 10, np.full(n, 0.4), KNOWN, {}
    log_x, weight = 0.3 * z + noise, rng.lognormal(0, 1, n)
    match case:
        case "weights":
            options = {"weights": "weight"}
        case "sizes by row":
            sd, error = np.where(g, 0.6, 0.2), mb.Known("w", sd="sd", kind="multiplicative")
        case "unequal replicates":
            error = mb.Replicates("w", ["w", "w2"], kind="multiplicative")
        case "clusters":
            z, options = z[family], {"cluster": "family"}
            log_x = 0.3 * z + 0.8 * noise[family] + rng.normal(0, 0.3, n)
        case "linear in log z":
            log_x = np.log(z) + noise
        case "sd by group":
            log_x = noise * np.where(g, 1.4, 0.6)
        case "Laplace":
            log_x = rng.laplace(0, 0.35, n)
        case "bimodal":
            log_x = rng.choice([-0.6, 0.6], n) + noise / 2
        case "uniform":
            log_x = rng.uniform(-1, 1, n)
        case "gamma X":
            log_x = np.log(rng.gamma(4, 0.25, n))
    w, w2 = np.exp(log_x + sd * rng.normal(size=(2, n)))
    data = {"y": rng.normal(1 + np.exp(log_x)), "w": w, "z": z, "g": g, "sd": sd}
    data |= {"w2": np.where(rng.random(n) < 0.3, w2, np.nan), "family": family, "weight": weight}
    return mb.regression_calibration("y ~ w + z + g", data, error, **options)


def nonlinear_study(rng, n, model, intercept, slope):
    z = rng.normal(size=n)
    if model == "Berkson":
        w = rng.uniform(-1.5, 1.5, n)
        x = rng.normal(w, 0.8)
    else:
        x = rng.lognormal(0.3 * z, 0.5)
        w = x * rng.lognormal(0, 0.4, n)
    eta, data = intercept + slope * x, pd.DataFrame({"w": w, "z": z})
    formula, options = "y ~ w + z", {"family": "binomial"}
    if model == "Poisson":
        data["y"], options = rng.poisson(np.exp(eta)), {"family": "poisson"}
    elif model == "Cox":
        time = rng.exponential(np.exp(-eta))
        data["time"], data["y"] = np.minimum(time, 1), time < 1
        formula, options = "Surv(time, y) ~ w + z", {"family": "cox"}
    else:
        data["y"] = rng.random(n) < expit(eta)
    if model == "case-control":
        data, options["design"] = data[data.y | (rng.random(n) < 0.1)], model
    error = BERKSON if model == "Berkson" else KNOWN
    return mb.regression_calibration(formula, data, error, **options)


def share_warned(study, words, *arguments):
    fits = (study(np.random.default_rng(seed), *arguments) for seed in range(STUDIES))
    slope, warned = np.mean([(fit.params["w"], words in str(fit.warnings)) for fit in fits], axis=0)
    print(f"\n{arguments}: mean slope {slope:.3f}, {warned:.1%} warned")
    return warned


@pytest.mark.parametrize("n", [200, 1000, 5000])
@pytest.mark.parametrize(
    "case", ["lognormal", "weights", "sizes by row", "unequal replicates", "clusters"]
)
def test_a_lognormal_truth_seldom_draws_a_warning(case, n):
    assert share_warned(linear_study, "to be lognormal", n, case) <= 0.1


@pytest.mark.parametrize(
    "case", ["linear in log z", "sd by group", "Laplace", "bimodal", "uniform", "gamma X"]
)
def test_a_departure_is_found_in_a_large_study(case):
    shares = [share_warned(linear_study, "to be lognormal", n, case) for n in (200, 1000, 5000)]
    assert shares[-1] >= 0.8


@pytest.mark.parametrize(
    ("model", "intercept", "slope", "is_strained"),
    [
        ("Berkson", -0.5, 1, False),
        ("Berkson", -4, 0.3, False),
        ("Berkson", -4, 1, True),
        ("Berkson", -3, 2, True),
        ("Berkson", 0, 2, True),
        ("logistic", -1, 0.3, False),
        ("logistic", -5, 0.5, True),
        ("logistic", -2, 2, True),
        ("case-control", -5, 0.7, True),
        ("Poisson", 0, 0.1, False),
        ("Poisson", 0, 0.3, True),
        ("Cox", -1, 0.3, False),
        ("Cox", -1, 1, True),
    ],
)
@pytest.mark.slow
def test_a_strained_approximation_draws_a_warning(model, intercept, slope, is_strained):
    share = share_warned(nonlinear_study, "That strains", 20_000, model, intercept, slope)
    assert share > 0.5 if is_strained else share <= 0.1
