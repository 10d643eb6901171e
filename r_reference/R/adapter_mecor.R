# Regression calibration by the mecor package, which serves linear models with one error-prone covariate.

mecor_declines_regression_calibration <- function(job) {
  options <- job[["options"]]
  if (!is_linear_model(job[["family"]])) return("it fits only linear models")
  if (uses_conditional_law(job)) return(law_obstacle(job))
  if (options[["variant"]] == "substudy") return("it has no sub-study variant")
  if (options[["variant"]] == "efficient") return("its efficient estimator weights the two parts differently")
  study <- prepare_study(job, external = "covariates")
  for (error in study$errors) if (error$kind != "classical") return(paste("it has no", error$kind, "error"))
  if (!is.null(study$weights)) return("it takes no weights")
  obstacle <- obstacle_to_plain_term(study)
  if (!is.null(obstacle)) return(obstacle)
  if (options[["variant"]] == "validation" && options[["own_intercept"]]) {
    return("its validation variant has no separate intercept (own_intercept=False)")
  }
  if (options[["variance"]] == "delta") {
    analysis <- calibrated_analysis(study, options)
    w <- analysis$naive$x[, analysis$columns]
    if (abs(mean(w)) > 100 * stats::sd(w) || abs(analysis$calibration_coefficients[analysis$columns, 1]) > 30) {
      return("its numerical derivatives lose digits when the measure is far from zero, or in much larger units than the truth")
    }
  }
  error <- study$errors[[1]]
  switch(error$type,
    replicates = "its estimator for replicates is not Carroll's",
    known = if (length(unique(c(error_model(study, "known")$by_row))) > 1) "it needs one error size for all rows",
    markers = if (!all(count_seen(study$data, error$columns) %in% c(0, length(error$columns)))) {
      "it drops the markers of rows that have only some of them"
    }
  )
}

mecor_regression_calibration <- function(job) {
  options <- job[["options"]]
  study <- prepare_study(job, external = "covariates")
  # mecor checks little, so the bundled analysis runs first and makes the refusals.
  analysis <- calibrated_analysis(study, options)
  terms <- study$model$columns$names
  is_delta <- options[["variance"]] == "delta"
  # A change of W's origin would alter the error of mecor's forward differences, which is part of its delta variance.
  scaling <- column_scaling(analysis$naive$x, analysis$columns, centre_w = !is_delta)
  keeps_truth <- options[["variant"]] == "validation"
  result <- call_mecor(study, analysis$naive$design, scaling, if (keeps_truth) "valregcal" else "standard")
  corrected <- result[["corfit"]]

  in_user_units <- function(coefficients) stats::setNames(drop(scaling$transform %*% coefficients), terms)
  naive <- analysis$naive
  naive$coefficients <- in_user_units(result[["uncorfit"]][["coefficients"]])
  steps <- analysis$error_steps
  if (!keeps_truth) {
    # The first row of mecor's matrix holds the slope of W, then the intercept, then the covariates.
    row <- corrected[["matrix"]][1, ]
    steps <- c(steps, list(scaled_calibration_step(row[c(2, 1, seq_along(row)[-(1:2)])], scaling, terms)))
  }

  credited <- c("naive estimates", if (!keeps_truth && is.null(study$errors[[1]]$table)) "calibration coefficients", "estimates")
  notes <- c(
    if (identical(study$errors[[1]]$measure, "reliability")) {
      "The bundled code turned the reliability into the error variance given to mecor."
    },
    if (!is.null(study$errors[[1]]$table)) "R's lm fitted the external calibration given to mecor."
  )
  if (options[["variance"]] %in% c("model", "delta")) {
    covariance <- corrected[[if (keeps_truth || is_delta) "vcov" else "zerovar_vcov"]]
    variance <- list(covariance = transformed_covariance(covariance, scaling$transform), steps = calibration_ratio_steps(job, study, analysis))
    credited <- c(credited, covariance_credit())
  } else {
    variance <- calibration_variance(job, study, analysis)
    notes <- c(notes, paste0("The ", options[["variance"]], " covariance is from the bundled code; mecor computed the estimates."))
  }
  reply <- corrected_reply(study, naive, in_user_units(corrected[["coef"]]), variance, steps)
  if (is_delta) {
    warn_of_long_step(corrected[["matrix"]][1, 1])
    reply$df <- Inf
  }
  if (is_delta && wants_fieller(job)) {
    # mecor has these limits for one term only, which is too few to credit it with the intervals.
    own <- mecor_fieller_limits(result) * scaling$transform[analysis$columns, 2]
    if (!anyNA(own)) {
      reply$limits <- reply_limits(reply, job, 0.95)
      reply$limits[analysis$columns, ] <- own
      notes <- c(notes, paste0("mecor computed Fieller's 95% limits for ", quoted(terms[analysis$columns]), "."))
    }
  } else if (is_delta) {
    reply$limits <- mecor_limits(result, reply$estimate, reply$covariance)
    credited <- c(credited, "intervals")
  }
  adapter_reply(reply, credited, notes)
}

