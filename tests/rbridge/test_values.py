"""On each route, R gets exactly the values sent, and Python exactly those returned."""

import numpy as np
import pytest

import mebridge as mb
from mebridge.rbridge.transport import decode
from tests.support import SNIPPETS, evaluate_in_r

pytestmark = [pytest.mark.r, pytest.mark.usefixtures("bridge")]

TEXT = ["", "NA", "é β 測 😀", "a\r\nb\x1a", "'; quit() #"]


@pytest.mark.parametrize(
    ("value", "in_r"),
    [
        (None, "NULL"),
        (3, "3"),
        ([True, False], "c(TRUE, FALSE)"),
        (float("nan"), "NaN"),
        (np.array([np.nan, np.inf, -np.inf]), "c(NA, Inf, -Inf)"),
        (np.array([]), "numeric()"),
        ([], "list()"),
        ({}, "setNames(list(), character())"),
        ({"é": [1, "a", None]}, "setNames(list(list(1, 'a', NULL)), '\\u00e9')"),
        (np.arange(6).reshape(2, 3), "rbind(c(0, 1, 2), c(3, 4, 5))"),
        (np.zeros((0, 2)), "matrix(0, 0, 2)"),
    ],
)
def test_r_gets_the_value(value, in_r):
    assert evaluate_in_r(f"identical(x, {in_r})", x=value).values[0]


def test_a_table_is_a_data_frame_with_factors():
    codes = np.array([2, np.nan, 1]).tobytes()
    frame = ("frame", {"g": ("factor", codes, ["é", "a"]), "x": ("doubles", codes, None)})
    same = "data.frame(g = factor(c('a', NA, '\\u00e9'), c('\\u00e9', 'a')), x = c(2, NA, 1))"
    code = f"list(identical(d, {same}), is.object(d), is.object(d$g), d$g)"
    *checks, labels = decode(SNIPPETS.call("evaluate", code, {"d": frame}))
    assert [check.values[0] for check in checks] == [1, 1, 1]
    assert labels == ["a", None, "é"]


def test_doubles_keep_every_bit():
    drawn = np.frombuffer(np.random.default_rng(1).bytes(8 * 100_000))
    x = np.r_[drawn[~np.isnan(drawn)], -0.0, 5e-324, np.inf, -np.inf]
    assert evaluate_in_r("x", x=x).values.tobytes() == x.tobytes()


def test_missing_values_come_back_as_nan():
    missing = evaluate_in_r("list(NA, NA_integer_, NA_real_, NaN)")
    assert np.isnan([each.values[0] for each in missing]).all()
    low_words = [each.values.view(np.uint64)[0] & 0xFFFFFFFF for each in missing]
    assert low_words == [1954, 1954, 1954, 0]  # How R tells NA from NaN.


def test_text_keeps_every_character():
    assert evaluate_in_r("c(x, NA)", x=TEXT) == [*TEXT, None]
    assert evaluate_in_r("nchar(x)", x=TEXT).values.tolist() == [len(text) for text in TEXT]
    assert evaluate_in_r("iconv('\\u00e9', 'UTF-8', 'latin1')") == ["é"]


def test_shapes_and_names_come_back():
    matrix = evaluate_in_r("matrix(1:6, 2, dimnames = list(NULL, c('a', 'b', 'c')))")
    assert matrix.values.tolist() == [[1, 3, 5], [2, 4, 6]]
    assert matrix.names == [None, ["a", "b", "c"]]
    assert evaluate_in_r("c(a = 1)").names == [["a"]]
    assert evaluate_in_r("matrix(0, 0, 2)").values.shape == (0, 2)
    assert evaluate_in_r("integer()").values.shape == (0,)
    assert evaluate_in_r("list(a = NULL, b = character(), c = list())") == dict(a=None, b=[], c=[])  # noqa: C408


@pytest.mark.parametrize(
    ("code", "value", "message"),
    [
        ("sum", None, "class function"),
        ("1i", None, "class complex"),
        ("x", {1, 2}, "cannot send a set"),
        ("x", "a\0b", "embedded nul"),
        ("x", "\udc80", "surrogates"),
    ],
)
def test_what_cannot_cross_is_refused(code, value, message):
    with pytest.raises(mb.REngineError, match=message):
        evaluate_in_r(code, x=value)
