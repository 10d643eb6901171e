# Maximum likelihood for the outcome, measurement and exposure models together (Carroll 2011).
# The likelihood is in joint_likelihood.R.

bundled_maximum_likelihood <- function(job) {
  options <- job[["options"]]
  study <- prepare_study(job, external = "pairs")
  fit <- joint_fit(study, options)
  at_maximum <- fit$rows_near(fit$theta)
  information <- -five_point_hessian(at_maximum, fit$theta)
  shift <- quadrature_shift(fit, information, options[["nodes"]])
  variance <- switch(options[["variance"]],
    model = list(covariance = transformed_covariance(solve(information[fit$free, fit$free]), fit$to_coefficients)),
    sandwich = list(covariance = joint_sandwich(study, fit, five_point_scores(at_maximum, fit$theta), information)),
    bootstrap = bootstrap_variance(
      study, function(resample) joint_fit(resample, options)$coefficients, options[["bootstrap"]], job[["seed"]]
    )
  )
  steps <- joint_steps(fit$model, fit$parameters, sum(at_maximum(fit$theta)))
  c(corrected_reply(study, fit$model$naive, fit$coefficients, variance, steps), list(extras = list(shift = shift)))
}

# The data of the three models. X is measured from `centre`, and W from `level`; the designs are orthonormal.
joint_model <- function(study, options) {
  error <- study$errors[[1]]
  naive <- naive_analysis(study)
  design <- naive$design
  n <- nrow(study$data)
  w <- study$data[[error$variables]]
  model <- list(
    naive = naive, family = study$family, y = design$y, weights = design$weights, offset = design$offset,
    label = user_names(study, error$variables), counts = 1, squares = 0, error_size = rep(1, n),
    truth = rep(NA_real_, n), level = mean(w), centre = mean(w), type = error$type,
    is_linear = error$type == "validation" && options[["measurement"]] != "classical"
  )
  if (error$type == "validation") {
    model <- with_validation_pairs(model, study, error)
    # External rows have weight 1, so weights that sum to a population would drown them.
    if (!is.null(model$external)) model$weights <- model$weights / mean(model$weights)
  } else {
    model$errors <- error_model(study, error$type)
    if (error$type == "replicates") {
      model$counts <- count_seen(study$data, error$columns)
      model$squares <- rowSums((column_matrix(study$data, error$columns) - w)^2, na.rm = TRUE)
      model$error_size <- 1 / model$counts
    } else {
      model$error_size <- c(model$errors$by_row)
      model$truth[model$error_size == 0] <- w[model$error_size == 0] - model$centre
    }
  }
  model$w <- w - model$level

  design_at <- function(x) design_matrix(study$model, replace(study$data, error$variables, list(rep_len(x, n))))
  model$basis <- orthonormal_basis(design_at(model$centre + model$w * if (model$is_linear) model$ratio else 1))
  model$at_zero <- in_basis(design_at(model$centre), model$basis)
  model$per_unit <- (design_at(1) - design_at(0)) %*% model$basis$rotation
  exact <- with_intercept(design$x[, -columns_containing(study$model, error$variables), drop = FALSE])
  model$exposure_basis <- orthonormal_basis(exact)
  model$exposure_terms <- colnames(exact)
  model$z <- model$exposure_basis$q
  model
}

with_validation_pairs <- function(model, study, error) {
  table <- substudy_table(study, error)
  pairs <- stats::na.omit(data.frame(w = table[[error$variables]], x = table[[error$truth]]))
  if (count_units(study, error, !is.na(table[[error$truth]])) < 3 || stats::var(pairs$x) == 0 || stats::var(pairs$w) == 0) {
    refuse(
      "Too few validation rows: the measurement model of ", quoted(model$label), " needs at least 3, ",
      "in which both it and the truth vary. Validate more rows, or use Known."
    )
  }
  if (model$is_linear) model$centre <- mean(pairs$x)
  model$ratio <- stats::sd(pairs$x) / stats::sd(pairs$w)
  model$pairs <- data.frame(w = pairs$w - model$level, x = pairs$x - model$centre)
  if (is.null(error$table)) model$truth <- table[[error$truth]] - model$centre else model$external <- model$pairs
  model
}

