# Checks of the error model from replicates or validation data (docs/error-checks.md).
#
# `job` has the `type`, the raw `data`, the `columns` (the replicates, or the measure and the truth), the
# `outcome` column or NULL, the variable's `label` and `alpha`. The reply has two matrices, `estimates` and `tests`.

run_error_checks <- function(job) {
  outcome <- if (length(job[["outcome"]]) > 0) job[["data"]][[job[["outcome"]]]]
  of_numbers <- function(checks) checks(column_matrix(job[["data"]], unlist(job[["columns"]])), outcome, job[["alpha"]], job[["label"]])
  reply <- unless_refused(
    switch(job[["type"]],
      replicates = of_numbers(replicate_checks),
      validation = of_numbers(validation_checks),
      misclassification = misclassification_checks(job, outcome)
    ),
    function(cause) list(refusal = cause)
  )
  c(reply, list(version = as.character(getRversion())))
}

replicate_checks <- function(values, outcome, alpha, label) {
  counts <- rowSums(!is.na(values))
  means <- rowMeans(values, na.rm = TRUE)
  k <- counts[counts > 0]
  row_means <- means[counts > 0]
  df_within <- sum(k - 1)
  within <- sum((values - means)^2, na.rm = TRUE) / df_within
  between <- stats::summary.lm(stats::lm(row_means ~ 1, weights = k))$sigma^2
  true <- (between - within) / ((sum(k) - sum(k^2) / sum(k)) / (length(k) - 1))
  if (true <= 0) {
    refuse(
      "The estimated variance of the true ", quoted(label), " is ", rounded(true), ", not positive: the ",
      "replicates differ as much within rows as between them. Check that the columns measure one quantity."
    )
  }
  ratios <- c(true / within, variance_ratio_limits(row_means, k, within, alpha))

  repeated <- counts > 1
  unit_spread <- sqrt(2 / (counts - 1)) * exp(lgamma(counts / 2) - lgamma(pmax(counts - 1, 1) / 2))
  spread <- (apply(values, 1, stats::sd, na.rm = TRUE) / unit_spread)[repeated]
  errors <- unlist(lapply(which(repeated), function(i) {
    helmert <- stats::contr.helmert(counts[i])
    drop((stats::na.omit(values[i, ]) - means[i]) %*% helmert) / sqrt(colSums(helmert^2))
  }))
  list(
    estimates = rbind(
      "error variance" = variance_with_limits(within, df_within, alpha),
      "true variance" = c(true, NA, NA),
      "reliability" = ratios / (ratios + 1),
      "reliability of the mean" = ratios / (ratios + mean(1 / k))
    ),
    tests = rbind(
      "spread depends on level" = slope_test(spread, means[repeated], 0),
      "not normal" = normality_test(errors),
      "occasions differ" = occasion_test(values[repeated, , drop = FALSE]),
      "spread differs by outcome" = outcome_test(spread, means[repeated], outcome[repeated])
    )
  )
}

# The ratios of true to error variance at which the precision-weighted F statistic meets its quantiles.
variance_ratio_limits <- function(means, k, within, alpha) {
  statistic <- function(ratio) {
    weights <- k / (1 + k * ratio)
    sum(weights * (means - stats::weighted.mean(means, weights))^2) / (length(k) - 1) / within
  }
  vapply(stats::qf(c(1 - alpha / 2, alpha / 2), length(k) - 1, sum(k - 1)), function(quantile) {
    if (statistic(0) <= quantile) return(0)
    stats::uniroot(function(ratio) statistic(ratio) - quantile, c(0, 1), extendInt = "downX", tol = 1e-14)$root
  }, 0)
}

# The two-way ANOVA. Taking out each row's mean replaces a factor with a level for every row.
occasion_test <- function(values) {
  seen <- !is.na(values)
  rows <- row(values)[seen]
  within_row <- function(x) x - stats::ave(x, rows)
  y <- within_row(values[seen])
  occasions <- vapply(seq_len(ncol(values)), function(j) within_row(as.numeric(col(values)[seen] == j)), y)
  fit <- stats::lm(y ~ 0 + occasions)
  df <- c(fit$rank, fit$df.residual - nrow(values))
  f <- (sum(stats::fitted(fit)^2) / df[1]) / (stats::deviance(fit) / df[2])
  c(f, df, stats::pf(f, df[1], df[2], lower.tail = FALSE))
}

validation_checks <- function(values, outcome, alpha, label) {
  seen <- stats::complete.cases(values)
  w <- values[seen, 1]
  x <- values[seen, 2]
  n <- length(x)
  line <- stats::lm(w ~ x, tol = 1e-12)
  limits <- cbind(stats::coef(line), stats::confint(line, level = 1 - alpha))
  bias <- stats::t.test(w - x, conf.level = 1 - alpha)
  correlation <- stats::cor.test(w, x, conf.level = 1 - alpha)
  squares <- sort(correlation$conf.int^2)
  if (prod(correlation$conf.int) < 0) squares[1] <- 0
  spread <- abs(stats::residuals(line)) * sqrt(pi / 2)
  list(
    estimates = rbind(
      "error variance" = variance_with_limits(stats::var(w - x), n - 1, alpha),
      "true variance" = variance_with_limits(stats::var(x), n - 1, alpha),
      "reliability" = c(correlation$estimate^2, squares),
      "bias" = c(bias$estimate, bias$conf.int),
      "intercept" = limits[1, ],
      "slope" = limits[2, ],
      "residual variance" = variance_with_limits(stats::sigma(line)^2, n - 2, alpha)
    ),
    tests = rbind(
      "spread depends on level" = slope_test(spread, x, 0),
      "not normal" = normality_test(stats::residuals(line)),
      "mean is not zero" = c(bias$statistic, NA, bias$parameter, bias$p.value),
      "slope is not one" = slope_test(w, x, 1),
      "spread differs by outcome" = outcome_test(spread, x, outcome[seen]),
      "mean differs by outcome" = outcome_test(w, x, outcome[seen])
    )
  )
}

variance_with_limits <- function(variance, df, alpha) {
  c(variance, variance * df / stats::qchisq(c(1 - alpha / 2, alpha / 2), df))
}

# Each test gives its statistic, the numerator's and the denominator's degrees of freedom, and its p-value.
slope_test <- function(y, x, null) {
  fit <- stats::lm(y ~ scale(x, scale = FALSE), offset = null * x)
  row <- stats::coef(summary(fit))[2, ]
  c(row[["t value"]], NA, fit$df.residual, row[["Pr(>|t|)"]])
}

normality_test <- function(errors) {
  n <- length(errors)
  if (n > 5000) errors <- errors[(0:4999 * as.numeric(n)) %/% 5000 + 1]
  test <- stats::shapiro.test(errors / stats::sd(errors))
  c(test$statistic, NA, NA, test$p.value)
}

outcome_test <- function(y, level, outcome) {
  if (is.null(outcome)) return(NULL)
  centred <- function(x) if (is.factor(x)) x else x - mean(x, na.rm = TRUE)
  data <- stats::na.omit(data.frame(y = centred(y), level = centred(level), outcome = centred(outcome)))
  row <- stats::anova(stats::lm(y ~ level, data), stats::lm(y ~ level + outcome, data))[2, ]
  c(row[["F"]], row[["Df"]], row[["Res.Df"]], row[["Pr(>F)"]])
}
