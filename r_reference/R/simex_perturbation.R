# How SIMEX makes each error-prone variable worse (docs/methods/simex.md).
#
# A perturbation has draw(lambda), which gives a row for each of its `units`, and apply(data, drawn, lambda), which
# gives every row its unit's result. Those of a study are applied in turn, and the terms are rebuilt afterwards.
# The study is from on_log_scale(), so multiplicative error needs no perturbation of its own.

# The continuous errors as error_model() gives them, with `matrices` for the misclassified variables
# and the `perturbations` of both.
simex_errors <- function(study, design, options) {
  types <- c("known", "replicates", "validation")
  errors <- list()
  if (length(errors_of_type(study$errors, types)) > 0) {
    errors <- error_model(study, types)
    check_room_for_error(study, design, errors)
    empirical <- if (isTRUE(options[["empirical"]])) errors_of_type(study$errors, "replicates")
    normal <- errors_of_type(study$errors, setdiff(types, if (length(empirical) > 0) "replicates"))
    errors$perturbations <- c(
      lapply(by_unit(normal), normal_noise, study, errors),
      if (length(empirical) > 0) lapply(by_unit(empirical), contrast_noise, study)
    )
  }
  for (error in errors_of_type(study$errors, "misclassification")) {
    law <- misclassification_law(study, error)
    errors$matrices[error$variables] <- list(law$matrix)
    errors$changes[error$variables] <- list(law$change)
    errors$steps <- c(errors$steps, list(law$step))
    errors$perturbations <- c(errors$perturbations, list(further_misclassification(study, error, law)))
  }
  errors
}

check_room_for_error <- function(study, design, errors) {
  a <- design$weights
  b <- unbiasing_weights(a)
  exact <- setdiff(seq_len(ncol(design$x)), columns_containing(study$model, error_variables(study$errors)))
  w <- column_matrix(study$data, errors$variables)
  residuals <- least_squares(with_intercept(design$x[, exact, drop = FALSE]), w, a)$residuals
  error <- mean_over_rows(errors$by_row, b)
  check_error_bound(crossprod(residuals, a * residuals) / sum(b), error, diag(error), additive_names(study, errors$variables))
}

unit_normals <- function(units, columns) matrix(stats::rnorm(max(units) * columns), max(units))

# `group` has the descriptions that share a unit, and `errors` is from error_model().
normal_noise <- function(group, study, errors) {
  variables <- error_variables(group)
  own <- match(variables, errors$variables)
  factors <- errors$factors[, own, own, drop = FALSE]
  units <- row_units(study$data, group[[1]]$unit)
  list(
    type = "normal", variables = variables, units = units,
    draw = function(lambda) unit_normals(units, length(variables)),
    apply = function(data, normals, lambda) {
      noise <- sqrt(lambda) * multiply_by_row(factors, normals[units, , drop = FALSE])
      for (j in seq_along(variables)) data[[variables[j]]] <- data[[variables[j]]] + noise[, j]
      data
    }
  )
}

# Empirical SIMEX: a random contrast of each unit's own replicates, the same for every variable of the group.
contrast_noise <- function(group, study) {
  units <- row_units(study$data, group[[1]]$unit)
  blank <- is.na(column_matrix(study$data, group[[1]]$columns))
  list(
    type = "contrast", units = units,
    draw = function(lambda) unit_normals(units, ncol(blank)),
    apply = function(data, normals, lambda) {
      normals <- replace(normals[units, , drop = FALSE], blank, NA)
      centred <- normals - rowMeans(normals, na.rm = TRUE)
      contrasts <- centred / sqrt(rowSums(centred^2, na.rm = TRUE))
      for (error in group) {
        deviations <- column_matrix(data, error$columns) - data[[error$variables]]
        noise <- sqrt(lambda / rowSums(!blank)) * rowSums(contrasts * deviations, na.rm = TRUE)
        data[[error$variables]] <- data[[error$variables]] + noise
      }
      data
    }
  )
}

# `law` is from misclassification_law().
further_misclassification <- function(study, error, law) {
  units <- row_units(study$data, error$unit)
  recorded <- match(study$data[[error$variables]], error$values)[!duplicated(units)]
  list(
    type = "category", error = error, law = law, units = units,
    draw = function(lambda) {
      power <- rounded_probabilities(matrix_exponential(lambda * law$generator))
      drawn <- recorded
      for (level in seq_along(error$values)) {
        drawn[recorded == level] <- sample.int(nrow(power), sum(recorded == level), TRUE, power[, level])
      }
      cbind(from = recorded, to = drawn)
    },
    apply = function(data, moves, lambda) replace(data, error$variables, list(error$values[moves[units, "to"]]))
  )
}
