# Fieller's interval for coefficients that share an estimated denominator D (docs/intervals.md).
# `ratio` is the covariance of the estimates and, last, of D over its estimate.

wants_fieller <- function(job) interval_kind(job) == "fieller"

# V, C and G of the docs, for each term.
ratio_moments <- function(ratio) {
  last <- nrow(ratio)
  list(v = unname(diag(ratio)[-last]), c = unname(ratio[-last, last]), g = ratio[last, last])
}

fieller_statistics <- function(estimate, ratio) {
  m <- ratio_moments(ratio)
  unname(estimate / sqrt(m$v + 2 * m$c * estimate + m$g * estimate^2))
}

# The shifts d that are not rejected have (1 - t^2 G) d^2 + 2 t^2 C d - t^2 V <= 0.
fieller_limits <- function(estimate, ratio, df, level, positive) {
  m <- ratio_moments(ratio)
  t2 <- stats::qt((1 + level) / 2, rep_len(df, length(estimate)))^2
  shifts <- mapply(square = 1 - t2 * m$g, half = t2 * m$c, constant = -t2 * m$v, function(square, half, constant) {
    discriminant <- half^2 - square * constant
    if (square <= 0 && !(positive && discriminant > 0)) return(c(-Inf, Inf))
    if (discriminant == 0) return(c(0, 0))
    # This form of the roots loses no digits when `square` is near zero.
    far <- -half - (if (half < 0) -1 else 1) * sqrt(discriminant)
    near <- constant / far
    range(near, if (square > 0) far / square else sign(far) * Inf)
  })
  unname(estimate + t(shifts))
}

# A share of variance is positive, whereas the slope of a regression may have either sign.
has_positive_denominator <- function(job) {
  all(error_sources(job[["errors"]]) %in% c("known", "replicates")) || identical(job[["options"]][["variant"]], "substudy")
}

denominator_label <- function() "(denominator)"

ratio_steps <- function(denominator, ratio, terms) {
  list(
    row_step("ratio denominator", "closed", c(denominator = denominator)),
    matrix_step("ratio covariance", "estimate covariance", by_term(ratio, c(terms, denominator_label())))
  )
}

# From each observation's influence on the estimates, and on D.
sandwich_ratio_steps <- function(study, terms, on_estimates, denominator, on_denominator) {
  ratio_steps(denominator, influence_covariance(study, cbind(on_estimates, on_denominator / denominator)), terms)
}

# As bootstrap_variance(), with the ratio's steps if the job wants them. analyse(study) gives an analysis,
# from which estimate() and denominator() read those.
bootstrap_with_ratio <- function(job, study, analyse, estimate, denominator) {
  resample <- function(estimator) bootstrap_variance(study, estimator, job[["options"]][["bootstrap"]], job[["seed"]])
  if (!wants_fieller(job)) return(resample(function(study) estimate(analyse(study))))
  both <- function(study) {
    analysis <- analyse(study)
    c(estimate(analysis), stats::setNames(denominator(analysis), denominator_label()))
  }
  whole <- both(study)
  last <- length(whole)
  variance <- resample(both)
  resampled <- step_value(variance$steps, "bootstrap estimates")
  estimates <- resampled[, -last, drop = FALSE]
  share <- resampled[, last] / whole[[last]]
  steps <- lapply(variance$steps, function(step) if (step$name == "bootstrap estimates") matrix_step(step$name, step$kind, estimates) else step)
  ratio <- stats::cov(cbind(minus_row(estimates, whole[-last]) * share, share))
  list(covariance = variance$covariance[-last, -last, drop = FALSE], steps = c(steps, ratio_steps(whole[[last]], ratio, colnames(estimates))))
}

# The position of the one error-prone column of the design.
ratio_column <- function(study) {
  columns <- columns_containing(study$model, error_variables(study$errors))
  refuse_if(
    length(columns) != 1, "interval = 'fieller' needs exactly one corrected column, so that the coefficients share a denominator, ",
    "but there are ", length(columns), ". Use interval = 'percentile' with variance = 'bootstrap'."
  )
  columns
}
