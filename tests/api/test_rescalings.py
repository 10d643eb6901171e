"""A linear rescaling of an error-prone variable gives any method's plain fit in other units."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import mebridge as mb
from mebridge.spec.method import methods
from tests.support import assert_agrees_with_r

pytestmark = pytest.mark.filterwarnings("ignore::mebridge.MebridgeWarning")


@cache
def table(seed=1, rows=400):
    rng = np.random.default_rng(seed)
    z, g = rng.normal(size=rows), rng.integers(2, size=rows)
    x = 120 + 4 * z + rng.normal(0, 12, rows)
    w, w2, m1, m2 = x + rng.normal(0, 6, (4, rows))
    eta, seen = (x - 120) / 20 + z / 2, np.where(np.arange(rows) < rows / 2, 1, np.nan)
    columns = {
        "z": z, "g": g, "w": w, "w2": w2, "x": x * seen, "m1": m1 * seen, "m2": m2 * seen,
        "y": eta + rng.normal(size=rows), "later": 20 + 0.8 * x + z + rng.normal(0, 5, rows),
        "case": rng.binomial(1, 1 / (1 + np.exp(-eta))), "count": rng.poisson(np.exp(eta / 2)),
        "time": rng.exponential(np.exp(-eta)), "set": np.arange(rows) // 4,
    }  # fmt: skip
    return pd.DataFrame(columns)


KNOWN, REPLICATES = mb.Known("w", sd=6), mb.Replicates("w", ["w", "w2"])
TRUTH, MARKERS = mb.Validation("w", truth="x"), mb.Markers("w", ["m1", "m2"])
EXTERNAL = mb.Validation("w", truth="x", data=table(2, 200).dropna())
BERKSON, LOGNORMAL = (
    mb.Known("w", sd=6, kind="berkson"),
    mb.Known("w", sd=0.05, kind="multiplicative"),
)
LOGIT, COX, FEW = (
    {"family": "binomial"},
    {"family": "cox"},
    {"variance": "bootstrap", "bootstrap": 5},
)
ALONE, CROSSED, CALIBRATE = "y ~ {} + z", "y ~ {} * g + z", "regression_calibration"
LOG = {"family": "poisson"}
CASES = {
    "simex": ("simex", CROSSED, KNOWN, {"simulations": 5}),
    "moments": ("method_of_moments", CROSSED, REPLICATES, {}),
    "change": ("changelm", "later ~ z + {}", KNOWN, {}),
    "calibration": (CALIBRATE, "case ~ {} + z", REPLICATES, LOGIT),
    "calibration of a product": (CALIBRATE, CROSSED, KNOWN, {}),
    "calibration by a truth": (CALIBRATE, CROSSED, TRUTH, {}),
    "calibration by markers": (CALIBRATE, ALONE, MARKERS, {"variant": "efficient"}),
    "calibration's Fieller limits": (CALIBRATE, ALONE, KNOWN, {"interval": "fieller"}),
    "calibration in sets": (
        CALIBRATE, "case ~ {} + z + strata(set)", KNOWN, {"family": "conditional_logistic"},
    ),
    "risk sets": (CALIBRATE, "Surv(time, case) ~ {} + z", KNOWN, COX | {"risk_sets": True}),
    "variance term": (CALIBRATE, "count ~ {} * g", KNOWN, LOG | {"variance_term": True}),
    "berkson, logit": (CALIBRATE, "case ~ {} + z", BERKSON, LOGIT),
    "berkson, log": (CALIBRATE, "count ~ {} + z", BERKSON, LOG),
    "lognormal": (CALIBRATE, "case ~ {} + z", LOGNORMAL, LOGIT),
    "exact score": ("corrected_score", "count ~ {} * g", KNOWN, LOG),
    "simulated score": ("corrected_score", "case ~ {} + z", KNOWN, LOGIT | {"simulations": 4}),
    "huang_wang": ("huang_wang", "case ~ {} + z", REPLICATES, LOGIT | {"bootstrap": 5}),
    "instrumental": ("instrumental", CROSSED, mb.Instruments("w", ["w2"]), {}),
    "likelihood": ("maximum_likelihood", CROSSED, REPLICATES, {}),
    "reconstruction": ("moment_reconstruction", "case ~ {} + z", MARKERS, LOGIT),
    "imputation": ("multiple_imputation", ALONE, TRUTH, {"imputations": 5}),
    "mi_ec": ("mi_ec", ALONE, EXTERNAL, {"pooling": "nested"}),
    "prediction": ("regression_prediction", ALONE, EXTERNAL, FEW),
    "classical": ("classical_calibration", ALONE, EXTERNAL, FEW),
    "recs": ("recs", ALONE, KNOWN, {"nodes": 8, "inner_nodes": 8}),
}  # fmt: skip


def fitted(case, term):
    method, formula, error, options = CASES[case]
    return mb.run(mb.Analysis(method, formula.format(term), error, seed=1, **options), table())


def assert_same_in_other_units(plain, rescaled, shift, scale):
    """A term (shift + scale·w)m with coefficient β gives wm scale·β, and m shift·β."""
    names, change = list(plain.params.index), np.eye(len(plain.params))
    for j, name in enumerate(names):
        head, _, partner = name.partition(":")
        if "w" in head:
            change[j, j] = scale
            if (partner or "Intercept") in names:
                change[names.index(partner or "Intercept"), j] = shift
    gaps = change @ rescaled.params - plain.params
    np.testing.assert_allclose(gaps / plain.bse, 0, atol=1e-6)
    errors = np.sqrt(np.diag(change @ rescaled.cov_params().to_numpy() @ change.T))
    np.testing.assert_allclose(errors, plain.bse, rtol=1e-6)
    assert len(rescaled.warnings) == len(plain.warnings)


@pytest.mark.parametrize("case", CASES)
def test_every_method_gives_the_plain_fit_in_other_units(case):
    assert_same_in_other_units(fitted(case, "w"), fitted(case, "I((w - 120)/10)"), -12, 0.1)


def test_every_method_is_tried():
    assert {method for method, *_ in CASES.values()} == set(methods()) - {"naive", "bayes"}


@pytest.mark.r
@pytest.mark.parametrize("case", CASES)
def test_r_agrees_on_a_reversed_standard_score(case):
    assert_agrees_with_r(fitted(case, "I(-scale(w))"))


def test_bayes_draws_the_same_chain_when_only_the_scale_changes():
    options = {"chains": 2, "warmup": 50, "draws": 50, "seed": 1}
    plain, tenths = (mb.bayes(ALONE.format(w), table(), KNOWN, **options) for w in ("w", "I(w/10)"))
    assert_same_in_other_units(plain, tenths, 0, 0.1)


@pytest.mark.parametrize(
    ("term", "shift", "scale"),
    [("scale(log(w), 4, 2)", -2, 0.5), ("log10(w / 100)", -2, 1 / np.log(10))],
)
def test_calibration_serves_a_rescaled_logarithm(term, shift, scale):
    plain, rescaled = (
        mb.regression_calibration(CROSSED.format(each), table(), LOGNORMAL)
        for each in ("log(w)", term)
    )
    assert_same_in_other_units(plain, rescaled, shift, scale)


def test_a_shift_without_its_partner_is_another_model():
    """It equals the fit to a shifted column, whose error is the same."""
    data = table().assign(v=lambda d: d.w - 120)
    shifted = mb.method_of_moments("y ~ 0 + z + I(w - 120):g", data, KNOWN)
    by_hand = mb.method_of_moments("y ~ 0 + z + v:g", data, mb.Known("v", sd=6))
    np.testing.assert_allclose(shifted.params, by_hand.params, rtol=1e-10)


@pytest.mark.parametrize("term", ["I(10 / w)", "I(w / z)", "I(w * w)", "pmax(w, 100)"])
def test_other_arithmetic_is_not_linear(term):
    with pytest.raises(mb.MebridgeError, match="cannot correct"):
        mb.method_of_moments(ALONE.format(term), table(), KNOWN)


@pytest.mark.parametrize("case", ["instrumental", "change", "lognormal"])
def test_check_fit_rehearses_the_same_studies(case):
    plain, tenths = (
        mb.check_fit(fitted(case, w), replications=2, seed=1).tidy().set_index("term")["bias"]
        for w in ("w", "I(w / 10)")
    )
    assert tenths["I(w / 10)"] == pytest.approx(10 * plain["w"], rel=1e-6)
