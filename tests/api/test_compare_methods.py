"""The side-by-side call, on simulated and on real data."""

import re

import numpy as np
import pandas as pd
import pytest

import mebridge as mb
from mebridge.spec.method import candidates, methods
from tests.support import evaluate_in_r, read_shared

KNOWN = mb.Known("w", sd=0.5)


def test_every_method_is_a_candidate_or_left_out_on_purpose():
    left_out = {"changelm", "classical_calibration", "regression_prediction"}
    assert {candidate.method for candidate in candidates()} == set(methods()) - left_out


def test_each_row_is_that_method_s_own_fit(cohort):
    chosen = ["simex", "method_of_moments", "instrumental"]
    result = mb.compare_methods("y ~ w + z", cohort, KNOWN, methods=chosen, seed=3)
    assert list(result.fits) == ["naive", "simex", "method_of_moments"]
    assert "cannot serve Known" in result.not_run["instrumental"]
    row = result.tidy().set_index(["method", "term"]).loc["simex", "w"]
    assert row["estimate"] == mb.simex("y ~ w + z", cohort, KNOWN, seed=3).params["w"]
    assert row["assumption"] in str(result)
    labels = [label.get_text() for label in result.plot().axes[0].get_yticklabels()]
    assert labels == list(result.fits)


def test_clusters_are_never_ignored(cohort):
    cohort["id"] = np.arange(len(cohort)) // 4
    error, chosen = mb.Validation("w", truth="x"), ["simex", "multiple_imputation"]
    result = mb.compare_methods("y ~ w", cohort, error, cluster="id", methods=chosen, seed=1)
    assert [fit.df["w"] for fit in result.fits.values()] == [99, 99]
    assert "cluster" in result.not_run["multiple_imputation"]


@pytest.mark.parametrize(
    ("formula", "error", "message"),
    [("y ~ w + zz", KNOWN, "no column 'zz'"), ("y ~ w", mb.Known("w", sd=9), "No method could")],
)
def test_a_fault_in_the_call_is_an_error(cohort, formula, error, message):
    with pytest.raises(mb.MebridgeError, match=message):
        mb.compare_methods(formula, cohort, error, methods=["simex", "regression_calibration"])


def test_the_naive_fit_alone_is_refused_with_the_reason(cohort):
    with pytest.raises(mb.MebridgeError, match="names no correction"):
        mb.compare_methods("y ~ w", cohort, KNOWN, methods=["naive"])


@pytest.mark.r
def test_a_method_that_the_engine_lacks_is_not_run(cohort):
    chosen = ["bayes", "regression_calibration"]
    result = mb.compare_methods("y ~ w", cohort, KNOWN, methods=chosen, engine="r:bundled")
    assert list(result.fits) == ["naive", "regression_calibration"]
    assert "does not implement bayes" in result.not_run["bayes"]


def test_a_misclassified_outcome_shows_every_term(cohort):
    error = mb.Misclassification("event", pd.DataFrame([[0.9, 0.2], [0.1, 0.8]]))
    result = mb.compare_methods("event ~ z", cohort, error, family="binomial", seed=1)
    for shown in (repr(result), result._repr_html_()):
        assert f"{result.fits['simex'].params['z']:#.4g}" in shown
    assert [axis.get_title() for axis in result.plot().axes] == ["Intercept", "z"]


def test_each_distinct_warning_is_raised_once(cohort):
    error, chosen = (
        mb.Replicates("m", ["w1", "w2"]),
        ["regression_calibration", "method_of_moments"],
    )
    with pytest.warns(mb.MebridgeWarning, match="method_of_moments: The replicate") as caught:
        mb.compare_methods("y ~ m", cohort.assign(w2=cohort.w2 + 0.5), error, methods=chosen)
    assert [each.filename for each in caught] == [__file__]


@pytest.mark.parametrize(
    ("term", "error", "words"),
    [
        ("dust1", mb.Known("dust1", sd=0.4, kind="multiplicative"), "a lognormal true value"),
        ("log(dust1)", mb.Known("dust1", sd=0.4, kind="multiplicative"), "a linear calibration"),
        ("dose", mb.Known("dose", sd=0.6, kind="berkson"), "Berkson"),
    ],
)
def test_calibration_states_the_assumption_that_it_made(term, error, words):
    data, method = mb.load_example("exposure"), "regression_calibration"
    assert (
        words in mb.compare_methods(f"y ~ {term}", data, error, methods=method).assumptions[method]
    )


def test_ties_and_an_array_of_weights_mean_what_they_do_elsewhere(cohort):
    cohort["time"] = 1 + cohort.index % 7
    call = ("Surv(time, event) ~ w", cohort, KNOWN)
    options = {"family": "cox", "ties": "breslow", "weights": 1 + np.arange(len(cohort)) % 3}
    result = mb.compare_methods(*call, methods="regression_calibration", **options)
    expected = mb.regression_calibration(*call, **options)
    assert result.fits["regression_calibration"].params.equals(expected.params)
    assert "seed" not in repr(result)


def test_the_printed_seed_repeats_the_result(cohort):
    printed = repr(mb.compare_methods("y ~ w", cohort, KNOWN, methods="simex"))
    seed = int(re.search(r"seed=(\d+)", printed)[1])
    assert repr(mb.compare_methods("y ~ w", cohort, KNOWN, methods="simex", seed=seed)) == printed


def test_framingham():
    error = mb.Replicates("lsbp", ["lsbp2", "lsbp3"])
    formula, data = "firstchd ~ lsbp + age + smoke", read_shared("framingham.csv")
    result = mb.compare_methods(formula, data, error, family="binomial", seed=1)
    corrected = list(result.fits.values())[1:]
    assert len(corrected) >= 8
    for fit in corrected:  # Stata's calibration estimate, as Carroll (2011) prints it.
        assert abs(fit.params["lsbp"] - 2.081765) < fit.bse["lsbp"]


@pytest.mark.r("carData")
def test_davis_reported_weight_with_a_third_of_the_rows_validated():
    names = ["height", "repwt", "weight"]
    data = pd.DataFrame({name: evaluate_in_r(f"carData::Davis${name}").values for name in names})
    data = data.drop(index=11)  # Its height and weight are swapped.
    truth = mb.naive("height ~ weight", data.dropna()).params["weight"]
    data["weight"] = data["weight"].where(data.index % 3 == 0)
    error = mb.Validation("repwt", truth="weight")
    result = mb.compare_methods("height ~ repwt", data, error, seed=1)
    assert len(result.fits) >= 9
    for fit in list(result.fits.values())[1:]:
        assert abs(fit.params["repwt"] - truth) < 2 * fit.bse["repwt"]
