# Least squares with the error's share taken out of the cross-products (docs/methods/method-of-moments.md).
# With M_i the error covariance of design row x_i, the coefficients b solve
#
#   sum a_i { x_i (y_i - x_i'b) + M_i (b + e) } = 0.
#
# e is zero, except in changelm (changelm.R), where x_i'e is the `baseline` variable.

bundled_method_of_moments <- function(job) {
  study <- prepare_study(job, external = "nothing")
  analysis <- moments_analysis(study)
  warn_if_overcorrected(analysis)
  corrected_reply(study, analysis$naive, analysis$estimate, moments_variance(job, study, analysis), analysis$errors$steps)
}

moments_analysis <- function(study, baseline = NULL) {
  naive <- if (is.null(baseline)) naive_analysis(study) else naive_change(study, baseline)
  errors <- moments_error_model(study, baseline)
  design <- naive$design
  a <- design$weights
  y <- design$y - design$offset
  q <- naive$basis$q
  transform <- naive$basis$transform
  e <- if (is.null(baseline)) numeric(ncol(q)) else baseline_coefficients(study, baseline)
  slopes <- lapply(errors$variables, column_slopes, study = study)
  slopes_in_basis <- lapply(slopes, `%*%`, transform)
  # How far the linear predictor with coefficients b moves with each variable.
  effects <- function(b) do.call(cbind, lapply(slopes, `%*%`, b))
  # Row i is M_i b, in the basis.
  times_error <- function(by_row, b) {
    spread <- multiply_by_row(by_row, effects(b))
    Reduce(`+`, lapply(seq_along(slopes), function(j) slopes_in_basis[[j]] * spread[, j]))
  }

  observed <- crossprod(q, a * q)
  error <- matrix(apply(transform, 2, function(b) colSums(a * times_error(errors$by_row, b))), ncol(q))
  check_true_variance(study, design, errors)
  if (largest_share(observed, error) >= 1 - 1e-10) {
    refuse(
      "The error in ", quoted(user_names(study, errors$variables)), " is larger than the data allow: the ",
      "estimated variance of its true values is negative or zero within one of its interactions. ",
      "Check the size of the error, or remove the interaction."
    )
  }
  coordinates <- drop(solve(observed - error, crossprod(q, a * y) + colSums(a * times_error(errors$by_row, e))))
  estimate <- stats::setNames(drop(transform %*% coordinates), colnames(design$x))
  stage <- estimating_stage(coordinates, function(theta) {
    b <- transform %*% theta[["outcome"]]
    a * (q * drop(y - q %*% theta[["outcome"]]) + times_error(errors$at(theta), b + e))
  })
  list(
    naive = naive, errors = errors, estimate = estimate, baseline = baseline, e = e, study = study, slopes = slopes,
    stages = c(errors$stages, list(outcome = stage)), corrected = observed - error,
    residuals = drop(y - q %*% coordinates), shifts = times_error(errors$by_row, estimate + e),
    noise = rowSums(effects(estimate + e) * multiply_by_row(errors$by_row, effects(estimate + e)))
  )
}

# error_model(), with two differences. A reliability is a share of the variance with divisor n. A
# baseline is one measurement, so replicates give its error variance undivided.
moments_error_model <- function(study, baseline) {
  repeated <- Position(function(error) error$type == "replicates" && identical(error$variables, baseline), study$errors)
  if (!is.na(repeated)) {
    block <- replicate_block(study$errors[repeated], study)
    study$errors[[repeated]] <- list(type = "known", variables = baseline, measure = "variance", sizes = list(0))
  }
  model <- error_model(study, c("known", "replicates"))
  stages <- model$stages
  for (error in Filter(function(error) identical(error$measure, "reliability"), study$errors)) {
    stages[paste("variance", error$variables)] <- lapply(error$variables, plain_variance_stage, study, error$unit)
  }
  at <- model$at
  steps <- utils::head(model$steps, -1)
  if (!is.na(repeated)) {
    stages <- c(stages, block$stages)
    steps <- block$steps
    j <- match(baseline, model$variables)
    at <- function(theta) {
      covariance <- model$at(theta)
      covariance[, j, j] <- theta[["replicates"]]
      covariance
    }
  }
  by_row <- at(stage_estimates(stages))
  overall <- by_term(mean_over_rows(by_row), user_names(study, model$variables))
  list(
    variables = model$variables, stages = stages, at = at, by_row = by_row,
    steps = c(steps, list(matrix_step("error covariance", "covariance", overall)))
  )
}

