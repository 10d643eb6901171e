"""One measurement for each subject, against the truth. Run it as a module for the docs' figures."""

import sys
import warnings
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import mebridge as mb
from tests.truth import judge

pytestmark = pytest.mark.filterwarnings("ignore::mebridge.MebridgeWarning")


def visits(rng, subjects=200, sd=0.5, sizes=None):
    """One to eight visits each, in no order. The slope of x is 1, and so is that of the level."""
    x, true = rng.normal(size=subjects), rng.random(subjects) < 0.5
    seen = np.arange(subjects) < subjects // 2
    once = pd.DataFrame({name: x + sd * rng.normal(size=subjects) for name in ("w", "w2")})
    once = once.assign(
        id=range(subjects),
        x=np.where(seen, x, np.nan),
        g=1 * (true ^ (rng.random(subjects) < 0.05)),
        level=x + rng.normal(size=subjects),
        other=true + rng.normal(size=subjects),
    )
    sizes = rng.integers(1, 9, subjects) if sizes is None else sizes
    rows = once.iloc[rng.permutation(np.repeat(range(subjects), sizes))].reset_index(drop=True)
    noise = 0.5 * rng.normal(size=len(rows))
    return rows.assign(y=rows.level + noise, y_of_g=rows.other + noise)


def one_measurement_a_subject(rng, seed, fitted=False):
    """Six visits each, on which separate noise for each row gave 2.1."""
    data = visits(rng, 150, sizes=6)[["id", "w", "y"]]
    if fitted:
        model = smf.gee("y ~ w", "id", data, cov_struct=sm.cov_struct.Exchangeable()).fit()
        return mb.simex(model, mb.Known("w", sd=0.5), simulations=5, seed=seed)
    return mb.simex(None, data, KNOWN, estimator=balanced_gee, simulations=5, seed=seed)


def balanced_gee(table):
    """What statsmodels' GEE gives when units are of one size and share w, many times as fast."""
    design, y = np.column_stack([np.ones(len(table)), table.w]), table.y.to_numpy()
    loadings = np.linalg.solve(design.T @ design, design.T)
    estimates = loadings @ y
    influence = np.array(
        [np.bincount(table.id, row) for row in loadings * (y - design @ estimates)]
    )
    return pd.Series(estimates, ["Intercept", "w"]), influence @ influence.T


def of(method, error, formula="y ~ w", sd=0.5, **options):
    def fit(rng, seed):
        return method(formula, visits(rng, sd=sd), error, seed=seed, **options)

    return fit


KNOWN = mb.Known("w", sd=0.5, unit="id")
REPLICATES = mb.Replicates("w", ["w", "w2"], unit="id")
VALIDATED = mb.Validation("w", truth="x", unit="id")
MATRIX = mb.Misclassification("g", [[0.95, 0.05], [0.05, 0.95]], levels=[0, 1], unit="id")
SETTINGS = {
    "calibration, known": of(mb.regression_calibration, KNOWN),
    "calibration, validation": of(mb.regression_calibration, VALIDATED),
    "moments, replicates": of(mb.method_of_moments, REPLICATES),
    "corrected score, validation": of(mb.corrected_score, VALIDATED),
    "reconstruction, validation": of(mb.moment_reconstruction, VALIDATED),
    "likelihood, replicates": of(mb.maximum_likelihood, REPLICATES),
    "SIMEX, known": of(mb.simex, mb.Known("w", sd=0.3, unit="id"), sd=0.3, simulations=30),
    "SIMEX, empirical": of(mb.simex, REPLICATES, simulations=30, empirical=True),
    "MC-SIMEX": of(mb.simex, MATRIX, "y_of_g ~ g", simulations=30),
}
QUICK = "calibration, known"


def studies(setting, count):
    fits = []
    for i in range(count):
        with suppress(mb.MebridgeError):  # Few simulations can leave a negative variance.
            fits.append(setting(np.random.default_rng([1, i]), i + 1))
    assert len(fits) >= 0.98 * count
    return fits, fits[0].params.index[1]


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=() if n == QUICK else pytest.mark.slow) for n in SETTINGS]
)
@pytest.mark.slow
def test_unit_alone_gives_right_intervals(name):
    judge.assert_covers(*studies(SETTINGS[name], judge.STUDIES), 1)


def test_without_unit_they_are_far_too_narrow():
    fits, term = studies(of(mb.regression_calibration, mb.Known("w", sd=0.5)), 60)
    assert judge.standard_error_ratio(fits, term) < 0.6


def test_simex_around_a_gee_draws_once_a_subject_unasked():
    fit, quick = (one_measurement_a_subject(np.random.default_rng(1), 1, f) for f in (True, False))
    assert_allclose(fit.conf_int(), quick.conf_int(), rtol=1e-5)
    assert abs(fit.params["w"] - 1) < 3 * fit.bse["w"] < 0.5


@pytest.mark.slow
def test_simex_around_a_gee_covers_even_with_five_simulations():
    """Without their noise in the variance, it covers 88%."""
    fits, term = studies(one_measurement_a_subject, 1000)
    # The quadratic extrapolant leaves about 2.5% of the slope at this reliability.
    judge.assert_unbiased(fits, term, 1, allowance=0.025)
    judge.assert_intervals_cover(fits, term, 1)


def test_check_fit_rehearses_the_spread_that_units_give():
    fit = SETTINGS[QUICK](np.random.default_rng(1), 1)
    row = mb.check_fit(fit, 150, seed=1).table.loc["w"]
    assert row.sd == pytest.approx(fit.bse["w"], rel=0.2)
    assert row.mean_se == pytest.approx(fit.bse["w"], rel=0.15)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    count, *chosen = sys.argv[1:]
    for name in chosen or SETTINGS:
        fits, term = studies(SETTINGS.get(name, one_measurement_a_subject), int(count))
        mean, ratio = judge.estimates(fits, term).mean(), judge.standard_error_ratio(fits, term)
        print(f"| {name} | {mean:.3f} | {ratio:.2f} | {judge.coverage(fits, term, 1):.1%} |")
        print(f"{int(count) - len(fits)} refused", file=sys.stderr)
