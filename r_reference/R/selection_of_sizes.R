# The error covariance from validation rows that were chosen by the record (docs/selection.md). With r what the exact
# columns and the outcome leave of W, the error is c'r + e, and only the variance of r needs the whole frame.

# The groups of validated variables, by table and unit, in which some variable was chosen by the record.
groups_chosen_by_record <- function(errors) {
  validated <- errors_of_type(errors, "validation")
  groups <- unique(lapply(validated, function(error) Filter(function(other) validated_together(error, other), validated)))
  Filter(function(group) any(vapply(group, chosen_by_record, NA)), groups)
}

sized_by_record <- function(errors) error_variables(do.call(c, groups_chosen_by_record(errors)))

# The estimating equations (sandwich.R) of all such groups. Each E[a, b] is the stage covariance_name(a, b).
recorded_size_stages <- function(study) {
  do.call(c, lapply(groups_chosen_by_record(study$errors), function(group) {
    left <- residual_measures(study, group)
    fits <- lapply(group, predicted_error, study, left)
    stages <- c(left$stages, do.call(c, lapply(fits, `[[`, "stages")))
    for (a in seq_along(fits)) for (b in seq_len(a)) {
      stages <- c(stages, recorded_covariance_stages(fits[[a]], fits[[b]], left, stage_estimates(stages)))
    }
    stages
  }))
}

# r on the rows of the validation table, and its covariance V over the frame, as functions of the stages' parameters.
residual_measures <- function(study, group) {
  error <- group[[1]]
  variables <- error_variables(group)
  frame_index <- if (any(vapply(group, `[[`, NA, "own_frame"))) error$table
  frame <- if (is.null(frame_index)) study$data else study$tables[[frame_index]]
  table <- substudy_table(study, error)
  counted <- first_of_unit(frame, error$unit)
  g <- matrix(1, nrow(frame))
  if (is.null(error$table)) {
    design <- model_design(study)
    exact <- setdiff(seq_len(ncol(design$x)), columns_containing(study$model, error_variables(study$errors)))
    g <- cbind(g, design$x[, exact, drop = FALSE], design$y)
  }
  g <- g[, independent_columns(g[counted, , drop = FALSE]), drop = FALSE]
  fit <- least_squares(g[counted, , drop = FALSE], column_matrix(frame, variables)[counted, , drop = FALSE])
  g <- in_basis(g, fit$basis)
  names <- paste(c("frame regression", "frame covariance"), variables[1])
  residuals <- function(theta, rows, g) column_matrix(rows, variables) - g %*% matrix(theta[[names[1]]], ncol(g))
  freedom <- sum(counted) - ncol(g)
  stages <- list(
    estimating_stage(c(fit$coordinates), table = frame_index, function(theta) counted * outer_by_row(g, residuals(theta, frame, g))),
    estimating_stage(c(crossprod(fit$residuals)) / freedom, table = frame_index, function(theta) {
      counted * minus_row(outer_by_row(residuals(theta, frame, g)), theta[[names[2]]] * freedom / sum(counted))
    })
  )
  on_table <- if (is.null(error$table)) g else g[rep(1, nrow(table)), , drop = FALSE]
  list(
    stages = stats::setNames(stages, names), labels = user_names(study, variables),
    r = function(theta) residuals(theta, table, on_table), v = function(theta) matrix(theta[[names[2]]], length(variables))
  )
}

# The regression of one variable's W - X on r, with no intercept.
predicted_error <- function(error, study, left) {
  d <- validation_differences(error, study)
  seen <- !is.na(d)
  d[!seen] <- 0
  r <- left$r(stage_estimates(left$stages))
  colnames(r) <- left$labels
  refuse_if(
    sum(seen) < ncol(r) + 2, "Too few validation rows: ", quoted(user_names(study, error$truth)), " is seen on ", sum(seen),
    ", and allowing for their choice by the record needs at least ", ncol(r) + 2, ". Validate more rows."
  )
  name <- paste("error regression", error$variables)
  e <- function(theta) seen * drop(d - left$r(theta) %*% theta[[name]])
  slopes <- least_squares(r[seen, , drop = FALSE], d[seen], where = " on the validation rows")$coefficients
  stage <- estimating_stage(c(slopes), function(theta) left$r(theta) * e(theta), error$table)
  list(error = error, seen = seen, e = e, slopes = function(theta) theta[[name]], stages = stats::setNames(list(stage), name))
}

# s_ab and then E[a, b], or nothing if too few rows have both.
recorded_covariance_stages <- function(a, b, left, theta) {
  force(left)
  both <- a$seen & b$seen
  freedom <- sum(both) - length(left$labels)
  if (freedom < 2) return(NULL)
  name <- covariance_name(a$error$variables, b$error$variables)
  residual <- paste("residual", name)
  products <- function(theta) a$e(theta) * b$e(theta)
  covariance <- function(theta) sum(a$slopes(theta) * left$v(theta) %*% b$slopes(theta)) + theta[[residual]]
  theta[[residual]] <- sum(products(theta)) / freedom
  stats::setNames(nm = c(residual, name), list(
    estimating_stage(theta[[residual]], function(theta) products(theta) - both * freedom / sum(both) * theta[[residual]], a$error$table),
    estimating_stage(covariance(theta), function(theta) both * (covariance(theta) - theta[[name]]), a$error$table)
  ))
}
