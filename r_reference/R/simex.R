# Simulation extrapolation (Carroll 2011): add more error, refit, and extrapolate back to none.

bundled_simex <- function(job) {
  options <- job[["options"]]
  study <- on_log_scale(selected_study(job))
  set.seed(job[["seed"]])
  analysis <- simulate_and_extrapolate(study, options)
  variance <- switch(options[["variance"]],
    jackknife = jackknife_variance(analysis$lambdas, lapply(analysis$levels, `[[`, "jackknife"), options),
    asymptotic = asymptotic_variance(study, analysis),
    stacked = stacked_variance(study, analysis),
    bootstrap = bootstrapped_simex(job, study)
  )
  failed <- vapply(analysis$levels[-1], `[[`, 0, "failed")
  if (any(failed > 0)) {
    warn_user(sum(failed), " of the SIMEX refits failed and were left out.")
  }
  reply_from_simulations(study, analysis, variance, failed, options)
}

simulate_and_extrapolate <- function(study, options) {
  analysis <- prepare_simulations(study, options)
  naive <- analysis$naive
  if (options[["variance"]] == "stacked") analysis$laws <- draw_laws(study, naive$design, analysis$errors)
  simulated <- lapply(analysis$lambdas[-1], simulate_level, study, analysis, options)
  # With no noise added every refit is the naive fit.
  unperturbed <- c(refit_summary(naive, naive$basis), list(mean = naive$coefficients, jackknife = naive$covariance))
  analysis$levels <- c(list(unperturbed), simulated)
  analysis$means <- by_lambda(lapply(analysis$levels, `[[`, "mean"), names(naive$coefficients))
  analysis$curves <- extrapolate(analysis$lambdas, analysis$means, options[["extrapolation"]])
  analysis
}

prepare_simulations <- function(study, options) {
  naive <- naive_analysis(study)
  errors <- simex_errors(study, naive$design, options)
  list(naive = naive, errors = errors, lambdas = c(0, as.numeric(unlist(options[["lambdas"]]))))
}

# The refits at one lambda, reduced to the averages that the estimate and the variances need.
simulate_level <- function(lambda, study, analysis, options) {
  naive <- analysis$naive
  perturbations <- analysis$errors$perturbations
  simulations <- options[["simulations"]]
  totals <- list(covariance = 0, score = 0, information = 0, derivative = 0)
  derivative <- if (any(lengths(analysis[["laws"]]) > 0)) derivative_estimator(analysis$laws, lambda)
  unperturbed <- if (!is.null(derivative)) refit_influence(refit_summary(naive, naive$basis), naive$basis)
  refits <- successful_attempts(simulations, what = paste0("SIMEX refits at lambda = ", rounded(lambda)), function(b) {
    drawn <- lapply(perturbations, function(perturbation) perturbation$draw(lambda))
    design <- noisier_design(study, perturbations, drawn, lambda)
    fit <- or_failure(fit_glm(design, study$family, start = naive$coefficients))
    if (is_failure(fit)) return(fit)
    refit <- refit_summary(fit, naive$basis)
    refit$derivative <- if (is.null(derivative)) 0 else derivative(refit_influence(refit, naive$basis) - unperturbed, drawn)
    totals <<- Map(`+`, totals, refit[names(totals)])
    fit$coefficients
  })
  coefficients <- do.call(rbind, refits)
  level <- lapply(totals, `/`, length(refits))
  c(level, list(
    mean = colMeans(coefficients), jackknife = level$covariance - stats::cov(coefficients),
    failed = as.numeric(simulations - length(refits))
  ))
}

# The noise goes on the raw variables, and every term is rebuilt from them.
noisier_design <- function(study, perturbations, drawn, lambda) {
  data <- study$data
  for (j in seq_along(perturbations)) data <- perturbations[[j]]$apply(data, drawn[[j]], lambda)
  design <- model_design(study, data)
  check_noise_in_domain(design)
  design
}

