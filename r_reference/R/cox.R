# Cox regression by survival::coxph (docs/methods/cox.md). The log-time models share its reading of Surv().

cox_model <- function() outcome_interface(
  "log", "survival", "coxph", fit_cox, cox_stage, cox_refit_summary, package = "survival", intercept = FALSE, strata = TRUE
)

is_cox_model <- function(description) description[["name"]] == "cox"

# Splits Surv() into times and an event. As in R, a status with a 2 in any row is coded 1 and 2.
read_surv <- function(model, data) {
  if (model$outcome_expression$op != "Surv") return(model)
  arguments <- lapply(model$outcome_expression$args, numeric_call, data)
  status <- arguments[[length(arguments)]]
  model$times <- arguments[-length(arguments)]
  model$response <- call("-", status, as.numeric(2 %in% evaluate_call(status, data)))
  model
}

# The columns `start` (if any), `stop` and `stratum`, with strata numbered in order of appearance.
follow_up_matrix <- function(model, data) {
  times <- lapply(model$times, evaluate_call, data)
  names(times) <- utils::tail(c("start", "stop"), length(times))
  cbind(do.call(cbind, times), stratum = stratum_numbers(model, data))
}

stratum_numbers <- function(model, data) {
  stratum <- character(nrow(data))
  for (variable in model$variables[model$strata]) {
    values <- evaluate_call(variable$call, data)
    stratum <- paste(stratum, match(values, unique(values)))
  }
  match(stratum, unique(stratum))
}

# Fixes the strata on the rows used, as a row of values for each. Resamples and external tables share them.
fix_strata <- function(model, data) {
  if (length(model$strata) == 0) return(model)
  first <- !duplicated(stratum_numbers(model, data))
  model$stratum_values <- take_rows(data[variable_columns(model$variables[model$strata])], which(first))
  model
}

# The design x, then indicators of every stratum but the first: all that a Cox model conditions on.
with_strata <- function(model, x, data) {
  values <- model$stratum_values
  if (is.null(values)) return(x)
  indicators <- Reduce(`&`, lapply(names(values), function(key) outer(as.numeric(data[[key]]), as.numeric(values[[key]]), `==`)))
  if (any(rowSums(indicators) == 0)) refuse("The external table has a stratum that the fitted rows lack. Drop those rows.")
  if (any(colSums(indicators) == 0)) refuse("A stratum has no rows to calibrate it. Merge rare strata.")
  colnames(indicators) <- paste("stratum", seq_len(nrow(values)))
  cbind(x, indicators[, -1, drop = FALSE])
}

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

# The baseline hazards absorb each stratum's means.
within_strata <- function(design) {
  stratum <- design$follow_up[, "stratum"]
  centred <- design$x - (rowsum(design$x, stratum) / tabulate(stratum))[stratum, , drop = FALSE]
  centred[, colSums(centred^2) <= 1e-18 * colSums(design$x^2)] <- 0
  centred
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

check_events <- function(design) refuse_if(!any(design$y == 1), "There are no events in the rows used. Check the coding of the event.")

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
  estimating_stage(fit$coordinates, function(theta) {
    change <- -drop(fit$information %*% (theta[["outcome"]] - fit$coordinates))
    moved <- design_at(theta) - fit$x
    if (any(moved != 0)) change <- change + partial_score(fit$coxph, fit$basis$q + moved %*% fit$basis$transform)
    minus_row(fit$score_residuals, -change / nrow(fit$x))
  })
}

# The partial likelihood's score at a coxph fit's coefficients, for other columns x, which may be complex.
partial_score <- function(fit, x) {
  y <- unclass(fit$y)
  stop <- y[, ncol(y) - 1]
  start <- if (ncol(y) == 3) y[, 1] else -Inf
  event <- y[, ncol(y)] == 1
  stratum <- as.integer(fit$model[["strata(stratum)"]])
  weights <- stats::model.weights(fit$model)
  risk <- weights * exp(drop(x %*% fit$coefficients) + stats::model.offset(fit$model))
  moments <- cbind(risk, risk * x)
  score <- colSums((weights * event) * x)
  for (i in which(event)[!duplicated(cbind(stratum, stop)[event, , drop = FALSE])]) {
    at_risk <- stratum == stratum[i] & start < stop[i] & stop >= stop[i]
    tied <- at_risk & event & stop == stop[i]
    everyone <- colSums(moments[at_risk, , drop = FALSE])
    failing <- colSums(moments[tied, , drop = FALSE])
    for (k in seq_len(sum(tied)) - 1) {
      sums <- everyone - if (fit$method == "efron") k / sum(tied) * failing else 0
      score <- score - mean(weights[tied]) * sums[-1] / sums[1]
    }
  }
  unname(score)
}

# As refit_summary(): a refit's score residuals and information, in the naive fit's basis.
cox_refit_summary <- function(fit, basis) {
  change <- fit$basis$root %*% basis$rotation
  list(
    covariance = fit$covariance, score = fit$score_residuals %*% change,
    information = crossprod(change, fit$information %*% change)
  )
}
