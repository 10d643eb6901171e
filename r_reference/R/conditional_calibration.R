# Regression calibration from a normal law for X given W and Z (docs/methods/conditional-law.md).
#
#   conditional_predictors.R   what the law conditions on        error_transport.R        transport = "error"
#   conditional_law.R          its mean and covariance           risk_set_calibration.R   risk_sets = TRUE
#   conditional_columns.R      the design's mean under it        variance_term.R          variance_term = TRUE

conditional_calibration_reply <- function(job) {
  options <- job[["options"]]
  study <- prepare_study(job, external = if (options[["transport"]] == "error") "available" else "covariates")
  analysis <- conditional_analysis(study, options)
  variance <- switch(options[["variance"]],
    model = list(covariance = analysis$fit$covariance),
    sandwich = list(covariance = conditional_sandwich(study, analysis, options)),
    bootstrap = bootstrap_variance(
      study, function(resample) conditional_analysis(resample, options)$fit$coefficients, options[["bootstrap"]], job[["seed"]]
    )
  )
  corrected_reply(study, analysis$naive, analysis$fit$coefficients, variance, conditional_steps(study, analysis))
}

# The outcome model is fitted to `pieces`, one after another. Each has some `rows` of the study and their `law`.
# There is one piece, or with risk sets one for each period.
conditional_analysis <- function(study, options) {
  naive <- naive_analysis(study)
  setting <- law_setting(study, naive$design, options)
  periods <- if (options[["risk_sets"]]) risk_periods(naive$design)
  every_row <- seq_len(nrow(study$data))
  pieces <- if (is.null(periods)) list(list(rows = every_row, law = law_of_all_rows(setting, every_row))) else period_laws(setting, periods)
  own_stages <- do.call(c, lapply(pieces, function(piece) piece$law$stages))
  stages <- c(setting$stages, own_stages[!duplicated(names(own_stages))])
  estimates <- stage_estimates(stages)

  calibrated <- lapply(pieces, calibrated_piece, setting, estimates)
  gathered <- function(theta, name) do.call(rbind, lapply(calibrated, function(at) at(theta)[[name]]))
  rows <- unlist(lapply(pieces, `[[`, "rows"))
  design <- if (is.null(periods)) naive$design else episode_design(naive$design, periods)
  design$x <- gathered(estimates, "x")
  fit <- fit_glm(design, study$family)
  spread <- function(theta, beta) 0
  if (options[["variance_term"]]) {
    spread <- column_spread(setting, rows, ncol(design$x), function(theta) gathered(theta, "covariance"))
    fit <- fit_with_variance_term(design, study$family, fit, function(beta) spread(estimates, beta))
  }
  list(
    naive = naive, fit = fit, setting = setting, stages = stages, rows = rows, design = design, spread = spread,
    design_at = function(theta) gathered(theta, "x"), mean = gathered(estimates, "mean"), covariance = gathered(estimates, "covariance"),
    period_step = if (!is.null(periods)) risk_sets_step(periods, pieces)
  )
}

# Returns function(theta): the law's `mean` and `covariance` on the piece's rows, and their calibrated design `x`.
calibrated_piece <- function(piece, setting, estimates) {
  rows <- piece$rows
  law_at <- function(theta) {
    law <- piece$law$at(theta, rows)
    if (is.null(setting[["validated"]])) return(law)
    seen <- setting$validated[rows]
    law$mean[seen, ] <- setting$truth[rows[seen], ]
    if (setting$needs_covariance) law$covariance[seen, ] <- 0
    law
  }
  columns_at <- expected_columns(setting, rows, law_at(estimates))
  at <- function(theta) {
    law <- law_at(theta)
    c(law, list(x = cbind(columns_at(law), not_validated = setting[["own_intercept"]][rows])))
  }
  # Most parameters are those of other periods, and change nothing here.
  uses <- c(names(setting$stages), names(piece$law$stages))
  at_estimates <- at(estimates)
  function(theta) if (identical(theta[uses], estimates[uses])) at_estimates else at(theta)
}

conditional_sandwich <- function(study, analysis, options) {
  fit <- analysis$fit
  if (!options[["variance_term"]] && !options[["risk_sets"]]) return(glm_sandwich(study, fit, analysis$stages, analysis$design_at))
  stages <- c(analysis$stages, list(outcome = predictor_stage(analysis, nrow(study$data))))
  influence <- stage_influences(stages)[["outcome"]] %*% t(fit$basis$transform)
  by_term(influence_covariance(study, influence), names(fit$coefficients))
}

# The equations sum u_i (x_i + Q_i beta) = 0 of the fitted rows, which may be episodes, summed for each of the n rows
# of the study. Only the total is differentiated, so its tangent is shared equally among them.
predictor_stage <- function(analysis, n) {
  fit <- analysis$fit
  tangent <- if (is.null(fit[["coxph"]])) glm_tangent(fit) else cox_tangent(fit)
  scores <- matrix(0, n, ncol(fit$x))
  scores[sort(unique(analysis$rows)), ] <- rowsum(tangent$scores, analysis$rows)
  predictor_at <- function(theta) {
    beta <- drop(fit$basis$transform %*% theta[["outcome"]])
    x <- analysis$design_at(theta)
    spread <- analysis$spread(theta, beta)
    list(columns = x + spread, eta = (x + spread / 2) %*% beta)
  }
  fitted <- predictor_at(c(stage_estimates(analysis$stages), list(outcome = fit$coordinates)))
  estimating_stage(fit$coordinates, function(theta) {
    moved <- Map(`-`, predictor_at(theta), fitted)
    change <- crossprod(tangent$by_column, moved$columns) %*% fit$basis$transform + crossprod(moved$eta, tangent$by_eta)
    minus_row(scores, -drop(change) / n)
  })
}

# As cox_tangent(), for a GLM.
glm_tangent <- function(fit) {
  list(scores = fit$rows$score * fit$basis$q, by_column = fit$rows$score, by_eta = -fit$rows$observed * fit$basis$q)
}

conditional_steps <- function(study, analysis) {
  setting <- analysis$setting
  by_variable <- function(values) `colnames<-`(values, additive_names(study, setting$variables))
  on_diagonal <- c(diag(length(setting$variables)) == 1)
  Filter(length, c(setting$steps, list(
    row_step("calibration groups", "exact", c(count = max(setting$groups))),
    analysis$period_step,
    digest_step("conditional means", by_variable(analysis$mean)),
    if (setting$needs_covariance) digest_step("conditional variances", by_variable(analysis$covariance[, on_diagonal, drop = FALSE])),
    digest_step("calibrated values", analysis$design$x[, columns_containing(study$model, setting$variables), drop = FALSE])
  )))
}
