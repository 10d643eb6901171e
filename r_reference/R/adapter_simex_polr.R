# The ordinal model that the simex package is given. MASS::polr() makes every fit, from its own likelihood alone.

polr_for_simex <- function(study, naive, coded, restore) {
  start <- NULL
  refit <- function(data) {
    design <- model_design(study, restore(data))
    check_refit_exists(study, naive, design)
    unless_refused(polr_in_basis(study, naive, design, start), refuse_failed_refit)
  }
  fit <- refit(coded)
  start <- c(fit$coefficients, fit$zeta)
  fit$call <- as.call(list(refit, data = NULL))
  fit$model <- cbind(fit$model[1], coded)
  fit
}

# polr()'s optimiser and its numerical Hessian need well-scaled columns, so it gets those of the naive fit's basis.
# A default run takes the columns as they stand.
polr_in_basis <- function(study, naive, design, start = NULL) {
  tryCatch(
    suppressWarnings(if (stops_as_r(study$family)) {
      call_polr(unname(design$x), design, study$family, NULL)$polr
    } else {
      settled_polr(minus_row(design$x, colMeans(naive$x)) %*% naive$basis$columns, design, study$family, start)
    }),
    error = function(condition) refuse("R's polr fails on this model: ", conditionMessage(condition))
  )
}

# From the parameters that simex is given to the model's.
polr_transform <- function(study, naive) if (stops_as_r(study$family)) diag(length(naive$coefficients)) else naive$basis$transform

# However tight its controls, polr() stops about 1e-7 of a standard error short. One Newton step finishes, with its own
# covariance and central differences of its own deviance.
settled_polr <- function(x, design, description, start) {
  size <- ncol(x) + length(design$levels) - 1
  control <- list(reltol = 0, maxit = 1000, fnscale = sum(design$weights) / 4, ndeps = rep(1e-5, size))
  found <- call_polr(x, design, description, start, hessian = TRUE, control = control)
  deviance_at <- function(shift) call_polr(x, design, description, found$parameters + shift, control = list(maxit = 0))$polr$deviance
  score <- apply(diag(1e-5, size), 1, function(shift) (deviance_at(-shift) - deviance_at(shift)) / 4e-5)
  step <- drop(found$covariance() %*% score)
  if (!isTRUE(max(abs(step)) < 1e-5)) stop("it does not settle")
  fit <- found$polr
  fit$coefficients <- fit$coefficients + step[seq_len(ncol(x))]
  fit$zeta <- fit$zeta + step[-seq_len(ncol(x))]
  fit
}
