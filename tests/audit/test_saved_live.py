"""Models fitted and saved by R here and now, on the simulated examples, as people write them."""

import pytest

import mebridge as mb
from tests.support import ROOT, evaluate_in_r

pytestmark = pytest.mark.r
DATA = ROOT / "fixtures" / "data"
# At the top level, as in a user's session, so that no formula carries its data along.
SESSION = """
code <- sprintf('d <- read.csv("%s"); %s', table, text)
fit <- suppressWarnings(eval(parse(text = code), globalenv()))
saveRDS(fit, path)
rm(list = ls(globalenv()), envir = globalenv())
1
"""
CHANCES = "m <- matrix(c(.9, .1, .2, .8), 2, dimnames = rep(list(levels(d$%s)), 2)); "


@pytest.fixture
def saved(tmp_path):
    def save(code, example="cohort"):
        path = tmp_path / "fit.rds"
        evaluate_in_r(
            SESSION, text=code, table=(DATA / f"{example}.csv").as_posix(), path=str(path)
        )
        return path

    return save


def assert_verifies(path, **arguments):
    agreement = mb.verify(mb.from_r(path, **arguments))
    agreement.raise_if_failed()
    assert agreement.mode == "exact"
    return agreement


@pytest.mark.parametrize(
    "code",
    [
        "lm(y ~ 1, d)",
        "lm(y ~ 0 + group + w, d)",
        "lm(y ~ ., d[c('y', 'w', 'w2', 'group')])",
        "lm(y ~ . - w2, d[c('y', 'w', 'w2', 'group')])",
        "lm(log(cost) ~ (w + z + group)^2 + I(w^2), d, na.action = na.exclude)",
        "lm(y ~ group / w + offset(z) + offset(2 * v), d, offset = z, weights = 1 / u_sd^2)",
        "lm(y ~ w2 * I(z > 0) + factor(event) + as.factor(count > 1), d, subset = x > -1)",
        "lm(y ~ w + I(group %in% c('a', 'c') & !(z < 0)), d, subset = c(400:300, 1:50))",
        "lm(y ~ w + group, d, subset = group != 'a', weights = d$event, x = TRUE)",
        "lm(y ~ w + factor(group, levels = c('c', 'a', 'b')), d[d$z > 0, ])",
        "lm(y ~ w + z, d[order(d$w), ])",
        "lm(y ~ w + z, d, subset = c(1:200, 1:200))",
        "lm(y ~ log(w + 1) + factor(count > 2):w + w, d)",
        "glm(event ~ w2 + group, binomial, d, na.action = na.exclude)",
        "glm(factor(event) ~ w, binomial, d, model = FALSE)",
        "glm(factor(group) ~ w, binomial, d)",
        "glm(I(y > 1) ~ w + z, binomial, d, y = FALSE)",
        "glm(count ~ w + offset(log(time)), poisson, d, weights = as.numeric(z > -1))",
        "glm(count ~ w, quasipoisson, d, offset = log(time), weights = weight)",
        "glm(event ~ w + z, binomial, d, control = glm.control(epsilon = 1e-14))",
        "glm(event ~ w + z, binomial, d, epsilon = 1e-9)",
        "glm(event ~ w + z, binomial, d, maxit = 100)",
        *(f"glm(event ~ w, binomial('{x}'), d)" for x in ("probit", "cloglog", "cauchit")),
        *(f"glm(count ~ group, poisson('{x}'), d)" for x in ("identity", "sqrt")),
        *(f"glm(cost ~ w, Gamma('{x}'), d)" for x in ("inverse", "log", "identity")),
        *(f"glm(cost ~ w, gaussian('{x}'), d)" for x in ("identity", "log", "inverse")),
        *(f"glm(cost ~ z, inverse.gaussian('{x}'), d)" for x in ("1/mu^2", "log")),
        "glm(event ~ group, binomial('log'), d)",
        "glm(event ~ group, binomial('identity'), d)",
        "MASS::glm.nb(visits ~ w + group, d)",
    ],
)
def test_a_model_verifies_from_its_own_data_and_from_the_table(saved, code):
    path = saved(code)
    assert_verifies(path)
    assert_verifies(path, data=DATA / "cohort.csv")


@pytest.mark.parametrize(
    "code",
    [
        "lm(y ~ cut(z, 3) + scale(w) + sin(v), d)",
        "lm(d$y ~ d$w + d$group)",
        "with(d, glm(event ~ w2 + group, binomial))",
        "d$group[d$group == 'b'] <- ''; glm(event ~ w + group, binomial, d)",
        "names(d)[6] <- 'a `b'; lm(y ~ ., d[c(1, 6, 12)])",
        "k <- d$z; glm(event ~ w2 + k, binomial, d, subset = c(1:300, 1:20))",
        "d$o <- ordered(d$group); lm(y ~ o, d, contrasts = list(o = 'contr.treatment'))",
        "(function(e) survival::coxph(survival::Surv(time, event) ~ w, e))(d)",
    ],
)
def test_what_only_the_object_holds(saved, code):
    assert_verifies(saved(code))


