"""Where SIMEX's interval stops short of the truth it says so, and not in the sound twin."""

import numpy as np
import pandas as pd
import pytest

import mebridge as mb

pytestmark = pytest.mark.filterwarnings("ignore")
FEW = {"simulations": 10, "seed": 1}
RECORD = mb.Misclassification("g", matrix=pd.DataFrame([[0.9, 0.1], [0.1, 0.9]]))


def says(fit, words):
    return any(words in text for text in fit.warnings)


def assert_warns_if_short(fit, term, is_short):
    assert (fit.conf_int().loc[term].iloc[1] < 1) == is_short
    assert says(fit, "falls short") == is_short


@pytest.mark.parametrize("share", [0.08, 0.5])
def test_a_rare_level(share):
    rng = np.random.default_rng(1)
    x = rng.random(3000) < share
    data = pd.DataFrame({"g": 1 * (x ^ (rng.random(3000) < 0.1)), "y": x + rng.normal(size=3000)})
    assert_warns_if_short(mb.simex("y ~ g", data, RECORD, **FEW), "g", share < 0.5)


def correlated(correlation):
    rng = np.random.default_rng(1)
    z, rest, e, u, v = rng.normal(size=(5, 3000))
    x = correlation * z + np.sqrt(1 - correlation**2) * rest
    return pd.DataFrame({"w": x + 0.3 * u, "v": z + 0.3 * v, "z": z, "y": x + e})


@pytest.mark.parametrize("correlation", [0.9, 0])
def test_two_error_prone_variables_that_are_correlated(correlation):
    fit = mb.simex("y ~ w + v", correlated(correlation), mb.Known(["w", "v"], sd=[0.3] * 2), **FEW)
    assert_warns_if_short(fit, "w", correlation > 0)


@pytest.mark.parametrize("correlation", [0.93, 0])
def test_an_estimator_whose_covariate_explains_the_exposure(correlation):
    def estimator(table):
        matrix = np.column_stack([table.w, table.z])
        inverse = np.linalg.inv(matrix.T @ matrix)
        slopes = inverse @ matrix.T @ table.y.to_numpy()
        return pd.Series(slopes, ["w", "z"]), inverse * np.var(table.y - matrix @ slopes)

    fit = mb.simex(None, correlated(correlation), mb.Known("w", sd=0.3), estimator=estimator, **FEW)
    assert_warns_if_short(fit, "w", correlation > 0)


@pytest.mark.parametrize(
    ("pairs", "curve", "advice"),
    [
        (30, "quadratic", "Use extrapolation='rational'"),
        (12, "rational", "No option"),
        (30, "rational", None),
        (200, "quadratic", None),
    ],
)
def test_a_stacked_variance_from_few_pairs(pairs, curve, advice):
    x, u, e = np.random.default_rng(1).normal(size=(3, 3000))
    data = pd.DataFrame({"w": x + 0.5 * u, "x": pd.Series(x[:pairs]).reindex(range(3000))})
    error, options = mb.Validation("w", truth="x"), {"variance": "stacked", "extrapolation": curve}
    fit = mb.simex("y ~ w", data.assign(y=x + e), error, **options, **FEW)
    found = [text for text in fit.warnings if "stops short" in text]
    assert [advice in text for text in found] == [True] * bool(advice)
