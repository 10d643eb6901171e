"""The pooling rules: worked by hand, against mitools, and against the bundled R."""

import numpy as np
import pandas as pd
import pytest

import mebridge as mb
from tests.support import ROOT, evaluate_in_r


@pytest.fixture
def analyses():
    rng = np.random.default_rng(1)
    roots = rng.normal(size=(12, 3, 5))
    return rng.normal(size=(12, 3)) * [0.3, 1, 6], roots @ roots.transpose(0, 2, 1)


def pooled_in_r(call, estimates, covariances):
    code = f"""
        for (file in files) source(file, local = TRUE)
        q <- matrix(q, 12, byrow = TRUE, dimnames = list(NULL, letters[1:3]))
        u <- asplit(array(u, c(3, 3, 12)), 3)
        as.numeric(unlist({call}))
    """
    files = [str(ROOT / "r_reference" / "R" / name) for name in ("pooling.R", "glm.R")]
    q, u = estimates.ravel().tolist(), covariances.ravel().tolist()
    return evaluate_in_r(code, files=files, q=q, u=u).values


def flat(pooled):
    return np.r_[pooled.params, pooled.cov_params().to_numpy().ravel(), pooled.df]


@pytest.mark.r("mitools")
@pytest.mark.parametrize("df", ["Inf", "17"])
def test_rubin_matches_mitools_and_the_bundled_r(analyses, df):
    ours = flat(mb.pool_rubin(*analyses, df_complete=float(df)))
    mitools = f"mitools::MIcombine(asplit(q, 1), u, df.complete = {df})[c(1, 2, 5)]"
    for call in (mitools, f"pool_by_rubin(q, u, {df})"):
        np.testing.assert_allclose(ours, pooled_in_r(call, *analyses), rtol=1e-11)


@pytest.mark.r
@pytest.mark.parametrize(
    ("rule", "name", "draws"),
    [("nested", "nesting", 4), ("nested", "nesting", 12), ("reiter", "reiter", 4)],
)
def test_two_stage_rules_match_the_bundled_r(analyses, rule, name, draws):
    pooled = getattr(mb, f"pool_{rule}")(*analyses, draws=draws)
    assert pooled.fell_back == ((2,) if rule == "reiter" else ())
    in_r = pooled_in_r(f"pool_by_{name}(q, u, {draws})[1:3]", *analyses)
    np.testing.assert_allclose(flat(pooled), in_r, rtol=1e-11)


def test_two_stage_rules_by_hand():
    estimates, variances = [[1, 3], [5, 7]], np.ones((2, 2))  # B = 8, W = 2, Ū = 1
    nested, reiter = mb.pool_nested(estimates, variances), mb.pool_reiter(estimates, variances)
    np.testing.assert_allclose(flat(nested), [4, 14, 14**2 / (12**2 + 1 / 2)])
    np.testing.assert_allclose(flat(reiter), [4, 10, 10**2 / (12**2 + 3**2 / 2)])


def test_a_negative_variance_falls_back_with_a_warning():
    with pytest.warns(mb.MebridgeWarning, match="not positive"):
        pooled = mb.pool_reiter([[0, 4], [1, 5]], np.ones((2, 2)))  # B = 1/2, W = 8
    np.testing.assert_allclose(flat(pooled), [2.5, 0.75, 1])


def test_identical_fits_pool_to_the_fit(cohort):
    fit = mb.naive("y ~ w + group", cohort)
    pooled = mb.pool_nested([[fit, fit], [fit, fit]])
    pd.testing.assert_frame_equal(pooled.cov_params(), fit.cov_params())
    assert np.isinf(pooled.df).all()
    assert "group[T.b]" in repr(pooled)


def test_variances_alone_leave_the_covariances_unknown(analyses):
    estimates, covariances = analyses
    pooled = mb.pool_reiter(estimates, np.diagonal(covariances, axis1=1, axis2=2), draws=4)
    np.testing.assert_allclose(pooled.bse, mb.pool_reiter(*analyses, draws=4).bse)
    assert pooled.cov_params().isna().to_numpy().sum() == 6


AB = pd.Series({"a": 1.0, "b": 2.0})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: mb.pool_rubin([1], [1]), "at least 2"),
        (lambda: mb.pool_rubin(1, 1), "must be a list"),
        (lambda: mb.pool_rubin([1, 2]), "Give the covariances"),
        (lambda: mb.pool_rubin([1, 2], [1, 1, 1]), "shape"),
        (lambda: mb.pool_rubin([1, np.nan], [1, 1]), "missing"),
        (lambda: mb.pool_rubin([1, 2], [1, -1]), "negative"),
        (lambda: mb.pool_rubin([[1], [1, 2]], [1, 1]), "as many"),
        (lambda: mb.pool_rubin([1, 2], [1, 1], df_complete=0), "positive"),
        (lambda: mb.pool_nested([1, 2], [1, 1], draws=2, df_complete=0), "positive"),
        (lambda: mb.pool_rubin([10**400, 1], [1, 1]), "must hold numbers"),
        (lambda: mb.pool_rubin([AB, AB], [[[1, 0], [0.5, 1]]] * 2), "not symmetric"),
        (lambda: mb.pool_rubin([AB, AB[::-1]], [AB, AB]), "same order"),
        (lambda: mb.pool_nested([AB, AB], [AB, AB]), "flat list"),
        (lambda: mb.pool_nested([[1, 2], [3]], [[1, 1], [1]]), "differ in length"),
        (lambda: mb.pool_nested([1, 2, 3], [1, 1, 1], draws=2), "equally"),
        (lambda: mb.pool_reiter([1, 2], [1, 1], draws=2), "2 imputations"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(mb.MebridgeError, match=message):
        call()
