"""Saved R fits with bases, intervals and cbind(), whose constants R learnt from every row."""

import pandas as pd
import pytest

import mebridge as mb
from tests.audit.test_saved_live import DATA, assert_verifies, saved

__all__ = ["saved"]
pytestmark = pytest.mark.r
COHORT = DATA / "cohort.csv"


@pytest.mark.parametrize(
    "code",
    [
        "lm(y ~ splines::ns(w, 3) * group + poly(z, 2), d)",
        "lm(y ~ splines::bs(w, df = 5) + scale(z) + poly(v, deg = 3) + w2, d)",
        "k <- -1:1; lm(y ~ splines::ns(w, knots = k) + poly(z, 2, raw = T), d, subset = v > 0)",
        "lm(scale(y) ~ splines::ns(w, 1) + I(scale(z)^2) + pmin(v, 1) + w2, d)",
        "glm(event ~ cut(w, 3) + cut(z, quantile(z), right = FALSE) + w2, binomial, d)",
        "glm(event ~ cut(w, c(-1, 0, Inf), labels = c('l', 'h')), binomial, d, subset = z > -1)",
        "glm(count ~ splines::ns(log(cost), 2) + I(z - mean(z)), poisson, d, weights = d$event)",
        "glm(cbind(count, visits) ~ w + ifelse(group == 'a', z, 0), binomial, d)",
        "glm(cbind(count, 30 - count) ~ w2, quasibinomial, d, weights = visits + 1)",
    ],
)
def test_a_fit_verifies_from_its_own_data_and_from_the_table(saved, code):
    path = saved(code)
    assert_verifies(path)
    notes = assert_verifies(path, data=COHORT).a.provenance.notes
    assert not any("own values" in note for note in notes)


def test_a_cox_model_with_a_spline(saved):
    code = "library(survival); coxph(Surv(time, event) ~ splines::ns(w, 3) + scale(z) + w2, d)"
    assert_verifies(saved(code, "survival"), data=DATA / "survival.csv")


def test_knots_are_written_out_only_where_python_would_learn_others(saved):
    whole, part = (
        mb.from_r(saved(f"glm(event ~ splines::ns(w, 2) + {other}, binomial, d)"))
        for other in ("z", "w2")
    )
    assert whole.analysis.formula == "event ~ ns(w, 2) + z"
    assert "Boundary.knots=c(" in part.analysis.formula
    assert any("R's own knots" in note for note in part.provenance.notes)


def test_other_values_under_a_spline_are_caught(saved):
    data = pd.read_csv(COHORT)
    data.loc[7, "w"] += 0.01
    fit = mb.from_r(saved("lm(y ~ splines::ns(w, 3), d)"), data=data)
    assert mb.verify(fit).first_divergence == "design matrix"


@pytest.mark.parametrize(
    ("code", "words"),
    [
        ("lm(y ~ cut(w, 3), d, subset = z > 0)", r"cut\(w, 3\)"),
        ("lm(y ~ poly(w, z, degree = 2), d)", r"poly\(w, z"),
    ],
)
def test_a_term_that_cannot_be_built_from_the_table_says_so(saved, code, words):
    path = saved(code)
    assert_verifies(path)
    with pytest.raises(mb.MebridgeError, match=words):
        mb.from_r(path, data=COHORT)
