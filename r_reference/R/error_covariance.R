# The covariance E_i of the classical errors in each row (docs/errors.md). For multiplicative error,
# the study must come from on_log_scale().

# For the descriptions of the given types, returns
#
#   variables   their variables, in the order described
#   stages      the estimating equations of the sizes that are estimated (sandwich.R)
#   at(theta)   the n x q x q array of the E_i, at those stages' parameters
#   by_row      that array at the estimates, and `factors`, its Cholesky factors
#   steps
error_model <- function(study, types) {
  errors <- errors_of_type(study$errors, types)
  variables <- error_variables(errors)
  known <- errors_of_type(errors, "known")
  replicated <- errors_of_type(errors, "replicates")
  validated <- errors_of_type(errors, "validation")
  blocks <- lapply(known, known_block, study)
  if (length(replicated) > 0) blocks$replicates <- replicate_block(replicated, study)
  if (length(validated) > 0) blocks$validation <- validation_block(validated, study)

  stages <- do.call(c, unname(lapply(blocks, `[[`, "stages")))
  at <- function(theta) {
    covariance <- array(0, c(nrow(study$data), length(variables), length(variables)))
    for (block in blocks) {
      positions <- match(block$variables, variables)
      covariance[, positions, positions] <- block$at(theta)
    }
    covariance
  }
  by_row <- at(stage_estimates(stages))
  factors <- cholesky_by_row(by_row)
  labels <- additive_names(study, variables)
  if (is.null(factors)) {
    refuse(
      "The error covariance of ", quoted(labels), " is not positive semi-definite: a variance is negative, ",
      "or a correlation is impossible. Check the sizes given, or the rows from which they are estimated."
    )
  }
  overall <- matrix_step("error covariance", "covariance", by_term(mean_over_rows(by_row), labels))
  list(
    variables = variables, stages = stages, at = at, by_row = by_row, factors = factors,
    steps = c(blocks[["replicates"]]$steps, list(overall))
  )
}

known_block <- function(error, study) {
  n <- nrow(study$data)
  q <- length(error$variables)
  sizes <- lapply(error$sizes, function(size) if (is.character(size)) study$data[[size]] else rep(size, n))
  at <- function(theta) {
    if (error$measure == "cov") return(array(unlist(sizes), c(n, q, q)))
    covariance <- array(0, c(n, q, q))
    for (j in seq_len(q)) {
      covariance[, j, j] <- switch(error$measure,
        sd = sizes[[j]]^2,
        variance = sizes[[j]],
        reliability = (1 - sizes[[j]]) * theta[[paste("variance", error$variables[j])]]
      )
    }
    covariance
  }
  stages <- if (error$measure == "reliability") do.call(c, lapply(error$variables, observed_variance_stages, study, error$unit))
  list(variables = error$variables, stages = stages, at = at)
}

# The weighted mean and variance of W, of which a reliability is a share.
observed_variance_stages <- function(variable, study, unit) {
  w <- study$data[[variable]]
  a <- unit_weights(study, unit)
  b <- unbiasing_weights(a)
  names <- paste(c("mean", "variance"), variable)
  mean <- stats::weighted.mean(w, a)
  stats::setNames(nm = names, list(
    estimating_stage(mean, function(theta) a * (w - theta[[names[1]]])),
    estimating_stage(sum(a * (w - mean)^2) / sum(b), function(theta) {
      a * (w - theta[[names[1]]])^2 - b * theta[[names[2]]]
    })
  ))
}

# These sum to the divisor of a weighted variance: n - 1 when every weight is 1. Rows of one unit count as one.
unbiasing_weights <- function(a, units = NULL) a * (1 - (if (is.null(units)) a else rowsum(a, units)[units]) / sum(a))

# The pooled within-row covariance of one occasion's errors, scaled to that of each row's means.
replicate_block <- function(errors, study) {
  variables <- error_variables(errors)
  q <- length(variables)
  pairs <- expand.grid(a = seq_len(q), b = seq_len(q))
  within <- Map(function(a, b) within_row_products(study$data, errors[[a]], errors[[b]]), pairs$a, pairs$b)
  by_pair <- function(name) do.call(cbind, lapply(within, `[[`, name))
  counted <- do.call(cbind, Map(function(a, b) {
    same_unit(errors[[a]], errors[[b]]) & first_of_unit(study$data, errors[[a]]$unit)
  }, pairs$a, pairs$b))
  products <- counted * by_pair("products")
  shared <- by_pair("occasions")
  freedom <- counted * pmax(shared - 1, 0)
  counts <- shared[, pairs$a == pairs$b, drop = FALSE]
  for (error in errors[colSums(counts > 1) == 0]) {
    refuse(
      "No row has two replicates of ", quoted(user_names(study, error$variables)), " in ",
      quoted(user_names(study, error$columns)), ", so its error variance cannot be estimated. ",
      "Add repeated measures, or give the size of the error with Known."
    )
  }
  estimable <- colSums(freedom) > 0
  products <- products[, estimable, drop = FALSE]
  freedom <- freedom[, estimable, drop = FALSE]
  stage <- estimating_stage(colSums(products) / colSums(freedom), function(theta) {
    products - freedom * rep(theta[["replicates"]], each = nrow(freedom))
  })
  sigma <- function(values) matrix(replace(numeric(q^2), estimable, values), q)
  pooled <- by_term(sigma(stage$estimate), additive_names(study, variables))
  list(
    variables = variables, stages = list(replicates = stage),
    at = function(theta) {
      same_on_every_row(sigma(theta[["replicates"]]), nrow(counts)) * c(shared / outer_by_row(counts))
    },
    steps = list(matrix_step("replicate error covariance", "covariance", pooled))
  )
}

