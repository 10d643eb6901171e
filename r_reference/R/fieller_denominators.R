# Each method's denominator D for Fieller's interval, and its covariance with the estimates (docs/intervals.md).

# Calibration: the coefficient of the measured column when the calibrated one is regressed on the predictors.
# `gradient` is that of D in the parameters of `stage`.
calibration_denominator <- function(study, analysis) {
  column <- ratio_column(study)
  a <- row_weights(study)
  x <- analysis$observed
  if (analysis$naive$model$matched) x <- within_sets(x, analysis$naive$design)
  kept <- independent_columns(cbind(1, x))
  calibrated_at <- function(theta) analysis$design_at(theta)[, column]
  fit <- least_squares(with_intercept(x), calibrated_at(stage_estimates(analysis$stages)), a)
  q <- fit$basis$q
  measured <- match(column + 1, kept)
  list(
    value = fit$coefficients[[measured]], gradient = fit$basis$transform[measured, ],
    stage = estimating_stage(drop(fit$coordinates), function(theta) a * q * drop(calibrated_at(theta) - q %*% theta[["denominator"]]))
  )
}

calibration_sandwich_ratio <- function(study, analysis) {
  denominator <- calibration_denominator(study, analysis)
  stages <- lapply(analysis$stages, with_leverage, stage_estimates(analysis$stages))
  on_stage <- stage_influences(c(stages, list(denominator = denominator$stage)))[["denominator"]]
  sandwich_ratio_steps(
    study, names(analysis$fit$coefficients), glm_influence(analysis$fit, stages, analysis$design_at),
    denominator$value, on_stage %*% denominator$gradient
  )
}

# Divides a regression's equations at the estimates by 1 - h. A constant does that, and leaves the Jacobian alone.
with_leverage <- function(stage, estimates) {
  if (is.null(stage[["leverage"]])) return(stage)
  h <- stage$leverage()
  refuse_if(
    h > 1 - 1e-8, "interval = 'fieller' cannot use a calibration that one row determines, as when a level has one validated row. ",
    "Merge rare levels, or use interval = 'wald'."
  )
  equations <- stage$equations
  added <- equations(estimates) * h / (1 - h)
  stage$equations <- function(theta) equations(theta) + added
  stage
}

calibration_delta_ratio <- function(study, analysis) {
  x <- ratio_column(study)
  delta <- delta_parts(analysis)
  slope <- delta$lambda[[x]]
  ratio <- transformed_covariance(analysis$naive$covariance, rbind(delta$by_naive, 0)) +
    transformed_covariance(delta$lambda_covariance, rbind(delta$by_lambda, (seq_along(delta$lambda) == x) / slope))
  ratio_steps(slope, ratio, names(analysis$fit$coefficients))
}

# The moment methods: the share of the column's residual variation that is not error. The residuals
# minimise their sum of squares, so their own regression adds nothing to the sandwich.
moments_denominator <- function(study, analysis) {
  column <- ratio_column(study)
  x <- analysis$naive$design$x
  a <- analysis$naive$design$weights
  u <- if (ncol(x) == 1) drop(x) else drop(least_squares(x[, -column, drop = FALSE], x[, column], a)$residuals)
  left <- function(theta) a * (u^2 - analysis$slopes[[1]][, column]^2 * analysis$errors$at(theta)[, 1, 1])
  estimating_stage(sum(left(stage_estimates(analysis$stages))) / sum(a * u^2), function(theta) left(theta) - a * u^2 * theta[["denominator"]])
}

moments_sandwich_ratio <- function(study, analysis) {
  denominator <- moments_denominator(study, analysis)
  influences <- stage_influences(c(analysis$stages, list(denominator = denominator)))
  sandwich_ratio_steps(
    study, names(analysis$estimate), influences[["outcome"]] %*% t(analysis$naive$basis$transform),
    denominator$estimate, influences[["denominator"]]
  )
}

# The instrument is the first stage's last predictor.
instrumental_denominator <- function(analysis) {
  ratio_column(analysis$study)
  analysis$first_coefficients[[ncol(analysis$predictors)]]
}

instrumental_sandwich_ratio <- function(study, analysis) {
  denominator <- instrumental_denominator(analysis)
  influences <- instrumental_influences(analysis)
  sandwich_ratio_steps(
    study, names(analysis$fit$coefficients), influences[["outcome"]] %*% t(analysis$fit$basis$transform),
    denominator, influences[["first"]] %*% analysis$first_transform[ncol(analysis$predictors), ]
  )
}
