# SIMEX for log-time models by the simexaft package, which draws the noise, refits by survreg() and extrapolates.
# It gives no covariances, and extrapolates the scale where we extrapolate its logarithm, so the bundled code runs too.

simexaft_declines_simex <- function(job) {
  options <- job[["options"]]
  if (outcome_model(job[["family"]])$fitter != "survreg") return("it fits only log-time models")
  if (isTRUE(options[["empirical"]])) return("its empirical SIMEX gives every row the same contrast")
  if (!options[["extrapolation"]] %in% c("linear", "quadratic")) return("it has only the linear and quadratic extrapolants")
  study <- on_log_scale(selected_study(job))
  if (is_misclassified(study)) return("it has no misclassification")
  if (!is.null(study$weights)) return("it takes no weights")
  if (attr(study$model$terms, "intercept") == 0) return("it needs an intercept")
  sds <- error_sds(error_model(study, c("known", "replicates", "validation")))
  if (ncol(sds) > 1) return("it draws the errors of several variables in another order")
  if (any(sds != sds[1])) "it needs one error variance for all rows"
}

simexaft_simex <- function(job) {
  options <- job[["options"]]
  reply <- bundled_simex(job)
  study <- on_log_scale(selected_study(job))
  check_simexaft_draws(job, reply)
  set.seed(job[["seed"]])
  result <- run_simexaft(study, options)

  own <- seq_along(result$coefficients)
  reply$estimate[own] <- result$coefficients
  has_errors <- options[["variance"]] == "jackknife" && options[["variance_extrapolation"]] == options[["extrapolation"]]
  if (has_errors) {
    ratio <- c(result$se / standard_errors(reply$covariance)[own], 1)
    reply$covariance <- reply$covariance * outer(ratio, ratio)
  }
  adapter_reply(reply, c("estimates", if (has_errors) "standard errors"), c(
    "R's survreg made simexaft's refits, with its default start and controls.",
    if (has_estimated_error(study)) "The size of the error was estimated by the bundled code and given to simexaft.",
    paste("The bundled code gave the naive fit, the steps, the log scale and the", if (has_errors) "correlations of the estimates." else "covariance.")
  ))
}

# The package would average a failed refit in, and draws a lambda afresh until its jackknife variances are positive.
check_simexaft_draws <- function(job, reply) {
  steps <- reply$steps
  if (job[["options"]][["variance"]] != "jackknife") {
    set.seed(job[["seed"]])
    levels <- simulate_and_extrapolate(on_log_scale(selected_study(job)), replace(job[["options"]], "variance", "jackknife"))$levels
    steps <- c(steps, list(matrix_step("variances by lambda", "variances", by_lambda(lapply(levels, function(level) diag(level$jackknife))))))
  }
  variances <- step_value(steps, "variances by lambda")
  refuse_if(
    any(step_value(steps, "failed refits") > 0) || !all(variances[, -ncol(variances)] > 0),
    "simexaft cannot follow these draws: a refit fails, or a jackknife variance is not positive at some lambda. Use engine=\"r:bundled\"."
  )
}

# The package needs one coefficient for each term, so each column is a term, and those with error are rebuilt in every refit.
run_simexaft <- function(study, options) {
  errors <- error_model(study, c("known", "replicates", "validation"))
  design <- model_design(study)
  frame <- data.frame(
    time = design$follow_up[, "stop"], event = design$y, shift = design$offset, measure = study$data[[errors$variables]], x = unname(design$x)
  )
  columns <- seq_len(ncol(design$x))[-1]
  terms <- sprintf(ifelse(columns %in% columns_containing(study$model, errors$variables), "rebuilt(measure, %d)", "x.%d"), columns)
  scope <- list(Surv = survival::Surv, offset = stats::offset, rebuilt = function(values, j) design_with(study, errors$variables, values)[, j])
  formula <- stats::reformulate(c(terms, "offset(shift)"), quote(Surv(time, event)), env = list2env(scope, parent = baseenv()))
  # It simulates at zero too, which therefore comes after the draws that matter.
  simexaft::simexaft(
    formula, frame, "measure", err.mat = errors$by_row[1, 1, 1], B = options[["simulations"]],
    lambda = c(as.numeric(unlist(options[["lambdas"]])), 0), extrapolation = options[["extrapolation"]], dist = study$family[["name"]]
  )
}
