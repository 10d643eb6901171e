"""check_fit rehearses calibration's conditional law, and intervals that may be unbounded."""

import numpy as np
import pytest
from scipy import stats

import mebridge as mb
from mebridge.studies.rehearsal.world import World
from tests.studies.rehearsed import VALIDATED, calibrate, known, people

pytestmark = pytest.mark.filterwarnings("ignore::mebridge.MebridgeWarning")


def curved(x=None):
    data = people(np.random.default_rng(1), 1000, sd=0.7, x=x)
    return data.assign(y=data.y + data.true**2)


def true_values(fit, studies=2):
    world, rng = World(fit, np.random.default_rng(2)), np.random.default_rng(3)
    return np.array([world._realise(rng)["w"] for _ in range(studies)])


def test_the_chance_shape_of_one_sample_is_not_rehearsed():
    """These true values have slightly short tails, too slightly for the data to show it."""
    data = curved(stats.truncnorm.rvs(-1.8, 1.8, size=1000, random_state=1))
    fit = calibrate("y ~ w + I(w^2) + z", data, known(0.7))
    assert stats.kurtosis(data.w) < -0.05
    drawn = true_values(fit, 400)
    assert abs(stats.kurtosis(drawn, axis=1).mean()) < 0.03
    assert drawn.var(axis=1).mean() == pytest.approx(data.w.var() - 0.7**2, rel=0.02)
    assert any("Each study draws its own" in each for each in mb.check_fit(fit, 2).trusted)


def test_a_plainly_skewed_exposure_keeps_its_shape_and_fails():
    data = curved(np.random.default_rng(4).exponential(size=1000))
    fit = calibrate("y ~ w + I(w^2) + z", data, known(0.7))
    np.testing.assert_array_equal(*true_values(fit))
    assert mb.check_fit(fit, 20, seed=1).verdict == "fails"


@pytest.mark.parametrize("kind", ["classical", "multiplicative"])
def test_new_true_values_leave_every_term_defined(kind):
    data = people(np.random.default_rng(1), 300, sd=0.2)
    shifted = data.w - data.w.min() + 0.01 if kind == "classical" else np.exp(data.w)
    fit = calibrate("y ~ sqrt(w) + z", data.assign(w=shifted), mb.Known("w", sd=0.2, kind=kind))
    drawn = true_values(fit, 50)
    assert (drawn > 0).all()
    assert (drawn[0] != drawn[1]).mean() > 0.9


def test_an_external_table_with_some_covariates_shows_their_part_in_the_error():
    rng = np.random.default_rng(1)
    data, table = people(rng, 1000), people(rng, 1000, seen=1000)
    data = data.assign(w=data.w + data.z, other=rng.normal(size=1000)).drop(columns="x")
    error = mb.Validation("w", truth="x", data=table.assign(w=table.w + table.z)[["w", "x", "z"]])
    fit = calibrate("y ~ w + z + other", data, error, transport="error")
    again = World(fit, rng).simulate(3).errors[0].data
    line = mb.naive("w ~ x + z", again).params
    np.testing.assert_allclose(line[["x", "z"]], 1, atol=0.1)


def test_unbounded_intervals_are_counted_and_drawn():
    data = people(np.random.default_rng(1), 300, sd=2, seen=15)
    check = mb.check_fit(calibrate("y ~ w", data, VALIDATED, interval="fieller"), 20, seed=1)
    share = np.isinf(check.estimates["conf.high"]).mean()
    assert f"{share:.1%} of the intervals were unbounded" in check.notes[0]
    lines = check.plot().axes[0].collections[0].get_segments()
    assert np.shape(lines) == (20, 2, 2)
    assert np.isfinite(lines).all()
