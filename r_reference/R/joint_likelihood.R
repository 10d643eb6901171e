# The likelihood of the outcome, measurement and exposure models (docs/methods/maximum-likelihood.md).
#
# `model` is from joint_model(). `p` is a list of the parameters: beta, gamma, alpha, exposure_variance,
# error_variance (a multiplier of each row's `error_size`) and dispersion.

# Each row's log-likelihood: the study's rows, then any external ones. `grid` is from adapted_grid().
joint_log_likelihood <- function(model, p, grid) {
  rows <- if (is_linear_model(model$family)) {
    normal_integral(model, p)
  } else {
    terms <- joint_log_density(model, p, grid$x) + grid$log_weights
    largest <- terms[cbind(seq_len(nrow(terms)), max.col(terms, "first"))]
    largest + log(rowSums(exp(terms - largest)))
  }
  seen <- !is.na(model$truth)
  if (any(seen)) rows[seen] <- joint_log_density(model, p, model$truth)[seen]
  external <- model$external
  c(
    model$weights * (rows + within_row_log_density(model, p)),
    if (!is.null(external)) {
      stats::dnorm(external$w, p$alpha[1] + p$alpha[2] * external$x, sqrt(p$error_variance), log = TRUE)
    }
  )
}

# Of the outcome, the mean measure and X, at x: one value or one row of values for each row.
joint_log_density <- function(model, p, x) {
  line <- outcome_line(model, p)
  measurement <- stats::dnorm(model$w, p$alpha[1] + p$alpha[2] * x, sqrt(p$error_variance * model$error_size), log = TRUE)
  measurement[model$error_size == 0] <- 0
  outcome_log_density(model$family, model$y, line$intercept + line$slope * x, p$dispersion) + measurement +
    stats::dnorm(x, drop(model$z %*% p$gamma), sqrt(p$exposure_variance), log = TRUE)
}

# The density of a row's replicates, divided by that of their mean. It does not involve X.
within_row_log_density <- function(model, p) {
  -((model$counts - 1) * log(2 * pi * p$error_variance) + log(model$counts) + model$squares / p$error_variance) / 2
}

# Each row's linear predictor, as a straight line in X.
outcome_line <- function(model, p) {
  list(intercept = drop(model$at_zero %*% p$beta) + model$offset, slope = drop(model$per_unit %*% p$beta))
}

outcome_log_density <- function(family, y, eta, dispersion) {
  switch(family[["name"]],
    gaussian = stats::dnorm(y, eta, sqrt(dispersion), log = TRUE),
    binomial = switch(family[["link"]],
      logit = stats::plogis((2 * y - 1) * eta, log.p = TRUE),
      probit = stats::pnorm((2 * y - 1) * eta, log.p = TRUE),
      cloglog = y * log(-expm1(-exp(pmax(eta, -700)))) - (1 - y) * exp(pmin(eta, 700))
    ),
    poisson = y * eta - exp(eta) - lgamma(y + 1),
    gamma = stats::dgamma(y, 1 / dispersion, scale = dispersion * exp(eta), log = TRUE),
    negative_binomial = stats::dnbinom(y, 1 / dispersion, mu = exp(eta), log = TRUE)
  )
}

# The normal distribution of X given the measures and Z, and the log density of the mean measure.
exposure_given_measures <- function(model, p) {
  prior <- drop(model$z %*% p$gamma)
  noise <- p$error_variance * model$error_size
  total <- p$alpha[2]^2 * p$exposure_variance + noise
  residual <- model$w - p$alpha[1] - p$alpha[2] * prior
  list(
    mean = prior + p$alpha[2] * p$exposure_variance / total * residual,
    variance = p$exposure_variance * noise / total,
    log_density = stats::dnorm(residual, 0, sqrt(total), log = TRUE)
  )
}

normal_integral <- function(model, p) {
  x <- exposure_given_measures(model, p)
  line <- outcome_line(model, p)
  spread <- sqrt(p$dispersion + line$slope^2 * x$variance)
  x$log_density + stats::dnorm(model$y, line$intercept + line$slope * x$mean, spread, log = TRUE)
}

# Nodes about the mode of each row's integrand. Its logarithm is concave, so Newton's method finds the
# mode if no step moves the linear predictor by more than one.
adapted_grid <- function(model, p, rule) {
  if (is_linear_model(model$family)) return(NULL)
  given <- exposure_given_measures(model, p)
  given$variance[given$variance == 0] <- p$exposure_variance # these rows show X, and their nodes are not used
  line <- outcome_line(model, p)
  family <- glm_family(model$family, 1 / p$dispersion)
  design <- list(y = model$y, weights = if (model$family[["name"]] == "gamma") 1 / p$dispersion else 1)
  mode <- given$mean
  for (iteration in 1:200) {
    rows <- row_derivatives(design, family, line$intercept + line$slope * mode)
    precision <- 1 / given$variance + line$slope^2 * pmax(rows$observed, 0)
    step <- (line$slope * rows$score - (mode - given$mean) / given$variance) / precision
    mode <- mode + step / pmax(1, abs(line$slope * step))
    if (!isTRUE(max(step^2 * precision) > 1e-18)) break
  }
  list(
    x = mode + outer(1 / sqrt(precision), rule$nodes),
    log_weights = outer(-log(precision) / 2, rule$log_weights, `+`)
  )
}

# Gauss-Hermite nodes for the standard normal, with weights for an integral over dx. The weights come from
# the orthonormal polynomials, because eigenvectors lose the tiny ones.
normal_quadrature_rule <- function(count) {
  jacobi <- matrix(0, count, count)
  jacobi[row(jacobi) == col(jacobi) + 1] <- sqrt(seq_len(count - 1))
  nodes <- eigen(jacobi + t(jacobi), symmetric = TRUE, only.values = TRUE)$values
  polynomials <- cbind(1, nodes, matrix(0, count, count - 2))
  for (degree in 2:(count - 1)) {
    polynomials[, degree + 1] <- (nodes * polynomials[, degree] - sqrt(degree - 1) * polynomials[, degree - 1]) / sqrt(degree)
  }
  list(nodes = nodes, log_weights = -log(rowSums(polynomials^2)) - stats::dnorm(nodes, log = TRUE))
}

# Five-point differences of f, a function with a value for each row, in parameters of order one.
five_point_step <- function() 2e-3

five_point_scores <- function(f, theta) {
  h <- five_point_step()
  do.call(cbind, lapply(seq_along(theta), function(j) {
    at <- function(steps) f(replace(theta, j, theta[j] + steps * h))
    (8 * (at(1) - at(-1)) - (at(2) - at(-2))) / (12 * h)
  }))
}

five_point_hessian <- function(f, theta) {
  h <- five_point_step()
  centre <- f(theta)
  curvature <- function(positions) {
    at <- function(steps) sum(f(replace(theta, positions, theta[positions] + steps * h)) - centre)
    (16 * (at(1) + at(-1)) - (at(2) + at(-2))) / (12 * h^2)
  }
  hessian <- diag(vapply(seq_along(theta), curvature, 0))
  for (j in seq_along(theta)) {
    for (k in seq_len(j - 1)) hessian[j, k] <- hessian[k, j] <- (curvature(c(j, k)) - hessian[j, j] - hessian[k, k]) / 2
  }
  hessian
}
