"""R reads the formula's text and chooses the event for itself, and comes to Python's model."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mebridge as mb
from mebridge.spec.formula.parser import column_in_formula
from tests.support import assert_agrees_with_r

pytestmark = [pytest.mark.r, pytest.mark.filterwarnings("ignore::mebridge.MebridgeWarning")]

NAMES = [
    "w",
    "z",
    "u",
    "if",
    "NA",
    "_x",
    ".a",
    "..a",
    "é中",
    "w²",
    "a b",
    "a`b",
    "a\\b",
    "log",
    "t1",
]
NUMBERS = ["2", "007", "2.0", "1.50", ".5", "3.", "1e-1", "0.1234567890123456789", "1E+0"]


def table(n=300):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({name: rng.uniform(1, 2, n) for name in ["y", *NAMES]})
    return data.assign(g=rng.choice(["b", "a", "C"], n), k=rng.choice([1, 2.5, 10], n))


def random_right_side(rng):
    def pick(*choices):
        return choices[rng.integers(len(choices))]

    def arithmetic(depth):
        if depth == 0:
            return pick(*map(column_in_formula, NAMES[:8]), *NUMBERS)
        a, b = arithmetic(depth - 1), arithmetic(rng.integers(depth))
        function = pick("exp", "np.abs", "I", "np.log1p", "sqrt")
        operator = pick("+", "-", "*", "/", "^", "**")
        return pick(f"-{a}", f"({a})", f"{function}({a})", *[f"{a}{operator} {b}"] * 4)

    def terms(depth):
        if depth == 0:
            return pick(*map(column_in_formula, NAMES), "g", "C(k)", *[f"I({arithmetic(3)})"] * 6)
        a, b = terms(depth - 1), terms(rng.integers(depth))
        return pick(f"({a})", *(f"{a}\n{operator}{b}" for operator in "++-*:/"))

    return pick("", "", "0 +", "-1 +", "-w*z +", "offset(z) + offset(`z`) +") + terms(3)


def test_random_formulas_are_named_and_built_alike():
    rng, data, agreed = np.random.default_rng(1), table(), 0
    while agreed < 60:
        try:
            fit = mb.naive("y ~ " + random_right_side(rng), data)
        except mb.MebridgeError:
            continue
        if np.linalg.cond(fit.cov_params()) < 1e9:
            assert list(assert_agrees_with_r(fit).b.params.index) == list(fit.params.index)
            agreed += 1


@pytest.mark.parametrize(
    "right",
    [
        "w + " * 998 + "z",
        "(" * 50 + "w" + ")" * 50,
        "I(" + "w + " * 49 + "z)",
        "w\t+\u00a0log\n(`a\\b`) + I(z * 1e16) + I(u * 1e-5) + I(t1 + w / 1e999)",
    ],
    ids=["long", "nested", "deep", "spacing and numbers"],
)
def test_formulas_at_the_limits(right):
    assert_agrees_with_r(mb.naive("y ~ " + right, table()))


def test_numeric_levels_are_spelled_alike():
    rng = np.random.default_rng(2)
    levels = [-0.0, 1e-5, 1e-4, 1 / 3, 0.1 + 0.2, 1e16, 1e22, 123456789.125]
    levels += list(rng.normal(size=120) * 10.0 ** rng.integers(-12, 12, 120))
    data = pd.DataFrame({"k": levels * 2, "y": rng.normal(size=2 * len(levels))})
    assert_agrees_with_r(mb.naive("y ~ 0 + C(k)", data))


@pytest.mark.parametrize(
    ("other", "event"),
    [
        ("control", "case"), ("2) Control ", "1: CASE"), ("non-smoker", "Smoker"), ("not é(", "É("),
        ("no_event", "event"), ("NEIN", "Ja"), ("censored", "died"), ("a", "b"), ("nonab", "z.b"),
    ],
)  # fmt: skip
def test_r_chooses_the_event(other, event):
    data = table().assign(event=lambda d: (d.y > 1.4) * 1, u=lambda d: d.u.mask(d.z > 1.9))
    text = np.where(data.event, event, other)
    # A third level, on rows that are dropped, does not count.
    data["text"] = np.where(data.u.isna(), "0 other", text)
    expected = mb.naive("event ~ u", data, family="binomial").params
    found = mb.naive("text ~ u", data, family="binomial", engine="r").params
    np.testing.assert_allclose(found, expected, rtol=1e-8)
    if event not in ("b", "z.b"):
        data["text"] = text
        expected = mb.naive("Surv(w, event) ~ u", data, family="cox").params
        found = mb.naive("Surv(w, text) ~ u", data, family="cox", engine="r").params
        np.testing.assert_allclose(found, expected, rtol=1e-8)


@pytest.mark.parametrize(
    "engine", ["r:bundled", pytest.param("r:simex", marks=pytest.mark.r("simex"))]
)
def test_a_misclassified_outcome_whose_first_level_is_the_event(engine):
    data = table().assign(s=lambda d: np.where(d.y > 1.4, "case", "control"))
    error = mb.Misclassification("s", [[0.9, 0.2], [0.1, 0.8]], levels=["control", "case"])
    assert_agrees_with_r(
        mb.simex("s ~ w", data, error, family="binomial", simulations=20, seed=1), engine
    )


def test_r_gives_its_own_limits_and_p_values():
    fit = mb.naive("y ~ w", table(12), engine="r")
    margin = stats.t.ppf(0.975, 10) * fit.bse
    np.testing.assert_allclose(fit.conf_int()[1], fit.params + margin, rtol=1e-12)
    compared = mb.verify(fit).table.to_string()
    assert "intervals" in compared
    assert "p-values" in compared
