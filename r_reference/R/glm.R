# Generalised linear models, run to convergence.
#
# glm.fit() stops on the deviance, so it leaves about half the digits unsettled, and it also stops
# under separation. Newton steps from its answer either settle the rest or show that there is no maximum.

glm_model <- function(description) {
  entry <- family_entry(description)
  outcome_interface(
    entry$links, entry$outcome, "glm", fit_generalised_linear, generalised_linear_stage, generalised_linear_summary,
    package = entry[["package"]], default_run = entry$plain_glm
  )
}

# The fields of fit_glm(), with the dispersion and each row's derivatives.
fit_generalised_linear <- function(design, description, start = NULL) {
  df_residual <- nrow(design$x) - ncol(design$x)
  basis <- orthonormal_basis(design$x)
  if (!is.null(start)) start <- nearest_coordinates(basis$q, design$x %*% start)
  free_theta_maximum <- family_entry(description)$free_theta_maximum
  maximum <- if (is_linear_model(description)) {
    linear_maximum(basis, design, glm_family(description))
  } else if (!is.null(free_theta_maximum) && length(description[["theta"]]) == 0) {
    free_theta_maximum(basis, design, description, start)
  } else {
    glm_maximum(basis, design, glm_family(description), start)
  }
  # R's rule also stops under separation, so the maximum is sought first even if it is not reported.
  stopped <- if (stops_as_r(description) && !is_linear_model(description)) default_glm_fit(basis$q, design, description)
  if (!is.null(stopped)) maximum <- glm_point(basis, design, maximum$family, stopped$coefficients)
  rows <- row_derivatives(design, maximum$family, maximum$eta)
  weights <- if (is.null(stopped)) rows$expected else stopped$weights
  pearson <- if (is.null(stopped)) rows$pearson else weights * stopped$residuals^2
  dispersion <- if (estimates_dispersion(description)) sum(pearson) / df_residual else 1
  unscaled <- chol2inv(qr.R(qr(sqrt(weights) * basis$q, tol = 0)))
  terms <- colnames(design$x)
  c(maximum, list(
    coefficients = stats::setNames(drop(basis$transform %*% maximum$coordinates), terms),
    covariance = by_term(dispersion * transformed_covariance(unscaled, basis$transform), terms),
    dispersion = dispersion, df_residual = df_residual, rows = rows, basis = basis, x = design$x
  ))
}

# convergence = "r" (docs/models.md): every fit starts and stops as a default R run does.
stops_as_r <- function(description) identical(description[["convergence"]], "r")

# glm.fit() with its own start and controls. Its steps are the same in any basis of the columns x.
default_glm_fit <- function(x, design, description) {
  family <- family_entry(description)$make(r_link(description), description[["theta"]])
  fit <- tryCatch(
    suppressWarnings(stats::glm.fit(x, design$y, design$weights, offset = design$offset, family = family)),
    error = function(condition) refuse_default_run("glm", conditionMessage(condition))
  )
  if (!fit$converged) refuse_default_run("glm", "it did not converge in 25 steps")
  fit
}

refuse_default_run <- function(fitter, cause) {
  refuse("A default run of R's ", fitter, " fails on this model: ", cause, ". Leave out convergence='r'.")
}

by_term <- function(covariance, terms) {
  matrix((covariance + t(covariance)) / 2, length(terms), dimnames = list(terms, terms))
}

nearest_coordinates <- function(q, eta) drop(crossprod(q, eta)) / nrow(q)

glm_point <- function(basis, design, family, coordinates) {
  list(coordinates = unname(coordinates), eta = drop(basis$q %*% coordinates) + design$offset, family = family)
}

linear_maximum <- function(basis, design, family) {
  fit <- stats::lm.wfit(basis$q, design$y - design$offset, design$weights, tol = 0)
  glm_point(basis, design, family, fit$coefficients)
}

glm_maximum <- function(basis, design, family, start) {
  # glm.fit() may find no valid start, or overshoot; then the ascent starts again from a flat fit.
  # Its own start is extreme when binomial weights are large, so they are scaled to a mean of 1.
  from_r <- tryCatch(
    suppressWarnings(stats::glm.fit(
      basis$q, design$y, design$weights / mean(design$weights),
      start = start, offset = design$offset, family = family
    ))$coefficients,
    error = function(condition) NULL
  )
  # A diverged answer sits where R's clipped links look flat, and would pass for a maximum.
  diverged <- !is.null(from_r) && family$link %in% c("logit", "probit", "cloglog", "log") && !all(abs(from_r) < 1e6)
  maximum <- if (!is.null(from_r) && !diverged) ascend(basis, design, family, from_r)
  if (is.null(maximum)) maximum <- ascend_from_flat(basis, design, family)
  if (is.null(maximum)) refuse_unsettled()
  maximum
}

