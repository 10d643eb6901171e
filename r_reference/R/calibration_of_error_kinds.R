# Regression calibration for multiplicative and Berkson error (docs/error-kinds.md).

# The moments are those of the logarithms. A column that holds X itself, or a + b X, then gets the mean of a
# lognormal (Carroll 2011). `study` is from on_log_scale(), and the result is a calibration.
calibration_by_log_moments <- function(study, x, errors) {
  original <- integer()
  lines <- list()
  for (variable in multiplicative_variables(study$errors)) {
    for (key in variables_built_from(study$model, variable)) {
      column <- which(vapply(study$model$columns$variables, identical, NA, key))
      if (!study$model$variables[[key]]$is_linear) next
      # The logarithms of 0 and 1.
      ends <- vapply(c(-Inf, 0), function(value) design_with(study, variable, value)[[1, column]], 0)
      lines <- c(lines, list(c(ends[1], diff(ends))))
      original <- c(original, column)
      study$model$variables[[key]]$call <- as.name(variable)
      x[, column] <- study$data[[variable]]
    }
  }
  calibration <- calibration_by_moments(study, x, errors)
  log_scale_at <- calibration$at
  calibration$at <- function(theta) {
    predicted <- log_scale_at(theta)
    for (k in seq_along(original)) {
      j <- match(original[k], calibration$columns)
      predicted[, j] <- lines[[k]][1] + lines[[k]][2] * exp(predicted[, j] + calibration$variance_left(theta, j) / 2)
    }
    predicted
  }
  calibration$logged_terms <- stats::setNames(additive_names(study, unlist(column_sources(study$model, errors$variables)[original])), colnames(x)[original])
  calibration
}

# Under Berkson error E(X | W, Z) = W, so the naive fit is the calibrated one. What is left to undo is
# the effect of averaging the inverse link over the error.
berkson_calibration_reply <- function(job, study) {
  options <- job[["options"]]
  naive <- naive_analysis(study)
  errors <- error_model(study, "known")
  corrected <- berkson_correction(study, errors)
  estimate <- corrected(naive$coefficients)
  as_stage <- list(equations = function(theta) rbind(corrected(theta[["naive"]])))
  jacobian <- stage_jacobian(as_stage, list(naive = naive$coefficients), "naive")
  variance <- switch(options[["variance"]],
    model = list(covariance = transformed_covariance(naive$covariance, jacobian)),
    sandwich = list(covariance = transformed_covariance(glm_sandwich(study, naive), jacobian)),
    bootstrap = bootstrap_variance(
      study, function(resample) corrected(naive_analysis(resample)$coefficients),
      options[["bootstrap"]], job[["seed"]]
    )
  )
  corrected_reply(study, naive, estimate, variance, errors$steps)
}

# Returns the function from the naive coefficients to the true model's. It accepts complex numbers.
berkson_correction <- function(study, errors) {
  link <- study$family[["link"]]
  if (link == "identity") return(identity)
  slopes <- do.call(rbind, lapply(errors$variables, function(variable) column_slopes(study, variable)[1, ]))
  sigma <- mean_over_rows(errors$by_row)
  function(beta) {
    effects <- drop(slopes %*% beta)
    spread <- sum(outer(effects, effects) * sigma)
    if (link == "log") return(beta - (names(beta) == "Intercept") * spread / 2)
    k <- c(probit = 1, logit = 16 * sqrt(3) / (15 * pi))[[link]]
    if (Re(k^2 * spread) >= 1) {
      refuse(
        "The Berkson error in ", quoted(user_names(study, errors$variables)), " is larger than the data allow: ",
        "no true slope would leave so steep an observed one. Its variance must be below ",
        rounded(1 / Re(k^2 * spread)), " times the size given. Check the size."
      )
    }
    beta / sqrt(1 - k^2 * spread)
  }
}
