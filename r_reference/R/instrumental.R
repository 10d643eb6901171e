# Instrumental variables (Carroll 2011; docs/methods/instrumental.md): regress the error-prone columns
# on the instruments and the exact columns, then fit the model on the fitted values.

bundled_instrumental <- function(job) {
  study <- prepare_study(job, external = "nothing")
  analysis <- instrumented_analysis(study)
  steps <- list(
    matrix_step("first-stage coefficients", "closed", analysis$first_coefficients),
    digest_step("fitted columns", analysis$fit$x[, analysis$columns, drop = FALSE]),
    instrument_strength_step(analysis)
  )
  corrected_reply(study, analysis$naive, analysis$fit$coefficients, instrumental_variance(job, study, analysis), steps)
}

instrumented_analysis <- function(study) {
  naive <- naive_analysis(study)
  design <- naive$design
  columns <- columns_containing(study$model, error_variables(study$errors))
  measured <- design$x[, columns, drop = FALSE]
  exact <- with_intercept(design$x[, -columns, drop = FALSE])
  predictors <- cbind(exact, instrument_columns(study, columns))
  used <- !study$case_control | design$y == 0
  if (sum(used) <= ncol(predictors)) {
    refuse("The first stage has ", ncol(predictors), " coefficients but only ", sum(used), " rows. Use fewer instruments.")
  }
  first <- least_squares(
    predictors[used, , drop = FALSE], measured[used, , drop = FALSE], design$weights[used], " in the first stage"
  )
  copied <- colSums(first$residuals^2) <= 1e-14 * colSums(scale(measured[used, , drop = FALSE], scale = FALSE)^2)
  if (any(copied)) {
    refuse(
      "The instruments reproduce ", quoted(colnames(measured)[copied]), " exactly, so they share its error. ",
      "Use instruments that were measured independently."
    )
  }
  r <- in_basis(predictors, first$basis)
  design$x[, columns] <- r %*% first$coordinates
  if (length(independent_columns(design$x)) < ncol(design$x)) {
    refuse(
      "The instruments do not identify ", quoted(colnames(measured)), ": the fitted columns are collinear ",
      "with the other terms. Use instruments that are related to each variable in a different way."
    )
  }
  list(
    study = study, naive = naive, fit = fit_glm(design, study$family), columns = columns, measured = measured,
    exact = exact, predictors = predictors, r = r, first_weights = design$weights * used,
    first_coordinates = first$coordinates, first_transform = first$basis$transform,
    first_coefficients = structure(first$coefficients, dimnames = list(colnames(predictors), colnames(measured)))
  )
}

# Each error-prone column, rebuilt with each of its variable's instruments in the variable's place, without any rescaling.
instrument_columns <- function(study, columns) {
  sources <- column_sources(study$model, error_variables(study$errors))
  built <- list()
  for (j in columns) {
    variable <- sources[[j]]
    error <- Find(function(error) variable %in% error$variables, study$errors)
    model <- study$model
    for (key in variables_built_from(model, variable)) model$variables[[key]]$call <- as.name(variable)
    for (instrument in error$columns) {
      data <- study$data
      data[[variable]] <- data[[instrument]]
      built[[instrument_label(study, j, variable, instrument)]] <- design_matrix(model, data)[, j]
    }
  }
  do.call(cbind, built)
}

# The instrument's name, then the column's exact parts: `t:g[T.b]` for `w:g[T.b]` or `g[T.b]:w`.
instrument_label <- function(study, column, variable, instrument) {
  model <- study$model
  term <- model$columns$variables[[column]]
  r_name <- colnames(matrix_in_r_order(model, study$data[1, , drop = FALSE]))[model$columns$order]
  siblings <- which(vapply(model$columns$variables, identical, NA, term))
  exact <- Filter(function(key) !variable %in% variable_columns(model$variables[key]), term)
  labels <- vapply(exact, function(key) {
    codes <- vapply(strsplit(r_name[siblings], ":", fixed = TRUE), function(parts) {
      level_code(parts[sub("_.*", "", parts) == key])
    }, 0L)
    column_label(model$variables[[key]], codes)[siblings == column]
  }, "")
  paste(c(user_names(study, instrument), labels), collapse = ":")
}

