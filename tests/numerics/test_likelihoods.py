"""The Newton engine's likelihoods, against enumeration, differences and one another."""

from itertools import combinations
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.special import logsumexp

from mebridge.numerics.draws import Remeasured
from mebridge.numerics.likelihoods.matched import Matched
from mebridge.numerics.outcome_model import model_class
from mebridge.spec.survival import FollowUp

N = 240
MODELS = [
    *((name, "log") for name in ("weibull", "lognormal", "loglogistic")),
    *(("ordinal", link) for link in model_class("ordinal").links),
    ("multinomial", "logit"),
    ("conditional_logistic", "logit"),
]


def study(family, link, seed=1):
    model, rng = model_class(family)(link), np.random.default_rng(seed)
    x = rng.normal(size=(N, 2)) + np.array([5, 0])
    latent, sets = x[:, 0] - 5 + rng.logistic(size=N), np.arange(N) % 31
    outcome = np.digitize(latent, [-1, 0, 1]) if model.has_levels else latent > 0
    if model.is_matched:
        outcome[:31], outcome[31:62] = True, False
    observed = SimpleNamespace(
        outcome=1.0 * outcome,
        weights=np.ones(N) if model.is_matched else rng.uniform(0.5, 2, N),
        offset=model.takes_offset * rng.normal(0, 0.2, N),
        follow_up=FollowUp(np.exp(x[:, :1] + rng.normal(size=(N, 1))), sets),
        levels=tuple("abcd"),
        sets=sets,
    )
    return model, np.column_stack([np.ones((N, int(model.has_intercept))), x]), observed


def test_the_conditional_likelihood_is_the_sum_over_every_subset():
    rng, shapes = np.random.default_rng(1), [(2, 1), (5, 1), (5, 4), (6, 3), (9, 2), (8, 6), (7, 4)]
    order = rng.permutation(sum(size for size, _ in shapes))
    sets = np.repeat(range(len(shapes)), [size for size, _ in shapes])[order]
    cases = np.concatenate([np.arange(size) < count for size, count in shapes])[order]
    x, beta = rng.normal(size=(len(sets), 2)), np.array([1.5, -3.0])
    loss, score, information = 0, 0, 0
    for k, (_, count) in enumerate(shapes):
        totals = np.array([np.sum(each, axis=0) for each in combinations(x[sets == k], count)])
        seen, scale = x[(sets == k) & cases].sum(axis=0), logsumexp(totals @ beta)
        chances = np.exp(totals @ beta - scale)
        loss, score = loss + scale - seen @ beta, score + seen - chances @ totals
        information += np.cov(totals.T, aweights=chances, ddof=0)
    ones = np.ones(len(sets))
    point = Matched(ones, 0 * ones, 1.0 * cases, sets).at(x.T[None], beta[None])
    assert point.loss()[0] == pytest.approx(loss, rel=1e-12)
    assert point.gradient(x.T[None])[0] == pytest.approx(score, rel=1e-10)
    assert point.information[0] == pytest.approx(information, rel=1e-10)


def test_drawn_cases_have_their_conditional_chances():
    sets = np.arange(30_000) // 6
    cases = 1.0 * (np.arange(30_000) % 6 < np.array([1, 2, 5])[sets % 3])
    eta, ones = np.tile(np.linspace(-1, 1, 6), 5_000), np.ones(30_000)
    likelihood = Matched(ones, eta, cases, sets)
    drawn = likelihood.draw(eta, np.random.default_rng(1))
    assert (np.bincount(sets, drawn) == np.bincount(sets, cases)).all()
    chances = cases - likelihood.at(np.zeros((1, 1, 30_000)), np.zeros((1, 1))).residuals[0, 0]
    assert drawn[:29_988].reshape(-1, 18).mean(axis=0) == pytest.approx(chances[:18], abs=0.04)


