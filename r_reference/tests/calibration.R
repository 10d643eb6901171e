# Calibration by a conditional law and in matched sets, against the same steps taken by hand.
library(mebridge)
library(survival)

set.seed(1)
n <- 450
z <- rnorm(n)
x <- 0.4 * z + rnorm(n)
study <- data.frame(
  w = x + rnorm(n, sd = 0.5), z, y = x^2 + rnorm(n), count = rpois(n, exp(x / 2)), time = rexp(n, exp(x)), event = rbinom(n, 1, 0.8),
  x = ifelse(seq_len(n) %% 5 < 3, x, NA), set = rep(1:150, each = 3), case = as.numeric(ave(x + rlogis(n), rep(1:150, each = 3), FUN = rank) == 3)
)
known <- me_known("w", sd = 0.5)
calibrated <- function(formula, error = known, ..., data = study) me_fit("regression_calibration", formula, data, error, ...)
same <- function(a, b) stopifnot(isTRUE(all.equal(unname(a), unname(b), tolerance = 1e-7)))
refused <- function(code, pattern) stopifnot(grepl(pattern, tryCatch({ code; "" }, mebridge_refusal = conditionMessage)))
law_of <- function(w, z, error = 0.25) {
  r <- residuals(lm(w ~ z))
  list(m = w - error / var(r) * r, s = sqrt(error - error^2 / var(r)))
}
law <- law_of(study$w, z)

# The means of a square, an exponential and a step have closed forms.
same(coef(calibrated(y ~ w + I(w^2) + z)), with(law, coef(lm(study$y ~ m + I(m^2 + s^2) + z))))
same(coef(calibrated(y ~ exp(w) + z)), with(law, coef(lm(study$y ~ exp(m + s^2 / 2) + z))))
same(coef(calibrated(y ~ I(w > 1) + z)), with(law, coef(lm(study$y ~ pnorm((m - 1) / s) + z))))
refused(calibrated(y ~ I(1 / w)), "divides by zero")
stopifnot(is.finite(coef(calibrated(y ~ I(1 / (abs(w) + 1))))))

# With one variance on every row, the variance term moves only the intercept.
plain <- calibrated(count ~ w + z, family = poisson)
fit <- calibrated(count ~ w + z, family = poisson, variance_term = TRUE)
same(coef(fit), coef(plain) - c(coef(plain)[["w"]]^2 * law$s^2 / 2, 0, 0))
same(vcov(fit)[-1, -1], vcov(plain)[-1, -1])

# A carried-over error model rescales the measure, and then gives the size of its error.
table <- data.frame(x = rnorm(100, 1, 2))
table$w <- 0.3 + 0.8 * table$x + rnorm(100, sd = 0.4)
line <- lm(w ~ x, table)
carried <- law_of((study$w - coef(line)[[1]]) / coef(line)[[2]], z, (sigma(line) / coef(line)[[2]])^2)
external <- me_validation("w", "x", data = table)
same(coef(calibrated(y ~ w + z, external, transport = "error")), coef(lm(study$y ~ carried$m + z)))

# Each period is calibrated on its own rows, or with the last period that had enough.
times <- sort(study$time[study$event == 1])
ends <- times[ceiling(1:20 * length(times) / 20)]
episodes <- NULL
for (k in 1:20) {
  begins <- c(0, ends)[k]
  rows <- study[study$time >= min(times[times > begins]), ]
  if (sum(!is.na(rows$x)) >= 20 + 5 * 3) line <- lm(x ~ w + z, rows)
  episodes <- rbind(episodes, transform(rows, m = predict(line, rows), begins = begins, stop = pmin(time, ends[k]), event = event * (time <= ends[k])))
}
fit <- calibrated(Surv(time, event) ~ w + z, me_validation("w", "x"), family = "cox", risk_sets = TRUE)
same(coef(fit), coef(coxph(Surv(begins, stop, event) ~ m + z, episodes)))

# In matched sets, the regression has an intercept for each set, and the case indicator.
within <- lm(w ~ z + case + factor(set), study)
r <- with(study, w - ave(w, set) - coef(within)[["z"]] * (z - ave(z, set)))
fit <- calibrated(case ~ w + z + strata(set), family = "conditional_logistic")
same(coef(fit), coef(clogit(case ~ I(w - 0.25 / sigma(within)^2 * r) + z + strata(set), study)))
line <- lm(x ~ w + z + case + ave(w, set) + ave(z, set), study)
fit <- calibrated(case ~ w + z + strata(set), me_validation("w", "x"), family = "conditional_logistic")
same(coef(fit), coef(clogit(case ~ I(coef(line)[["w"]] * w + coef(line)[["z"]] * z) + z + strata(set), study)))

refused(calibrated(y ~ w, variance_term = TRUE), "log link")
refused(calibrated(count ~ I(w^2), family = poisson, variance_term = TRUE), "linear")
refused(calibrated(y ~ w, risk_sets = TRUE), "needs a Cox model")
refused(calibrated(y ~ w, transport = "error"), "with data=")
refused(calibrated(Surv(time, event) ~ w, external, family = "cox", risk_sets = TRUE), "no risk sets")
refused(calibrated(y ~ w, external, transport = "error", interval = "fieller"), "cannot be served with interval")
refused(calibrated(y ~ w, external, transport = "error", engine = "r:mecor"), "nothing like transport|not installed")
refused(calibrated(case ~ w + strata(set), external, family = "conditional_logistic"), "an external table")