check_noise_in_domain <- function(design) {
  undefined <- undefined_terms(design)
  if (length(undefined) == 0) return(invisible())
  refuse(
    "The noise that SIMEX adds took ", quoted(undefined), " outside its domain. If the error is additive on ",
    "the transformed scale, make the transformed variable a column and describe its error. Otherwise use smaller lambdas."
  )
}

# Scores and information are kept in the naive fit's basis, where they can be averaged and inverted.
refit_summary <- function(fit, basis) fit$model$refit_summary(fit, basis)

generalised_linear_summary <- function(fit, basis) {
  q <- in_basis(fit$x, basis)
  list(covariance = fit$covariance, score = q * fit$rows$score, information = crossprod(q, fit$rows$observed * q))
}

by_lambda <- function(rows, columns = NULL) {
  matrix(unlist(rows), length(rows), byrow = TRUE, dimnames = list(seq_along(rows) - 1, columns))
}

# `covariances` has one matrix for each lambda, starting with the naive covariance.
jackknife_variance <- function(lambdas, covariances, options) {
  terms <- colnames(covariances[[1]])
  extrapolant <- options[["variance_extrapolation"]]
  elements <- by_lambda(covariances)
  if (anyNA(elements)) refuse("The jackknife variance needs at least two refits at each lambda. Use more simulations.")
  curves <- extrapolate(lambdas, elements, extrapolant)
  warn_of_rational_failures("variance", terms[diag(matrix(curves$failed, length(terms)))])
  checked_jackknife(matrix(curves$estimate, length(terms)), covariances, terms)
}

checked_jackknife <- function(covariance, covariances, terms) {
  negative <- diag(covariance) < 0
  if (any(negative)) {
    refuse(
      "The extrapolated jackknife variance of ", quoted(terms[negative]), " is negative. ",
      "Use more simulations, or variance=\"asymptotic\" or \"bootstrap\"."
    )
  }
  list(covariance = covariance, by_lambda = by_lambda(lapply(covariances, diag), terms))
}

asymptotic_variance <- function(study, analysis) {
  list(covariance = covariance_of_sum(rowsum(extrapolated_influence(analysis), row_clusters(study))))
}

# Each row's influence on the estimates, with the error taken as known.
extrapolated_influence <- function(analysis) {
  influence <- 0
  for (l in seq_along(analysis$levels)) {
    on_mean <- refit_influence(analysis$levels[[l]], analysis$naive$basis)
    influence <- influence + on_mean * rep(analysis$curves$weights[l, ], each = nrow(on_mean))
  }
  influence
}

# From a refit_summary(), or the mean of several.
refit_influence <- function(summary, basis) t(basis$transform %*% solve(summary$information, t(summary$score), tol = 0))

covariance_of_sum <- function(influence) nrow(influence) / (nrow(influence) - 1) * crossprod(influence)

bootstrapped_simex <- function(job, study) {
  options <- job[["options"]]
  estimator <- function(resample) simulate_and_extrapolate(resample, options)$curves$estimate
  bootstrap_variance(study, estimator, options[["bootstrap"]], job[["seed"]])
}

# `failed` counts the failed refits at each positive lambda.
reply_from_simulations <- function(study, analysis, variance, failed, options) {
  curves <- analysis$curves
  warn_of_found_selection(study)
  warn_unless_classical(study)
  warn_of_changed_matrices(study, analysis$errors$changes)
  warn_of_rational_failures("estimate", names(curves$estimate)[curves$failed])
  steps <- c(
    analysis$errors$steps,
    list(
      row_step("failed refits", "exact", stats::setNames(failed, seq_along(failed))),
      matrix_step("means by lambda", "estimates", analysis$means)
    ),
    if (!is.null(variance[["by_lambda"]])) list(matrix_step("variances by lambda", "variances", variance$by_lambda)),
    if (options[["extrapolation"]] == "rational") list(row_step("rational failures", "exact", curves$failed))
  )
  corrected_reply(study, analysis$naive, curves$estimate, variance, steps)
}

warn_of_rational_failures <- function(quantity, terms) {
  if (length(terms) == 0) return(invisible())
  warn_user("The rational curve does not fit the ", quantity, " of ", quoted(terms), ", which was extrapolated quadratically.")
}