mecor_declines_regression_prediction <- function(job) {
  if (!is_linear_model(job[["family"]])) return("it fits only linear models")
  if (job[["errors"]][[1]][["type"]] != "validation") return("the adapter needs the calibration sample's rows")
  study <- prepare_study(job, external = "pairs")
  if (!is.null(study$weights)) "it takes no weights" else obstacle_to_plain_term(study)
}

# Regression prediction is external calibration by a line that leaves the covariates out.
mecor_regression_prediction <- function(job) {
  study <- prepare_study(job, external = "pairs")
  # The bundled analysis makes the refusals, and the bootstrap.
  bundled <- bundled_regression_prediction(job)
  naive <- naive_analysis(study)
  scaling <- column_scaling(naive$x, columns_containing(study$model, error_variables(study$errors)))
  result <- call_mecor(study, naive$design, scaling, "standard", line = TRUE)
  in_user_units <- function(coefficients) stats::setNames(drop(scaling$transform %*% coefficients), colnames(naive$x))
  naive$coefficients <- in_user_units(result[["uncorfit"]][["coefficients"]])
  own_variance <- job[["options"]][["variance"]] == "model"
  variance <- list(
    covariance = if (own_variance) transformed_covariance(result[["corfit"]][["zerovar_vcov"]], scaling$transform) else bundled$covariance,
    steps = if (interval_kind(job) != "wald") Filter(function(step) grepl("resamples|^bootstrap|^ratio", step$name), bundled$steps)
  )
  reply <- corrected_reply(study, naive, in_user_units(result[["corfit"]][["coef"]]), variance, list())
  adapter_reply(reply, c("naive estimates", "estimates", if (own_variance) covariance_credit()), c(
    "R's lm fitted the calibration line given to mecor.",
    if (!own_variance) "The bootstrap covariance is from the bundled code; mecor computed the estimates."
  ))
}

# The limits that mecor's summary() gives. It rounds to six decimals, so it is asked in units in which
# every standard error is large. Powers of two change no digit.
mecor_limits <- function(result, estimate, covariance) {
  unit <- 2^(40 - round(log2(pmax(diag(covariance), 1e-200)) / 2))
  result$corfit[c("coef", "vcov")] <- list(estimate * unit, covariance * outer(unit, unit))
  attr(result, "B") <- 0
  unname(summary(result)$c$ci[, c("LCI", "UCI"), drop = FALSE] / unit)
}

# Likewise its Fieller limits for the error-prone term, which are blank if they are unbounded.
mecor_fieller_limits <- function(result) {
  parts <- result$corfit$fieller
  unit <- 2^(40 - round(log2(max(parts$var_phi_star, 1e-200) / parts$lambda1^2) / 2))
  result$corfit$fieller[c("phi_star", "var_phi_star")] <- list(parts$phi_star * unit, parts$var_phi_star * unit^2)
  unname(summary(result, fieller = TRUE)$c$ci[2, c("LCI (fieller)", "UCI (fieller)")] / unit)
}

# mecor inverts raw moment matrices, so it is given scaled columns. A `line` is a calibration on W alone.
call_mecor <- function(study, design, scaling, method, line = FALSE) {
  error <- study$errors[[1]]
  covariates <- sprintf("z%d", seq_len(length(scaling$order) - 2))
  scaled_columns <- function(x) {
    scaled <- scale(unname(x[, scaling$order]), scaling$centre, scaling$spread)
    stats::setNames(as.data.frame(scaled[, -1, drop = FALSE]), c("w", covariates))
  }
  on_scale_of_w <- function(values) (values - scaling$centre[2]) / scaling$spread[2]
  formula_of <- function(response, first) {
    rhs <- Reduce(function(left, name) call("+", left, as.name(name)), covariates, first)
    stats::as.formula(call("~", response, rhs), env = baseenv())
  }

  # mecor looks the formula's names up in `data`, and then in this frame.
  data <- scaled_columns(design$x)
  data$y <- design$y - design$offset
  if (line) {
    pairs <- on_scale_of_w(calibration_pairs(study))
    calibration <- list(coef = c(unname(stats::coef(stats::lm(x ~ w, pairs))), numeric(length(covariates))))
    measured <- quote(mecor::MeasErrorExt(w, model = calibration))
  } else if (error$type == "known") {
    variance <- error_model(study, "known")$by_row[1] / scaling$spread[2]^2
    measured <- bquote(mecor::MeasErrorRandom(w, variance = .(variance)))
  } else if (error$type == "markers") {
    data$markers <- on_scale_of_w(column_matrix(study$data, error$columns))
    measured <- quote(mecor::MeasError(w, replicate = markers))
  } else if (is.null(error$table)) {
    data$truth <- on_scale_of_w(study$data[[error$truth]])
    measured <- quote(mecor::MeasError(w, reference = truth))
  } else {
    table <- substudy_table(study, error)
    external <- scaled_columns(design_matrix(study$model, table))
    external$truth <- on_scale_of_w(table[[error$truth]])
    calibration <- stats::lm(formula_of(quote(truth), quote(w)), external, tol = collinearity_tolerance())
    measured <- quote(mecor::MeasErrorExt(w, model = calibration))
  }
  mecor::mecor(formula_of(quote(y), measured), data, method = method)
}
