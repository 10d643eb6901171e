"""Validated rows that their record chose: the decision, the correction and what is said."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import mebridge as mb
from mebridge.numerics.selection.size import PredictedErrors

pytestmark = pytest.mark.filterwarnings("ignore::mebridge.MebridgeWarning")
CHARTS, ASSAYS = mb.Misclassification("diabetes", truth="chart"), mb.Validation("w", truth="x")
MATRIX = "misclassification matrix of diabetes"


@pytest.fixture
def data():
    return mb.load_example("review")


def simex(data, error, formula="y ~ diabetes + w + z", **options):
    return mb.simex(
        formula, data, error, **({"simulations": 3, "seed": 1, "variance": "asymptotic"} | options)
    )


def said(fit):
    return " ".join(fit.warnings)


def reweighted(validated, frame, truth="chart"):
    shares = pd.crosstab(validated.diabetes, validated[truth], normalize="index")
    return shares.mul(frame.diabetes.value_counts(), axis=0)


def as_matrix(joint):
    return pytest.approx((joint / joint.sum()).to_numpy(), abs=1e-12)


def test_the_matrix_is_corrected_unasked_and_the_fit_says_so(data):
    fit = simex(data, CHARTS)
    assert fit.steps[MATRIX].to_numpy() == as_matrix(reweighted(data, data))
    assert fit.steps["selection of diabetes"].iloc[0].tolist() == [1, 0]
    assert "plainly chosen by the recorded level of 'diabetes', so the matrix was" in said(fit)
    assert said(fit.extrapolate("linear")).count("plainly chosen") == 1
    assert pickle.loads(pickle.dumps(fit)).analysis == fit.analysis


def test_a_stated_choice_is_followed(data):
    stated = simex(data, replace(CHARTS, selection="recorded"))
    assert stated.params.equals(simex(data, CHARTS).params)
    assert "chosen" not in said(stated)
    assert "chosen by the record" in str(stated.summary())
    denied = simex(data, replace(CHARTS, selection="random"))
    assert denied.steps[MATRIX].to_numpy() == as_matrix(pd.crosstab(data.diabetes, data.chart))
    assert "Unless the true value chose them" in said(denied)


def test_a_choice_by_the_outcome_too_is_corrected_within_outcomes(data):
    fit = simex(data, replace(CHARTS, truth="second_chart"), "case ~ diabetes", family="binomial")
    joint = sum(reweighted(rows, rows, "second_chart") for _, rows in data.groupby("case"))
    assert fit.steps[MATRIX].to_numpy() == as_matrix(joint)
    assert "and by the outcome" in said(fit)
    assert "differs by the outcome" not in said(fit)


@pytest.mark.parametrize("rule", ["y > 1.2", "abs(y) > 1.5", "z > 0.5", "u < 0.3", "site < 12"])
def test_other_choices_leave_the_result_bit_for_bit(rule):
    rng, site = np.random.default_rng(1), np.arange(4000) // 100
    z, level = rng.normal(size=4000), rng.normal(size=40)[site] * ("site" in rule)
    true = rng.logistic(size=4000) < z + level - 1
    recorded = rng.random(4000) < np.where(true, 0.85, 0.05)
    data = pd.DataFrame({"z": z, "site": site, "u": rng.random(4000), "diabetes": 1 * recorded})
    data = data.assign(y=true + z + rng.normal(size=4000))
    data["chart"] = np.where(data.eval(rule), true, np.nan)
    options = {"cluster": "site"} if "site" in rule else {}
    unset, random = (
        simex(data, replace(CHARTS, selection=each), "y ~ diabetes + z", **options)
        for each in (None, "random")
    )
    assert unset.params.equals(random.params)
    assert unset.bse.equals(random.bse)
    assert "chosen" not in said(unset)


def test_an_external_table_stands_for_its_own_rows_or_else_the_studys(data):
    table = mb.load_example("review_external")
    for given, frame in ((table, table), (table.dropna(subset="chart"), data)):
        fit = simex(data, replace(CHARTS, data=given, selection="recorded"))
        assert fit.steps[MATRIX].to_numpy() == as_matrix(reweighted(table, frame))
    assert "selection of diabetes" not in simex(data, replace(CHARTS, data=table)).steps


@pytest.mark.parametrize("error", [CHARTS, ASSAYS])
def test_each_unit_counts_once(data, error):
    data = data.rename_axis("id").reset_index()
    visits = data.loc[data.index.repeat(1 + 3 * (data.z > 0))]
    once, shared = simex(data, error), simex(visits, replace(error, unit="id"))
    for name in (f"selection tests of {error.variable}", MATRIX, "error covariance"):
        if name in once.steps:
            assert shared.steps[name].to_numpy() == pytest.approx(once.steps[name].to_numpy())


def test_a_bootstrap_keeps_the_decision_that_a_resample_would_not_make(data):
    few = data.head(150).assign(chart=lambda d: d.chart.where(d.index % 4 > 0))
    options = {"variance": "bootstrap", "bootstrap": 12}
    found = simex(few, CHARTS, **options)
    assert 11 < found.steps["selection tests of diabetes"].loc["statistic", "by record"] < 25
    assert found.bse.equals(simex(few, replace(CHARTS, selection="recorded"), **options).bse)


def test_a_level_that_was_never_validated_is_refused(data):
    data["chart"] = data.chart.where(data.diabetes == "yes")
    with pytest.raises(mb.MebridgeError, match="none is recorded as 'no'"):
        simex(data, CHARTS)


def test_a_choice_by_covariates_too_draws_a_warning(data):
    data["chart"] = data.chart.where((data.z > 0) | (data.diabetes == "yes"))
    assert "by the covariates as well" in said(simex(data, CHARTS))


def test_an_estimator_is_asked_to_say(data):
    def mean(table):
        return [table.w.var()], [[1.0]]

    unset, stated = (
        simex(data, replace(ASSAYS, selection=each), None, estimator=mean, variance="jackknife")
        for each in (None, "recorded")
    )
    assert "If that value chose them, use selection='recorded'" in said(unset)
    sizes = [fit.steps["error covariance"].iloc[0, 0] for fit in (unset, stated)]
    assert sizes[0] == pytest.approx((data.w - data.x).var())
    assert sizes[1] < 0.8 * sizes[0]


@pytest.mark.parametrize(
    ("method", "is_external", "options"),
    [
        ("moment_reconstruction", False, {}),
        ("recs", False, {"error_model": "mem1", "check_nodes": False}),
        ("maximum_likelihood", True, {}),
        ("classical_calibration", True, {}),
    ],
)
def test_a_method_that_cannot_correct_names_one_that_can(data, method, is_external, options):
    table = mb.load_example("review_external")
    error = replace(ASSAYS, data=table, selection="recorded") if is_external else ASSAYS
    fit = getattr(mb, method)("y ~ w + z", data, error, **options)
    (warning,) = (text for text in fit.warnings if "choice by the record biases" in text)
    for remedy in warning.rpartition("Use ")[2].removesuffix(".").split(" or "):
        assert "record biases" not in said(getattr(mb, remedy)("y ~ w + z", data, error))


def test_chosen_pairs_are_not_called_biased_unless_they_are(data):
    assert "biased measure" not in said(mb.corrected_score("y ~ w + z", data, ASSAYS))
    for truth in (data.x - 0.4, data.x * 1.6):
        assert "biased measure" in said(
            mb.corrected_score("y ~ z + w", data.assign(x=truth), ASSAYS)
        )


@pytest.mark.parametrize("has_frame", [False, True])
def test_the_influence_on_a_size_is_that_of_leaving_a_row_out(has_frame):
    rng, n = np.random.default_rng(1), 3000
    errors, exact = rng.normal(size=(n, 2)) @ [[0.5, 0.2], [0, 0.4]], rng.normal(size=(n, 1))
    measured = errors + exact + rng.exponential(size=(n, 2))
    errors[measured < 1.5] = np.nan
    exact, frame = (exact[:, :0], measured[::-1] + 0.1) if has_frame else (exact, None)
    size = PredictedErrors(measured, errors, exact, frame).covariance(0, 1)
    for row in (*np.flatnonzero(~np.isnan(errors).any(axis=1))[:5], 0, 1, 2):
        rest = (np.delete(each, row, axis=0) for each in (measured, errors, exact))
        change = size.value - PredictedErrors(*rest, frame).covariance(0, 1).value
        assert size.influence[row] == pytest.approx(change, rel=0.02, abs=3e-7)


def test_bad_statements_are_refused():
    with pytest.raises(mb.MebridgeError, match="'random', 'recorded'"):
        mb.Markers("w", ["m"], selection="high")
    with pytest.raises(mb.MebridgeError, match="a given matrix has none"):
        mb.Misclassification("g", [[1, 0], [0, 1]], levels=[0, 1], selection="recorded")
    analysis = mb.Analysis("simex", "y ~ w", replace(ASSAYS, selection="recorded"), seed=1)
    assert mb.Analysis.from_dict(analysis.to_dict()) == analysis
    assert "selection" not in analysis.replace(error=ASSAYS).to_dict()["error"][0]


def test_check_fit_rehearses_the_choice_and_its_correction(data):
    found, denied = (
        mb.check_fit(
            mb.corrected_score("y ~ w + z", data, replace(ASSAYS, selection=s)), 40, seed=1
        )
        for s in (None, "random")
    )
    assert abs(found.table.loc["w", "bias"]) < 0.04 < denied.table.loc["w", "bias"]
    outside = replace(ASSAYS, data=mb.load_example("review_external"), selection="recorded")
    with pytest.raises(mb.MebridgeError, match="no such table can be simulated"):
        mb.check_fit(mb.corrected_score("y ~ w + z", data, outside), 5, seed=1)


@pytest.mark.r
def test_a_script_that_never_reads_the_choice_draws_a_warning(data, tmp_path):
    (tmp_path / "mine.R").write_text("plain <- function(a) lm(y ~ w + z, a$data)")
    script, error = mb.RScript(tmp_path / "mine.R", "plain"), replace(ASSAYS, selection="recorded")
    assert "mentions selection" in said(mb.corrected_score("y ~ w + z", data, error, engine=script))
