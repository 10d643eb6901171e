# Users' scripts as they are commonly written. The analysis's seed picks one.
run <- function(analysis) {
  d <- analysis$data
  by_simex <- function(rows) {
    model <- glm(event ~ z + w, binomial, d[rows, ], x = TRUE)
    simex::simex(model, "w", 0.5, lambda = c(1, 2), B = 5)
  }
  by_hand <- function(rows) {
    d <- d[rows, ]
    refit <- function(lambda) coef(glm(event ~ w + z, binomial, transform(d, w = w + sqrt(lambda) * 0.5 * rnorm(nrow(d)))))
    naive <- glm(event ~ w + z, binomial, d)
    means <- cbind(coef(naive), sapply(1:2, function(lambda) rowMeans(replicate(5, refit(lambda)))))
    list(estimate = drop(means %*% c(3, -3, 1)), covariance = vcov(naive))
  }
  linear <- function(limits) {
    model <- lm(y ~ w + z, d)
    tests <- coef(summary(model))
    list(estimate = coef(model), se = tests[, 2], limits = limits(model)[3:1, ], p_values = rev(tests[, 4]))
  }
  Surv <- survival::Surv
  switch(as.character(analysis$seed),
    "1" = by_simex(TRUE),
    "2" = by_simex(-(1:3)),
    "3" = c(by_hand(-(1:3)), nobs = 1612),
    "4" = by_hand(-(1:3)),
    "5" = linear(confint),
    "6" = linear(confint.default),
    "7" = lm(y ~ z + w, d),
    "8" = lm(y ~ w + z, transform(d, z = z + 1)),
    "9" = glm(1 - event ~ w + z, binomial, d),
    "10" = glm(event ~ w + z, binomial, d),
    "11" = mecor::mecor(y ~ z + mecor::MeasError(w, reference = x), d),
    "12" = survival::coxph(analysis$formula, d, weights = weight, robust = FALSE, model = TRUE),
    "13" = survival::coxph(analysis$formula, d, weights = weight, robust = FALSE),
    "14" = {
      library(survival)
      simex::simex(coxph(Surv(time, event) ~ w + z, d, model = TRUE), "w", 0.5, c(1, 2), 5, asymptotic = FALSE)
    },
    "15" = {
      levels <- levels(d$smoker)
      matrix <- matrix(c(0.9, 0.1, 0.2, 0.8), 2, dimnames = list(levels, levels))
      simex::mcsimex(glm(disease ~ smoker + z, binomial, d, x = TRUE), "smoker", matrix, c(1, 2), 5)
    }
  )
}
