"""Near misses get a message that says what to write instead."""

import numpy as np
import pytest

import mebridge as mb

MODEL, GRID = "y ~ w + z", mb.Grid("w", sd=[0.1, 0.2])


@pytest.mark.parametrize("event", ["event > 0", "event >= 1", "event != 0", "I(event > 0)"])
def test_a_comparison_in_surv(cohort, event):
    compared, plain = (
        mb.naive(f"Surv(time, {each}) ~ w", cohort, family="cox") for each in (event, "event")
    )
    assert compared.params["w"] == plain.params["w"]


def test_multiplicative_error_is_named_on_its_own_scale(cohort):
    data = cohort.assign(**{name: np.exp(cohort[name]) for name in ("w", "w1", "w2")})
    error = mb.Replicates("w", ["w1", "w2"], kind="multiplicative")
    with pytest.warns(mb.MebridgeWarning, match="'w' is the geometric mean of"):
        mb.naive(MODEL, data, error)
    grid = mb.Grid("w", sd=[0.1, 0.2], kind="multiplicative")
    result = mb.sensitivity(mb.regression_calibration, MODEL, data, grid)
    assert result.plot().axes[0].get_xlabel() == "error sd of log(w)"


def test_an_external_table_without_covariates_points_to_mi_ec_where_it_serves(cohort):
    error = mb.Validation("w", truth="x", data=cohort[["w", "x"]].dropna())
    with pytest.raises(mb.MebridgeError, match="use mi_ec or simex"):
        mb.regression_calibration(MODEL, cohort, error)
    with pytest.raises(mb.MebridgeError, match="use simex"):
        mb.regression_calibration("count ~ w + z", cohort, error, family="poisson")


def test_markers_are_checked_as_replicates(cohort):
    with pytest.raises(mb.MebridgeError, match=r"Replicates\('marker', \['w1', 'w2'\]\)"):
        mb.check_error_model(cohort, mb.Markers("w", ["w1", "w2"]))
    assert 0 < mb.check_error_model(cohort, mb.Replicates("marker", ["w1", "w2"])).reliability < 1


@pytest.mark.parametrize("terms", ["age - before", "age + before - before"])
def test_changelm_does_not_put_a_removed_baseline_back(terms):
    with pytest.raises(mb.MebridgeError, match="removes the baseline"):
        mb.Analysis("changelm", f"after ~ {terms}", mb.Known("before", reliability=0.7))


@pytest.mark.parametrize("method", [dict, {}, print, len])
def test_sensitivity_needs_a_method(cohort, method):
    with pytest.raises(mb.MebridgeError, match=r"needs a method|cannot be called"):
        mb.sensitivity(method, MODEL, cohort, GRID)


@pytest.mark.parametrize("pool", [mb.pool_rubin, mb.pool_nested, mb.pool_reiter])
def test_complex_numbers_are_not_pooled(pool):
    real, options = np.arange(1.0, 5), {} if pool is mb.pool_rubin else {"draws": 2}
    for pair in [(real + 1j, real), (real, real + 1j)]:
        with pytest.raises(mb.MebridgeError, match="complex"):
            pool(*pair, **options)
