"""Intervals for a ratio with a weak denominator. `make slow ARGS=-s` prints the docs' table."""

from functools import partial

import numpy as np
import pytest
from scipy.special import expit

import mebridge as mb
from tests.truth.judge import (
    STUDIES,
    assert_intervals_cover,
    assert_nominal_or_documented,
    coverage,
)

SLOPE, MODEL = 0.5, "y ~ w + z"
calibrate = partial(mb.regression_calibration, error=mb.Validation("w", truth="x"))


def study(seed, n=2000, sd=1.53, pairs=30):
    rng = np.random.default_rng([2, seed])
    z, inside = rng.normal(size=n), np.arange(n) < pairs
    x = 0.3 * z + 0.954 * rng.normal(size=n)
    w, again, eta = *rng.normal([x, x], sd), SLOPE * x + 0.3 * z
    columns = {"y": rng.normal(eta), "event": rng.random(n) < expit(eta - 2), "z": z, "w": w}
    columns |= {"w1": w, "t": 0.2 * x + rng.normal(size=n)}
    return columns | {"x": np.where(inside, x, np.nan), "w2": np.where(inside, again, np.nan)}


SETTINGS = {
    "calibration, 30 validated rows": ({}, partial(calibrate, MODEL)),
    "the same, logistic": ({}, partial(calibrate, "event ~ w + z", family="binomial")),
    "calibration, 15 validated rows, error sd 1": (
        {"sd": 1, "pairs": 15},
        partial(calibrate, MODEL),
    ),
    "moments, 30 pairs of replicates, error sd 0.7": (
        {"sd": 0.7},
        partial(mb.method_of_moments, MODEL, error=mb.Replicates("w", ["w1", "w2"])),
    ),
    "moments, known error, 300 rows": (
        {"n": 300},
        partial(mb.method_of_moments, MODEL, error=mb.Known("w", sd=1.53)),
    ),
    "a weak instrument, 500 rows": (
        {"n": 500},
        partial(mb.instrumental, MODEL, error=mb.Instruments("w", ["t"])),
    ),
}


def fits_of(name, count, **options):
    sizes, method = SETTINGS[name]
    fits = []
    for seed in range(count):
        try:
            fits.append(method(study(seed, **sizes), seed=seed, **options))
        except mb.MebridgeError as refusal:
            assert "larger than the data allow" in str(refusal)  # noqa: PT017
    return fits


@pytest.mark.slow
def test_fiellers_interval_covers_where_walds_does_not():
    name = "calibration, 15 validated rows, error sd 1"
    fits = fits_of(name, STUDIES, interval="fieller")
    assert_intervals_cover(fits, "w", SLOPE)
    assert np.mean([abs(fit.params["w"] - SLOPE) < 1.96 * fit.bse["w"] for fit in fits]) < 0.9


@pytest.mark.slow
@pytest.mark.parametrize("name", SETTINGS)
def test_fiellers_interval_in_many_studies(name):
    wald, fieller = (fits_of(name, 2000, interval=kind) for kind in ("wald", "fieller"))
    unbounded = np.mean([np.isinf(fit.conf_int().loc["w"]).any() for fit in fieller])
    covered = coverage(fieller, "w", SLOPE)
    print(f"\n| {name} | {coverage(wald, 'w', SLOPE):.1%} | {unbounded:.0%} | {covered:.1%} |")
    assert_nominal_or_documented(covered, "intervals.md", name)


@pytest.mark.slow
def test_the_percentile_interval_in_many_studies():
    options = {"variance": "bootstrap", "interval": "percentile"}
    fits = fits_of("calibration, 30 validated rows", 500, **options)
    print(f"\npercentile: {coverage(fits, 'w', SLOPE):.1%}")
    assert_intervals_cover(fits, "w", SLOPE)
