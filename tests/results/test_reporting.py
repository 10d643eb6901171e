"""Contrasts, curves and predictions, against reparametrised fits and against R's own functions."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest

import mebridge as mb
from mebridge.cli.main import main
from tests.support import evaluate_in_r

KNOWN = mb.Known("w", sd=0.5)
NUMBERS = ["estimate", "std.error", "statistic", "p.value", "conf.low", "conf.high"]
INTERVALS = [
    {},
    {"interval": "fieller"},
    {"interval": "percentile", "variance": "bootstrap", "bootstrap": 39, "seed": 1},
]


@pytest.fixture
def product(cohort):
    return mb.regression_calibration("event ~ w * group + z", cohort, KNOWN, family="binomial")


@pytest.mark.parametrize("options", INTERVALS, ids=["wald", "fieller", "percentile"])
def test_a_combination_is_a_coefficient_of_the_rewritten_model(cohort, options):
    fit = mb.regression_calibration("y ~ w + z + u_sd", cohort, KNOWN, **options)
    changed = cohort.assign(w=cohort.w / 10, u_sd=cohort.u_sd + cohort.z)
    other = mb.regression_calibration(
        "y ~ w + z + u_sd", changed, mb.Known("w", sd=0.05), **options
    )
    table = fit.contrast(["10*w", "z - u_sd"], exponentiate=True, alpha=0.1)
    expected = other.tidy(exponentiate=True, alpha=0.1).iloc[1:3]
    assert list(table.term) == ["10*w", "z - u_sd"]
    np.testing.assert_allclose(table[NUMBERS], expected[NUMBERS], rtol=1e-7)


def test_a_posterior_contrast_has_its_own_highest_density_interval(cohort):
    fit = mb.bayes("event ~ w + z", cohort, KNOWN, family="binomial", draws=60, warmup=50, seed=1)
    limits = fit.contrast("-2*w")[["conf.high", "conf.low"]].iloc[0]
    np.testing.assert_allclose(limits, -2 * fit.conf_int().loc["w"])


def test_every_way_to_say_it_agrees(product):
    terms = list(product.params.index)
    weights = {"w": 2, "w:group[T.b]": 2}
    expected = product.contrast("2*w + 2*w:group[T.b]")
    for same in (weights, pd.Series(weights), [weights.get(term, 0) for term in terms]):
        pd.testing.assert_frame_equal(product.contrast(same), expected)
    changed = product.contrast(change={"w": (-1, 1)}, at={"group": "b"})
    np.testing.assert_allclose(changed[NUMBERS], expected[NUMBERS])
    assert changed.term[0] == "w from -1 to 1, at group = b"
    between = product.contrast(change={"group": ("b", "c")}, at={"w": 0})
    assert between.estimate[0] == pytest.approx(
        product.contrast("group[T.c] - group[T.b]").estimate[0]
    )


def test_quartiles_are_the_truths_where_it_is_seen(cohort):
    data = cohort.assign(biased=100 * cohort.biased)
    fit = mb.regression_calibration("y ~ biased + z", data, mb.Validation("biased", truth="x"))
    spread = data.x.quantile(0.75) - data.x.quantile(0.25)
    found = fit.contrast(change={"biased": "iqr"}).estimate[0]
    assert found == pytest.approx(spread * fit.params["biased"])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({}, "either a combination"),
        ({"combination": "w * z"}, "Cannot read"),
        ({"combination": "w + 1"}, "Cannot read"),
        ({"combination": "0 * w"}, "Cannot read"),
        ({"combination": "__import__('os')"}, "Cannot read"),
        ({"combination": [1, 2]}, "give 7 numbers"),
        ({"combination": {"ww": 1}}, "no term 'ww'"),
        ({"combination": {"w": np.nan}}, "Cannot read"),
        ({"combination": "w", "at": {"z": 1}}, "goes with change"),
        ({"change": {"ww": (0, 1)}}, "not a predictor"),
        ({"change": {"w": 1}}, "two values"),
        ({"change": {"w": (1, 1)}}, "No term changes"),
        ({"change": {"w": (0, "a")}}, "finite number"),
        ({"change": {"group": "iqr"}}, "Name two levels"),
        ({"change": {"w": (0, 1)}, "at": {"group": "q"}}, "no level 'q'"),
        ({"change": {"w": (0, 1)}, "at": {"w": 1}}, "is what changes"),
        ({"combination": "w", "alpha": 5}, "alpha must lie"),
    ],
)
def test_a_bad_contrast_is_refused(product, arguments, words):
    with pytest.raises(mb.MebridgeError, match=words):
        product.contrast(**arguments)


@pytest.mark.parametrize("term", ["ns(w, df=3)", "poly(w, 2) * z", "cut(w, c(-99, 0, 1, 99))"])
def test_a_curve_is_a_difference_of_predictions(cohort, term):
    options = {"family": "binomial", "simulations": 5, "variance": "asymptotic", "seed": 1}
    fit = mb.simex(f"event ~ {term} + group", cohort, KNOWN, **options)
    curve = pickle.loads(pickle.dumps(fit.curve("w", 0.25, at={"z": 1} if "z" in term else None)))
    table = curve.tidy()
    rows = pd.DataFrame({"w": [0.25, *table.w], "z": 1, "group": "a"})
    for column, each in (("estimate", fit), ("naive", fit.naive)):
        eta = each.predict(rows, which="linear").to_numpy()
        np.testing.assert_allclose(table[column], eta[1:] - eta[0], atol=1e-12)
    one = fit.contrast(change={"w": (0.25, table.w[0])}, at=curve.at)
    assert one["conf.low"][0] == pytest.approx(table["conf.low"][0])
    (axis,) = curve.plot().axes
    np.testing.assert_allclose(axis.lines[1].get_ydata(), np.exp(table.estimate))
    assert axis.get_ylabel() == "odds ratio"


@pytest.mark.parametrize("options", INTERVALS, ids=["wald", "fieller", "percentile"])
def test_a_curve_has_no_width_at_its_reference(cohort, options):
    curve = mb.regression_calibration("y ~ w + z", cohort, KNOWN, **options).curve(
        "w", 1, values=[1]
    )
    assert not curve.tidy().drop(columns="w").to_numpy().any()


def test_a_curve_says_what_it_holds_and_where_it_strays(cohort, product):
    assert "at group = a" in repr(product.curve("w"))
    assert list(product.curve("group").tidy().group) == ["a", "b", "c"]
    product.curve("group").plot()
    fit = mb.naive("y ~ log(time)", cohort)
    with pytest.warns(mb.MebridgeWarning, match="extrapolation"):
        fit.curve("time", values=[1, 1000])
    with pytest.raises(mb.MebridgeError, match="undefined at time = -1"):
        fit.curve("time", reference=-1)


def test_a_multinomial_curve_has_one_for_each_level(cohort):
    fit = mb.regression_calibration("group ~ w + z", cohort, KNOWN, family="multinomial")
    table = fit.curve("w", 0, values=[1]).tidy().set_index("level")
    np.testing.assert_allclose(table.estimate[["b", "c"]], fit.params[["b:w", "c:w"]])
    assert [axis.get_title() for axis in fit.curve("w").plot().axes] == ["b", "c"]


def test_an_estimator_has_contrasts_but_no_curve(cohort):
    def means(table):
        return pd.Series({"w": table.w.var()}), np.eye(1)

    fit = mb.simex(None, cohort, KNOWN, estimator=means, simulations=3, seed=1)
    assert fit.contrast("2*w").estimate[0] == 2 * fit.params["w"]
    with pytest.raises(mb.MebridgeError, match="Give contrast a combination"):
        fit.curve("w")


@pytest.mark.r
@pytest.mark.parametrize(
    ("formula", "options", "call"),
    [
        ("y ~ w + z", {}, "glm(y ~ w + z, gaussian, d)"),
        (
            "event ~ w + z",
            {"family": "binomial"},
            "glm(event ~ w + z, binomial, d, epsilon = 1e-14)",
        ),
        ("cost ~ z", {"family": "gamma"}, "glm(cost ~ z, Gamma, d, epsilon = 1e-14)"),
        (
            "Surv(time, event) ~ w",
            {"family": "weibull"},
            "survival::survreg(survival::Surv(time, event) ~ w, d, rel.tolerance = 1e-13)",
        ),
    ],
)
def test_standard_errors_of_predictions_are_rs(cohort, formula, options, call):
    fit = mb.naive(formula, cohort, **options)
    code = f'p <- predict({call}, type = "response", se.fit = TRUE); cbind(p$fit, p$se.fit)'
    ours = fit.predict(se=True)
    theirs = evaluate_in_r(code, d=fit._study.table).values
    np.testing.assert_allclose(ours[["estimate", "std.error"]], theirs, rtol=1e-6)
    assert ((ours["conf.low"] < ours.estimate) & (ours.estimate < ours["conf.high"])).all()


@pytest.mark.parametrize("family", ["ordinal", "multinomial"])
def test_probabilities_of_levels_and_their_standard_errors(cohort, family):
    """With one factor a multinomial model is saturated, and so is an ordinal one in its cuts."""
    data = cohort.assign(grade=np.digitize(cohort.y, [-1, 1]))
    fit = mb.naive("grade ~ group", data, family=family)
    rows = pd.DataFrame({"group": ["b", None]})
    found = fit.predict(rows, se=True)
    pd.testing.assert_frame_equal(found["estimate"], fit.predict(rows))
    assert found.loc[1].isna().all()
    assert found["estimate"].loc[0].sum() == pytest.approx(1)
    # The derivatives of the probabilities, by differences.
    slopes = []
    for step in 1e-6 * np.eye(len(fit.params)):
        moved = pickle.loads(pickle.dumps(fit))
        moved.params[:] += step
        slopes.append((moved.predict(rows) - found["estimate"]).loc[0] / 1e-6)
    variances = np.einsum("ak,ab,bk->k", slopes, fit.cov_params(), slopes)
    np.testing.assert_allclose(found["std.error"].loc[0], np.sqrt(variances), rtol=1e-5)
    if family == "multinomial":
        shares = data.query("group == 'b'").grade.value_counts(normalize=True).sort_index()
        np.testing.assert_allclose(found["estimate"].loc[0], shares)


def test_a_mean_model_predicts_with_the_standard_errors_of_its_formula(cohort):
    mean = mb.MeanModel("a + b * w", {"a": 0, "b": 1})
    plain, stated = (mb.recs("y ~ w", cohort, KNOWN, mean_model=each) for each in (None, mean))
    pd.testing.assert_frame_equal(stated.predict(se=True), plain.predict(se=True), rtol=1e-5)


def test_the_command_line_reports_both(cohort, product, tmp_path, capsys):
    cohort.to_csv(path := tmp_path / "data.csv", index=False)
    start = ["fit", "regression_calibration", str(path), product.analysis.formula, "--sd", "w=0.5"]
    start += ["--family", "binomial", "--exponentiate", "--contrast", "10*w"]

    def run(*more):
        with pytest.raises(SystemExit) as stop:
            main([*start, *more])
        return stop.value.code or 0, capsys.readouterr().out

    result = json.loads(
        run("--format", "json", "--curve", "w=1", "--plot", str(tmp_path / "c.png"))[1]
    )
    assert result["contrasts"][0]["estimate"] == pytest.approx(np.exp(10 * product.params["w"]))
    expected = product.curve("w", 1).tidy(exponentiate=True)
    pd.testing.assert_frame_equal(pd.DataFrame(result["curve"]["values"]), expected)
    assert run("--format", "csv")[1].splitlines()[-1].startswith("10*w,")
    assert "Against group = b, at w = " in run("--curve", "group=b")[1]
    assert run("--curve", "nothing")[0] == run("--format", "csv", "--curve", "w")[0] == 2


def test_factors_are_held_at_their_reference_level_however_they_are_written(cohort):
    data = cohort.assign(code=cohort.group.map({"a": 1, "b": 2, "c": 3}), high=cohort.z > -1)
    for term in ("C(code)", "relevel(group, ref='b')", "high"):
        fit = mb.regression_calibration(f"y ~ w * {term}", data, KNOWN)
        assert fit.contrast(change={"w": (0, 1)}).estimate[0] == pytest.approx(fit.params["w"])
    assert fit.curve("high").values == (0, 1)


def test_a_combination_of_nothing_is_refused(product):
    with pytest.raises(mb.MebridgeError, match="Every weight"):
        product.contrast({"w": 0})
