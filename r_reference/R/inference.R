# Confidence limits and p-values, for every reply and every fit (docs/intervals.md).

wald_limits <- function(estimate, covariance, df, level) {
  margin <- stats::qt((1 + level) / 2, df) * standard_errors(covariance)
  unname(cbind(estimate - margin, estimate + margin))
}

standard_errors <- function(covariance) suppressWarnings(sqrt(diag(as.matrix(covariance), names = FALSE)))

# For each term, the shortest interval that holds this share of an array of draws x chains x terms.
highest_density_limits <- function(draws, level) {
  unname(coda::HPDinterval(coda::mcmc(matrix(draws, ncol = dim(draws)[3])), level)[, , drop = FALSE])
}

# `resampled` has a row for each resample and a column for each term.
percentile_limits <- function(resampled, level) {
  unname(t(apply(resampled, 2, stats::quantile, c(1 - level, 1 + level) / 2, type = 6)))
}

percentile_p_values <- function(resampled) {
  rarer <- pmin(colSums(resampled <= 0), colSums(resampled >= 0))
  unname(pmin(1, 2 * (rarer + 1) / (nrow(resampled) + 1)))
}

interval_kind <- function(job) c(job[["options"]][["interval"]], "wald")[1]

# The step from which an interval other than Wald's is found.
interval_step_name <- function(job) c(fieller = "ratio covariance", percentile = "bootstrap estimates")[[interval_kind(job)]]

# Without any parameter, such as a log scale, that follows the reply's estimates.
interval_values <- function(reply, job) {
  values <- step_value(reply$steps, interval_step_name(job))
  own <- seq_along(reply[["estimate"]])
  if (interval_kind(job) == "fieller") values[c(own, ncol(values)), c(own, ncol(values))] else values[, own, drop = FALSE]
}

step_value <- function(steps, name) Find(function(step) step$name == name, steps)$value

reply_limits <- function(reply, job, level) {
  draws <- reply[["extras"]][["draws"]]
  if (length(dim(draws)) == 3) return(highest_density_limits(draws, level))
  switch(interval_kind(job),
    wald = wald_limits(reply[["estimate"]], reply[["covariance"]], reply[["df"]], level),
    fieller = fieller_limits(reply[["estimate"]], interval_values(reply, job), reply[["df"]], level, has_positive_denominator(job)),
    percentile = percentile_limits(interval_values(reply, job), level)
  )
}

# Each term's statistic for the value zero.
reply_statistics <- function(reply, job) {
  if (interval_kind(job) == "fieller") return(fieller_statistics(reply[["estimate"]], interval_values(reply, job)))
  unname(reply[["estimate"]] / standard_errors(reply[["covariance"]]))
}

reply_p_values <- function(reply, job) {
  if (interval_kind(job) == "percentile") return(percentile_p_values(interval_values(reply, job)))
  unname(2 * stats::pt(-abs(reply_statistics(reply, job)), reply[["df"]]))
}

# What an adapter took from its package stands.
with_inference <- function(reply, job) {
  if (is.null(reply[["limits"]])) reply$limits <- reply_limits(reply, job, 0.95)
  if (is.null(reply[["p_values"]])) reply$p_values <- reply_p_values(reply, job)
  reply
}
