"""The grammar: it means what formulaic and R mean, and refuses everything else."""

import formulaic
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mebridge as mb
from mebridge.diagnostics import prepare
from mebridge.spec.formula.parser import column_in_formula, parse_formula
from tests.support import assert_agrees_with_r


def table():
    rng = np.random.default_rng(0)
    numbers = {name: rng.uniform(1, 3, 200) for name in ("y", "w", "z", "a b")}
    levels = {"g": ["b", "a", "C"], "h": ["u", "v", "t"], "k": [1, 2, 10], "flag": [True, False]}
    return pd.DataFrame(numbers | {name: rng.choice(each, 200) for name, each in levels.items()})


RIGHT_SIDES = [
    "1", "w", "w * g", "g * w", "w:g", "g + w:g", "w + g:w", "0 + g + w", "g + w - 1", "g / w",
    "g / h", "h + g + g:h", "w * g * h", "0 + g:h", "(w + z) * g", "(w + z) / g", "w * g - w:g",
    "C(k) + flag", "I(w ** 2) + np.log(w)", "I(-w ** 2 + (w - z) / (2 * z))", "I(w - (z - 1))",
    "I(2 ** -w)", "`a b` * g + log(`a b`)", "exp(w) + log10(z) + np.sqrt(w) + np.abs(z - 2)",
    "I(w * 1.50)",
]  # fmt: skip


@pytest.mark.parametrize("right", RIGHT_SIDES)
def test_names_and_columns_are_formulaic_s(right):
    study = prepare(mb.Analysis("naive", f"y ~ {right}"), table())
    expected = formulaic.model_matrix(right, table())
    assert study.design.names == list(expected.columns)
    np.testing.assert_allclose(study.sample.matrix, expected.to_numpy(float), rtol=1e-14)


@pytest.mark.r
@pytest.mark.parametrize("right", [*RIGHT_SIDES, "offset(z) + factor(k) + log1p(w) + log2(z)"])
def test_r_builds_the_same_model(right):
    fit = mb.naive(f"log(y) ~ {right}", table())
    assert list(assert_agrees_with_r(fit).b.params.index) == list(fit.params.index)


def test_a_caret_is_a_power():
    caret, stars = (mb.naive(f"y ~ I(-w{power}2{power}1)", table()) for power in ("^", "**"))
    assert caret.params.tolist() == stars.params.tolist()


def test_two_spellings_are_one_term():
    assert list(mb.naive("y ~ log(w) + np.log(w)", table()).params.index) == ["Intercept", "log(w)"]


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ __import__('os').getcwd()", "__import__"),
        ("y ~ system(w)", r"system\(\)"),
        ("y ~ w > 2", r"inside I\(\)"),
        ("y ~ I(w[0])", r"'\['"),
        ("y ~ {w + 1}", "'{'"),
        ("y ~ z + w^2", r"I\(x\^2\)"),
        ("y ~ log(.)", "only as a term"),
        ("y ~ w | g", r"'\|'"),
        ("y ~ w %in% g", "%in%"),
        ("y ~ w +", "missing at the end"),
        ("y ~ `w", "backtick"),
        ("y ~ 2 * w", "'2'"),
        ("y ~ w:offset(z)", "term of its own"),
        ("y ~ log(C(g))", "outside any other function"),
        ("y - z ~ w", r"inside I\(\)"),
        ("y ~ y + w", "also a predictor"),
        ("w + z", "needs an outcome"),
        ("y ~ 0", "no terms"),
        ("y ~ g:h", r"g\*h"),
        ("y ~ z:w + w:g", "differently"),
        ("y ~ " + "(" * 500 + "w" + ")" * 500, "nests"),
        ("y ~ " + "*".join(f"v{j}" for j in range(30)), "1,000 terms"),
        ("y ~ " + "w + " * 20_000 + "z", "characters"),
        (None, "must be text"),
    ],
    ids=lambda value: str(value)[:25],
)
def test_the_rest_is_refused_by_name(formula, message):
    with pytest.raises(mb.MebridgeError, match=message):
        mb.naive(formula, table())


@given(st.text(min_size=1))
def test_any_name_can_be_written(name):
    assert parse_formula(f"I(-{column_in_formula(name)}) ~ 1").response.columns == (name,)


@given(st.lists(st.sampled_from([*"wg+-*:/()01^~`, ", "I(", "C(", "log(", "offset("]), max_size=12))
def test_any_text_is_fitted_or_refused(pieces):
    try:
        outcome = mb.naive("y ~ " + "".join(pieces), table()).params.notna().all()
    except mb.MebridgeError as error:
        outcome = str(error).endswith((".", "?"))
    assert outcome
