"""The single fit against statsmodels and R, and the batched refits against the single fit."""

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import mebridge as mb
from mebridge.numerics.extrapolation import fit_extrapolant
from mebridge.numerics.glm import block_sums, refit
from mebridge.numerics.glm.fit import Response, fit_glm
from mebridge.numerics.linalg import independent_columns
from mebridge.numerics.outcome_model import model_class
from tests.support import evaluate_in_r

links = sm.families.links


@pytest.mark.parametrize(
    ("outcome", "family"),
    [
        ("y", sm.families.Gaussian()),
        ("event", sm.families.Binomial()),
        ("event", sm.families.Binomial(links.Probit())),
        ("event", sm.families.Binomial(links.CLogLog())),
        ("count", sm.families.Poisson()),
        ("cost", sm.families.Gamma(links.Log())),
        ("cost", sm.families.InverseGaussian(links.Log())),
        ("visits", sm.families.NegativeBinomial(alpha=0.4)),
    ],
)
def test_naive_matches_statsmodels(cohort, outcome, family):
    formula = f"{outcome} ~ w * group + z"
    ours = mb.naive(formula + " + offset(time / 9)", cohort, family=family, weights="weight")
    model = smf.glm(
        formula, cohort, family=family, var_weights=cohort.weight, offset=cohort.time / 9
    )
    theirs = model.fit(tol=1e-13, tol_criterion="params")
    assert ours.params.to_dict() == pytest.approx(theirs.params.to_dict(), rel=1e-8)
    assert ours.bse.to_dict() == pytest.approx(theirs.bse.to_dict(), rel=1e-8)


@pytest.mark.r("MASS")
def test_the_negative_binomial_matches_glm_nb(cohort):
    code = """fit <- MASS::glm.nb(y ~ w, data.frame(y, w), control = glm.control(1e-13, 100))
              c(coef(fit), sqrt(diag(vcov(fit))))"""
    expected = evaluate_in_r(code, y=cohort.visits.to_numpy(), w=cohort.w.to_numpy()).values
    fit = mb.naive("visits ~ w", cohort, family="negative_binomial")
    assert [*fit.params, *fit.bse] == pytest.approx(expected, rel=1e-6)


@pytest.mark.r("sandwich")
@pytest.mark.parametrize("clustered", [False, True])
def test_the_sandwich_matches_the_sandwich_package(cohort, clustered):
    cohort["id"] = np.arange(len(cohort)) % 37
    call = "vcovCL(fit, cluster = id, type = 'HC0')" if clustered else "sandwich(fit)"
    code = f"fit <- glm(y ~ w, binomial, control = list(epsilon = 1e-15)); sandwich::{call}"
    columns = {"y": cohort.event.to_numpy(), "w": cohort.w.to_numpy(), "id": cohort.id.to_numpy()}
    cluster = "id" if clustered else None
    fit = mb.naive("event ~ w", cohort, family="binomial", variance="sandwich", cluster=cluster)
    np.testing.assert_allclose(fit.cov_params(), evaluate_in_r(code, **columns).values, rtol=1e-6)
    assert fit.df["w"] == (36 if clustered else np.inf)


def test_a_separated_refit_fails_alone():
    rng = np.random.default_rng(0)
    w, y = rng.normal(size=60), np.tile([0.0, 1], 30)
    matrix = np.column_stack([w, np.ones(60)])
    response = Response(y, np.ones(60), np.zeros(60), model_class("binomial")("logit"))
    columns = np.array([w + rng.normal(size=60), y + w / 100, np.ones(60), 4 * y + 1.5 * w])
    refits = refit.GlmRefitter(matrix, response, [0], fit_glm(matrix, response)).fit([columns])
    assert refits.succeeded.tolist() == [True, False, False, True]
    for column, coefficients in zip(columns[[0, 3]], refits.coefficients, strict=True):
        alone = fit_glm(np.column_stack([column, np.ones(60)]), response)
        np.testing.assert_allclose(coefficients, alone.coefficients, rtol=1e-10)


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_results_do_not_depend_on_blocks_or_chunks(cohort, monkeypatch, family):
    def fit():
        error = mb.Known("w", sd=0.5)
        options = {"family": family, "variance": "asymptotic", "simulations": 7, "seed": 2}
        return mb.simex("event ~ w * group", cohort, error, weights="weight", **options)

    whole = fit()
    monkeypatch.setattr(block_sums, "_CHUNK_CELLS", 200)
    monkeypatch.setattr(block_sums, "_MOST_STORED_PRODUCTS", 0)
    monkeypatch.setattr(refit, "_MOST_BLOCK", 3)
    mb.compare(whole, fit()).raise_if_failed()


