"""RRandom against live R. Each case draws again afterwards, to show the stream stays in step."""

import copy
import pickle

import numpy as np
import pytest

import mebridge as mb
from mebridge.numerics.normal_quantile import normal_quantile
from tests.support import evaluate_in_r

TIED = np.tile([3.0, 1, 1, 2, 0, 2, 3], 3)
MANY = np.r_[np.arange(300) % 7 + 1.0, 400, 0]
CASES = {
    "runif(700)": lambda r: r.runif(700),
    "runif(5, c(-1, 2), 2)": lambda r: r.runif(5, [-1, 2], 2),
    "sample(10)": lambda r: r.sample(10),
    "sample(1)": lambda r: r.sample(1),
    "sample(9, 0)": lambda r: r.sample(9, 0),
    "sample(1000, 30)": lambda r: r.sample(1000, 30),
    "sample(c(2.5, 7, -1), 20, TRUE)": lambda r: r.sample([2.5, 7, -1], 20, replace=True),
    "sample(32768, 50, TRUE)": lambda r: r.sample(32768, 50, True),
    "sample(32769, 50, TRUE)": lambda r: r.sample(32769, 50, True),
    "sample(100000, 50)": lambda r: r.sample(100_000, 50),
    "sample(10000001, 20000)": lambda r: r.sample(10_000_001, 20_000),
    "sample(2147483647, 50)": lambda r: r.sample(2**31 - 1, 50),
    "sample(21, 200, TRUE, tied)": lambda r: r.sample(21, 200, True, TIED),
    "sample(21, 18, FALSE, tied)": lambda r: r.sample(21, 18, False, TIED),
    "sample(302, 2000, TRUE, many)": lambda r: r.sample(302, 2000, True, MANY),
    "sample(302, 100, FALSE, many)": lambda r: r.sample(302, 100, False, MANY),
    "replicate(20, sample(302, 1, FALSE, many))": lambda r: [
        r.sample(302, 1, False, MANY)[0] for _ in range(20)
    ],
}


@pytest.mark.r
@pytest.mark.parametrize("seed", [1, 0, -7, 2**31 - 1])
@pytest.mark.parametrize("code", CASES)
def test_uniforms_and_samples_are_identical(code, seed):
    expected = evaluate_in_r(f"set.seed({seed}); c({code}, runif(2))", tied=TIED, many=MANY).values
    stream = mb.RRandom(seed)
    np.testing.assert_array_equal(np.r_[CASES[code](stream), stream.runif(2)], expected)


@pytest.mark.r
def test_normals_agree_to_the_last_bits():
    code = "set.seed(3); c(runif(1), rnorm(200000), rnorm(5, 10:11, c(2, 0, 1)), runif(2))"
    stream = mb.RRandom(3)
    drawn = [stream.runif(1), stream.rnorm(200_000), stream.rnorm(5, [10, 11], [2, 0, 1])]
    expected = evaluate_in_r(code).values
    np.testing.assert_allclose(np.concatenate([*drawn, stream.runif(2)]), expected, rtol=4e-15)


@pytest.mark.r
def test_draws_after_a_sample_continue_where_r_does():
    """Sampling reads ahead in the stream, and later draws of any kind must use those words."""
    code = "set.seed(5); replicate(40, c(sample(5, 9, TRUE), rnorm(3), sample(4e4, 2), rnorm(1)))"
    r = mb.RRandom(5)
    drawn = [
        np.r_[r.sample(5, 9, True), r.rnorm(3), r.sample(40_000, 2), r.rnorm(1)] for _ in range(40)
    ]
    np.testing.assert_allclose(np.ravel(drawn), evaluate_in_r(f"c({{{code}}})").values, rtol=4e-15)


@pytest.mark.r
def test_the_quantile_matches_qnorm_in_both_far_tails():
    small = 2.0 ** -np.linspace(1, 60, 500)
    p = np.r_[small, 1 - small[small > 1e-15]]
    np.testing.assert_allclose(
        normal_quantile(p), evaluate_in_r("qnorm(p)", p=p).values, rtol=4e-15
    )


def test_the_well_known_first_draws_need_no_r():
    assert mb.RRandom(1).rnorm(3) == pytest.approx([-0.6264538, 0.1836433, -0.8356286], abs=1e-7)
    assert mb.RRandom(1).sample(10).tolist() == [9, 4, 7, 1, 2, 5, 3, 10, 6, 8]


@pytest.mark.parametrize(
    "call",
    [
        lambda: mb.RRandom(1.5),
        lambda: mb.RRandom(2**31),
        lambda: mb.RRandom(1).runif(-1),
        lambda: mb.RRandom(1).runif(2, 1, 0),
        lambda: mb.RRandom(1).rnorm(2, sd=-1),
        lambda: mb.RRandom(1).rnorm(2, np.nan),
        lambda: mb.RRandom(1).sample(3, 4),
        lambda: mb.RRandom(1).sample([], 1, replace=True),
        lambda: mb.RRandom(1).sample(3, 2, prob=[1, 0, 0]),
        lambda: mb.RRandom(1).sample(3, prob=[1, 1]),
    ],
)
def test_bad_arguments_are_refused(call):
    with pytest.raises(mb.MebridgeError):
        call()


def test_a_stream_pickled_with_a_generator_goes_on_where_it_stopped():
    stream = mb.RRandom(1)
    stream.runif(3)
    stored = mb.RRandom.__new__(mb.RRandom)
    vars(stored)["_generator"] = np.random.Generator(stream._twister)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(stored)).runif(4), stream.runif(4))


def test_copies_keep_the_words_drawn_ahead():
    stream = mb.RRandom(1)
    stream.sample(5, 9, replace=True)
    expected = copy.deepcopy(stream).runif(4)
    np.testing.assert_array_equal(np.r_[copy.copy(stream).runif(2), stream.runif(2)], expected)
