# transport = "error": what carries over from an external table is the law of W given X, not that of X given W
# (docs/methods/conditional-law.md). There, W = alpha + b X + gamma' Z0 + U.

# The design columns with no error-prone variable whose data columns are all in the table.
available_columns <- function(study, table) {
  exact <- setdiff(names(table), error_variables(study$errors))
  which(vapply(study$model$columns$variables, function(term) all(variable_columns(study$model$variables[term]) %in% exact), NA))
}

# x is the study's naive design. at(theta) gives the study's measures `w` in the truths' units, the covariance of
# their `error`, and each `slope` b.
transported_error <- function(study, x, errors) {
  lines <- lapply(errors, error_line, study, x)
  stages <- do.call(c, lapply(lines, `[[`, "stages"))
  tables <- vapply(errors, `[[`, 0L, "table")
  name_of <- function(index) paste("error variance", index)
  for (index in unique(tables)) stages[[name_of(index)]] <- error_variance_stage(lines[tables == index], name_of(index), index, stage_estimates(stages))
  variances_at <- function(theta) {
    s <- matrix(0, length(errors), length(errors))
    for (index in unique(tables)) s[tables == index, tables == index] <- theta[[name_of(index)]]
    s
  }
  coefficients_at <- function(theta) do.call(cbind, lapply(lines, function(line) line$coefficients_at(theta)))
  at <- function(theta) {
    slope <- coefficients_at(theta)["slope", ]
    list(w = do.call(cbind, lapply(lines, function(line) line$measure_at(theta))), error = variances_at(theta) / outer(slope, slope), slope = slope)
  }
  estimates <- stage_estimates(stages)
  shown <- rbind(coefficients_at(estimates), variance = diag(variances_at(estimates)))
  colnames(shown) <- user_names(study, error_variables(errors))
  list(stages = stages, at = at, steps = list(matrix_step("error model", "closed", shown)))
}

error_line <- function(error, study, x) {
  table <- substudy_table(study, error)
  label <- quoted(user_names(study, error$variables))
  refuse_if(nrow(table) == 0, "The external table of ", label, " has no complete row. Check its blanks.")
  columns <- available_columns(study, table)
  # The columns that the table lacks are filled in, only so that the design can be built.
  filled <- take_rows(study$data, rep(1, nrow(table)))
  filled[names(table)] <- table
  z <- cbind(1, design_matrix(study$model, filled)[, columns, drop = FALSE])
  refuse_if(!is.finite(z), "The error model of ", label, " has a term that is not finite in the external table. Remove those rows.")
  kept <- independent_columns(z)
  truth <- table[[error$truth]]
  predictors <- cbind(z[, kept, drop = FALSE], truth)
  p <- ncol(predictors)
  n <- count_units(study, error, TRUE)
  refuse_if(n <= p, "Too few validation rows: the error model of ", label, " has ", n, ", and needs more than its ", p, " predictors. Add rows.")
  refuse_if(
    length(independent_columns(predictors)) < p, "In the external table, the truth of ", label,
    " is constant or a combination of the covariates. Use a table in which it varies."
  )
  w <- table[[error$variables]]
  fit <- least_squares(predictors, w)
  name <- paste("error model", error$variables)
  residuals_at <- function(theta) drop(w - fit$basis$q %*% theta[[name]])
  coefficients_at <- function(theta) stats::setNames((fit$basis$transform %*% theta[[name]])[c(1, p)], c("Intercept", "slope"))
  # (W - alpha - gamma' Z0) / b, about the table's mean truth so that no digits cancel.
  at_mean_truth <- in_basis(cbind(cbind(1, x[, columns, drop = FALSE])[, kept, drop = FALSE], mean(truth)), fit$basis)
  list(
    stages = stats::setNames(list(estimating_stage(drop(fit$coordinates), function(theta) fit$basis$q * residuals_at(theta), error$table)), name),
    residuals_at = residuals_at, coefficients_at = coefficients_at, share = (n - p) / n,
    measure_at = function(theta) mean(truth) + (study$data[[error$variables]] - at_mean_truth %*% theta[[name]]) / coefficients_at(theta)[["slope"]]
  )
}

# The covariance s of the residuals of the variables in one table.
error_variance_stage <- function(lines, name, table, estimates) {
  products_at <- function(theta) outer_by_row(do.call(cbind, lapply(lines, function(line) line$residuals_at(theta))))
  share <- lines[[1]]$share
  estimating_stage(colMeans(products_at(estimates)) / share, function(theta) minus_row(products_at(theta), share * theta[[name]]), table)
}