@pytest.mark.parametrize(
    "call",
    [
        "Surv(time, event) ~ w + arm * z, d",
        "Surv(time, event == 1) ~ w2 + strata(site, arm), d, ties = 'breslow', subset = z > -1",
        "Surv(entry, time, event) ~ w + offset(z), d, x = TRUE",
        "Surv(event = event > 0, time = time / 12) ~ w + relevel(factor(site), 'west'), d",
        "Surv(time, event + 1) ~ w + I(z > 0), d, robust = TRUE, model = TRUE",
        "Surv(time, event) ~ w + cluster(clinic), d, weights = ceiling(weight)",
        "Surv(entry, time, event) ~ w2, d, id = clinic, robust = TRUE, na.action = na.exclude",
        "Surv(time, event) ~ w + z, d, init = c(0.5, 0.3), eps = 1e-11, toler.chol = 1e-13",
    ],
)
def test_cox_models(saved, call):
    path = saved(f"library(survival); coxph({call})", "survival")
    agreement = assert_verifies(path, data=DATA / "survival.csv")
    assert ("design matrix" in agreement.not_compared) == ("x = TRUE" not in call)
    if "model = TRUE" in call:
        assert_verifies(path)


def test_a_subset_is_found_by_the_row_names_in_a_csv(saved, tmp_path):
    table = tmp_path / "part.csv"
    code = f"d <- d[d$z > 0, ]; write.csv(d, '{table.as_posix()}'); lm(y ~ w, d, subset = w > 0)"
    assert_verifies(saved(code), data=table)


@pytest.mark.parametrize(
    "code",
    [
        "glm(event ~ w + z, binomial, d, epsilon = 1e-3)",
        "survival::coxph(survival::Surv(time, event) ~ w, d, iter.max = 1, model = TRUE)",
    ],
)
def test_a_fit_that_stopped_early_is_not_just_called_changed(saved, code):
    agreement = mb.verify(mb.from_r(saved(code)))
    assert not agreement
    ((cause, evidence),) = agreement._causes
    assert "stopping rule" in cause + evidence


def test_a_clustered_cox_fit_shows_the_errors_that_r_gave(saved):
    path = saved("library(survival); coxph(Surv(time, event) ~ w, d, cluster = clinic)", "survival")
    in_r = evaluate_in_r("sqrt(c(readRDS(path)$var))", path=str(path)).values
    agreement = assert_verifies(path, data=DATA / "survival.csv")
    assert agreement.a.bse.to_numpy() == pytest.approx(in_r, rel=1e-14)
    assert agreement.b.bse["w"] > 1.01 * agreement.a.bse["w"]


@pytest.mark.parametrize(
    ("code", "words"),
    [
        ("d$m <- cbind(d$w, d$z); lm(y ~ m, d)", "'m', which is a matrix"),
        ("lm(y ~ ordered(group), d)", "contr.poly"),
        ("lm(y ~ group, d, contrasts = list(group = contr.sum(3)))", "contrasts of 'group'"),
        ("lm(y ~ w + I(2 * w), d)", r"aliased coefficient 'I\(2 \* w\)'"),
        ("lm(cbind(y, z) ~ w, d)", "mlm/lm"),
        ("glm(cost ~ w, quasi('log', 'mu^3'), d)", "family 'quasi'"),
        ("glm(event ~ w, binomial, d, maxit = 1)", "did not converge"),
        ("nls(y ~ a * w, d, list(a = 1))", "class 'nls'"),
        ("MASS::rlm(y ~ w, d)", "rlm/lm"),
        ("lm(y ~ w, d, model = FALSE)", "does not hold its data"),
        ("library(survival); coxph(Surv(time, event) ~ w + frailty(group), d)", "frailty"),
        ("library(survival); coxph(Surv(time, event) ~ tt(w), d, tt = function(x, ...) x)", "tt"),
        ("library(survival); coxph(Surv(time, event) ~ w, d, ties = 'exact')", "exact"),
        (
            "library(survival); coxph(Surv(time, event) ~ w * strata(group), d, model = TRUE)",
            "strata",
        ),
    ],
)
def test_a_model_that_cannot_be_stated_is_refused_by_its_part(saved, code, words):
    with pytest.raises(mb.MebridgeError, match=words):
        mb.from_r(saved(code))


def test_a_term_that_the_table_cannot_give_is_not_taken_on_trust(saved):
    with pytest.raises(mb.MebridgeError, match=r"sin\(z\)"):
        mb.from_r(saved("lm(y ~ w + sin(z), d)"), data=DATA / "cohort.csv")


