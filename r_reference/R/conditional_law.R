# The mean m_i and covariance C_i of the true values, given the measures and Z (docs/methods/conditional-law.md).
#
# A law has
#
#   stages            its estimating equations, which follow those of the setting (conditional_predictors.R)
#   regressions       from law_regression()
#   check(rows)       refuses unless it can be applied to these rows of the study
#   at(theta, rows)   their `mean`, and if needed their `covariance`, with each row's matrix laid out as a row

law_of_all_rows <- function(setting, applied_to) {
  law <- conditional_law(setting, seq_along(setting$groups), "law")
  law$check(applied_to)
  law
}

# The law as these rows of the study estimate it. `name` starts the names of its stages.
conditional_law <- function(setting, rows, name) {
  within <- seq_along(setting$groups) %in% rows
  s <- setting$sized
  r <- setting$referenced
  sized <- if (length(s) > 0) sized_law(setting, within, name)
  referenced <- if (length(r) > 0) referenced_law(setting, within, name)
  stages <- c(sized$stages, referenced$stages)
  for (own in names(stages)) stages[[own]]$uses <- c(names(setting$stages), names(stages))
  regressions <- c(sized$regressions, referenced$regressions)
  q <- length(setting$variables)

  at <- function(theta, rows) {
    mean <- matrix(0, length(rows), q)
    covariance <- array(0, c(length(rows), q, q))
    if (length(s) > 0) {
      own <- sized$at(theta, rows)
      mean[, s] <- own$mean
      covariance[, s, s] <- own$covariance
    }
    if (length(r) > 0) mean[, r] <- referenced$mean_at(theta, rows)
    if (!setting$needs_covariance) return(list(mean = mean))
    if (length(r) > 0) covariance[, r, r] <- referenced$covariance_at(theta, rows)
    for (j in if (length(s) > 0) seq_along(r)) {
      lambda <- referenced$slopes_at(theta, j)[setting$groups[rows], s, drop = FALSE]
      covariance[, r[j], s] <- covariance[, s, r[j]] <- multiply_by_row(own$error, lambda * rep(own$slope, each = length(rows)))
    }
    list(mean = mean, covariance = matrix(covariance, length(rows)))
  }
  check <- function(rows) {
    for (regression in regressions) regression$check(rows)
    for (part in list(sized, referenced)) for (group in if (!is.null(part)) unique(setting$groups[rows])) part$check(group)
  }
  list(stages = stages, regressions = regressions, check = check, at = at)
}

# Least squares of response_at(theta) on the predictors x of a table, over its rows with a positive weight.
# `count` is their number in units, and `applied` has the same predictors on the study's rows.
law_regression <- function(name, x, response_at, estimates, weights, count, applied, label, table = NULL) {
  used <- weights > 0
  refuse_if(!is.finite(x[used, ]), "The calibration of ", label, " has a term that is not finite on some rows. Remove those rows, or change the term.")
  kept <- if (any(used)) independent_columns(x[used, , drop = FALSE])
  refuse_if(
    count <= length(kept), "Too few rows calibrate ", label, ": there are ", count, ", and it needs more than its ", length(kept),
    " predictors. Add rows, or remove terms."
  )
  fit <- least_squares(x[used, kept, drop = FALSE], as.matrix(response_at(estimates))[used, , drop = FALSE], weights[used])
  q <- in_basis(x[, kept, drop = FALSE], fit$basis)
  on_study <- in_basis(applied[, kept, drop = FALSE], fit$basis)
  residuals_at <- function(theta) response_at(theta) - q %*% theta[[name]]
  stage <- estimating_stage(fit$coordinates, function(theta) outer_by_row(q, weights * residuals_at(theta)), table)
  list(
    stages = stats::setNames(list(stage), name), used = used, count = count, rank = length(kept), residuals_at = residuals_at,
    fitted_at = function(theta, rows) on_study[rows, , drop = FALSE] %*% theta[[name]],
    coefficients_at = function(theta) replace(numeric(ncol(x)), kept, fit$basis$transform %*% theta[[name]]),
    check = function(rows) {
      refuse_if(
        length(independent_columns(rbind(x[used, , drop = FALSE], applied[rows, , drop = FALSE]))) > length(kept),
        "The terms are collinear on the rows that calibrate ", label, ", though not in the study. Merge rare levels, or remove a term."
      )
    }
  )
}

