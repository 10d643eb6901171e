# Moment reconstruction (Freedman and others 2008, Sections 2.2 and 3.1.2): E(X | U) + G {W - E(W | U)},
# where U is the outcome and the exact covariates. The symbols are those of
# docs/methods/moment-reconstruction.md.

bundled_moment_reconstruction <- function(job) {
  options <- job[["options"]]
  study <- prepare_study(job, external = "nothing")
  analysis <- reconstructed_analysis(study)
  variance <- switch(options[["variance"]],
    model = list(covariance = analysis$fit$covariance),
    sandwich = list(covariance = glm_sandwich(study, analysis$fit, analysis$stages, analysis$design_at)),
    bootstrap = bootstrap_variance(
      study, function(resample) reconstructed_analysis(resample)$fit$coefficients, options[["bootstrap"]], job[["seed"]]
    )
  )
  line <- analysis$line
  values <- matrix((analysis$fit$x[, line$column] - line$a) / line$b, dimnames = list(NULL, user_names(study, error_variables(study$errors))))
  steps <- c(analysis$steps, list(digest_step("reconstructed values", values)))
  reply <- corrected_reply(study, analysis$naive, analysis$fit$coefficients, variance, steps)
  if (!analysis$classical) reply <- with_substudy_df(reply, substudy_as_study(study))
  c(reply, list(extras = list(reconstructed = c(values))))
}

reconstructed_analysis <- function(study) {
  naive <- naive_analysis(study)
  design <- naive$design
  error <- study$errors[[1]]
  line <- rescaling_of(study, error$variables)
  column <- line$column
  classical <- error$type %in% c("known", "replicates")
  noise <- if (classical) error_model(study, error$type) else marker_noise(study, error)
  strata <- outcome_strata(study, design, -column)

  units <- row_units(study$data, error$unit)
  stages <- noise$stages
  parts <- list()
  for (stratum in names(strata$rows)) {
    rows <- strata$rows[[stratum]]
    observed <- observed_moments(study$data[[error$variables]], strata$predictors, design$weights, rows, stratum, units)
    find_truth <- if (classical) classical_true_moments else substudy_true_moments
    truth <- find_truth(study, observed, noise)
    stages <- c(stages, observed$stages, truth$stages)
    parts[[stratum]] <- list(rows = rows, observed = observed, truth = truth)
  }

  design_at <- function(theta) {
    x <- naive$design$x
    for (part in parts) {
      g <- sqrt(part$truth$variance(theta) / part$observed$variance(theta))
      x[part$rows, column] <- line$a + line$b * (part$truth$mean(theta) + g * part$observed$residuals(theta))[part$rows]
    }
    x
  }
  theta <- stage_estimates(stages)
  design$x <- design_at(theta)
  variances <- t(sapply(parts, function(part) {
    c(observed = part$observed$variance(theta), true = part$truth$variance(theta))
  }))
  list(
    naive = naive, fit = fit_glm(design, study$family), stages = stages, design_at = design_at, line = line,
    classical = classical, steps = c(noise$steps, list(matrix_step("reconstruction variances", "closed", variances)))
  )
}

# The variance of one marker's noise, as a stage. A truth has none.
marker_noise <- function(study, error) {
  if (error$type == "validation") return(list(stages = list(), variance = function(theta) 0))
  spread <- reference_spread(study, error)
  first <- first_of_unit(study$data, error$unit)
  squares <- first * spread$squares
  freedom <- first * pmax(spread$count - 1, 0)
  if (sum(freedom) == 0) refuse_single_markers(user_names(study, error$variables), "sub-study rows")
  stage <- estimating_stage(sum(squares) / sum(freedom), function(theta) squares - freedom * theta[["noise"]])
  list(stages = list(noise = stage), variance = function(theta) theta[["noise"]])
}

# The regression of `values` on u over some rows, as the stage `name`. Residuals are 0 elsewhere.
stratum_regression <- function(name, values, u, a, rows, words) {
  check_stratum_size(rows, u, words)
  fit <- least_squares(u[rows, , drop = FALSE], values[rows], a[rows], paste(" among the", words))
  q <- in_basis(u, fit$basis)
  values[!rows] <- 0
  fitted <- function(theta) drop(q %*% theta[[name]])
  residuals <- function(theta) rows * (values - fitted(theta))
  stage <- estimating_stage(drop(fit$coordinates), function(theta) a * q * residuals(theta))
  list(stages = stats::setNames(list(stage), name), mean = fitted, residuals = residuals)
}

# Adds the stage `name`, which solves sum(term - divisor * variance) = 0.
with_variance_stage <- function(moments, name, term, divisor, earlier = list()) {
  estimate <- sum(term(stage_estimates(c(earlier, moments$stages)))) / sum(divisor)
  moments$stages[[name]] <- estimating_stage(estimate, function(theta) term(theta) - divisor * theta[[name]])
  moments$variance <- function(theta) theta[[name]]
  moments
}

observed_moments <- function(w, u, a, rows, stratum, units) {
  fit <- stratum_regression(paste("mean of w", stratum), w, u, a, rows, stratum_words(stratum))
  b <- unbiasing_weights(a * rows, units)
  moments <- with_variance_stage(fit, paste("variance of w", stratum), function(theta) a * fit$residuals(theta)^2, b)
  c(moments, list(u = u, a = a, b = b, rows = rows, stratum = stratum))
}

classical_true_moments <- function(study, observed, noise) {
  earlier <- c(noise$stages, observed$stages)
  theta <- stage_estimates(earlier)
  error_variance <- stats::weighted.mean(c(noise$by_row), observed$b)
  label <- user_names(study, noise$variables)
  if (observed$variance(theta) - error_variance <= 1e-12 * observed$variance(theta)) {
    refuse(
      "The estimate of var(X) for ", quoted(label), " is zero or negative among the ", stratum_words(observed$stratum),
      ": the error variance, ", rounded(error_variance), ", must be below ", rounded(observed$variance(theta)),
      ", the variance left given the outcome and covariates. Check the size of the error."
    )
  }
  term <- function(theta) observed$a * observed$residuals(theta)^2 - observed$b * c(noise$at(theta))
  with_variance_stage(list(mean = observed$mean), paste("variance of x", observed$stratum), term, observed$b, earlier)
}

substudy_true_moments <- function(study, observed, noise) {
  error <- study$errors[[1]]
  k <- reference_spread(study, error)$count
  rows <- observed$rows & k > 0
  words <- paste("sub-study's", stratum_words(observed$stratum))
  check_stratum_size(!duplicated(row_units(study$data, error$unit)[rows]), observed$u, words)
  reference <- reference_values(study, error)
  fit <- stratum_regression(paste("mean of x", observed$stratum), reference, observed$u, observed$a, rows, words)
  a <- observed$a * rows
  m <- count_units(study, error, rows)
  inflation <- m / (m - ncol(observed$u))
  term <- function(theta) a * (inflation * fit$residuals(theta)^2 - noise$variance(theta) / pmax(k, 1))
  moments <- with_variance_stage(fit, paste("variance of x", observed$stratum), term, a, noise$stages)
  if (moments$variance(stage_estimates(moments$stages)) <= 1e-12 * stats::var(reference[rows])) {
    refuse_negative_variance(user_names(study, error$variables), paste(" among the", words))
  }
  moments
}
