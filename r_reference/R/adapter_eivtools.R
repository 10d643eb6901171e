# The method of moments by eivtools::eivreg. It serves changelm too: regressing the follow-up in place
# of the change adds 1 to the baseline's coefficient, and alters nothing else.

eivtools_declines_method_of_moments <- function(job) eivreg_obstacle(prepare_study(job, external = "nothing"))

eivtools_declines_changelm <- function(job) eivreg_obstacle(prepare_change_study(job))

eivtools_method_of_moments <- function(job) eivreg_reply(job, prepare_study(job, external = "nothing"))

eivtools_changelm <- function(job) eivreg_reply(job, prepare_change_study(job))

# The linear model's exact corrected score is the estimating equation that eivreg solves.
eivtools_declines_corrected_score <- function(job) {
  if (!is_linear_model(job[["family"]]) || job[["options"]][["score"]] != "auto") return("it has only the linear model's exact score")
  if (job[["options"]][["variance"]] != "sandwich") return("the adapter serves only the sandwich variance")
  study <- prepare_study(job, external = "pairs")
  if (has_estimated_error(study)) return("the adapter needs the size of the error as an sd, variance or covariance")
  model <- study$model
  keys <- unlist(model$columns$variables[columns_containing(model, error_variables(study$errors))])
  if (!all(vapply(model$variables[keys], `[[`, NA, "is_bare"))) {
    return("error-prone variables cannot be transformed")
  }
  check_room_for_error(study, model_design(study), error_model(study, "known"))
  eivreg_obstacle(study)
}

eivtools_corrected_score <- function(job) eivreg_reply(job, prepare_study(job, external = "nothing"))

eivreg_obstacle <- function(study) {
  variables <- error_variables(study$errors)
  terms <- study$model$columns$variables[columns_containing(study$model, variables)]
  if (length(unlist(terms)) != length(variables)) return("error-prone variables cannot enter interactions")
  if (!all(vapply(study$model$variables[unlist(terms)], function(variable) is.name(variable$call), NA))) {
    return("the adapter takes error-prone variables without rescaling")
  }
  # The bundled analysis runs first, and makes the refusals.
  analysis <- moments_analysis(study, study$baseline)
  sizes <- matrix(analysis$errors$by_row, nrow(study$data))
  if (any(minus_row(sizes, sizes[1, ]) != 0)) return("it needs one error covariance for all rows")
  if (is_overcorrected(analysis)) return("it refuses an error that implies a negative residual variance")
  if (any(eigen(eivreg_inputs(study, analysis)$sigma)$values < 0)) return("it refuses a singular error covariance")
  NULL
}

# eivreg's own checks are in absolute terms, so it is given standardised columns. `transform` and
# `origin` take its coefficients back to the user's.
eivreg_inputs <- function(study, analysis) {
  design <- model_design(study)
  y <- design$y - design$offset
  x <- unname(design$x)
  has_intercept <- attr(study$model$terms, "intercept") == 1
  centre <- if (has_intercept) c(0, colMeans(x)[-1]) else numeric(ncol(x))
  level <- if (has_intercept) mean(y) else 0
  spread <- sqrt(colMeans(minus_row(x, centre)^2))
  unit <- sqrt(mean((y - level)^2))
  if (unit == 0) unit <- 1
  names <- sprintf("x%d", seq_len(ncol(x)))
  data <- stats::setNames(as.data.frame(scale(x, centre, spread)), names)
  data$y <- (y - level) / unit
  transform <- diag(unit / spread, ncol(x))
  transform[1, ] <- transform[1, ] - unit * centre / spread
  prone <- vapply(analysis$errors$variables, function(variable) columns_containing(study$model, variable), 0L)
  sigma <- matrix(analysis$errors$by_row[1, , ], length(prone)) / tcrossprod(spread[prone])
  list(
    data = data, names = names, sigma = by_term(sigma, names[prone]), transform = transform,
    origin = c(level, numeric(ncol(x) - 1)) - analysis$e
  )
}

eivreg_reply <- function(job, study) {
  analysis <- moments_analysis(study, study$baseline)
  inputs <- eivreg_inputs(study, analysis)
  by_reliability <- vapply(study$errors, function(error) identical(error$measure, "reliability"), NA)
  as_given <- all(by_reliability) || (!any(by_reliability) && length(errors_of_type(study$errors, "replicates")) == 0)
  own_variance <- as_given && job[["options"]][["variance"]] == "sandwich"

  data <- inputs$data
  data$cluster <- row_clusters(study)
  arguments <- list(
    stats::reformulate(inputs$names, "y", intercept = FALSE), data = data, weights = row_weights(study),
    cluster_varname = if (!is.null(study$cluster)) "cluster", stderr = own_variance
  )
  if (all(by_reliability)) {
    arguments$reliability <- stats::setNames(unlist(lapply(study$errors, `[[`, "sizes")), colnames(inputs$sigma))
  } else {
    arguments$Sigma_error <- inputs$sigma
  }
  fit <- do.call(eivtools::eivreg, arguments)

  in_user_units <- function(b) stats::setNames(drop(inputs$transform %*% b) + inputs$origin, names(analysis$estimate))
  naive <- analysis$naive
  naive$coefficients <- in_user_units(fit[["unadj_coefficients"]])
  variance <- if (own_variance) {
    list(covariance = transformed_covariance(fit[["vcov"]], inputs$transform), steps = if (wants_fieller(job)) moments_sandwich_ratio(study, analysis))
  } else {
    moments_variance(job, study, analysis)
  }
  is_change <- !is.null(study$baseline)
  notes <- c(
    if (is_change) {
      paste(
        "eivreg fitted the follow-up, and 1 was taken from the baseline's coefficient; this is not the changelm",
        "authors' program. The fit without the baseline is from the bundled code."
      )
    },
    if (!as_given) "The bundled code worked out the error covariance given to eivreg.",
    if (!own_variance) paste0("The ", job[["options"]][["variance"]], " covariance is from the bundled code; eivreg computed the estimates.")
  )
  steps <- if (is_change) unadjusted_change_steps(study, analysis)
  reply <- corrected_reply(study, naive, in_user_units(fit[["coefficients"]]), variance, steps)
  adapter_reply(reply, c("naive estimates", "estimates", if (own_variance) covariance_credit()), notes)
}
