"""Counts with three times the Poisson's variance, in seeded simulations."""

import numpy as np
import pandas as pd
import pytest

import mebridge as mb
from tests.truth.judge import STUDIES, assert_covers, assert_unbiased, coverage

ERROR = mb.Known("w", sd=0.4)


def study(seed, n=500):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    y = rng.negative_binomial(np.exp(1 + 0.3 * x) / 2, 1 / 3)
    w, second = x + 0.4 * rng.normal(size=(2, n))
    return pd.DataFrame({"y": y, "x": x, "w": w, "second": second})


@pytest.fixture(scope="module")
def studies():
    return [study(seed) for seed in range(STUDIES)]


def test_its_intervals_cover_where_the_poissons_do_not(studies):
    quasi, plain = (
        [mb.naive("y ~ x", data, family=family) for data in studies]
        for family in ("quasipoisson", "poisson")
    )
    assert_covers(quasi, "x", 0.3)
    assert coverage(plain, "x", 0.3) < 0.85


@pytest.mark.parametrize(
    ("method", "error", "options"),
    [
        (mb.simex, ERROR, {"simulations": 20, "seed": 1}),
        (mb.regression_calibration, ERROR, {}),
        (mb.instrumental, mb.Instruments("w", ["second"]), {"variance": "model"}),
    ],
    ids=["simex", "calibration", "instrumental"],
)
@pytest.mark.slow
def test_corrections_remove_the_bias_and_cover(studies, method, error, options):
    fits = [method("y ~ w", data, error, family="quasipoisson", **options) for data in studies]
    assert_unbiased(fits, "w", 0.3)
    assert_covers(fits, "w", 0.3)


@pytest.mark.parametrize("method", [mb.maximum_likelihood, mb.bayes, mb.recs, mb.corrected_score])
def test_a_method_written_for_other_families_refuses_it(studies, method):
    with pytest.raises(mb.MebridgeError, match="cannot serve the quasipoisson family"):
        method("y ~ w", studies[0], ERROR, family="quasipoisson")


def test_a_negative_outcome_is_refused(studies):
    with pytest.raises(mb.MebridgeError, match="needs an outcome that is zero or more"):
        mb.naive("I(y - 1) ~ x", studies[0], family="quasipoisson")
