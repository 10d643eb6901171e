# The fit that ignores the measurement error.

bundled_naive <- function(job) {
  options <- job[["options"]]
  study <- prepare_study(job, external = "nothing")
  fit <- naive_analysis(study)
  variance <- switch(options[["variance"]],
    model = list(covariance = fit$covariance),
    sandwich = list(covariance = glm_sandwich(study, fit)),
    bootstrap = bootstrap_variance(
      study, function(resample) naive_analysis(resample)$coefficients, options[["bootstrap"]], job[["seed"]]
    )
  )
  list(
    estimate = fit$coefficients, covariance = variance$covariance,
    df = if (is.null(study$cluster)) fit$df else degrees_of_freedom(study, length(fit$coefficients)),
    steps = c(data_steps(study, fit$design), variance$steps)
  )
}

# A fit_glm() fit, with its design and the degrees of freedom that summary.glm() would use.
naive_analysis <- function(study) {
  design <- model_design(study)
  undefined <- undefined_terms(design)
  if (length(undefined) > 0) {
    refuse(quoted(undefined), " is not finite on every row. Remove those rows, or change the term.")
  }
  fit <- fit_glm(design, study$family)
  fit$design <- design
  fit$df <- if (estimates_dispersion(study$family)) as.numeric(fit$df_residual) else Inf
  fit
}

undefined_terms <- function(design) {
  values <- cbind(design$x, outcome = design$y, offset = design$offset)
  colnames(values)[colSums(!is.finite(values)) > 0]
}
