"""RECS against the truth, by seeded simulation, and against corrections known in closed form."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import mebridge as mb
from mebridge.numerics.error_quadrature import error_rule
from mebridge.studies.laws import draw
from mebridge.studies.papers.zucker_data import SCENARIOS
from tests.truth.judge import STUDIES, assert_covers, assert_intervals_cover, assert_unbiased


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "size", "changes"),
    [("A1", 0.5, {}), ("A3", 0.5, {}), ("B2", 0.5, {}), ("C1", 1.0, {"inner_nodes": 6})],
)
def test_the_papers_scenarios(name, size, changes):
    scenario, fits, studies = SCENARIOS[name, size], [], STUDIES + 20  # A few have no root.
    for seed in range(1, studies + 1):
        try:
            fits.append(scenario.fit(scenario.simulate(seed), check_nodes=False, **changes))
        except mb.MebridgeError as refusal:
            assert "no root" in str(refusal)  # noqa: PT017
    assert len(fits) >= 0.97 * studies
    term = fits[0].params.index[1]
    # The estimates are skewed in samples this small, so the paper too judges them by the median.
    estimates = np.array([fit.params[term] for fit in fits])
    assert stats.binomtest(int(np.sum(estimates > 1)), len(fits)).pvalue > 0.001
    assert np.mean([fit.naive.params[term] for fit in fits]) < 0.72
    assert_intervals_cover(fits, term, 1)


def test_the_sandwich_counts_a_small_validation_sample():
    """Here nearly all the uncertainty is that of the error model."""
    fits = []
    for seed in range(STUDIES):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=3150)
        w = 1 + 0.7 * x + np.sqrt(0.1 + 0.1 * np.abs(x)) * rng.normal(size=len(x))
        table = pd.DataFrame({"y": np.round(x + 0.2 * rng.normal(size=len(x))), "w": w, "x": x})
        error = mb.Validation("w", truth="x", data=table[:150])
        fits.append(mb.recs("y ~ w", table[150:], error, error_model="mem2", check_nodes=False))
    assert_unbiased(fits, "w", 1)
    assert_covers(fits, "w", 1)
    assert np.mean([f.bse["w"] for f in fits]) > 2 * np.mean([f.naive.bse["w"] for f in fits])


def test_a_nonlinear_mean_with_skewed_replicates():
    rng, n = mb.RRandom(1), 20_000
    x = rng.rnorm(n)
    table = pd.DataFrame({"y": np.round(1 + 2 * np.exp(0.5 * x) + rng.rnorm(n))})
    for name, share in (("a", 1), ("b", 0.5)):
        measure = x + 0.6 * draw("modified_chi_square", rng, n)
        table[name] = np.where(rng.runif(n) < share, measure, np.nan)
    mean = mb.MeanModel("c + k * exp(r * w)", {"c": 0, "k": 1, "r": 1})
    error = mb.Replicates("w", ["a", "b"])
    fit = mb.recs("y ~ w", table, error, mean_model=mean, error_model="modchi")
    assert (abs(fit.params - [1, 2, 0.5]) < 3.5 * fit.bse).all()
    assert abs(fit.naive.params["r"] - 0.5) > 10 * fit.naive.bse["r"]


@pytest.mark.parametrize("names", [["w"], ["w", "v"], ["w", "v", "u"]])
def test_a_linear_model_gives_the_method_of_moments(cohort, names):
    size = len(names)
    covariance = 0.1 * np.eye(size) + 0.03
    matrix = np.column_stack([np.ones(len(cohort)), cohort[names], cohort["z"]])
    products = matrix.T @ matrix
    products[1:-1, 1:-1] -= len(cohort) * covariance
    formula = f"y ~ {' + '.join(names)} + z"
    fit = mb.recs(
        formula, cohort, mb.Known(names, cov=covariance), nodes=7, inner_nodes=4, penalty=0
    )
    np.testing.assert_allclose(fit.params, np.linalg.solve(products, matrix.T @ cohort["y"]))


def test_poisson_approaches_the_exact_corrected_score(cohort):
    w, y = cohort["w"], cohort["visits"]

    def exact(beta):
        mean = np.exp(beta[0] + beta[1] * w - beta[1] ** 2 * 0.25 / 2)
        return [np.sum(y - mean), np.sum(y * w - mean * (w - beta[1] * 0.25))]

    fit = mb.recs("visits ~ w", cohort, mb.Known("w", sd=0.5), family="poisson", basis=10)
    np.testing.assert_allclose(fit.params, optimize.fsolve(exact, [0, 0]), rtol=1e-4)


@pytest.mark.parametrize("replicates", [1, 3])
def test_the_inner_rules_have_their_laws_moments(replicates):
    truncated = [
        stats.chi2(1).expect(lambda v, j=j: v**j, ub=5, conditional=True) for j in (1, 2, 3)
    ]
    mean, second, third = truncated
    skewness = (third - 3 * mean * second + 2 * mean**3) / (second - mean**2) ** 1.5
    gamma = tuple(mb.ErrorModel(stats.gamma(4)).law["quantiles"])
    for law, power, expected in [
        ("modified_chi_square", 3, skewness / np.sqrt(replicates)),
        ("double_exponential", 4, 3 + 3 / replicates),
        (gamma, 3, 1 / np.sqrt(replicates)),
    ]:
        rule = error_rule(law, 20, replicates)
        assert rule.weights @ rule.points**power == pytest.approx(expected, rel=1e-5)
