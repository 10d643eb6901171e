library(mebridge)

set.seed(1)
n <- 200
x <- rnorm(n)
study <- data.frame(
  w = x + rnorm(n, sd = 0.5), z = runif(n, 1, 2), g = c("b", "a", "c", "a"), flag = runif(n) < 0.5, k = sample(c(1L, 5L, 10L), n, TRUE),
  y = x + rnorm(n), event = rbinom(n, 1, plogis(x)), time = rexp(n), "a b" = rnorm(n), check.names = FALSE
)
study$z[3] <- NA
known <- me_known("w", sd = 0.5)
same <- function(a, b) stopifnot(isTRUE(all.equal(a, b, tolerance = 1e-7)))
refused <- function(code, pattern) stopifnot(grepl(pattern, tryCatch({ code; "" }, mebridge_refusal = conditionMessage)))

# With no correction, the names, order and numbers are lm()'s.
formulas <- c(
  y ~ w * g + flag, y ~ g + z + z:g + w + w:g, y ~ 0 + g + I(w^2 / 2) + log(z), y ~ factor(k) * `a b` + offset(z),
  I(y - z) ~ factor(flag) + I((w * 1e-5) + 0.1), y ~ 1
)
for (formula in formulas) {
  fit <- me_fit("naive", formula, study)
  plain <- lm(formula, study)
  same(coef(fit), coef(plain))
  same(vcov(fit), vcov(plain))
  same(confint(fit), confint(plain))
  same(confint(fit, 1, level = 0.8), confint(plain, 1, level = 0.8))
  same(coef(summary(fit)), coef(summary(plain)))
  same(nobs(fit), nobs(plain))
}
same(
  coef(me_fit("naive", survival::Surv(time, event) ~ w + g, study, family = "cox")),
  coef(survival::coxph(survival::Surv(time, event) ~ w + g, study))
)

# Each way to give a family, and an ordered factor.
expected <- coef(glm(event ~ w + g, binomial, study))
ordered <- transform(study, g = ordered(g), event = ifelse(event == 1, "case", "control"))
for (family in list("binomial", binomial, binomial())) same(coef(me_fit("naive", "event ~ w + g", ordered, family = family)), expected)
same(coef(me_fit("naive", z ~ w, study, family = Gamma)), coef(glm(z ~ w, Gamma, study, epsilon = 1e-15)))
same(coef(me_fit("naive", z ~ w, study, family = inverse.gaussian)), coef(glm(z ~ w, inverse.gaussian, study, epsilon = 1e-14)))
shape <- MASS::negative.binomial(1 / 3)
same(coef(me_fit("naive", k ~ w, study, family = shape)), coef(glm(k ~ w, shape, study, epsilon = 1e-15)))

# The slope by the method of moments is the naive one over the reliability.
fit <- me_fit("method_of_moments", y ~ w, study, me_known("w", reliability = 0.8), engine = "r:bundled")
same(coef(fit)[["w"]], coef(lm(y ~ w, study))[["w"]] / 0.8)
stopifnot(identical(names(fit$reply$estimate), c("Intercept", "w")), any(grepl("mebridge's own R code", capture.output(fit))))

# Under the delta variance, Fieller's limits solve the textbook equation for a ratio of independent estimates.
validated <- transform(study, x = ifelse(seq_len(n) <= 30, x, NA))
calibrated <- function(..., data = validated) me_fit("regression_calibration", y ~ w, data, me_validation("w", "x"), engine = "r:bundled", ...)
fit <- calibrated(variance = "delta", interval = "fieller")
top <- coef(summary(lm(y ~ w, validated)))["w", ]
bottom <- coef(summary(lm(x ~ w, validated)))["w", ]
limits <- c(confint(fit, "w", level = 0.9))
same((top[[1]] - limits * bottom[[1]]) / sqrt(top[[2]]^2 + limits^2 * bottom[[2]]^2), qnorm(c(0.95, 0.05)))
same(coef(summary(fit))["w", "z value"], top[["t value"]])
same(vcov(fit), vcov(calibrated(variance = "delta")))
unrelated <- suppressWarnings(calibrated(interval = "fieller", data = transform(validated, x = x * 0 + z)))
stopifnot(is.infinite(confint(unrelated)), grepl("unbounded", unrelated$warnings))

