# Calibration from a known error size or replicates: the best linear predictor of X from W and Z,
# with the ANOVA moments of Carroll (2011). The symbols are those of docs/methods/regression-calibration.md.

# `errors` is from error_model(). The result is a calibration (regression_calibration.R).
calibration_by_moments <- function(study, x, errors) {
  n <- nrow(x)
  columns <- columns_containing(study$model, errors$variables)
  in_product <- any(lengths(study$model$columns$variables[columns]) > 1)
  a <- row_weights(study) * calibrating_rows(study)
  if (study$case_control) orthonormal_basis(with_intercept(x)[a > 0, , drop = FALSE], " among the controls")
  k <- if (in_product) rep(1, n) else replicate_counts(study)
  groups <- by_unit(errors_of_type(study$errors, c("known", "replicates")))
  units <- if (length(groups) == 1) row_units(study$data, groups[[1]][[1]]$unit)
  d <- unbiasing_weights(a * k, units)

  scaled <- standardised_columns(x, columns, a, k)
  w <- scaled$w
  z <- scaled$z
  error_at <- column_errors(study, errors, columns, scaled$basis$transform)
  stages <- moment_stages(w, z, a, k, error_at, stage_estimates(errors$stages), in_product, units)
  estimates <- stage_estimates(c(errors$stages, stages))

  mean_error <- mean_over_rows(error_at(estimates), d)
  observed <- given_z(estimates, z)$covariance + mean_error
  if (length(study$marked) > 0 && largest_share(observed, mean_error) >= 1 - 1e-10) {
    refuse_negative_variance(user_names(study, study$marked), " in the sub-study")
  }
  check_error_bound(
    observed, mean_error,
    diag(mean_over_rows(errors$by_row, d)), additive_names(study, errors$variables)
  )

  # With m and S the mean and covariance of X given Z, the partitioned inverse turns the best linear
  # predictor into W - E (S + E)^-1 (W - m). This is the second term, in the design's units.
  predicted_error <- function(theta, pooled) {
    error <- error_at(theta)
    if (pooled) error <- same_on_every_row(if (in_product) matrix(theta[["mean_error"]], ncol(w)) else mean_error, n)
    truth <- given_z(theta, z)
    shrunk <- solve_by_row(same_on_every_row(truth$covariance, n) + error, w - truth$mean)
    multiply_by_row(error, shrunk) %*% scaled$basis$root
  }
  # Each row's variance of the true column j about its prediction, from E - E (S + E)^-1 E.
  variance_left <- function(theta, j) {
    error <- error_at(theta)
    column <- matrix(scaled$basis$root[, j], n, ncol(w), byrow = TRUE)
    shared <- multiply_by_row(error, column)
    rowSums(shared * (column - solve_by_row(same_on_every_row(given_z(theta, z)$covariance, n) + error, shared)))
  }
  list(
    columns = columns, stages = stages, variance_left = variance_left,
    at = function(theta) x[, columns] - predicted_error(theta, pooled = in_product),
    coefficients = predictor_coefficients(x, columns, predicted_error(estimates, pooled = TRUE))
  )
}

replicate_counts <- function(study) {
  replicated <- errors_of_type(study$errors, "replicates")
  if (length(replicated) == 0) return(rep(1, nrow(study$data)))
  Reduce(`+`, lapply(replicated, function(error) count_seen(study$data, error$columns))) / length(replicated)
}

# The predictor does not depend on the units or origins of W and Z, so both are made orthonormal before
# their moments are formed. When every k is equal, it does not depend on W's regression on Z either.
standardised_columns <- function(x, columns, a, k) {
  exact <- with_intercept(x[, -columns, drop = FALSE])
  removed <- if (all(k == k[1])) exact else exact[, 1, drop = FALSE]
  residuals <- least_squares(removed, x[, columns, drop = FALSE], a)$residuals
  colnames(residuals) <- colnames(x)[columns]
  basis <- orthonormal_basis(residuals)
  list(w = basis$q, z = orthonormal_basis(exact)$q[, -1, drop = FALSE], basis = basis)
}

# Returns function(theta): each row's error covariance across the standardised columns. A column is
# linear in its variable, so its error is the variable's times the column's slope (g, for w:g).
column_errors <- function(study, errors, columns, transform) {
  columns_with <- function(variable, value) {
    study$data[[variable]] <- rep(value, nrow(study$data))
    design_matrix(study$model, study$data)[, columns, drop = FALSE]
  }
  slopes <- lapply(errors$variables, function(variable) {
    (columns_with(variable, 1) - columns_with(variable, 0)) %*% transform
  })
  function(theta) {
    by_variable <- errors$at(theta)
    covariance <- 0
    for (j in seq_along(slopes)) {
      for (l in seq_along(slopes)) covariance <- covariance + by_variable[, j, l] * outer_by_row(slopes[[j]], slopes[[l]])
    }
    array(covariance, c(nrow(study$data), length(columns), length(columns)))
  }
}

# Every moment solves sum_i (term_i - divisor_i * moment) = 0, given the moments before it.
moment_stages <- function(w, z, a, k, error_at, theta, in_product, units = NULL) {
  c_i <- a * k
  b_i <- unbiasing_weights(a, units)
  d_i <- unbiasing_weights(c_i, units)
  centred_w <- function(theta) minus_row(w, theta[["mu_w"]])
  centred_z <- function(theta) minus_row(z, theta[["mu_z"]])
  moments <- list(
    mu_w = list(divisor = c_i, term = function(theta) c_i * w),
    mu_z = list(divisor = a, term = function(theta) a * z),
    sigma_zz = list(divisor = b_i, term = function(theta) a * outer_by_row(centred_z(theta))),
    sigma_xz = list(divisor = d_i, term = function(theta) c_i * outer_by_row(centred_w(theta), centred_z(theta))),
    sigma_xx = list(divisor = d_i, term = function(theta) {
      c_i * outer_by_row(centred_w(theta)) - d_i * matrix(error_at(theta), nrow(w))
    })
  )
  if (ncol(z) == 0) moments <- moments[c("mu_w", "sigma_xx")]
  if (in_product) {
    moments$mean_error <- list(divisor = d_i, term = function(theta) d_i * matrix(error_at(theta), nrow(w)))
  }
  for (name in names(moments)) theta[[name]] <- colSums(moments[[name]]$term(theta)) / sum(moments[[name]]$divisor)
  Map(function(name, moment) {
    estimating_stage(theta[[name]], function(theta) moment$term(theta) - outer(moment$divisor, theta[[name]]))
  }, names(moments), moments)
}

# The linear prediction of X from Z alone, and the covariance left about it.
given_z <- function(theta, z) {
  q <- length(theta[["mu_w"]])
  mean <- matrix(theta[["mu_w"]], nrow(z), q, byrow = TRUE)
  sigma_xx <- matrix(theta[["sigma_xx"]], q)
  if (ncol(z) == 0) return(list(mean = mean, covariance = sigma_xx))
  sigma_xz <- matrix(theta[["sigma_xz"]], q)
  slopes <- solve(matrix(theta[["sigma_zz"]], ncol(z)), t(sigma_xz))
  list(mean = mean + minus_row(z, theta[["mu_z"]]) %*% slopes, covariance = sigma_xx - sigma_xz %*% slopes)
}

# With one error covariance for all rows the predicted error is linear in the predictors, so a
# regression recovers its coefficients exactly.
predictor_coefficients <- function(x, columns, predicted_error) {
  own_column <- outer(independent_columns(cbind(1, x)), columns + 1, `==`)
  own_column - least_squares(with_intercept(x), predicted_error)$coefficients
}
