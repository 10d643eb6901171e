"""survreg, polr, multinom and clogit objects, fitted and saved by R here and now."""

import pytest

import mebridge as mb
from tests.audit.test_saved_live import DATA, assert_verifies, saved  # noqa: F401

# ruff: noqa: F811
pytestmark = pytest.mark.r
LOAD = "library(survival); library(MASS); library(nnet); "
ORDERED = "d$s <- ordered(d$severity, c('none', 'mild', 'moderate', 'severe')); "
SURVIVAL = [
    "survreg(Surv(time, event) ~ w2 * arm + offset(z / 3), d)",
    "survreg(Surv(time, event) ~ w + site, d, dist = 'lognormal', weights = weight, x = TRUE)",
    "survreg(Surv(time / 12, event == 1) ~ w, d, dist = 'loglogistic', subset = z > -1)",
    "survreg(Surv(time, event) ~ w + z, d, cluster = clinic)",
]
GRADES = [
    "polr(factor(grade) ~ w2 + smoker, d, Hess = TRUE)",
    "polr(factor(grade) ~ w + offset(z), d, weights = trials, method = 'probit', subset = z < 1)",
    "polr(factor(severity) ~ w, d, method = 'cloglog', Hess = TRUE)",
    "multinom(subtype ~ w2 * smoker, d, trace = FALSE)",
    "multinom(relevel(factor(subtype), 'lobular') ~ w, d, trials, Hess = TRUE, trace = FALSE)",
    "multinom(smoker ~ w + z, d, subset = grade > 1, Hess = TRUE, trace = FALSE)",
    "glm(positive / trials ~ w + z, quasibinomial, d, weights = trials)",
]
MATCHED = [
    "clogit(case ~ w + z + smoker + strata(set), d)",
    "clogit(case ~ w2 + offset(z) + strata(set), d, subset = set > 5)",
    "clogit(I(case + 1) ~ w + strata(clinic, smoker), d)",
    "clogit(case ~ w + strata(set), d[!ave(d$case, d$set, FUN = sum) > 1, ], method = 'efron')",
]
EXAMPLES = {"survival": SURVIVAL, "grades": GRADES, "matched": MATCHED}


@pytest.mark.parametrize(("example", "code"), [(k, c) for k, v in EXAMPLES.items() for c in v])
def test_a_model_verifies_from_the_table(saved, example, code):
    assert_verifies(saved(LOAD + code, example), data=DATA / f"{example}.csv")


def test_standard_errors_are_compared_only_where_r_left_a_hessian(saved):
    with_it = assert_verifies(saved(LOAD + ORDERED + "polr(s ~ w, d, Hess = TRUE)", "grades"))
    assert list(with_it.a.params.index) == ["w", "none|mild", "mild|moderate", "moderate|severe"]
    assert "standard errors" not in with_it.not_compared
    without = assert_verifies(saved(LOAD + ORDERED + "polr(s ~ w, d)", "grades"))
    assert {"standard errors", "covariance"} <= set(without.not_compared)


@pytest.mark.parametrize(
    ("example", "code", "spoil"),
    [
        ("survival", SURVIVAL[0], "f$scale <- f$scale * 1.00001"),
        ("grades", GRADES[0], "f$zeta[2] <- f$zeta[2] + 1e-5"),
        ("grades", GRADES[3], "f$wts[13] <- f$wts[13] + 1e-5"),
        ("matched", MATCHED[0], "f$var <- f$var * 1.0001"),
    ],
)
def test_a_changed_number_fails(saved, example, code, spoil):
    path = saved(f"{LOAD}f <- {code}; {spoil}; f", example)
    assert not mb.verify(mb.from_r(path, DATA / f"{example}.csv"))


@pytest.mark.parametrize(
    ("example", "code"), [("survival", SURVIVAL[0]), ("grades", GRADES[3]), ("matched", MATCHED[1])]
)
def test_other_data_are_refused(saved, example, code):
    data = mb.load_example(example)
    with pytest.raises(mb.MebridgeError, match="data differ"):
        mb.from_r(saved(LOAD + code, example), data.assign(w2=data.w2**3))


@pytest.mark.parametrize(
    ("example", "code", "message"),
    [
        ("survival", "survreg(Surv(time, event) ~ w, d, dist = 'exponential')", "'exponential'"),
        ("survival", "survreg(Surv(time, event) ~ w + strata(site), d)", "differs by stratum"),
        ("survival", "survreg(Surv(time, event, type = 'left') ~ w, d)", "type 'left'"),
        ("grades", "polr(factor(grade) ~ w, d, method = 'cauchit')", "'cauchit'"),
        ("grades", "multinom(subtype ~ w, d, decay = 0.1, trace = FALSE)", "weight decay"),
        ("grades", "multinom(subtype ~ w, d, maxit = 2, trace = FALSE)", "did not converge"),
        ("grades", "multinom(cbind(grade, trials) ~ w, d, trace = FALSE)", "matrix of counts"),
        ("matched", "clogit(case ~ w + strata(set), d, method = 'efron')", "several cases"),
    ],
)
def test_a_model_that_mebridge_lacks_is_refused(saved, example, code, message):
    with pytest.raises(mb.MebridgeError, match=message):
        mb.from_r(saved(LOAD + code, example), DATA / f"{example}.csv")


@pytest.mark.r("simex")
@pytest.mark.parametrize(
    "call",
    [
        "simex::simex(naive, 'w', 0.5, B = 5, asymptotic = FALSE)",
        "simex::mcsimex(naive, 'smoker', mc.matrix = m, B = 5, asymptotic = FALSE)",
    ],
)
def test_simex_around_polr_verifies_from_its_seed(saved, call):
    setup = (
        "d$smoker <- factor(d$smoker); naive <- polr(s ~ w + smoker, d, Hess = TRUE); "
        "m <- matrix(c(.9, .1, .2, .8), 2, dimnames = rep(list(c('no', 'yes')), 2)); set.seed(3); "
    )
    assert_verifies(saved(LOAD + ORDERED + setup + call, "grades"), seed=3)