# Moment estimates for the measurement and the exposure, then regression calibration for the outcome.
joint_start <- function(model) {
  p <- list(alpha = c(0, 1), error_variance = 1)
  if (model$type == "replicates") p$error_variance <- sum(model$squares) / sum(model$counts - 1)
  if (model$is_linear) p$alpha <- unname(stats::coef(stats::lm(w ~ x, model$pairs)))
  if (model$type == "validation") p$error_variance <- mean((model$pairs$w - p$alpha[1] - p$alpha[2] * model$pairs$x)^2)
  if (model$type != "known" && p$error_variance <= 1e-12 * mean(model$w^2)) {
    refuse("The data show no error in ", quoted(model$label), ". Check the columns, or fit the model with naive.")
  }
  exposure <- stats::lm.wfit(model$z, (model$w - p$alpha[1]) / p$alpha[2], model$weights)
  p$gamma <- unname(exposure$coefficients)
  seen <- !is.na(model$truth)
  if (model$type == "validation" && any(seen)) {
    p$exposure_variance <- stats::weighted.mean((model$truth - exposure$fitted.values)[seen]^2, model$weights[seen])
  } else {
    observed <- p$alpha[2]^2 * stats::weighted.mean(exposure$residuals^2, model$weights)
    noise <- p$error_variance * stats::weighted.mean(model$error_size, model$weights)
    check_error_bound(matrix(observed), matrix(noise), noise, model$label)
    p$exposure_variance <- (observed - noise) / p$alpha[2]^2
  }
  x <- ifelse(seen, model$truth, exposure_given_measures(model, p)$mean)
  calibrated <- replace(model$naive$design, "x", list(model$at_zero + x * model$per_unit))
  colnames(calibrated$x) <- colnames(model$naive$x)
  calibrated$weights <- model$weights / mean(model$weights)
  outcome <- fit_glm(calibrated, model$family)
  p$beta <- unname(outcome$coefficients)
  p$dispersion <- outcome$dispersion
  if (model$family[["name"]] == "negative_binomial") {
    theta <- c(model$family[["theta"]], negative_binomial_shape(calibrated, exp(outcome$eta)))[1]
    if (is.infinite(theta)) refuse_vanishing("dispersion", model)
    p$dispersion <- 1 / theta
  }
  p
}

# The optimiser works on theta, which is zero at the start and in which one is a natural unit.
joint_coordinates <- function(model, start) {
  family <- model$family
  blocks <- c(
    rep("beta", length(start$beta)), rep("gamma", length(start$gamma)), "exposure_variance",
    if (model$is_linear) c("alpha", "alpha"),
    if (model$type != "known" || length(model$errors$stages) > 0) "error_variance",
    if (!family[["name"]] %in% c("binomial", "poisson") && length(family[["theta"]]) == 0) "dispersion"
  )
  units <- list(
    beta = if (estimates_dispersion(family)) sqrt(start$dispersion) else 1,
    gamma = sqrt(start$exposure_variance),
    alpha = sqrt(start$error_variance / c(1, mean(model$pairs$x^2)))
  )
  # Variances move by their logarithms. The likelihood is nearly flat in that of a small overdispersion,
  # where short differences would be mostly rounding.
  stride <- ifelse(blocks == "dispersion" & family[["name"]] == "negative_binomial", 8, 1)
  parameters_at <- function(theta) {
    for (name in unique(blocks)) {
      own <- (stride * theta)[blocks == name]
      start[[name]] <- if (name %in% names(units)) start[[name]] + units[[name]] * own else start[[name]] * exp(own)
    }
    start
  }
  list(
    blocks = blocks, parameters_at = parameters_at, free = blocks != "error_variance" | model$type != "known",
    lower = ifelse(blocks %in% names(units), -Inf, log(1e-4) / stride), beta_unit = units$beta
  )
}

joint_fit <- function(study, options) {
  model <- joint_model(study, options)
  fit <- joint_coordinates(model, joint_start(model))
  rule <- normal_quadrature_rule(options[["nodes"]])
  # The rows' log-likelihoods as a function of theta, with the nodes adapted to `centre`.
  fit$rows_near <- function(centre, quadrature = rule) {
    grid <- adapted_grid(model, fit$parameters_at(centre), quadrature)
    function(theta) joint_log_likelihood(model, fit$parameters_at(theta), grid)
  }
  fit$model <- model
  fit$theta <- joint_maximum(fit)
  fit$parameters <- fit$parameters_at(fit$theta)
  fit$coefficients <- stats::setNames(drop(model$basis$transform %*% fit$parameters$beta), colnames(model$naive$x))
  fit$to_coefficients <- fit$beta_unit * model$basis$transform %*% diag(sum(fit$free))[seq_along(fit$coefficients), , drop = FALSE]
  fit
}

