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

# The error-prone variable that the formula leaves out, or else the only one.
change_baseline <- function(formula, described) {
  columns <- unlist(lapply(formula$variables, function(variable) varying_columns(variable$expression)))
  baseline <- if (length(described) == 1) described else setdiff(described, columns)
  if (length(baseline) != 1) {
    refuse(
      "changelm cannot tell which of ", quoted(described), " is the baseline. Leave the baseline out of the formula, ",
      "and put the other error-prone variables in it."
    )
  }
  baseline
}

# The formula has the follow-up as its response, and read_job() has added the baseline to its terms.
# Replicates of the baseline are disguised for a moment, so that their mean does not replace it.
prepare_change_study <- function(job) {
  described <- described_variables(job[["errors"]])
  baseline <- job[["baseline"]]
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

# The coefficients with which the design's columns give the baseline itself.
baseline_coefficients <- function(study, baseline) {
  terms <- study$model$columns$variables
  line <- rescaling_of(study, baseline)
  refuse_if(line$a != 0 && all(lengths(terms) > 0), "A shifted baseline needs the intercept. Keep it, or leave the baseline out of the formula.")
  ((seq_along(terms) == line$column) - line$a * (lengths(terms) == 0)) / line$b
}

unadjusted_change_steps <- function(study, analysis) {
  design <- analysis$naive$design
  design$x <- design$x[, -columns_containing(study$model, study$baseline), drop = FALSE]
  fit <- fit_glm(design, study$family)
  list(
    row_step("estimates without baseline", "estimates", fit$coefficients),
    matrix_step("covariance without baseline", "estimate covariance", fit$covariance)
  )
}