@pytest.mark.parametrize(("family", "link"), MODELS)
def test_the_sensitivity_is_the_derivative_of_the_fit(family, link):
    model, matrix, observed = study(family, link)
    nudge = np.zeros_like(matrix)
    nudge[7, -2] = 1e-5
    up, down = (model.fit(matrix + sign * nudge, observed).coefficients for sign in (1, -1))
    found = model.fit(matrix, observed).sensitivity(matrix.shape[1] - 2)[7]
    assert found == pytest.approx((up - down) / 2e-5, rel=1e-5, abs=1e-9)


@pytest.mark.parametrize(("family", "link"), MODELS)
def test_a_block_of_refits_is_each_fit_alone(family, link):
    """The last column is so unlike the first that it needs the careful fit; one has no maximum."""
    model, matrix, observed = study(family, link)
    j, rng = matrix.shape[1] - 2, np.random.default_rng(2)
    columns = matrix[:, j] + rng.normal(size=(4, N)) * [[0.3], [1], [0], [0.3]]
    columns[2], columns[3] = 1, -40 * columns[3]
    refitter = model.refitter(matrix, [j], model.fit(matrix, observed))
    refits = refitter.fit([columns], totals := refitter.new_totals())
    assert list(refits.succeeded) == [True, True, False, True]
    scores, information = 0, 0
    for column, *found in zip(
        columns[[0, 1, 3]], refits.coefficients, refits.covariances, strict=True
    ):
        matrix[:, j] = column
        alone = model.fit(matrix, observed)
        assert found[0] == pytest.approx(alone.coefficients, rel=1e-8)
        assert found[1] == pytest.approx(alone.covariance, rel=1e-5)
        own = np.linalg.inv(alone.covariance)
        scores, information = scores + alone.influence() @ own, information + own
    if not model.is_matched:  # There, only a set's total is defined.
        assert refitter.influence(totals) == pytest.approx(
            scores @ np.linalg.inv(information), abs=1e-7
        )


@pytest.mark.parametrize(("family", "link"), MODELS)
def test_the_means_have_the_slopes_stated(family, link):
    model, rng = model_class(family)(link), np.random.default_rng(1)
    width, cuts = (
        3 if family == "multinomial" else 1,
        np.array([-1, 0.2, 1])[: 3 * model.is_ordered],
    )
    eta, slopes = rng.normal(size=(5, width)), []
    for nudge in 1e-6 * np.eye(width + len(cuts)):
        up, down = (model.means(eta + k * nudge[:width], cuts + k * nudge[width:]) for k in (1, -1))
        slopes.append((up - down) / 2e-6)
    assert model.mean_slopes(eta, cuts) == pytest.approx(np.stack(slopes, axis=2), abs=1e-7)
    if model.has_levels:
        assert model.means(eta, cuts).sum(axis=1) == pytest.approx(1)


@pytest.mark.parametrize("family", ["weibull", "lognormal", "loglogistic"])
def test_the_scale_to_draw_with_leaves_out_the_share_of_the_error(family):
    model, rng, ones = model_class(family)("log"), np.random.default_rng(1), np.ones(4000)
    x, end = rng.normal(size=4000), rng.uniform(0.5, 6, 4000)
    time = np.exp(x + 0.5 * model.error_law.predictor(rng.random(4000)))
    follow_up = FollowUp(np.minimum(time, end)[:, None], 0 * ones)
    observed = SimpleNamespace(
        outcome=1.0 * (time < end), weights=ones, offset=0 * ones, follow_up=follow_up
    )
    matrix, *others = (np.column_stack([ones, x + rng.normal(0, 0.7, 4000)]) for _ in range(4))
    assert np.exp(model.fit(matrix, observed).coefficients[-1]) > 0.58
    spread = model.spread(matrix, observed, [Remeasured(x, each) for each in others])
    assert np.sqrt(spread.dispersion) == pytest.approx(0.5, abs=0.04)