# nlminb() comes close, and Newton steps settle the remaining digits.
joint_maximum <- function(fit) {
  free <- fit$free
  whole <- function(theta) replace(numeric(length(free)), free, theta)
  loss <- function(theta) {
    value <- -sum(fit$rows_near(whole(theta))(whole(theta))) / sum(fit$model$weights)
    if (is.finite(value)) value else Inf
  }
  lower <- fit$lower[free]
  theta <- suppressWarnings(stats::nlminb(numeric(sum(free)), loss, lower = lower, control = list(rel.tol = 1e-9)))$par
  size <- Inf
  for (iteration in 1:60) {
    if (any(theta <= lower)) refuse_vanishing(fit$blocks[free][theta <= lower][1], fit$model)
    near <- fit$rows_near(whole(theta))
    rows <- function(theta) near(whole(theta))
    if (size > 1e-3) root <- tryCatch(chol(-five_point_hessian(rows, theta)), error = function(condition) NULL)
    if (is.null(root)) break
    step <- drop(chol2inv(root) %*% colSums(five_point_scores(rows, theta)))
    size <- max(abs(step))
    if (!is.finite(size)) break
    theta <- theta + step / max(1, size)
    if (size < 1e-9) return(whole(theta))
  }
  refuse(
    "The likelihood did not converge to an interior maximum. The error may be too large for these data to ",
    "tell the effect. Check the error size, raise nodes=, or use regression_calibration."
  )
}

refuse_vanishing <- function(parameter, model) {
  if (parameter == "dispersion" && model$family[["name"]] == "negative_binomial") {
    refuse("The counts show no overdispersion once the error is allowed for. Use family='poisson'.")
  }
  what <- if (parameter == "dispersion") "the outcome's residual variance" else paste("the", sub("_", " ", parameter))
  refuse(
    "The likelihood is greatest where ", what, " is zero: the error in ", quoted(model$label),
    " is larger than the data allow. Check its size, or use regression_calibration."
  )
}

# One Newton step on twice as many nodes, in standard errors of the coefficients.
quadrature_shift <- function(fit, information, nodes) {
  if (is_linear_model(fit$model$family)) return(0)
  finer <- fit$rows_near(fit$theta, normal_quadrature_rule(2 * nodes))
  inverse <- solve(information[fit$free, fit$free])
  moved <- fit$to_coefficients %*% inverse %*% colSums(five_point_scores(finer, fit$theta))[fit$free]
  errors <- sqrt(mean(fit$model$weights) * diag(transformed_covariance(inverse, fit$to_coefficients)))
  shift <- max(abs(moved) / errors)
  message <- paste0(
    "Twice as many quadrature nodes would move a coefficient by ", sprintf("%.2g", shift),
    " standard errors. Raise nodes= above ", nodes, "."
  )
  if (!isTRUE(shift <= 0.1)) refuse(message)
  if (shift > 1e-3) warn_user(message)
  shift
}

joint_sandwich <- function(study, fit, scores, information) {
  free <- fit$free
  if (!all(free)) {
    # The error variance is a share of the estimated var(W), and theta holds its logarithm.
    stages <- fit$model$errors$stages
    on_log_variance <- stage_influences(stages)[[2]] / stages[[2]]$estimate
    scores <- scores - on_log_variance %*% information[!free, , drop = FALSE]
  }
  influence_covariance(study, scores[, free] %*% solve(information[free, free], t(fit$to_coefficients)))
}

joint_steps <- function(model, p, log_likelihood) {
  gamma <- drop(model$exposure_basis$transform %*% p$gamma)
  gamma[1] <- gamma[1] + model$centre
  alpha <- c(model$level + p$alpha[1] - p$alpha[2] * model$centre, p$alpha[2])
  noise <- p$error_variance * if (model$type == "known") stats::weighted.mean(model$error_size, model$weights) else 1
  explained <- drop(stats::cov.wt(model$z %*% p$gamma, model$weights, method = "ML")$cov)
  signal <- p$alpha[2]^2 * (p$exposure_variance + c(overall = explained, "given the covariates" = 0))
  variances <- c("exposure variance" = p$exposure_variance, "error variance" = noise)
  if (!model$family[["name"]] %in% c("binomial", "poisson")) variances["dispersion"] <- p$dispersion
  column_step <- function(name, values, rows) matrix_step(name, "variances", matrix(values, dimnames = list(rows, "value")))
  c(
    list(column_step("exposure coefficients", gamma, model$exposure_terms)),
    if (model$is_linear) list(column_step("measurement coefficients", alpha, c("Intercept", "slope"))),
    list(
      row_step("variance parameters", "estimates", variances),
      row_step("reliability", "estimates", signal / (signal + noise)),
      row_step("log-likelihood", "estimates", c("log-likelihood" = log_likelihood))
    )
  )
}
