"""check_error_model of a misclassification."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mebridge as mb
from scripts.warning_settings import READ, recalled

CHARTS = mb.Misclassification("diabetes", truth="chart")


def rng():
    return np.random.default_rng(1)


def test_a_random_sample_gives_plain_shares_with_exact_limits():
    data = recalled(rng())
    check, counts = mb.check_error_model(data, READ, outcome="y"), pd.crosstab(data.w, data.x)
    assert check.matrix.to_numpy() == pytest.approx((counts / counts.sum()).to_numpy())
    limits = stats.binomtest(counts.iloc[0, 1], counts.iloc[:, 1].sum()).proportion_ci()
    assert check.estimates.loc["1 recorded as 0"].tolist()[1:] == pytest.approx(list(limits))
    assert (check.findings, check.nobs) == ((), counts.sum().sum())
    assert 0.7 < check.reliability < 0.85
    assert mb.Misclassification("w", check.matrix).levels == ("0", "1")


def test_cases_who_recall_better_are_found():
    check = mb.check_error_model(recalled(rng(), by_outcome=0.18), READ, outcome="y")
    assert check.tests.loc["differs by outcome", "p.value"] < 1e-4
    assert "differs by outcome" in check.findings[0]
    assert len(pickle.loads(pickle.dumps(check)).plot().axes) == 3


def test_chosen_rows_are_found_and_give_the_matrix_that_simex_uses():
    data = mb.load_example("review")
    check = mb.check_error_model(data, CHARTS, outcome="y")
    assert "corrected for that" in check.findings[0]
    assert "yes recorded as no" in str(check)
    with pytest.warns(mb.MebridgeWarning):
        fit = mb.simex("y ~ diabetes", data, CHARTS, simulations=2, variance="asymptotic", seed=1)
    used = fit.steps["misclassification matrix of diabetes"]
    assert check.matrix.to_numpy() == pytest.approx(used.to_numpy())
    assert check.plot()._repr_png_()


def test_corrected_limits_cover_and_the_tests_keep_their_size():
    checks = [
        mb.check_error_model(recalled(np.random.default_rng(k), by_record=0.7), READ, outcome="y")
        for k in range(200)
    ]
    limits = np.array([check.estimates.loc["1 recorded as 1"].iloc[1:] for check in checks])
    assert 0.91 < np.mean((limits[:, 0] < 0.85) & (limits[:, 1] > 0.85)) < 0.99
    p_values = [check.tests["p.value"].get("differs by outcome", 1) for check in checks]
    assert 0.01 < np.mean(np.array(p_values) < 0.05) < 0.1


def test_chosen_pairs_of_numbers_are_not_taken_at_face_value():
    data, error = mb.load_example("review"), mb.Validation("w", truth="x")
    (finding,) = mb.check_error_model(data, error).findings
    assert "chosen by their measured value" in finding
    with pytest.raises(mb.MebridgeError, match="chosen by their measured value"):
        mb.check_error_model(data, replace(error, selection="recorded"))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda d: d.assign(chart=d.chart.replace("yes", "y")), "Code both columns alike"),
        (lambda d: d.assign(chart=d.chart.where(d.index < 4)), "Too few rows"),
        (lambda d: d.assign(chart=d.chart.replace("yes", "no")), "has the true level 'yes'"),
        (lambda d: d.assign(diabetes="no"), "needs 2 to 100 levels"),
    ],
)
def test_bad_levels_are_refused(change, words):
    with pytest.raises(mb.MebridgeError, match=words):
        mb.check_error_model(change(mb.load_example("review").astype(object)), CHARTS)


def test_a_given_matrix_is_refused():
    with pytest.raises(mb.MebridgeError, match="truth="):
        mb.check_error_model(None, mb.Misclassification("w", [[1, 0], [0, 1]], levels=[0, 1]))


@pytest.mark.r
@pytest.mark.parametrize(
    ("table", "error", "outcome"),
    [
        ("review", CHARTS, "y"),
        ("review", replace(CHARTS, selection="random"), "flagged"),
        ("review", replace(CHARTS, truth="second_chart"), "case"),
        ("review", CHARTS, "x"),
        ("review", replace(CHARTS, selection="recorded"), None),
        ("screening", mb.Misclassification("grade", truth="true_grade"), "smoker"),
    ],
)
@pytest.mark.parametrize("is_external", [False, True])
def test_r_agrees(table, error, outcome, is_external):
    data = mb.load_example(table)
    error = replace(error, data=data) if is_external else error
    ours, theirs = (
        mb.check_error_model(data, error, outcome=outcome, engine=each) for each in ("python", "r")
    )
    pd.testing.assert_frame_equal(ours.tidy(), theirs.tidy(), rtol=1e-8, atol=0)
    assert theirs.findings == ours.findings
    assert theirs.plot()
