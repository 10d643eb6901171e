# Whether validation rows were chosen by what was recorded (docs/selection.md).

# The study of a method that corrects for such a choice. Each description with a truth gains
#
#   by_record, by_outcome   the two answers, which a resample keeps
#   tests                   the tests of the questions that were asked
#   own_frame               whether its table holds the rows that the validated ones were chosen from
selected_study <- function(job) {
  study <- prepare_study(job, external = "frame")
  study$errors <- lapply(study$errors, function(error) if (is.null(error$truth)) error else with_selection(error, study))
  study
}

with_selection <- function(error, study) {
  error$by_record <- identical(error$selection, "recorded")
  error$by_outcome <- FALSE
  error$own_frame <- is.null(error$table) || anyNA(substudy_table(study, error)[[error$truth]])
  if (!is.null(error$table) || identical(error$selection, "random")) return(error)

  rows <- first_of_unit(study$data, error$unit)
  design <- model_design(study)
  w <- study$data[[error$variables]][rows]
  clusters <- row_clusters(study)[rows]
  is_category <- error$type == "misclassification"
  is_outcome <- error$variables %in% columns_read(list(study$model$response))
  validated <- !is.na(study$data[[error$truth]][rows])
  record <- if (is_category) indicators(w) else outer(mid_ranks(w) / length(w), 1:2, `^`)
  others <- design$x[rows, setdiff(seq_len(ncol(design$x)), columns_containing(study$model, error$variables)), drop = FALSE]
  outcome <- if (!is_outcome) indicators(tenths(design$y[rows]))
  if (is.null(error$selection)) {
    error$tests$`by record` <- selection_test(validated, record, cbind(others, outcome), clusters)
    error$by_record <- is_plain(error$tests$`by record`)
  }
  if (error$by_record && is_category && !is_outcome) {
    error$tests$`by outcome` <- outcome_selection_test(validated, record, outcome, others, clusters)
    error$by_outcome <- is_plain(error$tests$`by outcome`)
  }
  error
}

# The number of smaller values plus half the number of equal ones.
mid_ranks <- function(values, tolerance = 0) {
  sorted <- sort(values)
  (findInterval(values - tolerance, sorted, left.open = TRUE) + findInterval(values + tolerance, sorted)) / 2
}

tenths <- function(values, tolerance = 0) (10 * mid_ranks(values, tolerance)) %/% length(values)

indicators <- function(values) {
  codes <- match(values, sort(unique(values)))
  1 * outer(codes, seq_len(max(codes))[-1], `==`)
}

# The score test of whether the columns `tested` predict which rows are validated, once `given` is known. The chance
# of validation need not be linear in `given`, so its fitted tenths are added, and each has a variance of its own.
selection_test <- function(validated, tested, given, clusters = NULL) {
  n <- length(validated)
  residuals_on <- function(x, y) least_squares(with_intercept(cbind(matrix(0, n, 0), x)), 1 * y)$residuals
  if (ncol(tested) == 0) return(chi_squared(0, 0))
  groups <- tenths(validated - drop(residuals_on(given, validated)), 1e-9)
  left <- residuals_on(cbind(given, indicators(groups)), cbind(validated, tested))
  s <- left[, 1]
  a <- left[, -1, drop = FALSE]
  u <- colSums(a * s)
  terms_under <- function(variance) {
    spectrum <- eigen(variance, symmetric = TRUE)
    (crossprod(spectrum$vectors, u)^2 / spectrum$values)[spectrum$values > 1e-9 * n]
  }
  by_rows <- terms_under(crossprod(a, stats::ave(s^2, groups) * a))
  # Whole clusters may have been validated.
  by_clusters <- if (anyDuplicated(clusters)) terms_under(crossprod(rowsum(minus_row(a * s, u / n), clusters))) else Inf
  chi_squared(min(sum(by_rows), sum(by_clusters)), length(by_rows))
}

outcome_selection_test <- function(validated, record, outcome, others, clusters = NULL) {
  selection_test(validated, cbind(outcome, outer_by_row(outcome, record)), cbind(others, record), clusters)
}

chi_squared <- function(statistic, df) {
  c(statistic = statistic, df = df, p = if (df == 0) 1 else stats::pchisq(statistic, df, lower.tail = FALSE))
}

is_plain <- function(test) test[["p"]] < 0.001

chosen_by_record <- function(error) isTRUE(error[["by_record"]])

selection_steps <- function(study) {
  asked <- Filter(function(error) chosen_by_record(error) || length(error[["tests"]]) > 0, study$errors)
  do.call(c, lapply(asked, function(error) {
    name <- user_names(study, error$variables)
    c(
      list(row_step(paste("selection of", name), "exact", c("by record" = error$by_record, "by outcome" = error$by_outcome))),
      if (length(error[["tests"]]) > 0) {
        list(matrix_step(paste("selection tests of", name), "variances", do.call(cbind, error$tests)[1:2, , drop = FALSE]))
      }
    )
  }))
}

warn_of_found_selection <- function(study) {
  for (error in Filter(function(error) chosen_by_record(error) && is.null(error$selection), study$errors)) {
    warn_user(
      "The validation rows of ", quoted(user_names(study, error$variables)), " were plainly chosen by its recorded value, and ",
      "the correction allows for that. State selection='recorded', or selection='random' if they were chosen by the truth."
    )
  }
}

# For a method that learns the record given the truth from these `sources`, and has no correction.
warn_of_stated_selection <- function(job, sources) {
  errors <- job[["errors"]][error_sources(job[["errors"]]) %in% sources]
  for (error in Filter(function(error) identical(error[["selection"]], "recorded"), errors)) {
    warn_user(
      "The validation rows of ", quoted(error[["variable"]]), " were chosen by its recorded value, which biases this use of ",
      job[["method"]], ". Use regression_calibration, which such a choice does not disturb."
    )
  }
}
