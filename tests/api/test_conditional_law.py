"""Calibration by a conditional law, against closed forms and plain refits, and its refusals."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

import mebridge as mb
from scripts.warning_settings import REPEATED, SURVIVAL, VALIDATED, cohort, says
from tests.support import assert_agrees_with_r

calibrate, KNOWN = mb.regression_calibration, mb.Known("w", sd=0.5)
MARKED = mb.Markers("w", ["m1", "m2"])
BERKSON = mb.Known("w", sd=0.5, kind="berkson")
COX, POISSON = {"family": "cox"}, {"family": "poisson"}


def study(family="gaussian", n=400, seed=1, **settings):
    rng = np.random.default_rng(seed)
    data = cohort(rng, n, 0.5, 0.6, family, **{"level": 0} | settings)
    noise = {name: data.x + 0.4 * rng.normal(size=n) for name in ("m1", "m2")}
    return data.assign(**noise, v=data.z + 0.5 * data.w + rng.normal(size=n))


def external(columns=("w", "x", "z", "g")):
    table = study(n=150, seed=2).eval("w = 1 + 2 * w + 0.3 * z")
    return mb.Validation("w", truth="x", data=table[list(columns)])


def pairs(w, x):
    return mb.Validation("w", "x", pd.DataFrame({"w": w, "x": x}))


def law(data, variance=0.25):
    """Each row's m, and C, for a known error and the covariate z."""
    left = data.w - np.polyval(np.polyfit(data.z, data.w, 1), data.z)
    share = variance / left.var()
    return (data.w - share * left).to_numpy(), variance * (1 - share)


def least_squares(data, *columns):
    return np.linalg.lstsq(np.column_stack([np.ones(len(data)), *columns, data.z]), data.y)[0]


def test_with_one_spread_the_variance_term_moves_only_the_intercept():
    data = study("poisson")
    usual, full = (
        calibrate("y ~ w + z", data, KNOWN, variance_term=v, **POISSON) for v in (False, True)
    )
    shift = usual.params["w"] ** 2 * law(data)[1] / 2
    np.testing.assert_allclose(full.params, usual.params - [shift, 0, 0], rtol=1e-8)
    np.testing.assert_allclose(full.bse[1:], usual.bse[1:], rtol=1e-8)


def test_the_variance_term_maximises_its_likelihood():
    data = study("poisson")
    (m, c), z = law(data), data.z.to_numpy()

    def loss(b):
        effect = b[1] + b[3] * z
        eta = b[0] + effect * m + b[2] * z + effect**2 * c / 2
        return np.mean(np.exp(eta) - data.y * eta)

    fit = calibrate("y ~ w * z", data, KNOWN, variance_term=True, **POISSON)
    np.testing.assert_allclose(
        fit.params, optimize.minimize(loss, np.zeros(4), tol=1e-9).x, atol=1e-5
    )


@pytest.mark.parametrize("columns", [("w", "x", "z"), ("w", "x")])
def test_a_transported_error_is_a_known_one_once_the_bias_is_out(columns):
    error, data = external(columns), study().eval("w = 1 + 2 * w + 0.3 * z")
    table, exact = error.data, list(columns[2:])
    line, squares, *_ = np.linalg.lstsq(table.assign(one=1)[["x", "one", *exact]], table.w)
    unbiased = data.assign(w=(data.w - line[1] - data[exact] @ line[2:]) / line[0])
    known = mb.Known("w", variance=squares[0] / (len(table) - len(line)) / line[0] ** 2)
    fit, expected = (
        calibrate("y ~ w + z", data, error, transport="error"),
        calibrate("y ~ w + z", unbiased, known),
    )
    np.testing.assert_allclose(fit.params, expected.params, rtol=1e-9)
    assert fit.bse["w"] > 1.05 * expected.bse["w"]


def test_with_few_events_each_risk_set_is_calibrated_by_itself():
    data = study("cox", level=-3.6)
    times, episodes = np.sort(data.time[data.y == 1]), []
    assert 5 < len(times) <= 20
    for k, time in enumerate(times):
        rows = data[data.time >= time]
        episodes.append(rows.assign(w=law(rows)[0], y=1 * (rows.time == time), time=1, k=k))
    expected = mb.naive(SURVIVAL + " + strata(k)", pd.concat(episodes, ignore_index=True), **COX)
    fit = calibrate(SURVIVAL, data, KNOWN, risk_sets=True, **COX)
    np.testing.assert_allclose(fit.params, expected.params, rtol=1e-8)


def test_small_risk_sets_borrow_an_earlier_law():
    data = study("cox", level=1.5, validated=80)
    fit = calibrate(SURVIVAL, data, VALIDATED, risk_sets=True, **COX)
    sources = fit.steps["risk sets"]["law from"].to_numpy()
    last = int(sources.max())
    assert 5 < last < 20
    assert sources.tolist() == [*range(1, last), *[last] * (21 - last)]
    assert f"{last} of 20 periods" in str(fit.summary())
    few = data.assign(x=data.x.where(data.index < 30))
    none, usual = (calibrate(SURVIVAL, few, VALIDATED, risk_sets=v, **COX) for v in (True, False))
    np.testing.assert_allclose([none.params, none.bse], [usual.params, usual.bse], rtol=1e-7)


