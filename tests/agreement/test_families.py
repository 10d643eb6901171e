"""Every family and link, through both methods and their analytic variances, on both engines."""

import numpy as np
import pandas as pd
import pytest

import mebridge as mb
from mebridge.numerics.outcome_model import FAMILIES, model_class
from tests.support import assert_agrees_with_r

pytestmark = pytest.mark.r
PAIRS = [
    (family, link)
    for family in FAMILIES
    for link in model_class(family).links
    if model_class(family).is_glm
]


def simulate(family, n=300):
    """Mild effects, so that every link has its maximum inside the valid range."""
    rng = np.random.default_rng(1)
    x, z = rng.uniform(-1, 1, (2, n))
    mean = 6 + 0.8 * x + 0.5 * z
    y = {
        "gaussian": lambda: rng.normal(mean),
        "binomial": lambda: rng.binomial(1, mean / 15),
        "quasibinomial": lambda: rng.binomial(4, mean / 15) / 4,
        "poisson": lambda: rng.poisson(mean),
        "quasipoisson": lambda: 1.5 * rng.poisson(mean / 1.5),
        "gamma": lambda: rng.gamma(10, mean / 10),
        "inverse_gaussian": lambda: rng.wald(mean, 60),
        "negative_binomial": lambda: rng.negative_binomial(5, 5 / (5 + mean)),
    }[family]()
    columns = {"y": y, "z": z, "g": rng.choice(["a", "b"], n), "a": rng.uniform(0.5, 2, n)}
    columns |= {name: x + rng.normal(0, 0.25, n) for name in ("w1", "w2")}
    return pd.DataFrame(columns | {"o": rng.uniform(0, 0.005, n)})


@pytest.mark.parametrize(("family", "link"), PAIRS)
@pytest.mark.parametrize(
    ("method", "options"),
    [
        (mb.simex, {"simulations": 8, "seed": 1, "lambdas": (0.5, 2)}),
        (mb.simex, {"simulations": 3, "seed": 1, "variance": "asymptotic"}),
        (mb.regression_calibration, {}),
    ],
    ids=["jackknife", "asymptotic", "calibration"],
)
def test_engines_agree(family, link, method, options):
    error = mb.Replicates("w", ["w1", "w2"])
    formula = "y ~ w + z + g + offset(o)"
    fit = method(formula, simulate(family), error, family=family, link=link, weights="a", **options)
    assert_agrees_with_r(fit)


def test_a_fixed_negative_binomial_shape():
    import statsmodels.api as sm

    data = simulate("negative_binomial")
    family = sm.families.NegativeBinomial(alpha=0.25)
    fit = mb.simex(
        "y ~ w1 + z", data, mb.Known("w1", sd=0.25), family=family, simulations=5, seed=1
    )
    assert fit.analysis.family.theta == 4
    assert_agrees_with_r(fit)


def test_counts_without_overdispersion_give_the_poisson_fit():
    data = simulate("binomial")
    fit = mb.naive("y ~ w1", data, family="negative_binomial")
    assert "no overdispersion" in fit.warnings[0]
    assert fit.params.tolist() == pytest.approx(mb.naive("y ~ w1", data, family="poisson").params)
    assert_agrees_with_r(fit)
