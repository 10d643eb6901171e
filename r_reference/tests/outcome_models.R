library(mebridge)
library(survival)

set.seed(3)
n <- 240
x <- rnorm(n)
study <- data.frame(
  w = 50 + x + rnorm(n, sd = 0.5), truth = ifelse(seq_len(n) %% 2 == 0, 50 + x, NA), g = c("b", "a", "c"), a = sample(1:3, n, TRUE), o = runif(n),
  time = rweibull(n, 1.5, exp(x / 2)), event = rbinom(n, 1, 0.7), case = rbinom(n, 1, plogis(x)), set = sort(sample(50, n, TRUE)),
  grade = cut(x + rlogis(n), c(-Inf, -1, 0.5, 1.5, Inf), c("none", "mild", "bad", "worst"), ordered_result = TRUE)
)
same <- function(a, b, tolerance = 1e-7) stopifnot(isTRUE(all.equal(a, b, tolerance = tolerance)))
refused <- function(code, pattern) stopifnot(grepl(pattern, tryCatch({ code; "" }, mebridge_refusal = conditionMessage)))
naive <- function(formula, family, ..., data = study) suppressWarnings(me_fit("naive", formula, data, family = family, ...))

# The estimates and covariances are those of R's fitters, run as far as they will go.
for (family in c("weibull", "lognormal", "loglogistic")) {
  formula <- Surv(time, event) ~ w + g + offset(o)
  plain <- survreg(formula, study, weights = a, dist = family, rel.tolerance = 1e-13)
  fit <- naive(formula, family, weights = "a")
  same(coef(fit), coef(plain))
  same(vcov(fit), vcov(plain)[1:4, 1:4])
  same(Find(function(step) step$name == "log scale", fit$reply$steps)$value[[1]], log(plain$scale))
  robust <- survreg(formula, study, dist = family, rel.tolerance = 1e-13, robust = TRUE)
  same(vcov(naive(formula, family, variance = "sandwich")), vcov(robust)[1:4, 1:4])
}
for (link in c("logit", "probit", "cloglog", "loglog")) {
  formula <- grade ~ I(w - 50) + g + offset(o)
  plain <- MASS::polr(formula, study, weights = a, method = sub("logit", "logistic", link), Hess = TRUE, control = list(reltol = 1e-15))
  fit <- naive(formula, "ordinal", link = link, weights = "a")
  same(coef(fit), c(coef(plain), plain$zeta), 1e-6)
  same(vcov(fit), vcov(plain), 1e-4)
}
plain <- MASS::polr(grade ~ w + g, study, Hess = TRUE)
same(vcov(naive(grade ~ w + g, "ordinal", convergence = "r")), vcov(plain))
refused(naive(grade ~ 1, "ordinal"), "needs a predictor")

plain <- nnet::multinom(grade ~ I(w - 50) + g, study, weights = a, reltol = 1e-15, maxit = 500, trace = FALSE)
fit <- naive(grade ~ I(w - 50) + g, "multinomial", weights = "a")
same(unname(coef(fit)), c(t(coef(plain))), 1e-6)
same(vcov(fit), vcov(plain), 1e-6)
same(unname(vcov(naive(case ~ w, "multinomial", variance = "sandwich"))), unname(vcov(naive(case ~ w, "binomial", variance = "sandwich"))))

plain <- clogit(case ~ w + g + offset(o) + strata(set), study, eps = 1e-11)
fit <- naive(case ~ w + g + offset(o) + strata(set), "conditional_logistic")
same(coef(fit), coef(plain))
same(vcov(fit), vcov(plain))
stopifnot(any(grepl("no case or no control", fit$warnings)), nobs(fit) == sum(!ave(study$case, study$set) %in% 0:1))