@pytest.mark.r("simex")
@pytest.mark.parametrize(
    ("example", "model", "call"),
    [
        ("cohort", "lm(y ~ w * group + I(w^2), d, x = TRUE)", "simex(f, 'w', 0.3, B = 30)"),
        (
            "cohort",
            "glm(count ~ w + v + z, poisson, d, weights = d$weight, offset = log(d$time))",
            "simex(f, c('v', 'w'), t(c(.2, .4)), c(1, 2, 3), 20, 'linear', 'linear', FALSE)",
        ),
        (
            "cohort",
            "glm(event ~ u + z, binomial('probit'), d)",
            "simex(f, 'u', d$u_sd, B = 20, asymptotic = FALSE)",
        ),
        (
            "cohort",
            "glm(cost ~ w2, Gamma, d, x = TRUE)",
            "refit(simex(f, 'w2', 0.3, B = 20, jackknife.estimation = FALSE), 'linear')",
        ),
        (
            "survival",
            "coxph(Surv(time, event) ~ w2 + arm, d, model = TRUE)",
            "simex(f, 'w2', 0.5, B = 20, asymptotic = FALSE)",
        ),
        (
            "screening",
            "glm(disease ~ smoker * z, binomial, d, x = TRUE)",
            CHANCES % "smoker" + "mcsimex(f, 'smoker', m, 1:2, 30, 'loglinear', 'loglinear')",
        ),
        (
            "screening",
            "glm(diagnosis ~ smoker + z, binomial, d, x = TRUE)",
            CHANCES % "diagnosis" + "mcsimex(f, 'diagnosis', m, B = 30)",
        ),
    ],
)
def test_simex(saved, example, model, call):
    factors = "for (x in intersect(names(d), c('smoker', 'diagnosis'))) d[[x]] <- factor(d[[x]])"
    code = f"library(simex); library(survival); {factors}; f <- {model}; set.seed(5); {call}"
    path = saved(code, example)
    assert "means by lambda" not in assert_verifies(path, seed=5).not_compared
    assert_verifies(path, seed=5, data=DATA / f"{example}.csv")


@pytest.mark.r("simex")
def test_simex_with_zero_weights_is_compared_statistically(saved):
    code = "f <- lm(y ~ w, d, weights = d$event); set.seed(5); "
    code += "simex::simex(f, 'w', 0.5, asymptotic = FALSE)"
    with pytest.warns(mb.MebridgeWarning, match="weight zero"):
        fit = mb.from_r(saved(code), seed=5)
    assert mb.verify(fit).verdict == "equivalent"


@pytest.mark.r("simex")
@pytest.mark.parametrize(
    ("model", "more", "words"),
    [
        ("lm(y ~ w, d, subset = w > -9)", "", "noise in 'w'"),
        ("lm(y ~ w + I(w > 0), d)", "", "noise in 'w'"),
        ("lm(y ~ w, d)", ", fitting.method = 'nonlinear', lambda = 1:5", "nls"),
        ("lm(y ~ w, d)", ", jackknife.estimation = FALSE", "no variance"),
    ],
)
def test_simex_that_cannot_be_stated(saved, model, more, words):
    path = saved(f"set.seed(1); simex::simex({model}, 'w', 0.5, B = 5, asymptotic = FALSE{more})")
    with pytest.raises(mb.MebridgeError, match=words):
        mb.from_r(path, seed=1)


@pytest.mark.r("mecor")
@pytest.mark.parametrize(
    ("call", "warning"),
    [
        ("y ~ z + MeasError(w, x) + log(time), d, 'valregcal'", None),
        ("y ~ MeasError(w, replicate = cbind(m1, m2)), d, B = 5", None),
        ("y ~ MeasError(w, replicate = m1) + I(z > 0), d", None),
        ("log(cost) ~ MeasErrorRandom(w, 0.5^2) + z, d", None),
        ("y ~ MeasErrorRandom(log(cost), 0.1) + z, d", None),
        ("y ~ MeasError(w1, replicate = cbind(w2, w3)) + z, d", "only some"),
        ("y ~ MeasError(w, reference = x) + factor(group), d", "as one number"),
        ("y ~ MeasError(w, reference = x) * z, d", "ignores the '\\*'"),
    ],
)
def test_mecor(saved, call, warning):
    path = saved(f"library(mecor); mecor({call})")
    fit = assert_verifies(path, data=DATA / "cohort.csv").a
    if warning:
        with pytest.warns(mb.MebridgeWarning, match=warning):
            mb.from_r(path, data=DATA / "cohort.csv")
    assert (fit.analysis.options["variance"] == "delta") == (
        "Random" not in call and "valreg" not in call
    )


@pytest.mark.r("mecor")
@pytest.mark.parametrize(
    ("call", "words"),
    [
        ("y ~ MeasError(w, reference = x), d, 'efficient'", "efficient"),
        ("y ~ MeasError(w1, replicate = cbind(m1, m2)), d, 'mle'", "likelihood"),
        ("MeasError(w, reference = x) ~ z, d", "error in the outcome"),
        ("y ~ MeasErrorRandom(w, var(z) / 4), d", "error variance"),
    ],
)
def test_mecor_that_cannot_be_stated(saved, call, words):
    with pytest.raises(mb.MebridgeError, match=words):
        mb.from_r(saved(f"library(mecor); mecor({call})"), data=DATA / "cohort.csv")
