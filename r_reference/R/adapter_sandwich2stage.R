# Regression calibration in GLMs by the sandwich2stage package. As it prescribes, survey::svyglm() fits
# the calibration and predicts; the package then fits both stages again and forms their joint sandwich.

sandwich2stage_declines_regression_calibration <- function(job) {
  options <- job[["options"]]
  family <- job[["family"]]
  if (!family[["name"]] %in% c("gaussian", "binomial", "poisson", "quasipoisson") || !has_canonical_link(family)) {
    return("the adapter serves only linear, logistic and log-linear count models")
  }
  if (uses_conditional_law(job)) return(law_obstacle(job))
  if (options[["variant"]] != "standard") return("it has only the standard variant")
  if (options[["variance"]] != "sandwich") return("its only variance is the sandwich")
  if (stops_as_r(family) && !is_linear_model(family)) return("its sandwich needs a fit that has fully converged")
  study <- prepare_study(job, external = "covariates")
  error <- study$errors[[1]]
  if (length(study$errors) > 1 || !error$type %in% c("validation", "markers") || !is.null(error$table)) {
    return("it needs one variable, with a truth or markers within the study")
  }
  if (!is.null(study$weights) || study$case_control) return("the adapter passes no weights or case-control design")
  if (length(study$model$offsets) > 0) return("it drops offsets")
  obstacle <- obstacle_to_plain_term(study)
  if (!is.null(obstacle)) return(obstacle)
  if (length(study$model$columns$names) < 3) return("it needs an exact covariate")
  # The bundled analysis makes the refusals.
  fit <- calibrated_analysis(study, options)$fit
  if (kappa(scale(fit$x[, -1]), exact = TRUE) > 30) return("its numerical derivatives lose digits on columns this collinear")
  NULL
}

sandwich2stage_regression_calibration <- function(job) {
  study <- prepare_study(job, external = "covariates")
  naive <- naive_analysis(study)
  terms <- colnames(naive$x)
  column <- columns_containing(study$model, error_variables(study$errors))
  scaling <- column_scaling(naive$x, column)
  x <- scale(unname(naive$x[, scaling$order]), scaling$centre, scaling$spread)
  reference <- (reference_values(study, study$errors[[1]]) - scaling$centre[2]) / scaling$spread[2]
  # The package's steps are a share of each calibration coefficient, so one near zero costs digits. Adding
  # exact columns to the reference moves those to 1, and only changes the basis of the outcome model.
  seen <- !is.na(reference)
  shift <- replace(1 - unname(stats::lm.fit(x[seen, , drop = FALSE], reference[seen])$coefficients), 2, 0)
  unshift <- diag(ncol(x))
  unshift[, 2] <- unshift[, 2] + shift
  # So does an outcome far from zero, whose level a linear model's intercept can take back.
  level <- if (is_linear_model(study$family)) mean(naive$design$y) else 0
  result <- call_sandwich2stage(study, x, reference + drop(x %*% shift), naive$design$y - level)

  second <- ncol(x) + seq_len(ncol(x))
  transform <- scaling$transform %*% unshift
  estimate <- stats::setNames(drop(transform %*% stats::coef(result)[second]), terms)
  estimate[1] <- estimate[1] + level
  n <- nrow(x)
  factor <- if (is.null(study$cluster)) (n - 1) / n else 1
  covariance <- factor * transformed_covariance(stats::vcov(result)[second, second], transform)
  step <- scaled_calibration_step(stats::coef(result)[-second] - shift, scaling, terms)
  ratio <- if (wants_fieller(job)) calibration_sandwich_ratio(study, calibrated_analysis(study, job[["options"]]))
  reply <- corrected_reply(study, naive, estimate, list(covariance = covariance, steps = ratio), list(step))
  adapter_reply(reply, c("calibration coefficients", "estimates", covariance_credit()), c(
    "survey's svyglm predicted the calibrated values, and sandwich2stage refitted both stages with it and formed the sandwich.",
    if (is.null(study$cluster)) "Its factor n / (n - 1) was taken out of the covariance.",
    "The naive fit is from the bundled code."
  ))
}

# x has the intercept, the error-prone column and the covariates. The calls hold values rather than
# names, because the package evaluates them again in its own frame.
call_sandwich2stage <- function(study, x, reference, y) {
  covariates <- sprintf("z%d", seq_len(ncol(x) - 2))
  data <- stats::setNames(as.data.frame(x[, -1]), c("xstar", covariates))
  data[c("reference", "y", "ID", "cluster", "weight")] <- list(reference, y, seq_along(y), row_clusters(study), 1)
  stage <- function(response, first, rows, family) {
    design <- survey::svydesign(~cluster, weights = ~weight, data = data)[rows, ]
    formula <- stats::reformulate(c(first, covariates), response)
    call <- as.call(list(quote(survey::svyglm), formula = formula, design = design, family = family, method = settled_glm_method))
    fit <- eval(call)
    fit$call <- call
    fit
  }
  calibration <- stage("reference", "xstar", !is.na(reference), stats::gaussian())
  data$xhat <- as.numeric(stats::predict(calibration, data, se.fit = FALSE))
  outcome <- stage("y", "xhat", rep(TRUE, length(y)), plain_family(study$family))
  sandwich2stage::sandwich2stage(calibration, outcome)
}
