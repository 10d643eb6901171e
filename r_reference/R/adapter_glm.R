# R's own glm.fit(), run to convergence for the packages that fit through glm().

plain_family <- function(description) {
  family <- family_entry(description)$make(r_link(description), description[["theta"]])
  family$aic <- function(...) NA_real_ # never used, and slow
  family
}

# glm.fit() stops on the deviance, which leaves half the digits unsettled, so it is restarted from its own
# answer until the linear predictor stays put. It begins at its own start or, failing that, at the mean
# outcome. NULL if neither settles.
restarted_glm_fit <- function(x, y, weights, offset, family) {
  run <- function(steps, ...) {
    control <- list(epsilon = 1e-12, maxit = steps)
    suppressWarnings(stats::glm.fit(x, y, weights, offset = offset, family = family, control = control, ...))
  }
  if (family$family == "gaussian" && family$link == "identity") return(run(2)) # the first step is the answer
  settle <- function(...) {
    fit <- run(100, ...)
    change <- Inf
    for (restart in 1:500) {
      before <- list(eta = fit$linear.predictors, change = change)
      fit <- run(1, start = fit$coefficients)
      change <- max(abs(fit$linear.predictors - before$eta) / eta_scale(family, before$eta))
      at_rounding_error <- change < 1e-12 || (change < 1e-9 && change >= before$change)
      if (at_rounding_error) break
    }
    # A diverged answer sits where R's clipped links look flat.
    diverged <- family$link %in% c("logit", "probit", "cloglog", "log") && max(abs(fit$linear.predictors)) > 1e6
    if (at_rounding_error && !diverged && !fit$boundary) replace(fit, "converged", list(TRUE))
  }
  attempt <- function(...) tryCatch(settle(...), error = function(condition) NULL)
  fit <- attempt()
  for (shift in list(offset, max(offset), min(offset))) {
    if (!is.null(fit)) break
    level <- suppressWarnings(family$linkfun(abs(stats::weighted.mean(y, weights))))
    fit <- attempt(start = qr.coef(qr(x, tol = 0), rep_len(level - shift, nrow(x))))
  }
  fit
}

# restarted_glm_fit() as a `method` for glm().
settled_glm_method <- function(x, y, weights, offset, family, mustart = NULL, ...) {
  if (!is.null(mustart)) return(list(converged = TRUE, deviance = NA)) # glm()'s null model, which is not used
  if (is.null(weights)) weights <- rep(1, length(y))
  fit <- restarted_glm_fit(x, y, weights, if (is.null(offset)) numeric(length(y)) else offset, family)
  if (is.null(fit)) refuse("R's glm.fit does not settle on this model. Use engine='r:bundled'.")
  fit
}