# Of 39 resamples, the 90% percentile limits are the second from each end.
fit <- calibrated(variance = "bootstrap", bootstrap = 39, interval = "percentile", seed = 1)
resampled <- Find(function(step) step$name == "bootstrap estimates", fit$reply$steps)$value
same(c(confint(fit, "w", level = 0.9)), sort(unname(resampled[, "w"]))[c(2, 38)])
same(fit$p_values[["w"]], 2 / 40)
refused(calibrated(interval = "percentile"), "needs resamples")
refused(calibrated(interval = "fieller", variance = "model"), "variance of the denominator")
refused(me_fit("regression_calibration", y ~ w * g, study, known, interval = "fieller"), "exactly one corrected column")

# The session neither changes the fit nor is changed by it, even after a refusal.
simulated <- function(...) me_fit("simex", y ~ w + g, study, known, simulations = 5, variance = "asymptotic", engine = "r:bundled", ...)
usual <- simulated(seed = 1)
RNGkind("Wichmann-Hill", "Box-Muller")
options(contrasts = c("contr.sum", "contr.poly"), OutDec = ",", scipen = -5, na.action = "na.fail")
invisible(compiler::enableJIT(2))
session <- function() list(RNGkind(), .Random.seed, options(), compiler::enableJIT(-1))
before <- session()
stopifnot(identical(coef(simulated(seed = 1)), coef(usual)))
unseeded <- simulated()
stopifnot(identical(coef(simulated(seed = unseeded$seed)), coef(unseeded)), !identical(coef(unseeded), coef(usual)))
refused(simulated(lambdas = 0), "lambdas must be")
stopifnot(identical(session(), before))
rm(.Random.seed)
invisible(simulated())
stopifnot(!exists(".Random.seed"), RNGkind()[1] == "Wichmann-Hill")

refused(me_fit("simmex", y ~ w, study, known), "method must be one of")
refused(me_fit("simex", y ~ w, study, known, B = 10), "no option 'B'")
refused(me_fit("simex", y ~ w, study, known, binomial()), "by name")
refused(me_fit("simex", y ~ w + z$run, study, known), "cannot have")
refused(me_fit("simex", y ~ w + stop(z), study, known), "cannot use stop")
refused(me_fit("simex", y ~ w, study, known, family = poisson), "zero or more")
refused(me_fit("simex", y ~ w, study, known, family = quasi), "family must be")
refused(me_fit("simex", y ~ w + x, study, known), "no column 'x'")
refused(me_fit("simex", y ~ w, study, known, weights = study$z), "name of a column")
refused(me_fit("simex", y ~ w, study, known, engine = "r:mecor"), "does not implement")
refused(me_fit("simex", y ~ w + day, transform(study, day = Sys.Date() + k), known), "class Date")
refused(me_fit("method_of_moments", y ~ exp(w), study, known), "cannot correct 'exp\\(w\\)'")
refused(me_fit("method_of_moments", event ~ w, study, known, family = binomial), "cannot serve the binomial")
refused(me_known(c("w", "z"), sd = c(z = 1, w = 2)), "another order")

# A labelled matrix may list its rows and its columns in different orders.
same(
  me_misclassification("g", cbind(a = c(b = 0.1, a = 0.9), b = c(0.8, 0.2))),
  me_misclassification("g", cbind(c(0.9, 0.1), c(0.2, 0.8)), levels = c("a", "b"))
)

# Habits from glm() get a remedy, in R's spelling.
refused(me_fit("naive", y ~ w, study, weights = k), "^weights cannot .* in quotes")
refused(me_fit("naive", y ~ w, study, cluster = g), "'cluster' cannot .* in quotes")
refused(me_known(w, sd = 1), "^variable cannot .* in quotes")
refused(me_fit("simex", y ~ w, study), "needs a description")
refused(confint(usual, "2"), "parm must be")
invalid <- me_misclassification("g", cbind(c(0.9, 0.1, 0), c(0.1, 0.8, 0.1), c(0, 0.1, 0.9)), levels = c("a", "b", "c"))
refused(me_fit("simex", y ~ g, study, invalid), "nearest = TRUE to me_misclassification")

