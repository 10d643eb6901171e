"""The batched bootstrap of a substituted linear model against the general one."""

import numpy as np
import pytest

import mebridge as mb
from mebridge.native.shared import substitution, substitution_resampling
from mebridge.numerics import resample_counts as module
from mebridge.numerics.resample_counts import LARGEST_TABLE, resample_counts

SEEDS = [1, 2**31 - 1, -5, 77]


@pytest.mark.parametrize("sizes", [(400, 100), (1, 2), (512, 5), (513, 65), (LARGEST_TABLE, 9)])
@pytest.mark.parametrize("runs_short", [False, True])
def test_the_counts_are_those_of_the_stream(sizes, runs_short, monkeypatch):
    if runs_short:
        bits = module._leading_bits
        monkeypatch.setattr(module, "_leading_bits", lambda seeds, n: bits(seeds, n // 3))
    tables = resample_counts(SEEDS, sizes)
    for row, seed in enumerate(SEEDS):
        stream = mb.RRandom(seed)
        for size, table in zip(sizes, tables, strict=True):
            drawn = stream.sample(np.arange(size), replace=True)
            np.testing.assert_array_equal(table[row], np.bincount(drawn, minlength=size))


@pytest.mark.parametrize("method", [mb.regression_prediction, mb.classical_calibration])
@pytest.mark.parametrize(
    ("formula", "options", "is_batched"),
    [
        ("y ~ w + z", {}, True),
        ("y ~ site + I(z * 1e6 + 1e9) + w + offset(y2)", {"weights": "weight"}, True),
        ("y ~ w * z", {}, False),
        ("y ~ w:z", {}, False),
        ("y ~ 0 + w + z", {}, False),
        ("y ~ w + rare", {}, False),
        ("y ~ w", {"cluster": "pair"}, False),
        ("event ~ w", {"family": "binomial"}, False),
    ],
)
def test_both_bootstraps_give_the_same_resamples(method, formula, options, is_batched, monkeypatch):
    data = mb.load_example("assay")
    rows = np.arange(len(data))
    data = data.assign(weight=1 + rows % 3, rare=1.0 * (rows < 3), pair=rows // 2)
    data.loc[7, "y"] = np.nan
    error = mb.Validation("w", truth="x", data=mb.load_example("assay_calibration"))
    monkeypatch.setattr(substitution_resampling, "_NUMBERS_AT_ONCE", 10_000)

    def resamples():
        fit = method(formula, data, error, variance="bootstrap", bootstrap=40, seed=1, **options)
        return fit.steps["bootstrap estimates"]

    with monkeypatch.context() as patch:
        patch.setattr(substitution, "linear_resamples", lambda *_: None)
        general = resamples()
    calls = []
    monkeypatch.setattr(
        substitution,
        "bootstrap_ratio",
        lambda *a, real=substitution.bootstrap_ratio: calls.append(1) or real(*a),
    )
    batched = resamples()
    assert bool(calls) != is_batched
    assert batched.index.equals(general.index)
    assert (abs(batched - general) / general.std()).max(axis=None) < 1e-9
