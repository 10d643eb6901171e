"""Instrumental variables: against formulas and R's own functions, and on bad input."""

import numpy as np
import pytest
import statsmodels.formula.api as smf

import mebridge as mb
from tests.support import assert_agrees_with_r, evaluate_in_r

TWO = mb.Instruments("w", ["t1", "t2"])


@pytest.fixture
def data():
    return mb.load_example("instruments")


def test_one_instrument_gives_the_ratio_of_covariances(data):
    fit = mb.instrumental("y ~ w", data, mb.Instruments("w", "t1"))
    assert fit.params["w"] == pytest.approx(data.y.cov(data.t1) / data.w.cov(data.t1), rel=1e-12)


@pytest.mark.r("AER")
def test_first_stage_and_logistic_fit_match_plain_r(data):
    data = data.dropna()
    in_r = evaluate_in_r(
        """
        tests <- summary(AER::ivreg(y ~ w + z | t1 + t2 + z), diagnostics = TRUE)$diagnostics
        list(tests[1, ], coef(glm(event ~ fitted(lm(w ~ z + t1 + t2)) + z, binomial)))
        """,
        **{name: data[name].to_numpy() for name in ("y", "event", "w", "z", "t1", "t2")},
    )
    fit = mb.instrumental("event ~ w + z", data, TWO, family="binomial")
    ours = fit.first_stage.loc["w", ["df1", "df2", "F", "p.value"]].to_numpy(float)
    np.testing.assert_allclose(ours, in_r[0].values, rtol=1e-9)
    np.testing.assert_allclose(fit.params, in_r[1].values, rtol=1e-7)
    published = mb.instrumental("y ~ w + z", data, TWO, engine="r")
    assert published.provenance.grade == "published"
    np.testing.assert_allclose(published.first_stage, fit.first_stage, rtol=1e-9)


def test_a_weak_instrument_is_reported_with_its_f(data, engine):
    with pytest.warns(mb.MebridgeWarning, match="weak") as caught:
        fit = mb.instrumental("y ~ w + z", data, mb.Instruments("w", "weak"), engine=engine)
    assert f"F is {fit.first_stage.loc['w', 'F']:.3g}" in str(caught[0].message)
    assert not mb.instrumental("y ~ w + z", data, TWO, engine=engine).warnings


def test_instruments_that_cannot_tell_two_variables_apart_are_weak(data):
    data["v"] += data.w  # Both instruments measure only the truth behind w.
    fit = mb.instrumental("y ~ w + v", data, mb.Instruments(["w", "v"], ["t1", "t2"]))
    assert (fit.first_stage["F"] > 10).all()
    assert len(fit.warnings) == 2
    assert "conditional F" in str(fit.summary())


@pytest.mark.r
@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ 0 + group + w:group + z", {}),
        ("event ~ w * z", {"family": "binomial", "design": "case-control", "cluster": "clinic"}),
        ("y ~ 0 + w", {"variance": "model"}),
        ("event ~ w * z", {"family": "binomial", "design": "case-control", "weights": "weight"}),
        ("count ~ w", {"family": "negative_binomial", "variance": "model", "weights": "weight"}),
    ],
)
def test_engines_agree(data, formula, options):
    assert_agrees_with_r(mb.instrumental(formula, data, TWO, **options))


@pytest.mark.r("AER")
def test_odd_names_and_bad_scaling(data):
    data = data.assign(**{"w (mg)": 1e4 * data.w + 1e7, "t`); q()": 1e-6 * data.t1 + 0.01})
    error = mb.Instruments("w (mg)", ["t`); q()", "t2"])
    fit = mb.instrumental("y ~ `w (mg)` + z", data, error)
    plain = mb.instrumental("y ~ w + z", data, TWO)
    assert fit.tvalues.iloc[1] == pytest.approx(plain.tvalues["w"], rel=1e-9)
    assert_agrees_with_r(fit)
    assert_agrees_with_r(fit, "r:AER")
    assert mb.Analysis.from_dict(fit.analysis.to_dict()) == fit.analysis


@pytest.mark.parametrize(
    ("formula", "variables", "instruments", "options", "message"),
    [
        ("y ~ w + v", ["w", "v"], ["t1"], {}, "Too few instruments.*at least 2"),
        ("y ~ w", "w", [], {}, "Too few instruments"),
        ("y ~ w", "w", ["w"], {}, "its own instrument"),
        ("y ~ w + z", "w", ["z"], {}, "is in the formula"),
        ("y ~ w", "w", ["y"], {}, "is in the formula"),
        ("y ~ w", "w", ["group"], {}, "should hold numbers"),
        ("y ~ w + I(w^2)", "w", ["t1", "t2"], {}, "not linear"),
        ("count ~ w", "w", ["t1"], {"family": "poisson", "variance": "model"}, "overdispersed"),
    ],
)
def test_refusals(data, formula, variables, instruments, options, message):
    with pytest.raises(mb.MebridgeError, match=message):
        mb.instrumental(formula, data, mb.Instruments(variables, instruments), **options)


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (lambda d: 0.1, "collinear in the first stage"),
        (lambda d: 2 * d.z + 1, "collinear in the first stage"),
        (lambda d: 2 * d.w - d.z, "share its error"),
    ],
)
def test_both_engines_refuse_an_instrument_that_adds_nothing(data, engine, column, message):
    with pytest.raises(mb.MebridgeError, match=message):
        mb.instrumental("y ~ w + z", data.assign(t=column), mb.Instruments("w", "t"), engine=engine)


def test_an_instrument_with_no_relation_at_all_is_refused(data, engine):
    data["t"] = data.t1 - data.w * data.t1.cov(data.w) / data.w.var()
    with pytest.raises(mb.MebridgeError, match="do not identify"):
        mb.instrumental("y ~ w", data, mb.Instruments("w", "t"), engine=engine)


def test_one_instrument_in_a_glm_gives_the_ratio_of_its_two_coefficients(data):
    data = data.dropna()
    fit = mb.instrumental("event ~ w + z", data, mb.Instruments("w", "t1"), family="binomial")
    reduced, first = (
        smf.logit("event ~ t1 + z", data).fit(disp=0),
        smf.ols("w ~ t1 + z", data).fit(),
    )
    assert fit.params["w"] == pytest.approx(reduced.params["t1"] / first.params["t1"], rel=1e-8)


def test_copies_of_a_row_in_one_cluster_do_not_strengthen_a_weak_instrument(data, engine):
    data = data.dropna().assign(person=lambda d: np.arange(len(d)))
    copies, error = data.loc[data.index.repeat(30)], mb.Instruments("w", "weak")
    (warning,) = mb.instrumental("y ~ w + z", copies, error).warnings
    assert "shared one measurement" in warning
    fit = mb.instrumental("y ~ w + z", copies, error, cluster="person", engine=engine)
    robust, n = smf.ols("w ~ weak + z", data).fit(cov_type="HC0"), len(data)
    expected = [robust.tvalues["weak"] ** 2 * (n - 1) / n, n - 1]
    np.testing.assert_allclose(fit.first_stage.loc["w", ["F", "df2"]], expected, rtol=1e-9)
    assert "are weak" in fit.warnings[0]