# A factor as the outcome orders its levels.
coded <- transform(study, k = as.integer(grade), two = event + 1)
same(coef(naive(ordered(k, levels = 4:1) ~ w, "ordinal", data = coded))[["w"]], -coef(naive(grade ~ w, "ordinal"))[["w"]])
same(names(coef(naive(relevel(factor(g), "c") ~ 1, "multinomial"))), c("a:(Intercept)", "b:(Intercept)"))
same(coef(naive(factor(two) ~ w, "binomial", data = coded)), coef(naive(event ~ w, "binomial")))
same(coef(naive(factor(two, levels = 2:1) ~ w, "binomial", data = coded)), -coef(naive(event ~ w, "binomial")))

# Pairs are a logistic regression on their differences, and are resampled as its rows are.
pairs <- data.frame(case = 1:0, set = rep(1:60, each = 2), w = rnorm(120, c(0.5, 0)))
differences <- data.frame(w = c(1, -1) * (pairs$w[c(TRUE, FALSE)] - pairs$w[c(FALSE, TRUE)]), case = 1:0, set = 1:60)
for (variance in c("sandwich", "bootstrap")) {
  same(
    vcov(naive(case ~ w + strata(set), "conditional_logistic", data = pairs, variance = variance, bootstrap = 10, seed = 1)),
    vcov(naive(case ~ 0 + w, "binomial", data = differences, cluster = "set", variance = variance, bootstrap = 10, seed = 1))
  )
}

# Each way to a calibrated fit's variance counts the calibration, and they roughly agree.
for (model in list(list(Surv(time, event) ~ w + g, "weibull"), list(grade ~ w + g, "ordinal"), list(grade ~ w, "multinomial"))) {
  calibrated <- function(variance) {
    me_fit("regression_calibration", model[[1]], study, me_validation("w", truth = "truth"), family = model[[2]], variance = variance)
  }
  stopifnot(diag(vcov(calibrated("delta"))) >= diag(vcov(calibrated("model"))))
  same(sqrt(diag(vcov(calibrated("sandwich")))), sqrt(diag(vcov(calibrated("delta")))), 0.15)
  fit <- me_fit("simex", model[[1]], study, me_known("w", sd = 0.5), family = model[[2]], simulations = 4, variance = "asymptotic", seed = 1)
  slope <- utils::tail(grep("w$", names(coef(fit))), 1)
  stopifnot(coef(fit)[slope] > fit$naive$coefficients[slope])
}

fit <- me_fit("regression_calibration", Surv(time, event) ~ w, study, me_validation("w", truth = "truth"), family = "weibull", variant = "validation")
same(rownames(confint(fit)), c("(Intercept)", "w", "not_validated"))

refused(naive(Surv(time, event) ~ w, "weibull", data = within(study, time[4] <- 0)), "zero or less in row 4")
refused(naive(Surv(time, event) ~ w + strata(g), "weibull"), "takes no strata")
refused(naive(Surv(time, event) ~ w + g, "lognormal", data = within(study, event[g == "c"] <- 0)), "interior maximum")
refused(naive(g ~ w, "ordinal"), "no order")
refused(naive(grade ~ w, "ordinal", data = study[study$grade != "mild", ]), "'mild' .* has no row")
refused(naive(g ~ w, "ordinal", outcome_levels = c("a", "b")), "does not list")
refused(naive(grade ~ w + I(grade == "worst"), "ordinal"), "interior maximum")
refused(naive(grade ~ w + g, "multinomial", data = study[study$grade != "bad" | study$g != "c", ]), "interior maximum")
refused(naive(case ~ w + I(set^2) + strata(set), "conditional_logistic"), "collinear within")
refused(naive(case ~ I(case + o / 2) + strata(set), "conditional_logistic"), "interior maximum")
refused(naive(case ~ w + strata(set), "conditional_logistic", cluster = "g", variance = "sandwich"), "more than one cluster")
refused(naive(time > quantile(time, 0.8) ~ w + strata(set), "conditional_logistic"), "summary of the data")
refused(me_fit("instrumental", grade ~ w, study, me_instruments("w", "o"), family = "ordinal"), "cannot serve")
