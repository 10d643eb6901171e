# Calibration of the differences within matched sets (docs/outcome-models.md#calibration-in-matched-sets).
# Being a case is a covariate while the calibration is estimated, and is left out when it is applied.

# Each of these needs the true mean of every set, which a few rows cannot give.
check_matched_calibration <- function(job) {
  refuse_with <- function(condition, what) refuse_if(condition, "Calibration in matched sets cannot serve ", what, ". Use simex.")
  refuse_with(error_sources(job$errors) == "external", "an external table")
  refuse_with(error_kinds(job$errors) == "multiplicative", "multiplicative error")
  refuse_if(job$options$variant == "validation", "Calibration in matched sets cannot serve variant = 'validation'. Use variant = 'standard'.")
}

set_means <- function(x, design) {
  sets <- design$follow_up[, "stratum"]
  (rowsum(x, sets) / tabulate(sets))[sets, , drop = FALSE]
}

within_sets <- function(x, design) x - set_means(x, design)

# What a truth or markers are regressed on, besides an intercept and the design.
matched_set_covariates <- function(design) cbind(design$y, set_means(cbind(design$x, design$y), design))

# From a known size or replicates. `errors` is from error_model(), and the result is a calibration (regression_calibration.R).
calibration_within_sets <- function(study, design, errors) {
  x <- within_sets(design$x, design)
  columns <- columns_containing(study$model, errors$variables)
  sets <- design$follow_up[, "stratum"]
  h <- 1 - 1 / tabulate(sets)[sets]
  z <- x[, -columns, drop = FALSE]
  freedom <- nrow(x) - max(sets) - ncol(z) - 1
  refuse_if(freedom < length(columns), "There are too few matched sets to calibrate within them. Remove terms, or use simex.")

  # The predictor does not depend on the units of W, so its columns are made orthonormal.
  basis <- orthonormal_basis(x[, columns, drop = FALSE])
  w <- basis$q
  fit <- least_squares(cbind(z, "(case)" = drop(within_sets(cbind(design$y), design))), w)
  as_controls <- in_basis(cbind(z, 0), fit$basis)
  residuals_at <- function(theta) w - fit$basis$q %*% theta[["within sets"]]
  error_at <- column_errors(study, errors, columns, basis$transform)
  omega <- crossprod(fit$residuals) / freedom
  mean_error <- mean_over_rows(error_at(stage_estimates(errors$stages)), h)
  check_error_bound(omega, mean_error, diag(mean_over_rows(errors$by_row, h)), additive_names(study, errors$variables))
  stages <- list(
    "within sets" = estimating_stage(fit$coordinates, function(theta) outer_by_row(fit$basis$q, residuals_at(theta))),
    omega = estimating_stage(omega, function(theta) outer_by_row(residuals_at(theta)) - outer(h * freedom / sum(h), c(theta[["omega"]]))),
    mean_error = estimating_stage(mean_error, function(theta) h * minus_row(matrix(error_at(theta), nrow(w)), c(theta[["mean_error"]])))
  )

  predicted_error <- function(theta) {
    (w - as_controls %*% theta[["within sets"]]) %*% solve(theta[["omega"]], theta[["mean_error"]]) %*% basis$root
  }
  list(
    columns = columns, stages = stages, at = function(theta) design$x[, columns] - predicted_error(theta),
    coefficients = diag(ncol(x))[, columns, drop = FALSE] - least_squares(x, predicted_error(stage_estimates(stages)))$coefficients
  )
}