# In each group whose divisors have a positive sum, the moments that solve sum_i (terms_i - divisor_i * moment) = 0.
# at(theta) has a row for each group, which is blank for the others.
group_moments <- function(name, terms_at, divisor, groups, count, estimates, table = NULL) {
  indicators <- indicators_of(groups, count)
  estimable <- colSums(divisor * indicators) > 1e-9 * max(divisor)
  indicators <- indicators[, estimable, drop = FALSE]
  stage <- estimating_stage(crossprod(indicators, terms_at(estimates)) / colSums(divisor * indicators), table = table, function(theta) {
    outer_by_row(indicators, terms_at(theta) - divisor * indicators %*% theta[[name]])
  })
  list(stages = stats::setNames(list(stage), name), at = function(theta) theta[[name]][match(seq_len(count), which(estimable)), , drop = FALSE])
}

# Variables whose error has a known or estimated size: m = W - K r and C = E - K E, with K = E (V + E)^-1.
sized_law <- function(setting, within, name) {
  study <- setting$study
  labels <- additive_names(study, setting$variables[setting$sized])
  q <- length(labels)
  c_i <- within * setting$weights * replicate_counts(study)
  described <- by_unit(setting$errors[setting$sized])
  units <- row_units(study$data, if (length(described) == 1) described[[1]][[1]][["unit"]])
  d_i <- numeric(length(c_i))
  for (rows in split(which(c_i > 0), setting$strata[c_i > 0])) d_i[rows] <- unbiasing_weights(c_i[rows], in_order_seen(units[rows]))

  x <- law_predictors(setting, study$data, setting$groups, setting$referenced)
  estimates <- stage_estimates(setting$stages)
  regression <- law_regression(paste(name, "sized"), x, function(theta) setting$measures_at(theta)$w, estimates, c_i, sum(c_i > 0), x, quoted(labels))
  estimates <- c(estimates, stage_estimates(regression$stages))
  v <- group_moments(paste(name, "V"), function(theta) {
    c_i * outer_by_row(regression$residuals_at(theta)) - d_i * matrix(setting$measures_at(theta)$error, length(c_i))
  }, d_i, setting$groups, max(setting$groups), estimates)
  estimates <- c(estimates, stage_estimates(v$stages))

  at <- function(theta, rows) {
    measures <- setting$measures_at(theta)
    w <- measures$w[rows, , drop = FALSE]
    error <- measures$error[rows, , , drop = FALSE]
    observed <- error + c(v$at(theta)[setting$groups[rows], ])
    times_k <- function(vectors) multiply_by_row(error, solve_by_row(observed, vectors))
    covariance <- error
    for (j in seq_len(q)) covariance[, , j] <- error[, , j] - times_k(matrix(error[, , j], length(rows)))
    list(mean = w - times_k(w - regression$fitted_at(theta, rows)), covariance = covariance, error = error, slope = measures$slope)
  }
  check <- function(group) {
    truth <- matrix(v$at(estimates)[group, ], q)
    refuse_if(anyNA(truth), "Too few rows share a stratum to calibrate ", quoted(labels), ". Merge rare strata.")
    error <- mean_over_rows(setting$measures_at(estimates)$error, d_i * (setting$groups == group))
    check_error_bound(truth + error, error, diag(error), labels)
  }
  list(stages = c(regression$stages, v$stages), regressions = list(regression), at = at, check = check)
}

