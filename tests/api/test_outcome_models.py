"""The models of docs/outcome-models.md: what they report, and what they refuse."""

import pickle

import numpy as np
import pandas as pd
import pytest

import mebridge as mb
from mebridge.spec.method import methods

GRADES, MATCHED, SURVIVAL = map(mb.load_example, ("grades", "matched", "survival"))
ORDER = ["none", "mild", "moderate", "severe"]
KNOWN = mb.Known("w", sd=0.5)
TIMED, IN_SETS = "Surv(time, event) ~ w + z", "case ~ w + z + strata(set)"
CASES = {
    "weibull": (TIMED, SURVIVAL),
    "lognormal": (TIMED, SURVIVAL),
    "loglogistic": (TIMED, SURVIVAL),
    "ordinal": ("grade ~ w + z", GRADES),
    "multinomial": ("subtype ~ w + z", GRADES),
    "conditional_logistic": (IN_SETS, MATCHED),
}


def naive(family, formula=None, data=None, **options):
    usual, table = CASES[family]
    return mb.naive(formula or usual, table if data is None else data, family=family, **options)


def simex(family, **options):
    return mb.simex(*CASES[family], KNOWN, family=family, simulations=5, seed=1, **options)


def test_a_log_time_fit_reports_its_scale_beside_its_coefficients():
    fit = simex("weibull")
    assert list(fit.params.index) == list(fit.naive.params.index) == ["Intercept", "w", "z"]
    for again in (fit, fit.extrapolate("linear")):
        lambdas, degree = [0, 0.5, 1, 1.5, 2], 2 if again is fit else 1
        curve = np.polyfit(lambdas, fit.steps["means by lambda"]["log(scale)"], degree)
        assert again.steps["log scale"].iloc[0, 0] == pytest.approx(np.polyval(curve, -1))
    assert f"{np.exp(fit.steps['log scale'].iloc[0, 0]):.5g}" in dict(fit.summary().facts)["Scale"]
    calibrated = mb.regression_calibration(TIMED, SURVIVAL, KNOWN, family="weibull")
    assert "not corrected" in dict(calibrated.summary().facts)["Scale"]


def test_times_in_other_units_move_only_the_intercept():
    for factor in (1e-9, 1e9):
        fit = naive("weibull", data=SURVIVAL.assign(time=SURVIVAL.time * factor))
        assert (fit.params - naive("weibull").params).tolist() == pytest.approx(
            [np.log(factor), 0, 0], abs=1e-8
        )


def test_every_way_of_stating_an_order_gives_one_fit():
    ordered = GRADES.assign(severity=pd.Categorical(GRADES.severity, ORDER, ordered=True))
    fits = [
        naive("ordinal", "severity ~ w + z", ordered),
        naive("ordinal", "severity ~ w + z", outcome_levels=ORDER),
        naive("ordinal", f"ordered(severity, levels = c({str(ORDER)[1:-1]})) ~ w + z"),
    ]
    for fit in fits:
        assert list(fit.params.index[2:]) == ["none|mild", "mild|moderate", "moderate|severe"]
        assert fit.params.tolist() == pytest.approx(naive("ordinal").params.tolist())
        assert fit.analysis.to_dict()["outcome_levels"] == ORDER
    backwards = naive("ordinal", outcome_levels=[4, 3, 2, 1])
    assert backwards.params["w"] == pytest.approx(-fits[0].params["w"])


def test_a_multinomial_fit_of_two_levels_is_the_logistic_fit():
    fit = naive("multinomial", "smoker ~ w", outcome_levels=["yes", "no"])
    assert list(fit.params.index) == ["no:Intercept", "no:w"]
    logistic = mb.naive("smoker ~ w", GRADES, family="binomial")
    assert fit.params.tolist() == pytest.approx(-logistic.params.to_numpy())
    assert fit.bse.tolist() == pytest.approx(logistic.bse.tolist())


def test_sets_without_a_case_or_a_control_are_dropped_and_counted():
    idle = MATCHED[MATCHED.set <= 3].assign(set=lambda rows: rows.set + 100)
    idle["case"] = 1 * (idle.set == 101)
    data = pd.concat([idle, MATCHED], ignore_index=True)
    with pytest.warns(mb.MebridgeWarning, match="were dropped: 3 of 93"):
        fit = mb.simex(IN_SETS, data, KNOWN, family="conditional_logistic", simulations=5, seed=1)
    assert fit.params.equals(simex("conditional_logistic").params)
    assert fit.nobs == len(MATCHED)
    assert "3 dropped" in dict(fit.summary().facts)["Matched sets"]


