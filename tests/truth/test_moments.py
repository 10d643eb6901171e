"""changelm and method_of_moments against the truth.

`python -m tests.truth.test_moments` prints the larger runs that the docs quote.
"""

import warnings
from functools import partial

import numpy as np
import pytest

import mebridge as mb
from tests.truth.judge import STUDIES, assert_covers, assert_unbiased, coverage

CHANGE_TRUTH, SLOPE_TRUTH = {"z": 0.0, "before": -0.2}, {"w": 1.0, "z": 0.5}
REPEATED = mb.Replicates("before", ["before", "again"])


def change_study(rng, n=500):
    """The true baseline has variance 1.25 and the error 0.5, so the reliability is 5/7."""
    z = rng.normal(size=n)
    baseline = 0.5 * z + rng.normal(size=n)
    follow_up = 0.3 + 0.8 * baseline + rng.normal(0, 0.5, n)
    before, again, after = rng.normal([baseline, baseline, follow_up], np.sqrt(0.5))
    again[100:] = np.nan
    return {"z": z, "before": before, "again": again, "after": after}


def skewed_study(rng, n=500):
    """X is skewed with variance 1.25, and `w` has reliability 5/7."""
    z = rng.normal(size=n)
    x = 0.5 * z + (rng.chisquare(8, n) - 8) / 4
    w, w2 = rng.normal([x, x], np.sqrt(0.5))
    w2[250:] = np.nan
    return {"y": x + 0.5 * z + rng.normal(size=n), "z": z, "w": w, "w1": w, "w2": w2}


def uneven_study(rng, n=500):
    """Each row has its own error sd, and the slope of X changes with z."""
    z, sd = rng.integers(0, 2, n), rng.uniform(0.2, 0.9, n)
    x = 0.5 * z + rng.normal(size=n)
    y = x + 0.5 * z + 0.5 * x * z + rng.normal(size=n)
    return {"y": y, "z": z, "w": rng.normal(x, sd), "sd": sd}


def change(error, **options):
    return change_study, partial(mb.changelm, "after ~ z", error=error, **options), CHANGE_TRUTH


def slope(error, study=skewed_study, formula="y ~ w + z", **options):
    return study, partial(mb.method_of_moments, formula, error=error, **options), SLOPE_TRUTH


SETTINGS = {
    "change, reliability": change(mb.Known("before", reliability=5 / 7)),
    "change, variance": change(mb.Known("before", variance=0.5)),
    "change, replicates": change(REPEATED),
    "moments, variance, model": slope(mb.Known("w", variance=0.5), variance="model"),
    "moments, replicates": slope(mb.Replicates("w", ["w1", "w2"])),
    "moments, per row, interaction": slope(mb.Known("w", sd="sd"), uneven_study, "y ~ w * z"),
}
FURTHER_SETTINGS = {
    "moments, variance": slope(mb.Known("w", variance=0.5)),
    "moments, reliability": slope(mb.Known("w", reliability=5 / 7)),
    "change, replicates, model": change(REPEATED, variance="model"),
    "change, replicates, bootstrap": change(REPEATED, variance="bootstrap", bootstrap=50, seed=1),
}


def simulate(setting, studies):
    draw, method, _ = setting
    rng = np.random.default_rng(1)
    return [method(draw(rng)) for _ in range(studies)]


@pytest.mark.parametrize("name", SETTINGS)
def test_the_bias_is_removed_and_intervals_cover(name):
    fits = simulate(SETTINGS[name], STUDIES)
    for term, truth in SETTINGS[name][2].items():
        assert_unbiased(fits, term, truth)
        assert_covers(fits, term, truth)
        assert abs(np.mean([fit.steps["naive estimates"][term] for fit in fits]) - truth) > 0.05


def test_the_bootstrap_counts_the_uncertainty_of_the_replicates():
    data = change_study(np.random.default_rng(1))
    fit = partial(mb.changelm, "after ~ z", data, REPEATED)
    resampled = fit(variance="bootstrap", seed=1).bse["before"]
    assert resampled == pytest.approx(fit().bse["before"], rel=0.25)
    assert resampled > 1.15 * fit(variance="model").bse["before"]


if __name__ == "__main__":
    warnings.simplefilter("ignore", mb.MebridgeWarning)
    for name, setting in (SETTINGS | FURTHER_SETTINGS).items():
        fits = simulate(setting, 400 if "bootstrap" in name else 1000)
        for term, truth in setting[2].items():
            naive = np.mean([fit.steps["naive estimates"][term] for fit in fits]) - truth
            bias = np.mean([fit.params[term] for fit in fits]) - truth
            covered = coverage(fits, term, truth)
            print(f"{name}, {term}: naive bias {naive:.3f}, bias {bias:.3f}, covers {covered:.1%}")
