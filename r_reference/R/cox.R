# Cox regression by survival::coxph (docs/methods/cox.md). follow_up.R reads its times and strata.

cox_model <- function() outcome_interface(
  "log", "survival", "coxph", fit_cox, cox_stage, cox_refit_summary, package = "survival", intercept = FALSE, strata = TRUE
)

is_cox_model <- function(description) description[["name"]] == "cox"

# The fields of fit_glm(), with score residuals and information (in the basis) for its rows.
fit_cox <- function(design, description, start = NULL) {
  basis <- orthonormal_basis(within_strata(design))
  fit <- settled_coxph(basis$q, design, description, if (!is.null(start)) drop(basis$root %*% start))
  if (stops_as_r(description)) fit <- default_coxph(basis$q, design, description)
  terms <- colnames(design$x)
  coordinates <- unname(fit$coefficients)
  list(
    coefficients = stats::setNames(drop(basis$transform %*% coordinates), terms),
    covariance = by_term(transformed_covariance(fit$var, basis$transform), terms),
    coordinates = coordinates, basis = basis, x = design$x, df_residual = nrow(design$x) - length(terms),
    coxph = fit, information = solve(fit$var, tol = 0),
    score_residuals = design$weights * matrix(stats::residuals(fit, type = "score"), nrow(design$x))
  )
}

# survival::coxph() itself, on the columns x. Its errors of overflow become refusals.
call_coxph <- function(x, design, description, control, start = NULL) {
  check_events(design)
  frame <- coxph_frame(x, design)
  formula <- Surv(time, event) ~ x + strata(stratum) + offset(shift)
  if ("start" %in% names(frame)) formula[[2]] <- quote(Surv(start, time, event))
  environment(formula) <- list2env(list(Surv = survival::Surv, strata = survival::strata, offset = stats::offset), parent = baseenv())
  # With fractional weights coxph() would otherwise report its robust variance as the model's.
  run <- as.call(list(
    quote(survival::coxph), formula, data = quote(frame), weights = quote(weight), robust = FALSE,
    ties = description[["ties"]], init = if (is.null(start)) numeric(ncol(x)) else unname(start), x = TRUE, model = TRUE,
    control = control
  ))
  tryCatch(suppressWarnings(eval(run)), error = function(condition) {
    if (!grepl("overflow|finite", conditionMessage(condition))) stop(condition)
    refuse_monotone()
  })
}

tight_coxph_control <- function() survival::coxph.control(eps = 1e-11, iter.max = 60)

default_coxph <- function(x, design, description) {
  control <- survival::coxph.control()
  fit <- call_coxph(x, design, description, control)
  if (fit$iter > control$iter.max) refuse_default_run("coxph", "it did not converge in 20 steps")
  fit
}

# coxph() only warns of an infinite coefficient, and not always. At a true maximum a further Newton
# step moves nothing; under a monotone likelihood it moves the linear predictor by about 1.
settled_coxph <- function(x, design, description, start = NULL) {
  fit <- call_coxph(x, design, description, tight_coxph_control(), start)
  if (anyNA(fit$coefficients) || !all(is.finite(fit$var)) || any(diag(fit$var) <= 0)) refuse_monotone()
  centred <- minus_row(x, colMeans(x))
  step <- fit$var %*% crossprod(centred, design$weights * fit$residuals)
  # A likelihood that is flat to rounding error has no step either, but an absurd variance.
  variance <- rowSums((centred %*% fit$var) * centred) * sum(design$weights * design$y)
  if (!isTRUE(max(abs(centred %*% step)) < 1e-4 && mean(variance) < 1e11)) refuse_monotone()
  fit
}

coxph_frame <- function(x, design) {
  follow_up <- design$follow_up
  frame <- list2DF(list(
    time = follow_up[, "stop"], event = design$y, stratum = follow_up[, "stratum"], weight = design$weights,
    shift = design$offset - stats::ave(design$offset, follow_up[, "stratum"])
  ))
  if ("start" %in% colnames(follow_up)) frame$start <- follow_up[, "start"]
  frame$x <- unname(x)
  frame
}

refuse_monotone <- function() {
  refuse(
    "The Cox fit did not converge. Either the likelihood is monotone, as when a group has no events or a ",
    "term puts the events in perfect order, or a term does not vary among those at risk together. ",
    "Remove that term, or merge rare levels."
  )
}

# The estimating equations of a Cox fit. Each row contributes its score residual. Only the total is
# ever differentiated, so its change with the parameters is shared equally among the rows.
cox_stage <- function(fit, design_at) {
  tangent <- cox_tangent(fit)
  estimating_stage(fit$coordinates, function(theta) {
    moved <- (design_at(theta) - fit$x) %*% fit$basis$transform
    change <- crossprod(moved, tangent$by_column) + crossprod(tangent$by_eta, moved %*% fit$coordinates) -
      fit$information %*% (theta[["outcome"]] - fit$coordinates)
    minus_row(fit$score_residuals, -drop(change) / nrow(fit$x))
  })
}

# Each row's part of the score, in the basis, and the total's derivatives in that row's columns and in its linear
# predictor. Those are its martingale residual, and its score residual less Schoenfeld's.
cox_tangent <- function(fit) {
  y <- unclass(fit$coxph$y)
  weights <- stats::model.weights(fit$coxph$model)
  # R lists Schoenfeld's residuals by stratum and time.
  listed <- order(as.integer(fit$coxph$model[["strata(stratum)"]]), y[, ncol(y) - 1])
  schoenfeld <- 0 * fit$score_residuals
  schoenfeld[listed[y[listed, ncol(y)] == 1], ] <- stats::residuals(fit$coxph, type = "schoenfeld")
  list(scores = fit$score_residuals, by_column = weights * fit$coxph$residuals, by_eta = fit$score_residuals - weights * schoenfeld)
}

# As refit_summary(): a refit's score residuals and information, in the naive fit's basis.
cox_refit_summary <- function(fit, basis) {
  change <- fit$basis$root %*% basis$rotation
  list(
    covariance = fit$covariance, score = fit$score_residuals %*% change,
    information = crossprod(change, fit$information %*% change)
  )
}