def test_matched_sets_are_the_units_of_a_sandwich_and_of_a_bootstrap():
    for options in ({"variance": "sandwich"}, {"variance": "bootstrap", "bootstrap": 5, "seed": 1}):
        fit = naive("conditional_logistic", **options)
        named = naive("conditional_logistic", cluster="set", **options)
        assert fit.bse.equals(named.bse)
        assert (fit.df == 89).all()
    assert np.isinf(naive("conditional_logistic").df).all()


def test_an_error_that_is_all_the_variation_within_sets_draws_a_warning():
    data = MATCHED.assign(w=MATCHED.w + MATCHED.set)
    options = {"family": "conditional_logistic", "variance": "asymptotic", "simulations": 3}
    with pytest.warns(mb.MebridgeWarning, match="variance within matched sets"):
        mb.simex(IN_SETS, data, mb.Known("w", sd=1.5), seed=1, **options)
    with pytest.raises(mb.MebridgeError, match="larger than the data allow"):
        mb.regression_calibration(IN_SETS, data, mb.Known("w", sd=1.5), family=options["family"])


def test_a_default_r_run_that_is_inaccurate_says_so():
    with pytest.warns(mb.MebridgeWarning, match="R's default run is inaccurate"):
        naive("ordinal", data=GRADES.assign(w=300 * GRADES.w + 1000), convergence="r")


@pytest.mark.parametrize("family", CASES)
def test_a_fit_pickles_plots_and_is_rehearsed(family):
    fit = simex(family)
    assert pickle.loads(pickle.dumps(fit)).params.equals(fit.params)
    assert all(axis.get_title().endswith(("w", "z")) for axis in fit.plot().axes)
    check = mb.check_fit(mb.naive(*CASES[family], mb.Known("w", sd=0.8), family=family), 30, seed=1)
    row = check.table.loc["ductal:w" if family == "multinomial" else "w"]
    assert -0.75 < row.bias / row.truth < -0.3  # About half of the measure's variance is error.
    assert set(check.table.verdict[check.table.index.str.contains(r"Intercept|\|")]) <= {
        "not judged"
    }


@pytest.mark.parametrize("family", CASES)
def test_other_methods_refuse_and_name_those_that_serve(family):
    formula, _ = CASES[family]
    for method in set(methods()) - {"naive", "simex", "regression_calibration"}:
        with pytest.raises(mb.MebridgeError, match="Use regression_calibration or simex"):
            mb.Analysis(method, formula, KNOWN, family=family)