plain_variance_stage <- function(variable, study, unit) {
  w <- study$data[[variable]]
  a <- unit_weights(study, unit)
  names <- paste(c("mean", "variance"), variable)
  estimating_stage(stats::weighted.mean((w - stats::weighted.mean(w, a))^2, a), function(theta) {
    a * ((w - theta[[names[1]]])^2 - theta[[names[2]]])
  })
}

# The true values must have some variance left once the exact terms are known.
check_true_variance <- function(study, design, errors) {
  a <- design$weights
  w <- column_matrix(study$data, errors$variables)
  exact <- with_intercept(design$x[, -columns_containing(study$model, errors$variables), drop = FALSE])
  residuals <- least_squares(exact, w, a)$residuals
  left <- crossprod(residuals, a * residuals) / sum(a)
  error <- mean_over_rows(errors$by_row, a)
  share <- largest_share(left, error)
  if (share < 1 - 1e-10) return(invisible())
  digits <- function(number) sprintf("%.6g", number)
  remedy <- if (ncol(w) > 1) {
    paste0("The error covariance must be below ", rounded(1 / share), " times its size.")
  } else {
    total <- stats::weighted.mean((w - stats::weighted.mean(w, a))^2, a)
    paste0(
      "The error variance, ", digits(error), ", must be below ", digits(left), "; that is, the reliability must exceed ",
      digits(1 - left / total), ", the R-squared on those terms."
    )
  }
  refuse(
    "The error in ", quoted(user_names(study, errors$variables)), " is larger than the data allow: the estimated ",
    "variance of the true values, given the exact terms, is negative or zero. ", remedy, " Check the size of the error."
  )
}

is_overcorrected <- function(analysis) {
  a <- analysis$naive$design$weights
  sum(a * analysis$residuals^2) < sum(a * analysis$noise)
}

warn_if_overcorrected <- function(analysis) {
  if (!is_overcorrected(analysis)) return(invisible())
  warn_user(
    "This much error implies a negative residual variance: the true values would explain more than all of ",
    "the outcome. The error is probably overstated, and the estimates overcorrected."
  )
}

moments_variance <- function(job, study, analysis) {
  options <- job[["options"]]
  transform <- analysis$naive$basis$transform
  switch(options[["variance"]],
    sandwich = list(
      covariance = influence_covariance(study, stage_influences(analysis$stages)[["outcome"]] %*% t(transform)),
      steps = if (wants_fieller(job)) moments_sandwich_ratio(study, analysis)
    ),
    model = list(covariance = transformed_covariance(normal_theory_covariance(analysis), transform)),
    bootstrap = bootstrap_with_ratio(
      job, study, function(study) moments_analysis(study, analysis$baseline), function(analysis) analysis$estimate,
      function(analysis) moments_denominator(analysis$study, analysis)$estimate
    )
  )
}

# In the basis. The equations' variance is that under normal errors of a fixed size.
normal_theory_covariance <- function(analysis) {
  a <- analysis$naive$design$weights
  q <- analysis$naive$basis$q
  dispersion <- max(0, sum(a * analysis$residuals^2) / analysis$naive$df_residual - mean(a * analysis$noise))
  meat <- crossprod(q, a^2 * (dispersion / a + analysis$noise) * q) + crossprod(a * analysis$shifts)
  transformed_covariance(meat, solve(analysis$corrected))
}
