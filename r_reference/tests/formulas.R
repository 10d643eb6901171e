library(mebridge)
library(splines)

set.seed(2)
n <- 200
x <- rnorm(n, 130, 15)
study <- data.frame(
  w = x + rnorm(n, sd = 6), w2 = x + rnorm(n, sd = 6), truth = ifelse(seq_len(n) <= 90, x, NA), age = round(runif(n, 20, 80)),
  g = c("b", "a", "c", "a"), flag = runif(n) < 0.5, k = sample(c(1, 5, 10), n, TRUE), y = x / 15 + rnorm(n), events = rbinom(n, 6, 0.4)
)
known <- me_known("w", sd = 6)
same <- function(a, b, tolerance = 1e-7) stopifnot(isTRUE(all.equal(a, b, tolerance = tolerance)))
refused <- function(code, pattern) stopifnot(grepl(pattern, tryCatch({ code; "" }, mebridge_refusal = conditionMessage)))

# The names, order and numbers are lm()'s.
formulas <- c(
  y ~ ns(w, 3) * g, y ~ splines::bs(w, df = 5, degree = 2) + ns(age, 1), y ~ 0 + bs(age, knots = c(40, 60), intercept = TRUE),
  y ~ ns(log(w), knots = quantile(log(w), 1:3 / 4), Boundary.knots = c(4.6, 5.1)), y ~ poly(w, 3):flag + poly(w, 3) + poly(age, 2, raw = TRUE),
  y ~ scale(w) + scale(age, center = FALSE) + I(k - mean(k)), y ~ cut(w, 3) + cut(age, c(-Inf, 40, 60.5, Inf), right = FALSE),
  y ~ cut(w, quantile(w), include.lowest = TRUE, labels = c("q1", "q2", "q3", "q4")), y ~ relevel(factor(g), "c") + relevel(as.factor(k), 2),
  y ~ factor(k, levels = c(10, 5, 1, 7), labels = c("x", "y", "z", "none")) + factor(pmin(events, 3)), y ~ pmin(w, 130) + pmax(age, w / 3, 40),
  y ~ I(age >= 50 & g == "a") + (w > 130) + I(!k %in% c(1, 5) | flag), y ~ ifelse(age > 50, w, 0) + as.numeric(g != "b"),
  y ~ (w + age + g)^2 - w:age, y > median(y) ~ w, scale(y) ~ cut(age, seq(10, 80, by = 35))
)
for (formula in formulas) {
  fit <- suppressWarnings(me_fit("naive", formula, study))
  plain <- lm(formula, study)
  same(coef(fit), drop(coef(plain)))
  same(unname(vcov(fit)), unname(vcov(plain)))
}
same(coef(me_fit("naive", y ~ . - k, study[c("y", "w", "k", "g")])), coef(lm(y ~ w + g, study)))
same(names(coef(me_fit("naive", y ~ ., study[c("y", "w", "w2", "g")], me_replicates("x", c("w", "w2"))))), c("(Intercept)", "x", "gb", "gc"))
same(unname(coef(me_fit("naive", 'y ~ C(g, Treatment("c")) + C(k, Treatment(reference=5))', study))), unname(coef(lm(formulas[[9]], study))))
counts <- cbind(events, k + 5 - events) ~ w
same(coef(summary(me_fit("naive", counts, study, family = quasibinomial))), coef(summary(glm(counts, quasibinomial, study, epsilon = 1e-14))), 1e-6)

# A restricted cubic spline spans what a natural spline with its knots does.
slope_of_age <- function(formula) coef(me_fit("naive", formula, study))[["age"]]
same(slope_of_age(y ~ rcs(w, 4) + age), slope_of_age(y ~ ns(w, knots = quantile(w, c(0.35, 0.65)), Boundary.knots = quantile(w, c(0.05, 0.95))) + age))

# Knots and breaks stay where the recorded values put them, however much noise SIMEX adds.
simulated <- function(formula) {
  unname(coef(me_fit("simex", formula, study, known, simulations = 3, variance = "asymptotic", seed = 1, engine = "r:bundled")))
}
same(simulated(y ~ ns(w, 2)), simulated(eval(bquote(y ~ ns(w, knots = .(median(study$w)), Boundary.knots = c(.(min(study$w)), .(max(study$w))))))))
same(simulated(y ~ cut(w, quantile(w, 0:2 / 2), include.lowest = TRUE)), simulated(eval(bquote(y ~ I(w > .(median(study$w)))))))

# A rescaling only re-expresses the plain fit.
validated <- me_validation("w", truth = "truth")
analyses <- list(
  list("regression_calibration", known), list("regression_calibration", me_known("w", sd = 0.04, kind = "multiplicative")),
  list("regression_calibration", validated, variance = "delta"), list("method_of_moments", known), list("changelm", known),
  list("corrected_score", known), list("moment_reconstruction", validated), list("multiple_imputation", validated, imputations = 3),
  list("instrumental", me_instruments("w", "w2")), list("maximum_likelihood", known, nodes = 8), list("recs", known, basis = 3, nodes = 6, inner_nodes = 6, check_nodes = FALSE)
)
back <- rbind(c(1, 120 / 10, 0), c(0, -1 / 10, 0), c(0, 0, 1))
for (analysis in analyses) {
  fit <- function(formula) suppressWarnings(do.call(me_fit, c(list(analysis[[1]], formula, study), analysis[-1], seed = 1, engine = "r:bundled")))
  plain <- fit(y ~ w + age)
  rescaled <- fit(y ~ I((120 - w) / 10) + age)
  same(unname(coef(plain)), drop(back %*% coef(rescaled)), 1e-6)
  same(unname(vcov(plain)), back %*% vcov(rescaled) %*% t(back), 1e-3)
}

naive <- function(formula) me_fit("naive", formula, study)
refused(naive(y ~ ns(w, knots = 500)), "strictly between")
refused(naive(y ~ bs(k, 4)), "distinct values")
refused(naive(y ~ rcs(w, c(100, 100, 140))), "all different")
refused(naive(y ~ cut(age, c(30, 50, 70))), "outside the breaks")
refused(naive(y ~ relevel(g, "d")), "no level")
refused(naive(y ~ I(g == "d")), "no level 'd'")
refused(naive(y ~ log(ns(w, 2))), "outside any other function")
refused(naive(y ~ ns(w, df = k)), "must be constants")
refused(naive(y ~ ns(w, d = 2)), "no argument 'd'")
refused(naive(y ~ ns(w, df = nchar("abc"))), "cannot use nchar")
refused(naive(y ~ utils::ns(w, 2)), "cannot have 'utils::'")
refused(naive(y ~ w^2), "For a power")
refused(naive(y ~ w + (1 | g)), "cluster = 'id'")
refused(me_fit("naive", cbind(events, k - events) ~ w, study, family = binomial), "negative")
refused(me_fit("simex", y ~ I(w == 130), study, known), "categorical term")
refused(me_fit("method_of_moments", y ~ ns(w, 2), study, known), "cannot correct")
refused(me_fit("recs", y ~ cut(w, 2), study, known), "without a jump")