def test_the_rational_extrapolant_is_exact_for_a_rational_curve():
    lambdas = np.array([0, 0.5, 1, 1.5, 2])
    table = np.column_stack([3 + 2 / (4 + lambdas), np.full(5, 7.0), 1 / (0.5 + lambdas)])
    curves = fit_extrapolant("rational", lambdas, table)
    assert curves.failed.tolist() == [False, True, True]  # Flat, and a pole at -0.5.
    assert curves.at(-1)[:2] == pytest.approx([3 + 2 / 3, 7], rel=1e-10)


def test_linear_refits_use_each_data_set_s_own_outcome():
    rng = np.random.default_rng(0)
    w, y = rng.normal(size=(2, 60))
    matrix = np.column_stack([w, np.ones(60)])
    response = Response(y, np.ones(60), np.zeros(60), model_class("gaussian")("identity"))
    columns, outcomes = rng.normal(size=(2, 3, 60))
    refitter = refit.GlmRefitter(matrix, response, [0], fit_glm(matrix, response))
    refits = refitter.fit([columns], outcomes=outcomes)
    expected = [np.polyfit(*pair, 1) for pair in zip(columns, outcomes, strict=True)]
    np.testing.assert_allclose(refits.coefficients, expected, rtol=1e-10)


@pytest.mark.parametrize("scale", [1e-50, 1.0, 1e50])
@pytest.mark.parametrize(
    ("family", "link"), [("binomial", "logit"), ("poisson", "log"), ("gaussian", "identity")]
)
def test_refits_keep_double_precision_at_weights_that_single_cannot_hold(family, link, scale):
    rng = np.random.default_rng(0)
    w, z, offset = rng.normal(size=(3, 400))
    y = (w + rng.logistic(size=400) > 0).astype(float)
    response = Response(y, scale * rng.uniform(1, 3, 400), offset / 4, model_class(family)(link))
    matrix = np.column_stack([w, z + 1e4, np.ones(400)])
    columns = w + rng.normal(size=(5, 400))
    refits = refit.GlmRefitter(matrix, response, [0], fit_glm(matrix, response)).fit([columns])
    alone = [fit_glm(np.column_stack([each, matrix[:, 1:]]), response) for each in columns]
    np.testing.assert_allclose(refits.coefficients, [a.coefficients for a in alone], rtol=1e-9)
    np.testing.assert_allclose(refits.covariances, [a.covariance for a in alone], rtol=1e-7)


def test_a_nearly_exact_linear_refit_keeps_its_residual_variance():
    rng = np.random.default_rng(0)
    w = rng.normal(size=200)
    y, ones = w + 1e-7 * rng.normal(size=200), np.ones(200)
    response = Response(y, ones, 0 * ones, model_class("gaussian")("identity"))
    matrix, columns = np.column_stack([w, ones]), w + 1e-7 * rng.normal(size=(3, 200))
    refits = refit.GlmRefitter(matrix, response, [0], fit_glm(matrix, response)).fit([columns])
    variances = [np.polyfit(each, y, 1, cov=True)[1][0, 0] for each in columns]
    np.testing.assert_allclose(refits.covariances[:, 0, 0], variances, rtol=1e-6)


def test_columns_of_zeros_are_dropped_without_a_word_from_lapack(capfd):
    assert independent_columns(np.zeros((4, 1))) == independent_columns(np.zeros((0, 2))) == []
    assert capfd.readouterr() == ("", "")
