# The Bayesian structural model (docs/methods/bayes.md), sampled by JAGS. The model is written here, so
# the grade is "bundled". Its text is built from fixed lines and integers, never from users' names.

rjags_declines_bayes <- function(job) NULL

rjags_bayes <- function(job) {
  options <- job[["options"]]
  study <- prepare_study(job, external = "pairs")
  naive <- naive_analysis(study)
  errors <- error_model(study, c("known", "replicates", "validation"))
  check_room_for_error(study, naive$design, errors)
  model <- structural_model(study, naive, errors, options)
  draws <- jags_coefficient_draws(model, naive, options, job[["seed"]])
  terms <- names(naive$coefficients)
  pooled <- matrix(draws, ncol = length(terms), dimnames = list(NULL, terms))
  steps <- c(errors$steps, list(matrix_step("prior", "estimates", model$prior)), posterior_steps(draws, terms))
  reply <- corrected_reply(study, naive, colMeans(pooled), list(covariance = stats::cov(pooled)), steps)
  reply$df <- Inf
  reply$extras <- list(draws = draws, interval = unname(coda::HPDinterval(coda::mcmc(pooled))[, , drop = FALSE]))
  adapter_reply(reply, NULL, c(
    paste0("JAGS ", rjags::jags.version(), " sampled a model written by mebridge."),
    "The bundled code made the naive fit, from which the prior and the starting values come, and summarised the draws."
  ))
}

# Variable k is X = fitted + scale * t, where fitted and scale come from regressing W on the exact terms.
structural_model <- function(study, naive, errors, options) {
  design <- naive$design
  variables <- errors$variables
  n <- nrow(design$x)
  exact <- with_intercept(design$x[, setdiff(seq_len(ncol(design$x)), columns_containing(study$model, variables)), drop = FALSE])
  w <- column_matrix(study$data, variables)
  regression <- least_squares(exact, w)
  fitted <- w - regression$residuals
  scale <- sqrt(colSums(regression$residuals^2) / (n - ncol(exact)))
  at_fitted <- study$data
  at_fitted[variables] <- as.data.frame(fitted)
  slopes <- design_slopes_by_variable(study, variables)
  prior <- rbind(mean = naive$coefficients, sd = sqrt(options[["eta"]] * diag(naive$covariance)))

  parts <- list(structural_outcome(study, naive, prior, length(variables)))
  parts[[1]]$data$base <- in_basis(design_matrix(study$model, at_fitted), naive$basis)
  for (k in seq_along(variables)) {
    measurement <- structural_measurement(study, variables[k], errors$by_row[, k, k], fitted[, k], scale[k])
    exposure <- structural_exposure(k, regression$basis$q[, -1, drop = FALSE], options[["components"]])
    exposure$data[["slope#"]] <- scale[k] * slopes[[k]] %*% naive$basis$transform
    latent <- is.na(measurement$data[["t#"]])
    start <- if (any(latent)) list(inits = list("t#" = ifelse(latent, regression$residuals[, k] / scale[k], NA)))
    parts <- c(parts, lapply(list(measurement, exposure, start), numbered_model_part, k))
  }
  gather <- function(name) do.call(c, lapply(parts, `[[`, name))
  list(lines = gather("lines"), data = gather("data"), inits = gather("inits"), prior = prior)
}

# Each part is written for one variable, with # where its number goes.
numbered_model_part <- function(part, k) {
  part$lines <- gsub("#", k, part$lines, fixed = TRUE)
  for (name in intersect(c("data", "inits"), names(part))) {
    names(part[[name]]) <- gsub("#", k, names(part[[name]]), fixed = TRUE)
  }
  part
}

# JAGS mixes far better in orthogonal coordinates. They get a flat prior, and the normal prior of the
# coefficients enters as its mirror image: an observation of them.
structural_outcome <- function(study, naive, prior, count) {
  through <- paste0(" + t", seq_len(count), "[i] * inprod(slope", seq_len(count), "[i, ], gamma)", collapse = "")
  outcome <- switch(study$family[["name"]],
    gaussian = "y[i] ~ dnorm(eta[i], precision)",
    binomial = "y[i] ~ dbern(ilogit(eta[i]))",
    poisson = "y[i] ~ dpois(exp(eta[i]))"
  )
  is_linear <- is_linear_model(study$family)
  list(
    lines = c(
      "for (i in 1:n) {", paste0("eta[i] <- offset[i] + inprod(base[i, ], gamma)", through), outcome, "}",
      "for (j in 1:p) {",
      "gamma[j] ~ dnorm(origin[j], 1.0E-10 / dispersion)",
      "centre[j] ~ dnorm(inprod(transform[j, ], gamma), pow(spread[j], -2))",
      "}",
      if (is_linear) "precision ~ dgamma(0.5, 0.01 * dispersion)"
    ),
    data = list(
      n = nrow(naive$x), p = ncol(naive$x), y = naive$design$y, offset = naive$design$offset,
      origin = naive$coordinates, transform = naive$basis$transform, dispersion = naive$dispersion,
      centre = unname(prior["mean", ]), spread = unname(prior["sd", ])
    ),
    inits = if (is_linear) list(precision = 1 / naive$dispersion)
  )
}

