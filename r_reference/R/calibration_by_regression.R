# Calibration from validation data or markers: rebuild each error-prone column from the reference
# values, and regress it on the observed columns where it is seen.

# One calibration (regression_calibration.R) for each such column of the naive design x. The columns `beside` it
# are predictors while it is estimated, where they add something, but are left out of the calibrated value.
calibrations_by_regression <- function(study, x, beside) {
  errors <- errors_of_type(study$errors, c("validation", "markers"))
  variables <- error_variables(errors)
  sources <- column_sources(study$model, variables)
  lapply(which(lengths(sources) > 0), function(column) {
    calibrate_column(study, x, column, errors[match(sources[[column]], variables)], beside)
  })
}

# `errors` describe the variables in the column, which share one sub-study table.
calibrate_column <- function(study, x, column, errors, beside) {
  table <- substudy_table(study, errors[[1]])
  external <- !is.null(errors[[1]]$table)
  rebuilt <- table
  for (error in errors) rebuilt[[error$variables]] <- reference_values(study, error)
  seen <- all_seen(rebuilt, error_variables(errors))
  if (!external) seen <- seen & calibrating_rows(study)

  kept <- independent_columns(cbind(1, x))
  own <- seq_along(kept)
  if (ncol(beside) > 0 && any(seen)) {
    kept <- c(kept, setdiff(independent_columns(cbind(1, x, beside)[seen, , drop = FALSE]), seq_len(ncol(x) + 1)))
  }
  predictors_of <- function(x, beside = NULL) cbind(Intercept = 1, x, beside)[, kept, drop = FALSE]
  term <- quoted(colnames(x)[column])
  count <- min(vapply(errors, function(error) count_units(study, error, seen), 0L))
  if (count <= length(kept)) {
    references <- unlist(lapply(errors, function(error) c(error$truth, error$columns)))
    refuse(
      "Too few validation rows: ", quoted(user_names(study, references)), " is seen on ", count,
      if (study$case_control && !external) " controls" else if (has_units(errors)) " units" else " usable rows",
      ", and calibrating ", term, " needs more than its ", length(kept), " predictors. ",
      "Add rows to the sub-study, or remove terms."
    )
  }
  reference <- design_matrix(study$model, rebuilt)[, column]
  predictors <- if (external) predictors_of(with_strata(study$model, design_matrix(study$model, table), table)) else predictors_of(x, beside)
  predictors <- predictors[seen, , drop = FALSE]
  if (!all(is.finite(reference[seen]), is.finite(predictors))) {
    refuse(
      "The calibration of ", term, " has a term that is not finite on some validation rows. ",
      "Remove those rows, or change the term."
    )
  }
  a <- if (external) rep(1, sum(seen)) else row_weights(study)[seen]
  fit <- least_squares(predictors, reference[seen], a, paste0(" on the rows that calibrate ", term))

  name <- paste("calibration", column)
  stage <- estimating_stage(drop(fit$coordinates), table = errors[[1]]$table, function(theta) {
    equations <- matrix(0, length(seen), length(kept))
    equations[seen, ] <- a * fit$basis$q * drop(reference[seen] - fit$basis$q %*% theta[[name]])
    equations
  })
  stage$leverage <- function() {
    by_row <- replace(numeric(length(seen)), seen, stats::hat(sqrt(a) * fit$basis$q, intercept = FALSE))
    units <- row_units(table, errors[[1]][["unit"]])
    rowsum(by_row, units)[units]
  }
  every_row <- in_basis(predictors_of(x, 0 * beside), fit$basis)
  # Matched sets have no use for the intercept.
  shown <- if (ncol(beside) > 0) own[-1] else own
  list(
    columns = column, stages = stats::setNames(list(stage), name), coefficients = fit$coefficients[shown, , drop = FALSE],
    at = function(theta) every_row %*% theta[[name]], reference = reference,
    covariance = sum(a * fit$residuals^2) / (sum(seen) - length(kept)) *
      transformed_covariance(solve(crossprod(fit$basis$q, a * fit$basis$q)), fit$basis$transform[shown, , drop = FALSE])
  )
}
