"""SIMEX on splines and categories of an error-prone variable (docs/formulas.md).

With -s, the slow test prints the figures of that page.
"""

import numpy as np
import pandas as pd
import pytest

import mebridge as mb
from mebridge.diagnostics.harm import MOST_BIAS
from mebridge.spec.prepared import read_study
from tests.truth import judge

pytestmark = pytest.mark.filterwarnings("ignore::mebridge.MebridgeWarning")
# The last coefficient, which is the one judged, is 1 in each.
TERMS = {
    "spline": ("ns(w, knots=c(-0.5, 0.5), Boundary.knots=c(-2, 2))", [-2, -2, 1]),
    "hinge": ("pmax(w, 0)", [1]),
    "step": ("I(w > 0.5)", [1]),
}


def studies(kind, sd, count, rows=1000, **options):
    (term, coefficients), fits = TERMS[kind], []
    options = {"simulations": 20, "variance": "asymptotic"} | options
    for seed in range(count):
        rng = np.random.default_rng(seed)
        data = pd.DataFrame({"w": rng.normal(size=rows), "y": rng.normal(size=rows)})
        matrix = read_study(mb.Analysis("naive", f"y ~ {term}"), data).sample.matrix
        data["y"] += matrix[:, 1:] @ coefficients
        data["w"] += rng.normal(0, sd, rows)
        fits.append(mb.simex(f"y ~ {term}", data, mb.Known("w", sd=sd), seed=seed, **options))
    return fits, fits[0].params.index[-1]


def test_a_spline_s_coefficient_is_recovered():
    fits, term = studies("spline", 0.25, 30, rows=2000, simulations=5)
    judge.assert_unbiased(fits, term, 1)
    with pytest.raises(AssertionError):
        judge.assert_unbiased([fit.naive for fit in fits], term, 1)


@pytest.mark.parametrize("extrapolation", ["quadratic", "rational"])
def test_a_step_is_undercorrected_with_a_warning(extrapolation):
    (fit,), term = studies("step", 0.5, 1, rows=20_000, extrapolation=extrapolation)
    assert fit.naive.params[term] < fit.params[term] < 1 - MOST_BIAS * fit.bse[term]
    assert any("falls short" in each and "regression_calibration" in each for each in fit.warnings)


def test_a_spline_warns_when_its_curvature_is_undercorrected():
    fits, _ = studies("spline", 0.5, 5, rows=2000)
    for fit in fits:
        assert any("falls short" in x and "regression_calibration" in x for x in fit.warnings)
    assert not any(fit.warnings for fit in studies("spline", 0.25, 5)[0])


@pytest.mark.slow
@pytest.mark.parametrize("sd", [0.25, 0.5])
@pytest.mark.parametrize("kind", TERMS)
def test_intervals_cover_at_a_small_error_and_improve_on_the_naive_at_a_large(kind, sd):
    fits, term = studies(kind, sd, judge.STUDIES)
    naive, corrected = (
        judge.estimates(each, term).mean() for each in ([f.naive for f in fits], fits)
    )
    covered, warned = judge.coverage(fits, term, 1), np.mean([bool(fit.warnings) for fit in fits])
    print(f"{kind}, {sd}: {naive:.2f}, {corrected:.2f}, {covered:.0%} cover, {warned:.0%} warn")
    assert abs(corrected - 1) < 0.7 * abs(naive - 1)
    if sd == 0.25 and kind != "step":
        judge.assert_unbiased(fits, term, 1)
        judge.assert_covers(fits, term, 1)


def test_the_trend_that_replaces_numbered_intervals_is_their_fit():
    data = pd.DataFrame({"x": np.arange(1.0, 31), "y": np.sin(np.arange(30))})
    with pytest.raises(mb.MebridgeError, match="one trend") as refusal:
        mb.naive("y ~ cut(x, c(0, 10, 20, 30), labels=FALSE)", data)
    fit = mb.naive(f"y ~ {str(refusal.value).partition('as in ')[2].rstrip('.')}", data)
    assert fit.params.to_numpy() == pytest.approx(np.polyfit(np.ceil(data.x / 10), data.y, 1)[::-1])
