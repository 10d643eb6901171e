# Regression calibration within the sub-study (RC2), and its weighted mean with the standard estimate
# (ERC), from Appendix A.1 of Freedman and others (2008).

# The sub-study as a study of its own. A truth replaces its variable, and markers become replicates.
substudy_as_study <- function(study) {
  rows <- internal_substudy_rows(study)
  for (error in errors_of_type(study$errors, c("markers", "validation"))) {
    study$data[[error$variables]] <- reference_values(study, error)
  }
  study$data <- take_rows(study$data, which(rows))
  study$marked <- error_variables(errors_of_type(study$errors, "markers"))
  study$errors <- lapply(Filter(function(error) error$type != "validation", study$errors), function(error) {
    if (error$type == "markers") error$type <- "replicates"
    error
  })
  study
}

# A calibrated_analysis() of the sub-study, which is its `study`.
substudy_analysis <- function(study) {
  substudy <- substudy_as_study(study)
  if (!is.null(study$cluster) && max(row_clusters(substudy)) < 2) {
    refuse("The sub-study lies in one cluster, so its variance cannot be estimated. Check the clusters.")
  }
  if (length(substudy$errors) > 0) return(calibrated_analysis(substudy, list(variant = "standard")))
  fit <- naive_analysis(substudy)
  list(fit = fit, stages = list(), design_at = function(theta) fit$x, study = substudy)
}

substudy_calibration_reply <- function(job, study) {
  naive <- naive_analysis(study)
  analysis <- substudy_analysis(study)
  variance <- if (job[["options"]][["variance"]] == "bootstrap") {
    calibration_bootstrap(job, study, substudy_analysis)
  } else {
    calibration_variance(job, analysis$study, analysis)
  }
  steps <- c(list(substudy_rows_step(analysis$study)), calibration_steps(analysis))
  with_substudy_df(corrected_reply(study, naive, analysis$fit$coefficients, variance, steps), analysis$study)
}

efficient_analysis <- function(study) {
  standard <- calibrated_analysis(study, list(variant = "standard"))
  internal <- substudy_analysis(study)
  influence_1 <- glm_influence(standard$fit, standard$stages, standard$design_at)
  influence_2 <- glm_influence(internal$fit, internal$stages, internal$design_at)
  v_1 <- influence_covariance(study, influence_1)
  v_2 <- influence_covariance(internal$study, influence_2)
  beta_1 <- standard$fit$coefficients
  beta_2 <- internal$fit$coefficients

  x <- columns_containing(study$model, error_variables(errors_of_type(study$errors, c("markers", "validation"))))
  k <- v_1[, x, drop = FALSE] %*% solve(v_1[x, x] + v_2[x, x], tol = 0)
  on_every_row <- matrix(0, nrow(influence_1), length(x))
  on_every_row[internal_substudy_rows(study), ] <- influence_2[, x]

  by_part <- function(first, second) {
    matrix(c(first, second), 2, byrow = TRUE, dimnames = list(c("standard", "substudy"), names(beta_1)[x]))
  }
  weight <- diag(k[x, , drop = FALSE])
  list(
    estimate = beta_1 + drop(k %*% (beta_2[x] - beta_1[x])),
    covariance = influence_covariance(study, influence_1 + (on_every_row - influence_1[, x]) %*% t(k)),
    standard = standard, substudy = internal$study,
    steps = list(
      matrix_step("part estimates", "estimates", by_part(beta_1[x], beta_2[x])),
      matrix_step("part standard errors", "standard errors", sqrt(by_part(diag(v_1)[x], diag(v_2)[x]))),
      matrix_step("part weights", "variances", by_part(1 - weight, weight))
    )
  )
}

efficient_calibration_reply <- function(job, study) {
  analysis <- efficient_analysis(study)
  variance <- if (job[["options"]][["variance"]] == "bootstrap") {
    bootstrap_variance(
      study, function(resample) efficient_analysis(resample)$estimate, job[["options"]][["bootstrap"]], job[["seed"]]
    )
  } else {
    list(covariance = analysis$covariance)
  }
  steps <- c(calibration_steps(analysis$standard), list(substudy_rows_step(analysis$substudy)), analysis$steps)
  with_substudy_df(corrected_reply(study, analysis$standard$naive, analysis$estimate, variance, steps), analysis$substudy)
}

substudy_rows_step <- function(substudy) row_step("sub-study rows", "exact", c(count = nrow(substudy$data)))

with_substudy_df <- function(reply, substudy) {
  reply$df <- degrees_of_freedom(substudy, length(reply$estimate))
  reply
}