def hinge_mean(m, s):
    return m * stats.norm.cdf(m / s) + s * stats.norm.pdf(m / s)


@pytest.mark.parametrize(
    ("term", "mean"),
    [
        ("I(w^2)", lambda m, s, z: m**2 + s**2),
        ("exp(w)", lambda m, s, z: np.exp(m + s**2 / 2)),
        ("abs(w - z)", lambda m, s, z: hinge_mean(m - z, s) + hinge_mean(z - m, s)),
        ("pmax(w, 0.3)", lambda m, s, z: 0.3 + hinge_mean(m - 0.3, s)),
        ("I(exp(w) > 2)", lambda m, s, z: stats.norm.sf(np.log(2), m, s)),
        ("cut(w, c(-Inf, 0.5, Inf))", lambda m, s, z: stats.norm.sf(0.5, m, s)),
        ("I(w^3):z", lambda m, s, z: (m**3 + 3 * m * s**2) * z),
    ],
)
def test_a_term_is_replaced_by_its_mean(term, mean):
    data = study(square=0.3)
    m, c = law(data)
    fit = calibrate(f"y ~ w + {term} + z", data, KNOWN)
    expected = least_squares(data, m, mean(m, np.sqrt(c), data.z))
    np.testing.assert_allclose(np.sort(fit.params), np.sort(expected), rtol=1e-9)


def test_bases_of_one_span_give_one_curve():
    data = study(square=0.3)
    for pair in (
        ("bs(w, knots = c(-1, 1), degree = 1)", "w + abs(w + 1) + abs(w - 1)"),
        ("ns(w, knots = 0, Boundary.knots = c(-1, 2))", "rcs(w, c(-1, 0, 2))"),
        ("poly(w, 2)", "w + I(w^2)"),
    ):
        first, second = (calibrate(f"y ~ {terms} + z", data, KNOWN) for terms in pair)
        np.testing.assert_allclose(first.predict(data), second.predict(data), atol=1e-9)
        assert first.bse["z"] == pytest.approx(second.bse["z"], rel=1e-9)


def test_a_logarithm_is_averaged_where_it_is_defined():
    data = study(n=60).eval("w = w - w.min() + 0.01")
    m, c = law(data)
    s = np.sqrt(c)
    assert stats.norm.cdf(-m.min() / s) > 0.01

    def mean(centre):
        total = integrate.quad(
            lambda x: np.log(x) * np.exp(-((x - centre) ** 2) / (2 * c)), 0, 15, points=[centre]
        )
        return total[0] / np.sqrt(2 * np.pi * c) / stats.norm.cdf(centre / s)

    fit = calibrate("y ~ log(w) + z", data, KNOWN)
    np.testing.assert_allclose(
        fit.params, least_squares(data, [mean(each) for each in m]), rtol=1e-7
    )


def test_rows_with_no_error_keep_their_terms():
    data, formula = study(), "y ~ abs(w) + I(w^2) + z"
    fit = calibrate(formula, data, mb.Known("w", sd=0))
    expected = mb.naive(formula, data, variance="sandwich")
    np.testing.assert_allclose([fit.params, fit.bse], [expected.params, expected.bse], rtol=1e-9)


def test_repeating_rows_within_units_changes_nothing():
    data = study("poisson").assign(id=lambda table: table.index)
    for error in (mb.Replicates("w", ["w1", "w2"], unit="id"), mb.Validation("w", "x", unit="id")):
        once, twice = (
            calibrate("y ~ w * z", each, error, variance_term=True, **POISSON)
            for each in (data, pd.concat([data, data], ignore_index=True))
        )
        np.testing.assert_allclose([twice.params, twice.bse], [once.params, once.bse], rtol=1e-7)