ONE_SIDED = MATCHED.assign(z=(MATCHED.case == 1) & (MATCHED.set < 9))
UNUSED = GRADES.assign(subtype=pd.Categorical(GRADES.subtype, ["a", *GRADES.subtype.unique()]))
REFUSALS = [
    ("weibull", {"data": SURVIVAL.assign(time=SURVIVAL.time - 1)}, "is 0 in .* must be positive"),
    ("lognormal", {"formula": "Surv(entry, time, event) ~ w"}, "use family='cox'"),
    ("weibull", {"formula": f"{TIMED} + strata(site)"}, "a factor can stand for"),
    ("weibull", {"formula": "time ~ w"}, r"such as Surv\(time, event\), not"),
    ("weibull", {"data": SURVIVAL.assign(z=(SURVIVAL.event == 0) & (SURVIVAL.z > 0))}, "in 'z'"),
    ("lognormal", {"data": SURVIVAL.assign(time=2, event=1)}, "no maximum"),
    ("weibull", {"convergence": "r"}, "Leave it out"),
    ("weibull", {"outcome_levels": ORDER}, "outcome_levels= is for"),
    ("ordinal", {"formula": "severity ~ w"}, "no stated order"),
    ("ordinal", {"formula": "factor(severity) ~ w"}, "no stated order"),
    ("ordinal", {"formula": "subtype ~ w", "data": UNUSED}, "no stated order"),
    ("ordinal", {"outcome_levels": [1, 2, 3, 4, 5]}, "'5' of 'grade' has no rows"),
    ("ordinal", {"outcome_levels": [1, 2, 3]}, "is '4' in the row"),
    ("ordinal", {"outcome_levels": "1,2,3,4"}, "must list"),
    ("ordinal", {"outcome_levels": [1, 2, 2.0]}, "distinct"),
    ("ordinal", {"data": GRADES.assign(grade=GRADES.grade % 2)}, "use family='binomial'"),
    ("ordinal", {"data": GRADES.assign(grade=1)}, "in every row used"),
    ("ordinal", {"formula": "weight ~ w"}, "takes at most 100"),
    (
        "ordinal",
        {"data": GRADES.assign(z=(GRADES.grade == 4) & (GRADES.z > 0))},
        "'z'. This is sep",
    ),
    ("ordinal", {"data": GRADES.assign(z=GRADES.grade)}, "separation"),
    ("ordinal", {"data": GRADES.assign(z=3)}, "collinear with the cut points"),
    ("multinomial", {"data": UNUSED}, "'a' of 'subtype' has no rows"),
    (
        "multinomial",
        {"data": GRADES.assign(z=(GRADES.subtype != "lobular") & (GRADES.z > 0))},
        "in 'lobular:z'. This is separation",
    ),
    ("multinomial", {"formula": "subtype ~ w + offset(z)"}, "takes no offset"),
    (
        "multinomial",
        {"error": mb.Misclassification("subtype", np.eye(3), levels=[*"abc"])},
        "only be a",
    ),
    ("conditional_logistic", {"formula": "case ~ w"}, "needs the matched sets"),
    ("conditional_logistic", {"formula": f"{IN_SETS} + clinic"}, "constant within every matched"),
    ("conditional_logistic", {"formula": "case ~ w + strata(case)"}, "also a predictor|No set"),
    ("conditional_logistic", {"data": MATCHED.assign(set=MATCHED.index)}, "No set of"),
    ("conditional_logistic", {"data": MATCHED.assign(case=MATCHED.case + 1)}, "0 or 1"),
    ("conditional_logistic", {"data": ONE_SIDED}, "'z'. This is separation"),
    ("conditional_logistic", {"weights": "set"}, "takes no weights"),
    ("conditional_logistic", {"cluster": "smoker", "variance": "sandwich"}, "must lie in one"),
]


@pytest.mark.parametrize(("family", "changes", "message"), REFUSALS)
def test_bad_input_is_refused(family, changes, message):
    with pytest.raises(mb.MebridgeError, match=message):
        naive(family, **changes)


@pytest.mark.parametrize(
    ("formula", "error"),
    [
        (IN_SETS, mb.Validation("w", truth="x", data=MATCHED.dropna())),
        ("case ~ w + I(w^2) + strata(set)", KNOWN),
        ("case ~ weight + strata(set)", mb.Known("weight", sd=0.1, kind="multiplicative")),
    ],
)
def test_what_calibration_cannot_do_in_sets_is_sent_to_simex(formula, error):
    data = MATCHED.assign(weight=np.exp(MATCHED.w / 4))
    with pytest.raises(mb.MebridgeError, match="Use simex"):
        mb.regression_calibration(formula, data, error, family="conditional_logistic")
    fit = mb.simex(formula, data, error, family="conditional_logistic", simulations=5, seed=1)
    assert np.isfinite(fit.bse).all()


def test_a_resample_that_loses_a_level_is_counted_as_failed():
    data = GRADES.assign(grade=GRADES.grade.where(GRADES.index > 1, 5))
    with pytest.warns(mb.MebridgeWarning, match="resamples failed.*No row has the level '5'"):
        naive("ordinal", data=data, variance="bootstrap", bootstrap=40, seed=1)


def test_an_outcome_that_changes_with_the_sets_kept_is_refused():
    with pytest.raises(mb.MebridgeError, match="Write it as a number"):
        naive("conditional_logistic", "z > mean(z) + 1 ~ w + strata(set)")


@pytest.mark.r
def test_a_bundle_keeps_the_order_of_an_ordered_categorical(tmp_path):
    data = GRADES.assign(severity=pd.Categorical(GRADES.severity, ORDER, ordered=True))
    fit = mb.regression_calibration("severity ~ w", data, KNOWN, family="ordinal")
    mb.write_bundle(mb.verify(fit), tmp_path / "audit.zip")
    assert mb.replay(tmp_path / "audit.zip")