# Where glm() would give other numbers under the same names, the fit says so.
warned <- function(formula, data = study, ...) suppressWarnings(me_fit("naive", formula, data, ...))$warnings
odd <- transform(study, summed = C(factor(g), sum), blank = addNA(factor(g, c("a", "b"))), sick = factor(event, 1:0, c("yes", "no")))
stopifnot(
  grepl("logical 'flag'", warned(y ~ 0 + flag + w)[1]), grepl("logical 'flag'", warned(y ~ flag:w)[1]),
  grepl("contrasts set on 'summed'", warned(y ~ summed, odd)[1]), grepl("'blank' has a blank or NA level", warned(y ~ blank, odd)[1]),
  grepl("glm\\(\\) would take 'no'", warned(sick ~ w, odd, family = binomial)[1]),
  length(warned(y ~ flag * w + g + sick, odd)) == 0, length(warned(y ~ 0 + g + flag)) == 0, length(warned(y ~ 0 + factor(flag))) == 0
)

# Repeating every row within its unit adds no information, so it changes neither the estimates nor their covariance.
study <- transform(study, id = paste0("s", 1:n), w2 = x + rnorm(n, sd = 0.5), truth = ifelse(w > 0, x, NA))
visits <- study[rep(1:n, 3), ]
same_with_units <- function(method, error, ...) {
  once <- me_fit(method, y ~ w + z, study, error(NULL), cluster = "id", ..., seed = 1, engine = "r:bundled")
  repeated <- me_fit(method, y ~ w + z, visits, error("id"), ..., seed = 1)
  same(list(coef(repeated), vcov(repeated), repeated$df), list(coef(once), vcov(once), once$df))
}
same_with_units("regression_calibration", function(unit) me_known("w", reliability = 0.8, unit = unit), variance = "bootstrap", bootstrap = 3)
same_with_units("method_of_moments", function(unit) me_replicates("w", c("w", "w2"), unit = unit))
same_with_units("simex", function(unit) me_validation("w", "truth", unit = unit, selection = "recorded"), variance = "stacked", simulations = 3)
by_id <- me_known("w", sd = 0.5, unit = "id")
stopifnot(me_fit("simex", y ~ w, visits, by_id, simulations = 2)$job$options$variance == "asymptotic")
refused(me_fit("simex", y ~ w, visits, by_id, variance = "jackknife"), "those of a unit are not")
refused(me_fit("simex", y ~ w, visits, me_known("w", sd = 0.5, unit = "g")), "'w' differs between the rows of 3 unit")
refused(me_fit("simex", y ~ w, transform(visits, visit = rep(1:3, each = n)), by_id, cluster = "visit"), "more than one cluster")
refused(me_fit("bayes", y ~ w, visits, by_id), "cannot serve unit")

# A review of equal numbers at each recorded level is found, and weighted back to the whole study.
charts <- data.frame(r = rep(c(0, 0, 0, 1, 1), c(45, 5, 850, 10, 40)), truth = rep(c(0, 1, NA, 0, 1), c(45, 5, 850, 10, 40)), y = rnorm(950))
reviewed <- function(...) suppressWarnings(me_fit("simex", y ~ r, charts, me_misclassification("r", truth = "truth", ...), simulations = 2, variance = "stacked", seed = 1))
sensitivity <- function(fit) Find(function(step) step$name == "misclassification matrix of r", fit$reply$steps)$value[2, 2]
same(sensitivity(reviewed()), 40 / (40 + 900 * 5 / 50))
same(sensitivity(reviewed(selection = "random")), 40 / 45)
stopifnot(any(grepl("plainly chosen", reviewed()$warnings)), !any(grepl("plainly chosen", reviewed(selection = "recorded")$warnings)))
refused(me_misclassification("r", diag(2), 0:1, selection = "recorded"), "a given matrix has none")

# With nothing estimated, the stacked variance is the asymptotic one.
same(vcov(me_fit("simex", y ~ w + g, study, known, simulations = 5, variance = "stacked", seed = 1, engine = "r:bundled")), vcov(usual))