@pytest.mark.parametrize(
    ("formula", "error", "options", "message"),
    [
        ("y ~ w", KNOWN, {"variance_term": True}, "with the log link"),
        ("y ~ w", KNOWN, {"variance_term": 1, **POISSON}, "True or False"),
        ("y ~ I(w^2)", KNOWN, {"variance_term": True, **POISSON}, "linear in the true values"),
        ("y ~ w", KNOWN, {"variance_term": True, "convergence": "r", **POISSON}, "convergence"),
        ("y ~ w", mb.Markers("w", ["m1"]), {"variance_term": True, **POISSON}, "second marker"),
        ("y ~ w", BERKSON, {"variance_term": True, **POISSON}, "Berkson"),
        ("y ~ w", KNOWN, {"risk_sets": True, **POISSON}, "for Cox regression"),
        (SURVIVAL, external(), {"risk_sets": True, **COX}, "add transport='error'"),
        ("y ~ w", VALIDATED, {"transport": "error"}, "there is none"),
        ("y ~ w", external(), {"transport": "errors"}, "not available"),
        ("y ~ w", external(), {"transport": "error", "variance": "delta"}, "variance='delta'"),
        ("y ~ w", external(), {"transport": "error", "interval": "fieller"}, "transport='error'"),
        ("y ~ w", pairs([1, 2, 4], 1), {"transport": "error"}, "'x' is constant"),
        ("y ~ w", pairs([1, 2], [1, 3]), {"transport": "error"}, "Too few"),
        ("y ~ I(w^2)", MARKED, {"variant": "substudy"}, "Use variant='standard'"),
        ("y ~ I(w^2)", mb.Known("w", sd=2), {}, "larger than the data allow"),
        ("y ~ I(w^2)", mb.Markers("w", ["m1", "opposite"]), {}, "negatively correlated"),
        ("y ~ I(1 / w)", KNOWN, {}, "divides by zero"),
    ],
)  # fmt: skip
def test_refusals(formula, error, options, message):
    data = study("cox").eval("opposite = 2 * w - m1")
    with pytest.raises(mb.MebridgeError, match=message):
        calibrate(formula, data, error, **options)


def test_a_divisor_that_cannot_be_zero_is_served():
    fit = calibrate("y ~ I(1 / (1 + abs(w))) + I(1 / (w + 30))", study(), KNOWN)
    assert np.isfinite(fit.bse).all()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("w = exp(w / 2) * 2", "has skewness"),
        ("w = w + z ** 2", "is not linear in 'z'"),
        ("w = w * (1 + g)", "variance that changes with 'g'"),
    ],
)
def test_data_that_deny_the_law_draw_a_warning(change, words):
    data, formula = study(n=2000, square=0.3), "y ~ w + I(w^2) + z + g"
    assert not calibrate(formula, data, KNOWN).warnings
    fit = calibrate(formula, data.eval(change), KNOWN)
    assert says(fit, words)
    assert says(fit, "corrected_score")


def test_unequal_numbers_of_replicates_are_not_mistaken_for_chosen_ones():
    data, formula = study(n=4000, square=0.3).drop(columns="w"), "y ~ w + I(w^2) + z"
    at_random, chosen = (
        calibrate(formula, data.assign(w2=data.w2.where(kept)), REPEATED)
        for kept in (data.index % 2 == 0, data.z > 0)
    )
    assert not at_random.warnings
    assert says(chosen, "depends on the covariates")


def test_a_factor_that_multiplies_the_variable_has_its_own_spread():
    data = study(n=2000, square=0.3).eval("w = w * (1 + g)")
    fit = calibrate("y ~ (w + I(w^2)) * g + z", data, KNOWN)
    assert not fit.warnings
    assert "a spread for each of 2 groups" in " ".join(str(fit.summary()).split())


@pytest.mark.parametrize(
    ("formula", "family", "error", "options"),
    [
        ("y ~ w * g + z", "poisson", REPEATED, {"variance_term": True}),
        (SURVIVAL, "cox", KNOWN, {"risk_sets": True}),
        ("y ~ w + z", "gaussian", external(("w", "x")), {"transport": "error"}),
        ("y ~ w + I(w^2) + z", "binomial", MARKED, {}),
    ],
)
def test_a_fit_is_stored_and_rehearsed_like_any_other(formula, family, error, options):
    data = study(family).drop(columns="w" if error is REPEATED else [])
    if "transport" in options:
        data = data.eval("w = 1 + 2 * w")
    fit = calibrate(formula, data, error, family=family, **options)
    assert str(pickle.loads(pickle.dumps(fit)).summary()) == str(fit.summary())
    check = mb.check_fit(fit, replications=20, seed=1)
    assert not check.failed
    assert abs(check.tidy().set_index("term").bias["w"]) < fit.bse["w"]


@pytest.mark.r
def test_a_script_that_never_reads_an_option_draws_a_warning(tmp_path):
    (tmp_path / "mine.R").write_text("plain <- function(a) glm(y ~ w + z, poisson, a$data)")
    script = mb.RScript(tmp_path / "mine.R", "plain")
    fit = calibrate(
        "y ~ w + z", study("poisson"), KNOWN, variance_term=True, engine=script, **POISSON
    )
    assert says(fit, "neither the script nor its mapping mentions variance_term")


@pytest.mark.r("mecor")
def test_a_published_package_declines():
    with pytest.raises(mb.RUnavailableError):
        calibrate("y ~ w + z", study(), external(), transport="error", engine="r:mecor")


@pytest.mark.r
def test_the_engines_agree_on_two_errors_carried_over_from_one_table():
    table = study(n=150, seed=5).eval("true_v = 0.8 * v + 0.3 * (w1 - x)")
    errors = [mb.Validation("w", "x", table), mb.Validation("v", "true_v", table)]
    assert_agrees_with_r(calibrate("y ~ w * v + z", study(), errors, transport="error"))
