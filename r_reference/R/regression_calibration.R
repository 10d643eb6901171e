# Regression calibration (Carroll 2011): replace each error-prone column by its predicted true value,
# and fit the usual model.
#
# A calibration, from calibration_by_moments.R, calibration_by_regression.R or calibration_in_matched_sets.R, has
#
#   columns        the positions of the design columns that it replaces
#   stages         its estimating equations (sandwich.R)
#   at(theta)      the predicted columns, at those stages' parameters
#   coefficients   of the predicted columns on the predictors
#   covariance     of those coefficients, if they come from a regression

bundled_regression_calibration <- function(job) {
  if (uses_conditional_law(job)) return(conditional_calibration_reply(job))
  study <- prepare_study(job, external = "covariates")
  if (length(errors_of_kind(study$errors, "berkson")) > 0) return(berkson_calibration_reply(job, study))
  variant <- job[["options"]][["variant"]]
  if (variant == "substudy") return(substudy_calibration_reply(job, study))
  if (variant == "efficient") return(efficient_calibration_reply(job, study))
  analysis <- calibrated_analysis(study, job[["options"]])
  variance <- calibration_variance(job, study, analysis)
  reply <- corrected_reply(study, analysis$naive, analysis$fit$coefficients, variance, calibration_steps(analysis))
  if (job[["options"]][["variance"]] == "delta") reply$df <- Inf
  reply
}

calibration_steps <- function(analysis) {
  if (length(analysis$columns) == 0) return(list())
  c(analysis$error_steps, list(
    matrix_step("calibration coefficients", "closed", analysis$calibration_coefficients),
    digest_step("calibrated values", analysis$fit$x[, analysis$columns, drop = FALSE])
  ))
}

# In a case-control study only the controls stand for the population.
calibrating_rows <- function(study) {
  if (study$case_control) model_design(study)$y == 0 else rep(TRUE, nrow(study$data))
}

calibrated_analysis <- function(study, options) {
  naive <- naive_analysis(study)
  x <- naive$design$x
  observed <- with_strata(study$model, x, study$data)
  matched <- naive$model$matched
  calibrations <- calibrations_by_regression(study, observed, if (matched) matched_set_covariates(naive$design) else x[, 0])
  errors <- NULL
  if (length(errors_of_type(study$errors, c("known", "replicates"))) > 0) {
    additive <- on_log_scale(study)
    errors <- error_model(additive, c("known", "replicates"))
    calibrate <- if (length(multiplicative_variables(study$errors)) > 0) calibration_by_log_moments else calibration_by_moments
    calibrations <- c(calibrations, list(if (matched) calibration_within_sets(study, naive$design, errors) else calibrate(additive, observed, errors)))
  }
  gathered <- function(name) lapply(calibrations, `[[`, name)
  stages <- c(errors$stages, do.call(c, gathered("stages")))

  keeps_truth <- options[["variant"]] == "validation"
  validated <- if (keeps_truth) validated_rows(study, options[["own_intercept"]])
  design_at <- function(theta) {
    for (calibration in calibrations) {
      x[, calibration$columns] <- calibration$at(theta)
      if (keeps_truth) x[validated, calibration$columns] <- calibration$reference[validated]
    }
    if (keeps_truth && options[["own_intercept"]]) cbind(x, not_validated = as.numeric(!validated)) else x
  }
  design <- naive$design
  design$x <- design_at(stage_estimates(stages))

  columns <- unlist(gathered("columns"))
  coefficients <- do.call(cbind, gathered("coefficients"))[, order(columns), drop = FALSE]
  logged <- unlist(unname(gathered("logged_terms")))
  labelled <- function(terms) replace(terms, terms %in% names(logged), logged[terms[terms %in% names(logged)]])
  dimnames(coefficients) <- list(labelled(colnames(if (matched) x else with_intercept(observed))), labelled(colnames(x)[sort(columns)]))
  list(
    naive = naive, fit = fit_glm(design, study$family), stages = stages, design_at = design_at,
    columns = sort(columns), calibration_coefficients = coefficients, error_steps = errors$steps,
    calibrations = calibrations, observed = observed, study = study
  )
}

