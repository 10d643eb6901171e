"""RECS as a user meets it: options on both engines, storage, results and refusals."""

import json
import pickle

import numpy as np
import pytest
from scipy import stats

import mebridge as mb
from mebridge.spec.named_parameters import derivative, read_expression
from mebridge.studies.papers.zucker_data import SCENARIOS
from tests.support import assert_agrees_with_r

KNOWN = mb.Known("w", sd=0.5)
VALIDATED = mb.Validation("w", truth="x")
REPLICATES = mb.Replicates("m", ["w1", "w2", "w3"])
SMALL = {"basis": 4, "nodes": 6, "inner_nodes": 4}
LOGISTIC = {"family": "binomial"}
GROWTH = mb.MeanModel("a * exp(b * w + c * z)", {"a": 1, "b": 0, "c": 0})


@pytest.fixture
def few(cohort):
    """Few rows, since R works a row at a time once a covariate is continuous."""
    table = cohort[:120].assign(family=np.arange(120) // 3, sex=np.arange(120) % 2)
    table["true_v"] = (0.8 * table["v"] + 0.3 * np.sin(np.arange(120))).where(table["z"] > -0.5)
    table["v2"] = table["v"] + 0.5 * np.cos(np.arange(120)) + 0.3 * (table["w2"] - table["w1"])
    return table


CASES = {
    "interpolated": ("event ~ w + z", KNOWN, LOGISTIC | {"nodes": 8}),
    "offset, clusters": (
        "count ~ w + z + offset(log(time))",
        KNOWN,
        {"family": "poisson", "cluster": "family"},
    ),
    "linear, sizes by row": ("y ~ u + z", mb.Known("u", sd="u_sd"), {"weights": "weight"}),
    "curved terms": ("event ~ w + abs(w) + w:sex", mb.Known("w", sd=0.2), LOGISTIC),
    "scipy law, known bias": (
        "event ~ w",
        KNOWN,
        LOGISTIC | {"error_model": mb.ErrorModel(stats.gamma(4), bias=(1, -2))},
    ),
    "replicates, differential": (
        "event ~ m",
        REPLICATES,
        LOGISTIC
        | {
            "error_model": mb.ErrorModel("laplace", variance="a + b * event", parameters=["a", "b"])
        },
    ),
    "two replicated": ("event ~ m + n", [REPLICATES, mb.Replicates("n", ["v", "v2"])], LOGISTIC),
    "two validated": (
        "event ~ w + v",
        [VALIDATED, mb.Validation("v", truth="true_v")],
        LOGISTIC | {"error_model": "mem1"},
    ),
    "a model each": (
        "event ~ w + v",
        [VALIDATED, mb.Known("v", variance=1)],
        LOGISTIC
        | {
            "error_model": [
                "mem2",
                mb.ErrorModel("modchi", variance="0.1 + 0.05 * abs(w) + 0.1 * sex"),
            ]
        },
    ),
    "nonlinear": (
        "cost ~ w + z",
        VALIDATED,
        {"mean_model": GROWTH, "error_model": "mem1", "weights": "weight"},
    ),
    "nonlinear risk": (
        "event ~ w",
        KNOWN,
        LOGISTIC
        | {"mean_model": mb.MeanModel("0.02 + 0.96 / (1 + exp(a - b * w))", {"a": 0, "b": 0})},
    ),
    "no error": ("event ~ w", mb.Known("w", sd=0), LOGISTIC),
    "case-control": (
        "event ~ w",
        KNOWN,
        LOGISTIC | {"design": "case-control", "variance": "bootstrap", "bootstrap": 4, "seed": 2},
    ),
}


@pytest.mark.r
@pytest.mark.parametrize("case", CASES)
def test_the_engines_agree(few, case):
    formula, error, options = CASES[case]
    assert_agrees_with_r(mb.recs(formula, few, error, **SMALL | options))


@pytest.mark.r
def test_the_engines_agree_on_differential_error_from_an_external_table():
    scenario = SCENARIOS["A3", 0.5]
    study = scenario.simulate(1)
    table = study.validation.copy()
    table.loc[3, "y"] = table.loc[5, "x"] = np.nan
    assert_agrees_with_r(
        scenario.fit(study._replace(errors=[mb.Validation("w", truth="x", data=table)]))
    )


@pytest.mark.r
def test_units_origins_and_odd_names_change_nothing(few):
    options = LOGISTIC | {"error_model": "mem2"}
    plain = mb.recs("event ~ w + sex", few, VALIDATED, **options)
    odd = few.assign(
        **{"dose (é)": 1e4 * few["w"] + 1e6, "x": 1e-3 * few["x"] + 1, "sex": 1e5 * few["sex"]}
    )
    fit = mb.recs("event ~ `dose (é)` + sex", odd, mb.Validation("dose (é)", truth="x"), **options)
    np.testing.assert_allclose(fit.tvalues[1:], plain.tvalues[1:], rtol=1e-6)
    assert_agrees_with_r(fit)


@pytest.mark.r
def test_r_says_that_it_took_a_scipy_law_on_trust(few):
    fit = mb.recs("event ~ w", few, KNOWN, error_model=stats.t(12), engine="r", **LOGISTIC)
    assert "scipy's quantiles of t(12)" in fit.provenance.notes[0]


@pytest.mark.parametrize("case", ["scipy law, known bias", "a model each", "nonlinear"])
def test_an_analysis_survives_json_and_pickle(case):
    formula, error, options = CASES[case]
    analysis = mb.Analysis("recs", formula, error, **options)
    stored = mb.Analysis.from_dict(json.loads(json.dumps(analysis.to_dict())))
    assert stored == analysis == pickle.loads(pickle.dumps(analysis))
    assert hash(stored) == hash(analysis)


def test_no_error_and_a_huge_penalty_both_give_the_naive_fit(few):
    for error, penalty in ((mb.Known("w", sd=0), "gcv"), (KNOWN, 1e14)):
        fit = mb.recs("event ~ w + z", few, error, penalty=penalty, **LOGISTIC)
        np.testing.assert_allclose(fit.params, fit.naive.params, rtol=1e-9)


def test_a_mean_model_that_is_a_glm_gives_the_glm(few):
    mean = mb.MeanModel("exp(a + b * w + c * z)", dict.fromkeys("abc", 0))
    glm = mb.recs("visits ~ w + z", few, KNOWN, family="poisson", penalty=1e-3)
    own = mb.recs("visits ~ w + z", few, KNOWN, family="poisson", penalty=1e-3, mean_model=mean)
    for first, second in ((glm, own), (glm.naive, own.naive)):
        np.testing.assert_allclose(first.params, second.params, rtol=1e-8)
        np.testing.assert_allclose(first.bse, second.bse, rtol=1e-8)
        np.testing.assert_allclose(first.predict(few[:5]), second.predict(few[:5]), rtol=1e-8)
    assert "Naive fit" in str(own.naive)
    assert "exp(a + b * w + c * z)" in str(own)
    for fit in (glm, own):
        assert len(fit.plot_mean().axes[0].lines) == 3


def test_derivatives_are_exact():
    text = "log(a)^a / sqrt(a) - abs(-a) * log1p(a) + log2(a) * log10(I(a)) - exp(-a^2)"
    expression = read_expression("text", text)
    slope = (expression.evaluate({"a": 2 + 1e-6}) - expression.evaluate({"a": 2 - 1e-6})) / 2e-6
    assert derivative(expression, "a").evaluate({"a": 2.0}) == pytest.approx(slope, rel=1e-8)


@pytest.mark.parametrize(
    ("error", "options", "words"),
    [
        (
            KNOWN,
            {
                "basis": 3,
                "nodes": 4,
                "inner_nodes": 3,
                "error_model": mb.ErrorModel(variance="0.01 + 2 * abs(w)"),
            },
            "More quadrature nodes",
        ),
        (KNOWN, {"error_model": mb.ErrorModel(variance="0.5 + w")}, "is negative over"),
        (KNOWN, {"error_model": stats.laplace(scale=2)}, "Only the shape"),
    ],
)
def test_warnings(cohort, engine, error, options, words):
    fit = mb.recs("event ~ w", cohort, error, engine=engine, **LOGISTIC | options)
    assert any(words in each for each in fit.warnings)


def test_an_unmodelled_bias_draws_a_warning(cohort):
    error = mb.Validation("biased", truth="x")
    assert "bias='linear'" in mb.recs("y ~ biased", cohort, error).warnings[0]
    assert not mb.recs("y ~ biased", cohort, error, error_model="mem1").warnings


@pytest.mark.parametrize(
    ("formula", "error", "options", "words"),
    [
        (
            "event ~ time",
            mb.Validation("time", truth="x"),
            {"error_model": "mem1"},
            "uninformative",
        ),
        ("event ~ w", mb.Known("w", sd=2), {}, "larger than the data allow"),
        ("event ~ w", mb.Known("w", sd=1.1), {}, "no root.*larger penalty"),
        ("event ~ log(time)", mb.Known("time", sd=0.1), {}, "undefined or infinite"),
        (
            "event ~ w",
            KNOWN,
            {"error_model": mb.ErrorModel(variance="sqrt(w)")},
            "variance function is undefined",
        ),
        (
            "event ~ w",
            VALIDATED,
            {"error_model": mb.ErrorModel(variance="a + b", parameters=["a", "b"])},
            "cannot be estimated",
        ),
        (
            "event ~ w",
            KNOWN,
            {"mean_model": mb.MeanModel("a + b * w", {"a": 2, "b": 0})},
            "did not converge",
        ),
    ],
)
def test_both_engines_refuse(few, engine, formula, error, options, words):
    with pytest.raises(mb.MebridgeError, match=words):
        mb.recs(formula, few, error, engine=engine, **LOGISTIC | options)


@pytest.mark.parametrize(
    ("error", "options", "words"),
    [
        (KNOWN, {"error_model": "mem1"}, "Use Validation"),
        (KNOWN, {"error_model": "normol"}, "normal"),
        (KNOWN, {"error_model": stats.cauchy()}, "finite variance"),
        (KNOWN, {"error_model": stats.poisson(3)}, "continuous"),
        (KNOWN, {"error_model": stats.norm}, "frozen"),
        (KNOWN, {"error_model": ["normal", "normal"]}, "one for each"),
        (KNOWN, {"error_model": {"varience": "w"}}, "no field"),
        (KNOWN, {"error_model": {"variance": abs}}, "must be text"),
        (KNOWN, {"error_model": {"variance": "sin(w)"}}, "cannot use sin"),
        (KNOWN, {"error_model": {"variance": "w) + I(z"}}, "bracket"),
        (KNOWN, {"error_model": {"variance": "a * w", "parameters": "a"}}, "no data"),
        (VALIDATED, {"error_model": {"variance": "a * x", "parameters": "a"}}, "Write 'truth'"),
        (VALIDATED, {"error_model": {"variance": "a * w"}}, "nothing to estimate"),
        (KNOWN, {"mean_model": GROWTH}, "only lists"),
        (KNOWN, {"mean_model": {"mean": "a * w"}}, "start"),
        (KNOWN, {"penalty": -1}, "0 or more"),
        (KNOWN, {"nodes": 6}, "too large"),
        (KNOWN, {"link": "probit"}, "probit"),
    ],
)
def test_bad_options_are_refused(few, error, options, words):
    with pytest.raises(mb.MebridgeError, match=words):
        mb.recs("event ~ w", few, error, **LOGISTIC | options)
