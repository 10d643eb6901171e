# A calibration sample that holds only the truth X and its measure W (Guo, Little and McConnell 2012),
# and the paper's two comparators, which replace W by a straight-line function of it.

bundled_classical_calibration <- function(job) {
  substitution_reply(job, function(moments, w) {
    line <- calibration_line(moments, response = "w", predictor = "x")
    intercept <- moments$mean[["w"]] - line[["slope"]] * moments$mean[["x"]]
    list(line = line, values = (w - intercept) / line[["slope"]])
  })
}

bundled_regression_prediction <- function(job) {
  substitution_reply(job, function(moments, w) {
    line <- calibration_line(moments, response = "x", predictor = "w")
    list(line = line, values = moments$mean[["x"]] + line[["slope"]] * (w - moments$mean[["w"]]))
  })
}

# calibrate(moments, w) returns the fitted `line` and the `values` that replace w.
substitution_reply <- function(job, calibrate) {
  options <- job[["options"]]
  study <- prepare_study(job, external = "pairs")
  key <- error_variables(study$errors)
  analyse <- function(study) {
    calibrated <- calibrate(calibration_sample_moments(job, study), study$data[[key]])
    study$data[[key]] <- calibrated$values
    c(calibrated, list(fit = naive_analysis(study)))
  }
  naive <- naive_analysis(study)
  analysis <- analyse(study)
  variance <- switch(options[["variance"]],
    model = list(covariance = analysis$fit$covariance),
    bootstrap = bootstrap_with_ratio(job, study, analyse, function(analysis) analysis$fit$coefficients, function(analysis) {
      ratio_column(study)
      analysis$line[["slope"]]
    })
  )
  corrected_reply(study, naive, analysis$fit$coefficients, variance, list(
    row_step("calibration line", "closed", analysis$line),
    substituted_values_step(study, analysis$values)
  ))
}

substituted_values_step <- function(study, values) {
  digest_step("calibrated values", matrix(values, dimnames = list(NULL, user_names(study, error_variables(study$errors)))))
}

# The rows of an external calibration table.
calibration_pairs <- function(study) {
  error <- study$errors[[1]]
  stats::setNames(study$tables[[error$table]][c(error$truth, error$variables)], c("x", "w"))
}

# The size, means and centred sums of squares and products of (x, w): as given, or from the table.
calibration_sample_moments <- function(job, study) {
  error <- study$errors[[1]]
  if (error$type == "validation") {
    pairs <- as.matrix(calibration_pairs(study))
    moments <- list(n = nrow(pairs), mean = colMeans(pairs), sscp = (nrow(pairs) - 1) * stats::cov(pairs))
    if (any(apply(pairs, 2, function(values) all(values == values[1])))) {
      refuse("The truth or its measure does not vary in the calibration sample. Use a larger sample.")
    }
  } else {
    given <- job[["errors"]][[1]]
    moments <- list(n = given[["n"]], mean = unlist(given[["mean"]]), sscp = matrix(unlist(given[["sscp"]]), 2))
  }
  names(moments$mean) <- c("x", "w")
  dimnames(moments$sscp) <- list(c("x", "w"), c("x", "w"))
  moments
}

calibration_line <- function(moments, response, predictor) {
  sscp <- moments$sscp
  slope <- sscp[response, predictor] / sscp[predictor, predictor]
  c(slope = slope, "residual sum of squares" = sscp[response, response] - slope * sscp[response, predictor])
}
