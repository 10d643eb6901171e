# What the log-time, ordinal, multinomial and matched models share (docs/outcome-models.md).
#
# R's own fitter finds the maximum. It stops on the likelihood, with up to half the digits unsettled, and it also stops
# under separation. Newton steps from its answer either settle the rest or show that there is no maximum.
#
#   basis        function(design): the columns `q`, which are x %*% `columns` less any constants; the `transform` from
#                coordinates to parameters; their `names` and `layout`; and the coordinates of a `flat` fit
#   r_fit        function(x, design, description, start): R's `parameters`, whether it `converged`, and its covariance()
#   likelihood   function(parameters, x, design, description): the log-likelihood's `value`, the rows' `scores`, and the
#                observed information(). The scores must be right for a complex step in the parameters or in x.
likelihood_model <- function(basis, r_fit, likelihood, fitter, ...) {
  parts <- list(basis = basis, r_fit = r_fit, likelihood = likelihood, fitter = fitter)
  fit <- function(design, description, start = NULL) fit_likelihood(parts, design, description, start)
  outcome_interface(fitter = fitter, fit = fit, stage = likelihood_stage, refit_summary = likelihood_refit_summary, ...)
}

fit_likelihood <- function(parts, design, description, start) {
  basis <- parts$basis(design)
  check_enough_rows(nrow(design$x), length(basis$names))
  likelihood <- function(coordinates, q = basis$q) parts$likelihood(coordinates, q, design, description)
  as_coordinates <- function(parameters) solve(basis$transform, unname(parameters), tol = 0)
  from_r <- tryCatch(
    suppressWarnings(parts$r_fit(basis$q, design, description, if (!is.null(start)) as_coordinates(start))$parameters),
    error = function(condition) NULL
  )
  # R's fitter may find no start, or overshoot.
  coordinates <- if (length(from_r) == length(basis$flat)) newton_maximum(likelihood, unname(from_r), sum(design$weights))
  if (is.null(coordinates)) coordinates <- newton_maximum(likelihood, basis$flat, sum(design$weights))
  if (is.null(coordinates)) refuse_no_maximum()
  stopped <- if (stops_as_r(description)) default_r_fit(parts, design, description)
  if (!is.null(stopped)) coordinates <- as_coordinates(stopped$parameters)
  at <- likelihood(coordinates)
  information <- at$information()
  covariance <- if (is.null(stopped)) transformed_covariance(solve(information, tol = 0), basis$transform) else stopped$covariance
  list(
    coefficients = stats::setNames(drop(basis$transform %*% coordinates), basis$names), covariance = by_term(covariance, basis$names),
    coordinates = coordinates, basis = basis, x = design$x, df_residual = nrow(design$x) - length(coordinates),
    scores = at$scores, information = information, likelihood = likelihood
  )
}

# convergence = "r": the default call, on the columns as they stand.
default_r_fit <- function(parts, design, description) {
  fit <- tryCatch(
    suppressWarnings({
      fit <- parts$r_fit(unname(design$x), design, description, NULL)
      replace(fit, "covariance", list(fit$covariance()))
    }),
    error = function(condition) refuse_default_run(parts$fitter, conditionMessage(condition))
  )
  if (!fit$converged || anyNA(fit$parameters)) refuse_default_run(parts$fitter, "it did not converge")
  fit
}

# Newton's method, halving any step that is not an ascent. NULL unless the coordinates settle, within 100 steps, where the
# information is clearly positive definite. Under separation the steps stay long while the information fades.
newton_maximum <- function(likelihood, coordinates, total_weight) {
  at <- if (all(is.finite(coordinates))) likelihood(coordinates)
  if (!isTRUE(is.finite(at$value))) return(NULL)
  for (iteration in 1:100) {
    score <- colSums(at$scores)
    information <- at$information()
    if (!all(is.finite(score), is.finite(information))) return(NULL)
    spectrum <- eigen(information, symmetric = TRUE)
    least <- max(1e-13 * spectrum$values[1], 1e-11 * total_weight)
    # Far from the maximum the likelihood need not be concave, and there each curvature counts by its size.
    step <- drop(spectrum$vectors %*% (crossprod(spectrum$vectors, score) / pmax(abs(spectrum$values), least)))
    size <- max(abs(step), sqrt(abs(sum(step * score)) / total_weight))
    if (size < 1e-8) return(if (min(spectrum$values) > least) coordinates + step) # what is left is near size^2
    for (halvings in 0:40) {
      reached <- likelihood(coordinates + step / 2^halvings)
      # A small step changes the likelihood by less than its rounding error, so it is taken on trust.
      is_ascent <- is.finite(reached$value) && (reached$value >= at$value || size < 1e-4)
      if (is_ascent) break
    }
    if (!is_ascent) return(NULL)
    coordinates <- coordinates + step / 2^halvings
    at <- reached
  }
  NULL
}

refuse_no_maximum <- function() {
  refuse(
    "The fit did not converge to an interior maximum. The usual cause is separation: a term that predicts the outcome, or one of ",
    "its levels, perfectly, or a group with no events. Remove that term, or merge rare levels."
  )
}

likelihood_stage <- function(fit, design_at) {
  estimating_stage(fit$coordinates, function(theta) {
    fit$likelihood(theta[["outcome"]], fit$basis$q + (design_at(theta) - fit$x) %*% fit$basis$columns)$scores
  })
}

likelihood_refit_summary <- function(fit, basis) {
  change <- solve(fit$basis$transform, basis$transform, tol = 0)
  list(covariance = fit$covariance, score = fit$scores %*% change, information = crossprod(change, fit$information %*% change))
}

# The likelihood of rows that depend on the parameters through two linear forms, u = a %*% parameters and v = b %*% parameters.
# derivatives(u, v) gives each row's `value`, its scores `u` and `v`, and its information `uu`, `uv` and `vv`.
# A complex step moves the scores along their tangent.
two_index_likelihood <- function(parameters, a, b, weights, derivatives) {
  u <- drop(a %*% parameters)
  v <- drop(b %*% parameters)
  rows <- lapply(derivatives(Re(u), Re(v)), `*`, weights)
  du <- u - Re(u)
  dv <- v - Re(v)
  list(
    value = sum(rows$value), scores = a * (rows$u - rows$uu * du - rows$uv * dv) + b * (rows$v - rows$uv * du - rows$vv * dv),
    information = function() crossprod(a, rows$uu * a + rows$uv * b) + crossprod(b, rows$uv * a + rows$vv * b)
  )
}
