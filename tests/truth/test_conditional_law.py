"""Calibration by a conditional law, against the truth. With -s, the slow tests print the figures
of docs/methods/conditional-law.md.
"""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import mebridge as mb
from tests.truth.judge import (
    STUDIES,
    assert_covers,
    assert_unbiased,
    coverage,
    estimates,
    standard_error_ratio,
)

calibrate, KNOWN = mb.regression_calibration, mb.Known("w", sd=0.7)
REPEATED, VALIDATED = mb.Replicates("w", ["w1", "w2", "w3"]), mb.Validation("w", truth="x")
MARKED = mb.Markers("w", ["m1", "m2"])


def measured(rng, n, spread=1.0, widening=0.0):
    """A third of the rows have references, and half have three replicates."""
    z, g = rng.normal(size=n), rng.integers(0, 2, n)
    true = 0.3 * z + spread * (1 + widening * g) * rng.normal(size=n)
    w, w1, w2, w3, m1, m2 = true + np.array([[0.7, 0.9, 0.9, 0.9, 0.4, 0.4]]).T * rng.normal(
        size=(6, n)
    )
    data = pd.DataFrame({"z": z, "g": g, "true": true, "w": w, "w1": w1})
    repeated = pd.DataFrame({"w2": w2, "w3": w3})[rng.random(n) < 0.5]
    return data.join([repeated, pd.DataFrame({"x": true, "m1": m1, "m2": m2}).head(n // 3)])


def counts(error, rng, by="g", family="poisson", widening=0.0, **options):
    data = measured(rng, 1500, widening=widening)
    slope = 0.1 + 0.6 * data.g if by == "g" else 0.4 + 0.2 * data.z
    mean = np.exp(-1 + slope * data.true + 0.2 * data.z)
    data["y"] = rng.poisson(mean) if family == "poisson" else rng.gamma(2, mean / 2)
    data = data.drop(columns="w") if error is REPEATED else data
    return calibrate(f"y ~ w * {by} + z", data, error, family=family, link="log", **options)


def two_exposures(rng, **options):
    data = measured(rng, 1500)
    other = 0.6 * data.true + 0.8 * rng.normal(size=1500)
    data["v"] = other + 0.6 * rng.normal(size=1500)
    data["y"] = rng.poisson(np.exp(-1 + data.g * (0.5 * data.true - 0.7 * other)))
    errors = [VALIDATED, mb.Known("v", sd=0.6)]
    return calibrate("y ~ (w + v) * g + z", data, errors, family="poisson", **options)


def other_population(rng, **options):
    """The measure is biased, and more so with z."""
    data, table = (
        measured(rng, n, spread).eval("w = 1 + 0.8 * w + 0.2 * z")
        for n, spread in ((1500, 1), (900, 0.7))
    )
    data["y"] = 0.5 * data.true + 0.3 * data.z + rng.normal(size=1500)
    return calibrate("y ~ w + z", data, mb.Validation("w", "x", table.head(300)), **options)


def hazards(error, effect, rng, level=0.0, **options):
    """With two strata, delayed entry, ties and weights."""
    data = measured(rng, 1200).assign(entry=rng.integers(0, 20, 1200), a=rng.uniform(1, 2, 1200))
    risk = np.exp(level + effect * data.true + 0.3 * data.z - 0.5 * data.g)
    time = data.entry + np.ceil(rng.exponential(100 / risk))
    data = data.assign(time=np.minimum(time, 120), y=1 * (time <= 120))
    data = data.drop(columns="w") if error is REPEATED else data
    formula = "Surv(entry, time, y) ~ w + z + strata(g)"
    return calibrate(formula, data, error, family="cox", weights="a", **options)


def curved(terms, shape, error, rng):
    data = measured(rng, 1500)
    data["y"] = shape(data.true) + 0.3 * data.z + rng.normal(size=1500)
    return calibrate(f"y ~ {terms} + z", data.drop(columns="w" * (error is REPEATED) or []), error)


square = partial(curved, "w + I(w^2)", lambda x: 0.4 * x**2)
threshold = partial(curved, "I(w > 1)", lambda x: x > 1)
TERM, CARRIED, WITHIN = {"variance_term": True}, {"transport": "error"}, {"risk_sets": True}
# How a study is drawn and fitted, the option, a term and its true value.
SETTINGS = {
    "w * g, known": (partial(counts, KNOWN), TERM, "g", 0),
    "w * g, 1 or 3 replicates": (partial(counts, REPEATED), TERM, "g", 0),
    "w * g, validated": (partial(counts, VALIDATED), TERM, "g", 0),
    "w * g, markers, gamma": (partial(counts, MARKED, family="gamma"), TERM, "g", 0),
    "w * g, narrower in one group": (partial(counts, KNOWN, widening=-0.3), TERM, "g", 0),
    "w * z": (partial(counts, KNOWN, by="z"), TERM, "z", 0.2),
    "(w + v) * g": (two_exposures, TERM, "g", 0),
    "narrower table, biased measure": (other_population, CARRIED, "w", 0.5),
    "Cox, known": (partial(hazards, KNOWN, 0.6), WITHIN, "w", 0.6),
    "Cox, validated": (partial(hazards, VALIDATED, 0.6), WITHIN, "w", 0.6),
    "Cox, 1 or 3 replicates": (partial(hazards, REPEATED, 0.6), WITHIN | TERM, "w", 0.6),
    "square, known": (partial(square, KNOWN), {}, "I(w ^ 2)", 0.4),
    "square, 1 or 3 replicates": (partial(square, REPEATED), {}, "I(w ^ 2)", 0.4),
    "square, markers": (partial(square, MARKED), {}, "I(w ^ 2)", 0.4),
    "threshold, known": (partial(threshold, KNOWN), {}, "I(w > 1)[T.True]", 1),
}  # fmt: skip
# Calibration within risk sets is still an approximation.
ALLOWANCE = {name: 0.02 for name in SETTINGS if name.startswith("Cox")}


def simulate(draw, options, studies):
    return [draw(np.random.default_rng([14, study]), **options) for study in range(studies)]


def report(name, fits, usual, term, truth):
    cells = (
        f"{estimates(f, term).mean():.3f}, {coverage(f, term, truth):.0%}" for f in (usual, fits)
    )
    warned = np.mean([bool(fit.warnings) for fit in fits])
    ratio = standard_error_ratio(fits, term)
    print(f"\n| {name} | {truth} | {' | '.join(cells)} | {ratio:.2f} | {warned:.0%} |")


def without(draw, options, fits, studies):
    return simulate(draw, {}, studies) if options else [fit.naive for fit in fits]


@pytest.mark.parametrize(
    "name", ["w * g, known", "narrower table, biased measure", "square, markers"]
)
@pytest.mark.slow
def test_the_law_removes_a_bias(name):
    draw, options, term, truth = SETTINGS[name]
    fits = simulate(draw, options, 40)
    assert_unbiased(fits, term, truth)
    with pytest.raises(AssertionError):
        assert_unbiased(without(draw, options, fits, 40), term, truth)


@pytest.mark.slow
@pytest.mark.parametrize("name", SETTINGS)
def test_its_intervals_cover(name):
    draw, options, term, truth = SETTINGS[name]
    fits = simulate(draw, options, STUDIES)
    report(name, fits, without(draw, options, fits, STUDIES), term, truth)
    assert_unbiased(fits, term, truth, ALLOWANCE.get(name, 0))
    assert_covers(fits, term, truth)
    assert np.mean([bool(fit.warnings) for fit in fits]) < 0.05


@pytest.mark.parametrize(
    ("level", "documented", "studies"),
    [
        (0, 0.095, 30),
        pytest.param(0, 0.095, STUDIES, marks=pytest.mark.slow),
        pytest.param(-2.5, 0.046, STUDIES, marks=pytest.mark.slow),
    ],
)
@pytest.mark.slow
def test_risk_sets_leave_part_of_a_strong_effect_s_bias(level, documented, studies):
    draw = partial(hazards, KNOWN, 1.2, level=level)
    fits, usual = (simulate(draw, options, studies) for options in (WITHIN, {}))
    report(f"Cox, known, level {level}", fits, usual, "w", 1.2)
    assert_unbiased(fits, "w", 1.2 - documented)
    assert estimates(usual, "w").mean() < estimates(fits, "w").mean() - documented / 3


def test_a_spline_recovers_the_u_shape_that_the_naive_fit_flattens():
    grid = pd.DataFrame({"w": [-1.5, 0, 1.5], "z": 0})
    draw = partial(curved, "ns(w, 4)", lambda x: 0.4 * x**2, KNOWN)
    fits = simulate(draw, {}, 60)
    corrected, naive = (
        np.array([fit.predict(grid) for fit in each]) @ [0.5, -1, 0.5]
        for each in (fits, [fit.naive for fit in fits])
    )
    print(f"\ndepth of the U, truly 0.9: {corrected.mean():.3f}, naive {naive.mean():.3f}")
    # Four columns only approximate a parabola.
    assert abs(corrected.mean() - 0.9) < 0.05 + 3.5 * corrected.std() / np.sqrt(len(fits))
    assert naive.mean() < 0.5