validated_rows <- function(study, own_intercept) {
  internal <- vapply(study$errors, function(error) error$type == "validation" && is.null(error$table), NA)
  seen <- if (all(internal)) unique(lapply(study$errors, function(error) !is.na(study$data[[error$truth]])))
  if (length(seen) != 1) {
    refuse(
      "The validation variant needs internal validation with every truth seen on the same rows. ",
      "Use variant=\"standard\"."
    )
  }
  if (own_intercept && all(seen[[1]])) {
    refuse(
      "Every row is validated, so the term 'not_validated' cannot be estimated. ",
      "Use own_intercept=False, or fit the model to the true values."
    )
  }
  seen[[1]]
}

calibration_variance <- function(job, study, analysis) {
  options <- job[["options"]]
  if (options[["variance"]] == "bootstrap") return(calibration_bootstrap(job, study, function(study) calibrated_analysis(study, options)))
  covariance <- switch(options[["variance"]],
    model = analysis$fit$covariance,
    sandwich = glm_sandwich(study, analysis$fit, analysis$stages, analysis$design_at),
    delta = delta_covariance(analysis)
  )
  list(covariance = covariance, steps = calibration_ratio_steps(job, study, analysis))
}

calibration_bootstrap <- function(job, study, analyse) {
  bootstrap_with_ratio(
    job, study, analyse, function(analysis) analysis$fit$coefficients,
    function(analysis) calibration_denominator(analysis$study, analysis)$value
  )
}

calibration_ratio_steps <- function(job, study, analysis) {
  if (!wants_fieller(job)) return(NULL)
  if (job[["options"]][["variance"]] == "delta") calibration_delta_ratio(study, analysis) else calibration_sandwich_ratio(study, analysis)
}

# With x the calibrated column, beta_x = naive_x / lambda_x and beta_j = naive_j - beta_x lambda_j.
# These are the exact derivatives of beta. Each linear predictor is mapped alike, and a cut point as minus an intercept.
delta_parts <- function(analysis) {
  naive <- analysis$naive
  x <- analysis$columns
  p <- ncol(naive$x)
  layout <- parameter_layout(naive)
  # The calibration's intercept comes first, even where the model has none, and its strata come last. Here the intercept
  # follows the design's columns, if there are cut points to need it.
  own <- c(seq_len(p) + !(naive$model$intercept || naive$model$matched), if (0 %in% layout$column) 1)
  lambda <- analysis$calibration_coefficients[own, 1]
  by_naive <- diag(nrow(layout))
  by_lambda <- matrix(0, nrow(layout), length(own))
  for (j in which(!is.na(layout$column))) {
    slope <- which(layout$column == x & layout$predictor == layout$predictor[j])
    k <- if (layout$column[j] == 0) p + 1 else layout$column[j]
    beta <- naive$coefficients[[slope]] / lambda[[x]]
    by_naive[j, slope] <- (if (j == slope) 1 else -layout$sign[j] * lambda[[k]]) / lambda[[x]]
    by_lambda[j, k] <- -layout$sign[j] * beta
    by_lambda[j, x] <- -beta * by_naive[j, slope]
  }
  list(
    by_naive = by_naive, by_lambda = by_lambda,
    lambda = lambda, lambda_covariance = analysis$calibrations[[1]]$covariance[own, own, drop = FALSE]
  )
}

# mecor's variance, in which the naive fit and the calibration are taken to be independent.
delta_covariance <- function(analysis) {
  x <- analysis$columns
  delta <- delta_parts(analysis)
  slope <- delta$lambda[[x]]
  delta$by_lambda[, x] <- delta$by_lambda[, x] * slope / (slope + mecor_step())
  warn_of_long_step(slope)
  transformed_covariance(analysis$naive$covariance, delta$by_naive) + transformed_covariance(delta$lambda_covariance, delta$by_lambda)
}

# The step of mecor's forward differences.
mecor_step <- function() 1e-4

warn_of_long_step <- function(slope) {
  if (mecor_step() <= abs(slope) / 100) return(invisible())
  warn_user(
    "The calibration slope, ", rounded(slope), ", is too small for the step of mecor's numerical derivative, so these ",
    "standard errors are mecor's but are wrong. Put the measure in the truth's units, or use variance='sandwich'."
  )
}