# Starts at the mean outcome, less as much of the offset as keeps every row's mean valid.
ascend_from_flat <- function(basis, design, family) {
  mean_outcome <- stats::weighted.mean(design$y, design$weights)
  level <- family$linkfun(if (family$link == "log") abs(mean_outcome) else mean_outcome)
  for (offset in list(design$offset, max(design$offset), min(design$offset))) {
    start <- nearest_coordinates(basis$q, rep_len(level - offset, nrow(basis$q)))
    if (is.finite(glm_deviance(design, glm_point(basis, design, family, start)))) {
      return(ascend(basis, design, family, start))
    }
  }
  NULL
}

# Newton's method, with a shortened scoring step wherever the Newton step would not be an ascent.
# Returns the maximum, or NULL if the linear predictor does not settle.
ascend <- function(basis, design, family, coordinates) {
  point <- glm_point(basis, design, family, coordinates)
  deviance <- glm_deviance(design, point)
  if (!is.finite(deviance)) return(NULL)
  moved <- function(step) glm_point(basis, design, family, point$coordinates + step)
  for (iteration in 1:100) {
    rows <- row_derivatives(design, family, point$eta)
    newton <- information_step(basis$q, rows$score, rows$observed)
    size <- if (is.null(newton)) Inf else max(abs(basis$q %*% newton) / eta_scale(family, point$eta))
    reached <- if (is.null(newton)) Inf else glm_deviance(design, moved(newton))
    # A small step changes the deviance by less than its rounding error, so it is taken on trust.
    if (is.finite(reached) && (reached <= deviance || size < 1e-4)) {
      point <- moved(newton)
      if (size < 1e-8) return(point) # convergence is quadratic: what is left is near size^2
    } else {
      step <- information_step(basis$q, rows$score, rows$expected)
      if (is.null(step)) return(NULL)
      for (halvings in 0:30) {
        reached <- glm_deviance(design, moved(step / 2^halvings))
        if (reached < deviance) break
      }
      if (reached >= deviance) return(NULL)
      point <- moved(step / 2^halvings)
    }
    deviance <- reached
  }
  NULL
}

# NULL unless the information is clearly positive definite, which under separation it ceases to be.
information_step <- function(q, score, information) {
  if (!all(is.finite(score), is.finite(information))) return(NULL)
  spectrum <- eigen(crossprod(q, information * q), symmetric = TRUE)
  if (min(spectrum$values) <= 1e-13 * max(abs(spectrum$values))) return(NULL)
  drop(spectrum$vectors %*% (crossprod(spectrum$vectors, crossprod(q, score)) / spectrum$values))
}

# Under a power link the linear predictor has the outcome's units and zero is a boundary, so a
# change counts relative to its own row. A fit that creeps towards the boundary then never settles.
eta_scale <- function(family, eta) {
  if (family$link %in% c("identity", "sqrt", "inverse", "1/mu^2")) abs(eta) else 1 + abs(eta)
}

# Infinite outside the family's range.
glm_deviance <- function(design, point) {
  family <- point$family
  if (!all(is.finite(point$eta)) || !family$valideta(point$eta)) return(Inf)
  mu <- family$linkinv(point$eta)
  if (!family$validmu(mu)) return(Inf)
  deviance <- sum(family$dev.resids(design$y, mu, design$weights))
  if (is.finite(deviance)) deviance else Inf
}

# Alternates between the shape and the coefficients, as MASS::glm.nb() does, from the Poisson fit.
negative_binomial_maximum <- function(basis, design, description, start) {
  point <- glm_maximum(basis, design, glm_family(description, Inf), start)
  mu <- point$family$linkinv(point$eta)
  if (sum(design$weights * ((design$y - mu)^2 - design$y)) <= 0) return(point)
  for (iteration in 1:200) {
    previous <- point
    theta <- negative_binomial_shape(design, previous$family$linkinv(previous$eta))
    point <- glm_maximum(basis, design, glm_family(description, theta), previous$coordinates)
    if (max(abs(point$eta - previous$eta) / eta_scale(point$family, point$eta)) < 1e-11) return(point)
  }
  refuse_unsettled()
}

refuse_unsettled <- function() {
  refuse(
    "The fit did not converge to an interior maximum. The usual cause is separation: a term that ",
    "predicts the outcome perfectly, or a group whose outcomes are all zero or all one. Remove that ",
    "term, merge rare levels, or use the family's default link."
  )
}
