# What every conditional law of one analysis shares (docs/methods/conditional-law.md): the variables, the groups,
# the predictors Z, and the sizes of the errors.

# `design` is the naive one. `sized` and `referenced` are positions in `variables`, whose values are `recorded`,
# as logarithms under multiplicative error.
law_setting <- function(study, design, options) {
  variables <- error_variables(study$errors)
  errors <- rep(study$errors, lengths(lapply(study$errors, `[[`, "variables")))
  carried <- options[["transport"]] == "error" & !vapply(errors, function(error) is.null(error$table), NA)
  sized <- carried | vapply(errors, `[[`, "", "type") %in% c("known", "replicates")
  setting <- list(
    study = study, x = design$x, variables = variables, errors = errors, sized = which(sized), referenced = which(!sized),
    recorded = recorded_measures(study, study$data), weights = design$weights * calibrating_rows(study),
    strata = if (is.null(design$follow_up)) rep(1, nrow(design$x)) else design$follow_up[, "stratum"], plan = column_plan(study)
  )
  setting$needs_covariance <- options[["variance_term"]] || !setting$plan$all_linear
  refuse_if(
    options[["variance_term"]] && !setting$plan$all_linear,
    "variance_term = TRUE needs every column to be linear in the error-prone variables. Leave it out, or use simex."
  )
  groups_of <- group_finder(setting)
  setting$groups <- groups_of(study$data)
  setting$substudies <- lapply(errors[!sized], function(error) {
    table <- substudy_table(study, error)
    groups <- groups_of(table)
    list(groups = groups, predictors = law_predictors(setting, table, groups, seq_along(variables)), reference = reference_values(study, error))
  })
  if (options[["variant"]] == "validation") {
    setting$validated <- validated_rows(study, options[["own_intercept"]])
    setting$truth <- column_matrix(study$data, vapply(errors, `[[`, "", "truth"))
    if (options[["own_intercept"]]) setting$own_intercept <- as.numeric(!setting$validated)
  }
  c(setting, sized_measures(setting, which(carried)))
}

recorded_measures <- function(study, table) {
  variables <- error_variables(study$errors)
  measures <- column_matrix(table, variables)
  logged <- variables %in% multiplicative_variables(study$errors)
  measures[, logged] <- suppressWarnings(log(measures[, logged]))
  measures
}

# measures_at(theta) gives, for the sized variables, their measures `w` in the truth's units, the `error` covariance
# of those, and the `slope` of the recorded measure on the truth.
sized_measures <- function(setting, carried) {
  study <- setting$study
  sized <- setting$sized
  stated <- if (length(sized) > length(carried)) error_model(on_log_scale(study), c("known", "replicates"))
  transported <- if (length(carried) > 0) transported_error(study, setting$x, setting$errors[carried])
  measures_at <- function(theta) {
    w <- setting$recorded[, sized, drop = FALSE]
    error <- array(0, c(nrow(w), ncol(w), ncol(w)))
    slope <- rep(1, ncol(w))
    own <- sized %in% carried
    if (!is.null(stated)) error[, !own, !own] <- stated$at(theta)
    if (!is.null(transported)) {
      model <- transported$at(theta)
      w[, own] <- model$w
      error[, own, own] <- same_on_every_row(model$error, nrow(w))
      slope[own] <- model$slope
    }
    list(w = w, error = error, slope = slope)
  }
  list(measures_at = measures_at, stages = c(list(), stated$stages, transported$stages), steps = c(stated$steps, transported$steps))
}

# A factor's indicators, a basis's columns, or a column of numbers.
as_columns <- function(values) if (is.factor(values)) indicators_of(as.integer(values), nlevels(values)) else as.matrix(values)

indicators_of <- function(codes, count) 1 * outer(codes, seq_len(count), `==`)

# For each term that holds an error-prone variable, the columns of each of its exact variables.
exact_parts <- function(setting, table) {
  model <- setting$study$model
  prone <- variables_built_from(model, setting$variables)
  lapply(unique(model$columns$variables[columns_containing(model, setting$variables)]), function(term) {
    lapply(model$variables[setdiff(term, prone)], function(variable) as_columns(variable_values(variable, table)))
  })
}

# Returns the function from a table to its rows' groups.
group_finder <- function(setting) {
  study <- setting$study
  parts_of <- function(table) do.call(cbind, c(list(numeric(nrow(table))), unname(unlist(exact_parts(setting, table), recursive = FALSE))))
  two_values <- lapply(asplit(parts_of(study$data), 2), unique)
  combinations <- function(table) {
    parts <- parts_of(table)
    codes <- lapply(which(lengths(two_values) == 2), function(j) match(parts[, j], two_values[[j]]))
    do.call(paste, c(list(character(nrow(table))), unname(codes)))
  }
  seen <- unique(combinations(study$data))
  groups_of <- function(table) match(combinations(table), seen)
  large_enough <- function(groups) !anyNA(groups) && all(tabulate(groups, length(seen)) >= 20)
  in_substudies <- vapply(setting$errors[setting$referenced], function(error) {
    large_enough(groups_of(substudy_table(study, error))[reference_weights(setting, error) > 0])
  }, NA)
  if (large_enough(groups_of(study$data)[setting$weights > 0]) && all(in_substudies)) groups_of else function(table) rep(1L, nrow(table))
}

# The weights of a referenced variable's regression, on the rows of its table.
reference_weights <- function(setting, error) {
  (if (is.null(error$table)) setting$weights else 1) * !is.na(reference_values(setting$study, error))
}

# Z, and then the measure of each of the variables at the positions `measured` times each group's indicator.
law_predictors <- function(setting, table, groups, measured) {
  model <- setting$study$model
  exact <- design_matrix(model, table)[, -columns_containing(model, setting$variables), drop = FALSE]
  products <- lapply(exact_parts(setting, table), function(parts) if (length(parts) > 0) Reduce(outer_by_row, parts))
  inside <- setdiff(variable_columns(model$variables[variables_built_from(model, setting$variables)]), setting$variables)
  indicators <- indicators_of(groups, max(setting$groups))
  unname(cbind(
    with_strata(model, cbind(1, exact), table), do.call(cbind, c(products, lapply(table[inside], as_columns))), indicators,
    outer_by_row(indicators, recorded_measures(setting$study, table)[, measured, drop = FALSE])
  ))
}