# Variables with a truth or markers: m is a regression's fitted value, and C the covariance of its residuals.
referenced_law <- function(setting, within, name) {
  study <- setting$study
  errors <- setting$errors[setting$referenced]
  labels <- user_names(study, setting$variables[setting$referenced])
  count <- max(setting$groups)
  applied <- law_predictors(setting, study$data, setting$groups, seq_along(setting$variables))
  weights <- lapply(errors, function(error) reference_weights(setting, error) * if (is.null(error$table)) within else 1)
  regressions <- lapply(seq_along(errors), function(j) {
    substudy <- setting$substudies[[j]]
    reference <- replace(substudy$reference, weights[[j]] == 0, 0)
    law_regression(
      paste(name, "reference", j), substudy$predictors, function(theta) reference, list(), weights[[j]],
      count_units(study, errors[[j]], weights[[j]] > 0), applied, quoted(labels[j]), errors[[j]]$table
    )
  })
  stages <- do.call(c, lapply(regressions, `[[`, "stages"))
  pairs <- which(upper.tri(diag(length(errors)), diag = TRUE) & setting$needs_covariance, arr.ind = TRUE)
  covariances <- Map(pairs[, 1], pairs[, 2], f = function(j, l) {
    if (!identical(errors[[j]]$table, errors[[l]]$table)) refuse_unseen_covariance(labels[c(j, l)])
    smaller <- regressions[[if (regressions[[l]]$count < regressions[[j]]$count) l else j]]
    markers <- if (j == l && errors[[j]]$type == "markers") reference_spread(study, errors[[j]])
    a <- weights[[j]] * regressions[[l]]$used * if (is.null(markers)) 1 else markers$count > 1
    # The mean product over pairs of markers is the squared residual of their mean, less that mean's noise.
    noise <- if (is.null(markers)) 0 else markers$squares / pmax(markers$count * (markers$count - 1), 1)
    group_moments(
      paste(name, "C", j, l), function(theta) a * (regressions[[j]]$residuals_at(theta) * regressions[[l]]$residuals_at(theta) - noise),
      a * (smaller$count - smaller$rank) / smaller$count, setting$substudies[[j]]$groups, count, stage_estimates(stages), errors[[j]]$table
    )
  })
  stages <- c(stages, do.call(c, unname(lapply(covariances, `[[`, "stages"))))

  covariance_at <- function(theta, rows) {
    covariance <- array(0, c(length(rows), length(errors), length(errors)))
    for (k in seq_along(covariances)) {
      covariance[, pairs[k, 1], pairs[k, 2]] <- covariance[, pairs[k, 2], pairs[k, 1]] <- covariances[[k]]$at(theta)[setting$groups[rows]]
    }
    covariance
  }
  check <- function(group) {
    for (k in seq_along(covariances)) {
      value <- covariances[[k]]$at(stage_estimates(stages))[group]
      if (is.na(value)) refuse_unseen_covariance(labels[pairs[k, ]])
      if (pairs[k, 1] == pairs[k, 2] && value < 0) refuse_negative_variance(labels[pairs[k, 1]], " in the sub-study")
    }
  }
  list(
    stages = stages, regressions = regressions, covariance_at = covariance_at, check = check,
    mean_at = function(theta, rows) do.call(cbind, lapply(regressions, function(regression) regression$fitted_at(theta, rows))),
    # The coefficients of the measures come last among the predictors: a row for each group, a column for each variable.
    slopes_at = function(theta, j) matrix(utils::tail(regressions[[j]]$coefficients_at(theta), count * length(setting$variables)), count)
  )
}

refuse_unseen_covariance <- function(labels) {
  if (labels[1] == labels[2]) refuse_single_markers(labels[1], "rows of some group")
  refuse(
    "A nonlinear term or variance_term needs the covariance of the true values of ", quoted(labels),
    ", but no row shows both. Validate them on the same rows."
  )
}
