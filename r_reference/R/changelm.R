# Change from an error-prone baseline (Yanez and others; docs/methods/changelm.md). Their equation (5)
# is the method of moments with the error variance added on the right, since the baseline's error is
# in the change too. method_of_moments.R solves it.

bundled_changelm <- function(job) {
  study <- prepare_change_study(job)
  analysis <- moments_analysis(study, study$baseline)
  warn_if_overcorrected(analysis)
  steps <- c(unadjusted_change_steps(study, analysis), analysis$errors$steps)
  corrected_reply(study, analysis$naive, analysis$estimate, moments_variance(job, study, analysis), steps)
}

# The formula arrives with the follow-up as its response, and the baseline as its last error-prone
# variable. Replicates of the baseline are disguised for a moment, so that their mean does not replace it.
prepare_change_study <- function(job) {
  described <- unlist(lapply(job[["errors"]], `[[`, "variable"))
  columns <- unlist(lapply(job[["formula"]][["variables"]], function(variable) variable[["expression"]][["name"]]))
  baseline <- utils::tail(intersect(columns, described), 1)
  own <- Position(function(error) baseline %in% unlist(error[["variable"]]), job[["errors"]])
  type <- job[["errors"]][[own]][["type"]]
  job[["errors"]][[own]][["type"]] <- "baseline"
  study <- prepare_study(job, external = "nothing")
  study$errors[[own]]$type <- type
  study$baseline <- error_variables(study$errors)[match(baseline, described)]
  study
}

naive_change <- function(study, baseline) {
  design <- naive_analysis(study)$design
  design$y <- design$y - study$data[[baseline]]
  fit <- fit_glm(design, study$family)
  c(fit, list(design = design, df = as.numeric(fit$df_residual)))
}

unadjusted_change_steps <- function(study, analysis) {
  design <- analysis$naive$design
  design$x <- design$x[, analysis$e == 0, drop = FALSE]
  fit <- fit_glm(design, study$family)
  list(
    row_step("estimates without baseline", "estimates", fit$coefficients),
    matrix_step("covariance without baseline", "estimate covariance", fit$covariance)
  )
}
