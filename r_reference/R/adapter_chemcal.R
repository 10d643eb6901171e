# Classical calibration's inverse prediction by the chemCal package. The outcome model is fitted by the
# bundled code, so the grade stays "bundled".

chemCal_declines_classical_calibration <- function(job) {
  if (job[["errors"]][[1]][["type"]] != "validation") "it needs the calibration sample's rows"
}

chemCal_classical_calibration <- function(job) {
  study <- prepare_study(job, external = "pairs")
  key <- error_variables(study$errors)
  reply <- bundled_classical_calibration(job)
  pairs <- calibration_pairs(study)
  # The prediction does not depend on W's origin, and X's is added back.
  curve <- stats::lm(w ~ x, as.data.frame(scale(pairs, scale = FALSE)))
  inverse <- function(w) chemCal::inverse.predict(curve, w)[["Prediction"]]
  values <- mean(pairs$x) + vapply(study$data[[key]] - mean(pairs$w), inverse, 0)
  study$data[[key]] <- values
  fit <- naive_analysis(study)
  reply$estimate <- fit$coefficients
  if (job[["options"]][["variance"]] == "model") reply$covariance <- fit$covariance
  position <- Position(function(step) step$name == "calibrated values", reply$steps)
  reply$steps[[position]] <- substituted_values_step(study, values)
  adapter_reply(reply, "calibrated values", c(
    "chemCal inverted the calibration line, which R's lm fitted.",
    "The bundled code fitted the outcome model to those values, and gave its covariance."
  ))
}
