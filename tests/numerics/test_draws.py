"""Outcomes drawn from each model follow it."""

from types import SimpleNamespace

import numpy as np
import pytest

from mebridge.numerics.draws import Remeasured, Spread
from mebridge.numerics.outcome_model import FAMILIES, model_class
from mebridge.spec.survival import FollowUp

N = 40_000
# The variance at a mean of 0.4, with a dispersion of 1.5.
VARIANCES = {
    "binomial": 0.24,
    "gamma": 0.24,
    "gaussian": 1.5,
    "inverse_gaussian": 0.096,
    "negative_binomial": 0.64,
    "poisson": 0.4,
    "quasibinomial": 0.36,
    "quasipoisson": 0.6,
}


def observed(outcome, weights=1.0, follow_up=None):
    ones = np.ones(len(outcome))
    return SimpleNamespace(
        outcome=outcome, weights=weights * ones, offset=0 * ones, follow_up=follow_up
    )


@pytest.mark.parametrize("size", [1.0, 4.0])
@pytest.mark.parametrize("family", [name for name in FAMILIES if model_class(name).is_glm])
def test_draws_have_the_mean_and_variance_of_the_family(family, size):
    eta, rng = np.full(N, np.log(0.4)), np.random.default_rng(1)
    y = model_class(family)("log").draw(eta, None, Spread(1.5, size), rng).outcome
    assert y.mean() == pytest.approx(0.4, abs=4 * y.std() / np.sqrt(N))
    most = 0.24 if model_class(family).is_binary else np.inf  # That of a single trial.
    assert y.var() == pytest.approx(min(VARIANCES[family] / size, most), rel=0.08)


def test_quasipoisson_can_be_underdispersed():
    model, rng = model_class("quasipoisson")("log"), np.random.default_rng(1)
    y = model.draw(np.full(N, np.log(3)), None, Spread(0.5), rng).outcome
    assert (y.mean(), y.var()) == pytest.approx((3, 1.5), rel=0.03)


@pytest.mark.parametrize(
    ("family", "link", "dispersion", "precise"),
    [
        ("gaussian", "identity", 0.2, False),
        ("gaussian", "identity", 0.6, True),
        ("gamma", "log", 0.2, False),
        ("inverse_gaussian", "log", 0.05, False),
        ("negative_binomial", "log", 0.2, False),
        ("quasipoisson", "log", 1.5, False),
    ],
)
def test_the_dispersion_leaves_out_the_share_of_the_error(family, link, dispersion, precise):
    model, rng = model_class(family)(link), np.random.default_rng(2)
    x, weights = rng.normal(size=N), rng.choice([1.0, 5.0], N)
    eta = 1.5 + 0.5 * x
    y = model.draw(eta, None, Spread(dispersion, weights if precise else 1.0), rng).outcome
    own, *others = (np.column_stack([np.ones(N), rng.normal(x, 0.8)]) for _ in range(3))
    found = model.spread(own, observed(y, weights), [Remeasured(eta, each) for each in others])
    assert found.dispersion == pytest.approx(dispersion, rel=0.1)
    assert np.array_equal(found.sizes, weights) == precise
    without_error = [Remeasured(eta, np.column_stack([np.ones(N), x]))]
    assert model.spread(own, observed(y, weights), without_error).dispersion > 1.2 * dispersion


@pytest.mark.parametrize("grouped", [False, True])
@pytest.mark.parametrize("late_entry", [False, True])
def test_survival_times_are_like_those_observed(late_entry, grouped):
    rng, model = np.random.default_rng(3), model_class("cox")("log", ties="efron")
    x, strata = rng.normal(size=N), rng.integers(2, size=N)
    start = rng.integers(10, size=N) * 1.0 * late_entry
    event = start + rng.exponential((10 + 40 * strata) * np.exp(-0.7 * x))
    end = start + rng.integers(1, 40, N)
    stop = np.minimum(np.ceil(event) if grouped else event, end)
    times = np.column_stack([start, stop][not late_entry :])
    seen = observed(1.0 * (event <= end), follow_up=FollowUp(times, strata))

    drawn = model.draw(0.7 * x, seen, Spread(), rng)
    new = drawn.times[:, -1]
    assert (new > start).all()
    assert np.array_equal(drawn.times[:, :-1], times[:, :-1])
    assert (new == np.rint(new)).all() == grouped
    for rows in (strata == 0, strata == 1):
        assert drawn.outcome[rows].mean() == pytest.approx(seen.outcome[rows].mean(), abs=0.015)
        assert (new - start)[rows].mean() == pytest.approx((stop - start)[rows].mean(), rel=0.03)
    again = observed(drawn.outcome, follow_up=FollowUp(drawn.times, strata))
    assert model.fit(x[:, None], again).coefficients[0] == pytest.approx(0.7, abs=0.03)
