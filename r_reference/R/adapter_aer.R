# Two-stage least squares by AER::ivreg, with robust covariances from the sandwich package.

AER_declines_instrumental <- function(job) {
  if (!is_linear_model(job[["family"]])) "it fits only linear models"
}

AER_instrumental <- function(job) {
  study <- prepare_study(job, external = "nothing")
  # ivreg only warns of a model that is not identified, so the bundled analysis makes the refusals.
  analysis <- instrumented_analysis(study)
  design <- analysis$naive$design
  # sandwich multiplies raw moment matrices, so ivreg gets orthogonal columns with the same spans.
  # It also leaves an offset in its residuals, so that is taken from the outcome first.
  x <- analysis$naive$basis$q
  r <- analysis$r
  y <- design$y - design$offset
  a <- design$weights
  fit <- AER::ivreg(y ~ 0 + x | 0 + r, weights = a)
  transform <- analysis$naive$basis$transform

  kind <- job[["options"]][["variance"]]
  notes <- c(
    "The naive fit and the first-stage F are from the bundled code.",
    if (kind == "sandwich") "The sandwich package formed the covariance from AER's scores."
  )
  if (kind == "bootstrap") {
    variance <- instrumental_variance(job, study, analysis)
    notes <- c(notes, "The bootstrap covariance is from the bundled code; AER computed the estimates.")
  } else {
    covariance <- if (kind == "model") {
      stats::vcov(fit)
    } else if (is.null(study$cluster)) {
      sandwich::sandwich(fit)
    } else {
      sandwich::vcovCL(fit, cluster = row_clusters(study), type = "HC0")
    }
    variance <- list(
      covariance = transformed_covariance(covariance, transform), steps = if (wants_fieller(job)) instrumental_sandwich_ratio(study, analysis)
    )
  }
  estimate <- stats::setNames(drop(transform %*% stats::coef(fit)), colnames(design$x))
  reply <- corrected_reply(study, analysis$naive, estimate, variance, list())
  reply$extras <- list(strength = instrument_strength_step(analysis)$value)
  adapter_reply(reply, c("estimates", if (kind != "bootstrap") covariance_credit()), notes)
}