structural_exposure <- function(k, covariates, components) {
  has_covariates <- ncol(covariates) > 0
  earlier <- seq_len(k - 1)
  shift <- c(if (has_covariates) " + inprod(z#[i, ], delta#)", sprintf(" + link#[%d] * t%d[i]", earlier, earlier))
  mixed <- components > 1
  label <- if (mixed) "label#[i]" else "1"
  list(
    lines = c(
      "for (i in 1:n) {",
      if (mixed) "label#[i] ~ dcat(share#)",
      sprintf("t#[i] ~ dnorm(mu#[%s]%s, tau#[%s])", label, paste(shift, collapse = ""), label),
      "}",
      if (mixed) "share# ~ ddirch(rep(1, components#))",
      "for (j in 1:components#) {", "mu#[j] ~ dnorm(0, 0.25)", "tau#[j] ~ dgamma(1, 0.2)", "}",
      if (has_covariates) sprintf("for (j in 1:%d) { delta#[j] ~ dnorm(0, 0.01) }", ncol(covariates)),
      sprintf("link#[%d] ~ dnorm(0, 0.01)", earlier)
    ),
    data = c(list("components#" = components), if (has_covariates) list("z#" = covariates))
  )
}

# One line of data for each measure. t is given where the truth is seen or the error is zero.
structural_measurement <- function(study, variable, variances, fitted, scale) {
  error <- Find(function(each) variable %in% each$variables, study$errors)
  standardised <- function(columns) (column_matrix(study$data, columns) - fitted) / scale
  measures <- standardised(if (error$type == "replicates") error$columns else variable)
  truth <- rep(NA_real_, nrow(measures))
  if (error$type == "known") {
    truth[variances == 0] <- measures[variances == 0]
    measures[variances == 0] <- NA
  }
  if (error$type == "validation" && is.null(error$table)) truth <- drop(standardised(error$truth))
  seen <- !is.na(measures)
  data <- list("t#" = truth)
  if (!any(seen)) return(list(data = data))
  data[c("w#", "row#")] <- list(measures[seen], row(measures)[seen])
  if (error$type == "known") {
    data[["exactness#"]] <- scale^2 / variances[seen]
    return(list(data = data, lines = "for (m in 1:length(w#)) { w#[m] ~ dnorm(t#[row#[m]], exactness#[m]) }"))
  }
  lines <- c("for (m in 1:length(w#)) { w#[m] ~ dnorm(t#[row#[m]], exactness#) }", "exactness# ~ dgamma(0.01, 1.0E-4)")
  if (!is.null(error$table)) {
    data[["u#"]] <- validation_differences(error, study) / scale
    lines <- c(lines, "for (m in 1:length(u#)) { u#[m] ~ dnorm(0, exactness#) }")
  }
  list(data = data, lines = lines, inits = list("exactness#" = scale^2 / max(mean(variances), 1e-6 * scale^2)))
}

# An array of draws x chains x terms.
jags_coefficient_draws <- function(model, naive, options, seed) {
  set.seed(seed)
  p <- length(naive$coordinates)
  spread <- sqrt(naive$dispersion / sum(naive$rows$expected))
  inits <- lapply(seq_len(options[["chains"]]), function(chain) c(model$inits, list(
    gamma = naive$coordinates + 2 * spread * stats::rnorm(p),
    .RNG.name = "base::Mersenne-Twister", .RNG.seed = sample.int(2147483647, 1)
  )))
  text <- textConnection(c("model {", model$lines, "}"))
  on.exit(close(text))
  sampler <- rjags::jags.model(text, model$data, inits, options[["chains"]], n.adapt = 0, quiet = TRUE)
  rjags::adapt(sampler, options[["warmup"]], end.adaptation = TRUE, progress.bar = "none")
  coordinates <- rjags::jags.samples(sampler, "gamma", options[["draws"]], progress.bar = "none")[["gamma"]]
  coefficients <- naive$basis$transform %*% matrix(coordinates, p)
  array(t(coefficients), c(options[["draws"]], options[["chains"]], p))
}