# Over the occasions on which both variables are seen: how many there are, and the cross-product
# about the row's means.
within_row_products <- function(data, first, second) {
  occasions <- seq_len(min(length(first$columns), length(second$columns)))
  a <- column_matrix(data, first$columns[occasions])
  b <- column_matrix(data, second$columns[occasions])
  both <- !is.na(a) & !is.na(b)
  deviations <- function(values) {
    values[!both] <- NA
    values - rowMeans(values, na.rm = TRUE)
  }
  list(occasions = rowSums(both), products = rowSums(deviations(a) * deviations(b), na.rm = TRUE))
}

# var(W - X), or the same allowing for rows chosen by the record (selection_of_sizes.R).
validation_block <- function(errors, study) {
  variables <- error_variables(errors)
  for (error in errors) {
    seen <- sum(!is.na(validation_differences(error, study)))
    refuse_if(
      seen < 3, "Too few validation rows: ", quoted(user_names(study, error$truth)), " is seen on ", seen,
      ", and the error variance of ", quoted(user_names(study, error$variables)), " needs at least 3. ",
      "Validate more rows, or give the size of the error with Known."
    )
  }
  names <- outer(variables, variables, covariance_name)
  stages <- as.list(recorded_size_stages(study))
  for (a in which(!variables %in% sized_by_record(errors))) for (b in seq_len(a)) {
    stages[[names[a, b]]] <- validated_covariance_stage(study, errors[[a]], errors[[b]], names[a, b])
  }
  at <- function(theta) {
    entries <- lapply(names, function(name) if (name %in% names(stages)) theta[[name]] else 0)
    same_on_every_row(matrix(unlist(entries), length(variables)), nrow(study$data))
  }
  list(variables = variables, stages = stages, at = at)
}

# The name of the stage for the covariance of two variables' errors, in either order.
covariance_name <- function(a, b) paste("covariance", pmin(a, b), pmax(a, b))

validated_covariance_stage <- function(study, first, second, name) {
  force(name)
  if (!validated_together(first, second)) return(NULL)
  a <- validation_differences(first, study)
  b <- validation_differences(second, study)
  seen <- !is.na(a + b)
  m <- sum(seen)
  if (m < 2) return(NULL)
  products <- ifelse(seen, (a - mean(a[seen])) * (b - mean(b[seen])), 0)
  estimating_stage(sum(products) / (m - 1), function(theta) products - seen * (m - 1) / m * theta[[name]], first$table)
}

validated_together <- function(first, second) identical(first$table, second$table) && same_unit(first, second)

# W - X, on the first row of each validated unit.
validation_differences <- function(error, study) {
  table <- substudy_table(study, error)
  replace(table[[error$variables]] - reference_values(study, error), !first_of_unit(table, error$unit), NA)
}

# Classical error has mean zero and is unrelated to the truth. Each is tested at the 1% level, except in rows
# chosen by the record, where neither holds.
warn_unless_classical <- function(study) {
  for (error in errors_of_type(study$errors, "validation")) {
    if (error$variables %in% sized_by_record(study$errors)) next
    pairs <- stats::na.omit(cbind(validation_differences(error, study), reference_values(study, error)))
    m <- nrow(pairs)
    r <- suppressWarnings(stats::cor(pairs[, 1], pairs[, 2]))
    significant <- function(t, df) isTRUE(abs(t) > stats::qt(0.995, df))
    faults <- c(
      if (significant(mean(pairs[, 1]) / stats::sd(pairs[, 1]) * sqrt(m), m - 1)) "has a mean other than zero",
      if (significant(r * sqrt((m - 2) / max(1 - r^2, 0)), m - 2)) "depends on the truth"
    )
    if (length(faults) == 0) next
    warn_user(
      "The error in ", quoted(user_names(study, error$variables)), " ", paste(faults, collapse = " and "),
      ", so it is not classical. Regression calibration allows for that."
    )
  }
}

# Refuses unless observed - error is positive definite, where `observed` is the covariance that W has
# left once the exact terms are known. `variances` are the variables' error variances, for the message.
check_error_bound <- function(observed, error, variances, labels) {
  share <- largest_share(observed, error)
  if (share < 1 - 1e-10) return(invisible())
  refuse(
    "The error variance of ", quoted(labels), " (", rounded(variances), ") is larger than the data allow. ",
    if (length(labels) == 1) "It must be below " else "In these proportions the variances must be below ",
    rounded(variances / share), ", which would account for all the variation left once the other terms ",
    "are known. Check the size of the error, and that a standard deviation was not given as a variance."
  )
}

# The largest share of the observed variance, in any direction, that the error would account for.
largest_share <- function(observed, error) {
  root <- tryCatch(chol(observed), error = function(condition) NULL)
  if (is.null(root)) return(Inf)
  whitened <- transformed_covariance(error, t(backsolve(root, diag(nrow(root)))))
  max(eigen(whitened, symmetric = TRUE, only.values = TRUE)$values)
}
