"""Bases, factors, comparisons, the dot and cbind(): their names, refusals and reuse."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import mebridge as mb
from mebridge.spec.prepared import read_study

pytestmark = pytest.mark.filterwarnings("ignore::mebridge.MebridgeWarning")
ERROR = mb.Known("w", sd=0.3)
FEW = {"simulations": 5, "variance": "asymptotic", "seed": 1}


def design(formula, data, error=None, **options):
    return read_study(mb.Analysis("naive", formula, error, **options), data).design


@pytest.mark.parametrize(
    ("term", "last"),
    [
        ("splines::ns(w,df = 2)", "ns(w, df=2)[2]"),
        ("poly(w,1)", "poly(w, 1)[1]"),
        ("scale(w)", "scale(w)"),
        ("ns(w,2) + ns(df=2,w)", "ns(w, 2)[2]"),
        ("relevel(factor(w>0),'TRUE')", "relevel(factor(w > 0), 'TRUE')[T.False]"),
        ("factor(w>0,c(TRUE,FALSE))", "factor(w > 0, c(TRUE, FALSE))[T.False]"),
        ("(w>.5)", "I(w > 0.5)[T.True]"),
        ("I(!(w>0|z>0)&count%in%c(1,2))", "I(!(w > 0 | z > 0) & count %in% c(1, 2))[T.True]"),
        ("cut(w,c(-Inf,1/3,Inf))", "cut(w, c(-Inf, 1 / 3, Inf))[T.(0.333,Inf]]"),
        ("cut(w,c(-9,1,1.001,9),right=F)", "cut(w, c(-9, 1, 1.001, 9), right=F)[T.[1.001,9)]"),
        ("cut(w,2,labels=c('lo','hi'))", "cut(w, 2, labels=c('lo', 'hi'))[T.hi]"),
    ],
)  # fmt: skip
def test_names(cohort, term, last):
    assert design(f"y ~ {term}", cohort).names[-1] == last


@pytest.mark.parametrize(
    "term",
    [
        'C(group, Treatment("b"))',
        "C(group, Treatment(reference='c'))",
        "C(group, Treatment(-1))",
        "C(event, Treatment(reference=1))",
        "C(group, Treatment)",
        "I(w > 0) * z",
    ],
)
def test_patsy_s_spellings_give_statsmodels_fit(cohort, term):
    ours, theirs = mb.naive(f"y ~ {term}", cohort), smf.ols(f"y ~ {term}", cohort).fit()
    assert ours.params.to_dict() == pytest.approx(theirs.params.to_dict(), rel=1e-10)


# From rcspline.eval(x, nk = length(knots), knots.only = TRUE) in Hmisc 4.8.
@pytest.mark.parametrize(
    ("values", "knots"),
    [
        (range(1, 201), [20.9, 100.5, 180.1]),
        (range(1, 201), [10.95, 70.65, 130.35, 190.05]),
        (range(1, 100), [5, 27.95, 50, 72.05, 95]),
        ([*[0] * 60, *range(1, 141)], [1, 71, 126.2]),
        ([*[0] * 60, *range(1, 141), *[200] * 30], [1, 8.85, 70.5, 132.15, 140]),
        ([*[0] * 60, *range(1, 141), *[70] * 30], [0, 21.15, 70, 128.55]),
        ([*[0] * 20, *range(1, 61)], [1, 4.9, 31, 56]),
    ],
)
def test_restricted_cubic_splines_have_hmisc_s_knots_and_harrell_s_columns(values, knots):
    x, (first, *_, second_last, last) = np.array(values, float), knots
    data = pd.DataFrame({"x": x, "y": np.sin(x)})
    found = read_study(mb.Analysis("naive", f"y ~ 0 + rcs(x, {len(knots)})"), data).sample.matrix
    cubes = np.maximum(x[:, None] - knots, 0) ** 3
    share = (last - np.array(knots[:-2])) / (last - second_last)
    expected = cubes[:, :-2] - cubes[:, [-2]] * share + cubes[:, [-1]] * (share - 1)
    np.testing.assert_allclose(found, np.c_[x, expected / (last - first) ** 2], atol=1e-9)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ ns(w, knots=c(0, 40))", "knot at 40 is not strictly inside the data"),
        ("y ~ bs(w, knots=1, Boundary.knots=c(-1, 0.5))", "not strictly inside"),
        ("y ~ ns(w, 2, Boundary.knots=c(50, 60))", "no value lies between"),
        ("y ~ ns(pmax(w, 0.5), 4)", "tied at that end"),
        ("y ~ rcs(w, c(-1, 0, 40))", "not all inside the data"),
        ("y ~ rcs(w, c(0, 1))", "three or more"),
        ("y ~ ns(event, 3)", "'event' has too few distinct values"),
        ("y ~ poly(event, 2)", "too few distinct values"),
        ("y ~ rcs(event, 3)", "too few distinct values"),
        ("y ~ bs(w, df=2)", "df must be a whole number from 3"),
        ("y ~ ns(w, 2.5)", "whole number"),
        ("y ~ ns(w, df=k)", "cannot be 'k'"),
        ("y ~ ns(w, dff=3)", "Did you mean 'df'"),
        ("y ~ ns(group, 3)", "should hold numbers"),
        ("y ~ ns(log(w), 3)", "undefined"),
        ("y ~ log(ns(w, 3))", "outside any other function"),
        ("y ~ poly(w, z)", "cannot be 'z'"),
        ("y ~ poly(w, z, degree=2)", "in one variable"),
        ("y ~ scale(I(0 * w))", "scale is 0"),
        ("y ~ cut(w, c(-1, 0, 1))", r"outside the intervals.*-Inf and Inf"),
        ("y ~ cut(w, quantile(w))", "include.lowest=TRUE"),
        ("y ~ cut(event, quantile(event))", "not all different"),
        ("y ~ cut(w, 3, labels=c('a', 'b'))", "3 different labels"),
        ("y ~ relevel(group, 'd')", "'d' is not a level"),
        ("y ~ factor(group, levels=c('a', 'b'))", "leave out 'c'"),
        ("y ~ C(group, contr.sum)", "cannot be 'contr.sum'"),
        ("y ~ ordered(group)", "polynomial contrasts"),
        ("y ~ I(group == 'A')", "has no level 'A'"),
        ("y ~ I(z == 'a')", "holds numbers"),
        ("y ~ I(group > 'a')", "only be compared"),
        ("y ~ I(w * 2 %in% 'a')", "where it needs numbers"),
        ("y ~ I(w > 99)", "only the level 'False'"),
        ("y ~ I(0 < w < 1)", "Join several with &"),
        ("y ~ I(w<-1)", "space before its sign"),
        ("y ~ I(w * c(1, 2))", "only be a setting"),
        ("y ~ (w + z)^0.5", "whole number"),
        ("y ~ w + offset(scale(z))", "cannot hold scale"),
        ("y ~ os::system(w)", "Only base"),
        ("ns(y, 2) ~ w", "outcome cannot be"),
        ("cbind(count, visits) ~ w", "family='binomial'"),
        ("factor(event) ~ w", "is a factor"),
    ],
)
def test_bad_terms_are_refused(cohort, formula, message):
    with pytest.raises(mb.MebridgeError, match=message):
        mb.naive(formula, cohort)


@pytest.mark.parametrize(
    ("method", "term", "message"),
    [
        ("simex", "I(w == 0)", "every value different"),
        ("simex", "factor(pmax(w, 0))", "every value different"),
        ("simex", "cut(w, c(-Inf, 0, 50, Inf))", "Only 2 of the 3 intervals"),
        ("simex", "I(log(w + 4.5) > 1)", "outside its domain"),
        ("recs", "I(w > 0)", "no jumps.*simex"),
        ("corrected_score", "ns(w, 2)", "cannot correct.*simex"),
        ("method_of_moments", "poly(w, 2)", "cannot correct"),
    ],
)
def test_terms_that_error_rules_out(cohort, method, term, message):
    with pytest.raises(mb.MebridgeError, match=message):
        mb.run(mb.Analysis(method, f"y ~ {term}", mb.Known("w", sd=0.8), seed=1), cohort)


def test_constants_come_from_the_rows_used_and_stay_fixed(cohort):
    data = cohort.assign(z=cohort.z.where(cohort.w < 1.5))
    used = data.dropna(subset="z")
    low, knot, high = used.w.quantile([0, 0.5, 1]).tolist()
    by_hand = f"ns(w, knots={knot}, Boundary.knots=c({low}, {high})) + I((z - {used.z.mean()}))"
    options = {"simulations": 4, "variance": "bootstrap", "bootstrap": 4, "seed": 1}
    learnt, written = (
        mb.simex(f"y ~ {terms}", data, ERROR, **options)
        for terms in ("ns(w, 2) + scale(z, scale=FALSE)", by_hand)
    )
    np.testing.assert_allclose(learnt.params, written.params, rtol=1e-9)
    np.testing.assert_allclose(learnt.bse, written.bse, rtol=1e-9)
    beyond, reopened = cohort[cohort.w > 1.5], pickle.loads(pickle.dumps(learnt))
    np.testing.assert_allclose(reopened.predict(beyond), written.predict(beyond), rtol=1e-9)
    checks = [mb.check_fit(fit, replications=2, seed=1) for fit in (learnt, written)]
    np.testing.assert_allclose(*(check.tidy()["bias"] for check in checks), rtol=1e-6)


def test_noise_may_leave_the_breaks_but_new_data_may_not(cohort):
    ends = f"c({cohort.w.min() - 0.01}, 0, {cohort.w.max()})"
    tight, open_ = (
        mb.simex(f"y ~ cut(w, {x})", cohort, ERROR, **FEW) for x in (ends, "c(-Inf, 0, Inf)")
    )
    assert tight.params.tolist() == open_.params.tolist()
    with pytest.raises(mb.MebridgeError, match="In the new data, 9 is outside"):
        tight.predict({"w": [0, 9]})


def test_text_is_compared_by_its_label_in_new_data(cohort):
    fit = mb.naive("y ~ I(group == 'c') + relevel(factor(event), '1')", cohort)
    rows = cohort[cohort.group == "c"]
    np.testing.assert_allclose(fit.predict(rows), fit.predict()[rows.index])


def test_a_misclassified_variable_may_be_compared_and_relevelled(cohort):
    error = mb.Misclassification("event", [[0.9, 0.1], [0.1, 0.9]], levels=[0, 1])
    slopes = [
        mb.simex(f"y ~ {term}", cohort, error, **FEW).params.iloc[1]
        for term in ("event", "I(event == 1)", "relevel(event, '1')")
    ]
    np.testing.assert_allclose(slopes, np.array([1, 1, -1]) * slopes[0])


@pytest.mark.parametrize(
    ("columns", "error", "written"),
    [
        ("w z u_sd weight", mb.Known("w", sd="u_sd"), "w + z"),
        ("z w1 weight v w2", mb.Replicates("r", ["w1", "w2"]), "z + r + v"),
        ("w w2 weight z", mb.Replicates("w", ["w", "w2"]), "w + z"),
        ("weight x w z", mb.Validation("w", truth="x"), "w + z"),
        ("w m1 m2 weight group", mb.Markers("w", ["m1", "m2"]), "w + group"),
    ],
)
def test_the_dot_leaves_out_what_describes_the_error_and_the_design(
    cohort, columns, error, written
):
    data = cohort[["y", *columns.split()]].assign(clinic=np.arange(len(cohort)) // 5)
    fit = mb.regression_calibration("y ~ .", data, error, weights="weight", cluster="clinic")
    assert fit.analysis.formula == f"y ~ {written}"


def test_a_dot_with_nothing_to_stand_for(cohort):
    with pytest.raises(mb.MebridgeError, match="no other column"):
        mb.naive("y ~ .", cohort[["y"]])


def test_cbind_is_the_proportion_with_its_trials_as_weights(cohort, engine):
    data = cohort.assign(trials=cohort["count"] + cohort.visits)
    data["share"] = data["count"] / data.trials
    common = {"family": "binomial", "engine": engine}
    paired = mb.regression_calibration("cbind(count, visits) ~ w", data, ERROR, **common)
    weighted = mb.regression_calibration("share ~ w", data, ERROR, weights="trials", **common)
    assert paired.nobs == weighted.nobs < len(data)
    np.testing.assert_allclose([paired.params, paired.bse], [weighted.params, weighted.bse])


def test_cbind_s_refusals(cohort):
    with pytest.raises(mb.MebridgeError, match="'count - 1' is negative"):
        mb.naive("cbind(count - 1, visits) ~ w", cohort, family="binomial")
    with pytest.raises(mb.MebridgeError, match=r"cannot use weights= or cbind\(\)"):
        mb.bayes("cbind(count, visits) ~ w", cohort, ERROR, family="binomial")


@pytest.mark.parametrize(
    ("outcome", "sign"),
    [
        ("event > 0", 1),
        ("(status == 'yes')", 1),
        ("factor(code)", 1),
        ("as.factor(status)", 1),
        ("relevel(factor(status), 'yes')", -1),
        ("factor(code, levels=2:1)", -1),
    ],
)
def test_a_binary_outcome_in_r_s_spellings(cohort, outcome, sign):
    data = cohort.assign(code=cohort.event + 1, status=cohort.event.map({0: "no", 1: "yes"}))
    fit, plain = (mb.naive(f"{y} ~ w", data, family="binomial") for y in (outcome, "event"))
    np.testing.assert_allclose(fit.params, sign * plain.params, rtol=1e-9)


def test_an_ordered_outcome_takes_its_order_from_the_formula(cohort):
    fit = mb.naive("ordered(group, levels=c('c', 'a', 'b')) ~ w", cohort, family="ordinal")
    assert list(fit.params.index) == ["w", "c|a", "a|b"]


def test_a_random_effect_s_message_leads_to_routes_that_run(cohort):
    data = cohort.assign(id=np.arange(len(cohort)) // 4)
    data["y"] += data.groupby("id").v.transform("first")
    data["w"] = data.groupby("id").w.transform("first")
    with pytest.raises(mb.MebridgeError, match="random effect") as refusal:
        mb.simex("y ~ w + z + (1 | id)", data, ERROR)
    for route in ("smf.mixedlm('y ~ w + z', data, groups='id').fit()", "cluster='id'", "unit='id'"):
        assert route in str(refusal.value)
    fitted = smf.mixedlm("y ~ w + z", data, groups="id").fit()
    assert "w" in mb.simex(fitted, ERROR, simulations=3, lambdas=(1, 2), seed=1).params
    shared = mb.Known("w", sd=0.3, unit="id")
    assert mb.simex("y ~ w + z", data, shared, cluster="id", **FEW).nobs == len(data)


def test_pooling_warns_when_each_data_set_has_its_own_knots(cohort, recwarn):
    def pooled(term):
        return mb.pool_rubin([mb.naive(f"y ~ {term}", cohort[k::2]) for k in (0, 1)])

    with pytest.warns(mb.MebridgeWarning, match=r"knots.*'ns\(w, 2\)\[1\]'"):
        pooled("ns(w, 2)")
    recwarn.clear()
    pooled("ns(w, knots=0, Boundary.knots=c(-2, 2)) + scale(z, 0, 2)")
    assert not recwarn