instrument_strength_step <- function(analysis) {
  weights <- analysis$first_weights
  measured <- analysis$measured
  k <- ncol(analysis$predictors) - ncol(analysis$exact)
  study <- analysis$study
  df_residual <- sum(weights > 0) - ncol(analysis$predictors)
  if (!is.null(study$cluster)) df_residual <- length(unique(row_clusters(study))) - 1
  exact <- analysis$r[, seq_len(ncol(analysis$exact)), drop = FALSE]
  fitted <- analysis$fit$x[, analysis$columns, drop = FALSE]
  residuals_on <- function(x, y) stats::lm.wfit(x, y, weights, tol = 0)$residuals
  f_test <- function(y, df) {
    full <- residuals_on(analysis$r, y)
    explained <- sum(weights * (residuals_on(exact, y) - full)^2) / df
    if (is.null(study$cluster)) return(explained / (sum(weights * full^2) / df_residual))
    instruments <- as.matrix(residuals_on(exact, analysis$r[, -seq_len(ncol(exact))]))
    meat <- influence_covariance(study, instruments * weights * full)
    explained / mean(diag(solve(crossprod(instruments, weights * instruments), meat)))
  }
  table <- t(vapply(seq_len(ncol(measured)), function(j) {
    slopes <- stats::lm.wfit(cbind(exact, fitted[, -j]), measured[, j], weights, tol = 0)$coefficients
    left <- measured[, j] - drop(measured[, -j, drop = FALSE] %*% slopes[-seq_len(ncol(exact))])
    c(F = f_test(measured[, j], k), df1 = k, df2 = df_residual, "conditional F" = f_test(left, k - ncol(measured) + 1))
  }, numeric(4)))
  rownames(table) <- colnames(measured)
  for (j in which(table[, "conditional F"] < 10)) {
    warn_user(
      "The instruments for ", quoted(rownames(table)[j]), " are weak: the ", if (nrow(table) > 1) "conditional ",
      "first-stage F is ", sprintf("%.3g", table[j, "conditional F"]), ", below 10. The estimates may be biased ",
      "and the intervals unreliable."
    )
  }
  matrix_step("first-stage strength", "closed", table)
}

instrumental_variance <- function(job, study, analysis) {
  switch(job[["options"]][["variance"]],
    model = list(covariance = instrumental_model_covariance(analysis)),
    sandwich = list(
      covariance = influence_covariance(study, instrumental_influences(analysis)[["outcome"]] %*% t(analysis$fit$basis$transform)),
      steps = if (wants_fieller(job)) instrumental_sandwich_ratio(study, analysis)
    ),
    bootstrap = bootstrap_with_ratio(job, study, instrumented_analysis, function(analysis) analysis$fit$coefficients, instrumental_denominator)
  )
}

# On the two stages, each in its basis.
instrumental_influences <- function(analysis) {
  fit <- analysis$fit
  r <- analysis$r
  first <- estimating_stage(analysis$first_coordinates, function(theta) {
    outer_by_row(r, analysis$first_weights * (analysis$measured - r %*% theta[["first"]]))
  })
  # The first stage moves the linear predictor, while the columns that multiply the scores stay fixed.
  outcome <- estimating_stage(fit$coordinates, function(theta) {
    change <- fit$basis$q %*% (theta[["outcome"]] - fit$coordinates) +
      r %*% (theta[["first"]] - first$estimate) %*% fit$coefficients[analysis$columns]
    fit$basis$q * (fit$rows$score - fit$rows$observed * drop(change))
  })
  stage_influences(list(first = first, outcome = outcome))
}

instrumental_model_covariance <- function(analysis) {
  fit <- analysis$fit
  a <- analysis$first_weights
  h <- fit$rows$expected
  q <- fit$basis$q
  r <- analysis$r
  u <- drop((analysis$measured - fit$x[, analysis$columns]) %*% fit$coefficients[analysis$columns])
  variance <- sum(a * u^2) / fit$df_residual
  covariance <- sum(fit$rows$score * u) / mean(h / a) / fit$df_residual
  slope <- fit$basis$transform %*% solve(crossprod(q, h * q), crossprod(q, h * r))
  fit$covariance + (variance - 2 * covariance) * transformed_covariance(solve(crossprod(r, a * r)), slope)
}
