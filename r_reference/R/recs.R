# The regularised corrected score of Zucker and others (2013), as docs/methods/recs.md defines it.
# Every derivative of the corrected score is taken by the complex step.

bundled_recs <- function(job) {
  options <- job[["options"]]
  study <- recs_study(job)
  key <- internal_names(job)$variable_key
  naive <- recs_naive_fit(recs_outcome_model(study, options, key), study$data)
  if (identical(options[["penalty"]], "naive")) {
    return(list(estimate = naive$coefficients, covariance = naive$covariance, df = naive$df, steps = data_steps(study, naive$design)))
  }
  analysis <- recs_analysis(study, options, key)
  stages <- c(analysis$errors$stages, list(outcome = estimating_stage(analysis$root, function(theta) {
    moved <- any(vapply(theta[names(theta) != "outcome"], is.complex, NA))
    (if (moved) analysis$scores_at(theta) else analysis$scores)(theta[["outcome"]])
  })))
  influence <- stage_influences(stages)[["outcome"]] %*% t(analysis$transform)
  variance <- list(covariance = influence_covariance(study, influence))
  steps <- c(recs_error_steps(analysis$errors, analysis$theta), list(row_step("penalty", "closed", c(alpha = analysis$penalty))))
  if (options[["check_nodes"]]) steps <- c(steps, list(recs_node_check(analysis, sqrt(diag(variance$covariance)))))
  if (identical(options[["penalty"]], "gcv")) recs_penalty_check(analysis, sqrt(diag(variance$covariance)))
  recs_far_row_check(analysis)
  for (label in analysis$floored) {
    warn_user("The variance function of ", quoted(label), " is negative over more than 5% of the true values, where it is taken as 0.")
  }
  if (options[["variance"]] == "bootstrap") {
    estimator <- function(resample) recs_analysis(resample, options, key)$coefficients
    variance <- bootstrap_variance(study, estimator, options[["bootstrap"]], job[["seed"]])
  }
  reply <- corrected_reply(study, naive, analysis$coefficients, variance, steps)
  for (part in analysis$errors$parts) {
    if (!is.list(part$law)) next
    reply$notes <- c(reply$notes, paste0(
      "The error law of ", quoted(part$label), " reached R as a table of scipy's quantiles of ",
      part$law[["name"]], ", which R did not check."
    ))
  }
  reply
}

recs_analysis <- function(study, options, key) {
  model <- recs_outcome_model(study, options, key)
  errors <- recs_error_model(study, options[["error_model"]], key)
  theta <- stage_estimates(errors$stages)
  q <- length(errors$variables)
  counts <- pmin(c(options[["nodes"]], options[["inner_nodes"]]), list(60, 60, c(8, 6), c(6, 4), c(6, 3))[[q]])

  unbiased <- study$data
  unbiased[errors$variables] <- recs_unbiased(study, errors, theta)
  anchor <- recs_naive_fit(model, unbiased)
  recs_check_error_size(study, errors, theta, unbiased)
  setting <- list(
    study = study, model = model, errors = errors, anchor = anchor, degrees = hermite_degrees(options[["basis"]], q),
    centre = vapply(unbiased[errors$variables], mean, 0), scale = vapply(unbiased[errors$variables], stats::sd, 0)
  )
  setting <- c(setting, recs_groups(study, model, errors, theta))
  kernels <- recs_kernels(setting, theta, counts)
  origin <- numeric(length(anchor$coefficients))
  at_anchor <- recs_defects(setting, kernels, origin)
  if (!all(is.finite(unlist(at_anchor)))) {
    refuse(
      "The model is undefined or infinite at some true values that RECS integrates over, which reach far ",
      "beyond the data. Put a term such as log(w) in a column and describe the error on that scale. ",
      "A MeanModel's risk must not round to 0 or 1 there."
    )
  }
  penalty <- if (is.numeric(options[["penalty"]])) options[["penalty"]] else recs_gcv_penalty(setting, kernels, at_anchor)
  scores <- recs_scores(setting, theta, kernels, penalty)
  unit <- if (study$family[["name"]] == "gaussian") sqrt(mean(model$design$y^2)) else 1
  solution <- recs_root(function(coordinates) colSums(scores(coordinates)), origin, unit)
  negative <- Reduce(`+`, Map(function(kernel, rows) kernel$negative * length(rows), kernels, setting$law_rows))
  list(
    coefficients = anchor$coefficients + drop(anchor$transform %*% solution$root), root = solution$root,
    jacobian = solution$jacobian, transform = anchor$transform, errors = errors, theta = theta,
    penalty = penalty, counts = counts, scores = scores,
    floored = user_names(study, errors$variables)[negative > 0.05 * nrow(study$data)],
    far = rowSums(abs(scale(unbiased[errors$variables])) > 4) > 0,
    scores_at = function(theta, nodes = counts, alpha = penalty) recs_scores(setting, theta, recs_kernels(setting, theta, nodes), alpha)
  )
}

# score(coefficients, rows, true) is the score with no error. `rows` index the study's rows, and `true`
# is a list of the error-prone variables' values, one for each entry of `rows`.
recs_outcome_model <- function(study, options, key) {
  design <- model_design(study)
  family <- study$family[["name"]]
  model <- list(study = study, design = design)
  prone <- error_variables(study$errors)
  exact <- setdiff(variable_columns(study$model$variables), prone)
  data_at <- function(rows, true) c(true, lapply(as.list(study$data)[exact], `[`, rows))
  model$exact <- cbind(design$y, design$offset, do.call(cbind, lapply(as.list(study$data)[exact], as.numeric)))
  if (!is.null(options[["mean_model"]])) {
    f <- model$f <- parametric_function(options[["mean_model"]][["mean"]], options[["mean_model"]][["start"]], key)
    variance <- model$variance <- switch(family, gaussian = function(mu) 1, binomial = function(mu) mu * (1 - mu), poisson = identity)
    model$score <- function(coefficients, rows, true) {
      data <- data_at(rows, true)
      mu <- f$value(coefficients, data, length(rows))
      mu[Re(variance(mu)) < 0] <- NaN
      # The factors that cancel are left out, so that a mean of exactly 0 or 1 can still fit its outcome.
      y <- design$y[rows]
      residual <- if (family == "gaussian") y - mu else ifelse(y == 0, 0, y / mu) -
        (if (family == "poisson") 1 else ifelse(y == 1, 0, (1 - y) / (1 - mu)))
      f$gradient(coefficients, data, length(rows)) * residual
    }
    return(model)
  }
  # A design column is the product of its exact variables and its error-prone ones.
  keys <- variables_built_from(study$model, prone)
  exact_part <- exact_factors_of_design(study, prone)
  mean_of <- switch(family, gaussian = identity, binomial = function(eta) 1 / (1 + exp(-eta)), poisson = exp)
  model$score <- function(coefficients, rows, true) {
    x <- times_variables(exact_part[rows, , drop = FALSE], study$model, keys, data_at(rows, true))
    x * (design$y[rows] - mean_of(drop(x %*% coefficients) + design$offset[rows]))
  }
  model
}

# The fit that takes `data` as true. `transform` maps whitened coordinates to coefficients.
recs_naive_fit <- function(model, data) {
  study <- model$study
  study$data <- data
  if (is.null(model$f)) {
    fit <- naive_analysis(study)
    return(c(fit, list(transform = fit$basis$transform)))
  }
  design <- model$design
  n <- nrow(data)
  residuals <- glm_family(study$family)$dev.resids
  deviance <- function(y, mu) if (isTRUE(all(model$variance(mu) > 0))) residuals(y, mu, 1) else NaN
  coefficients <- nonlinear_maximum(model$f, as.list(data), design$y, design$weights, model$variance, deviance)
  if (is.null(coefficients)) {
    refuse(
      "The naive fit of the MeanModel did not converge. Give starting values nearer the answer, and check ",
      "that the mean is valid on every row and that no parameter is redundant."
    )
  }
  mu <- model$f$value(coefficients, as.list(data), n)
  gradient <- model$f$gradient(coefficients, as.list(data), n) / sqrt(model$variance(mu))
  df <- if (estimates_dispersion(study$family)) n - length(coefficients) else Inf
  dispersion <- if (is.finite(df)) sum(design$weights * (design$y - mu)^2) / df else 1
  list(
    coefficients = coefficients, df = as.numeric(df), design = design,
    covariance = by_term(dispersion * chol2inv(qr.R(qr(sqrt(design$weights) * gradient, tol = 0))), names(coefficients)),
    transform = sqrt(n) * backsolve(qr.R(qr(gradient, tol = 0)), diag(length(coefficients)))
  )
}

# The measurements with their bias taken out, as a named list.
recs_unbiased <- function(study, errors, theta) {
  stats::setNames(nm = errors$variables, lapply(errors$parts, function(part) {
    (study$data[[part$variable]] - part$line_at(theta)[1]) / part$line_at(theta)[2]
  }))
}

recs_check_error_size <- function(study, errors, theta, unbiased) {
  labels <- user_names(study, errors$variables)
  if (is.null(cholesky_by_row(errors$covariance_at(theta)))) {
    refuse("The error covariance of ", quoted(labels), " is not positive semi-definite. Validate the variables on the same rows.")
  }
  constant <- vapply(errors$parts, function(part) is.null(part$f), NA)
  if (!any(constant)) return(invisible())
  design <- model_design(study)
  exact <- cbind(1, design$x[, -columns_containing(study$model, errors$variables), drop = FALSE])
  a <- design$weights
  left <- as.matrix(stats::lm.wfit(exact, column_matrix(study$data, errors$variables[constant]), a)$residuals)
  b <- unbiasing_weights(a)
  error <- mean_over_rows(errors$covariance_at(theta), b)[constant, constant, drop = FALSE]
  check_error_bound(crossprod(left, a * left) / sum(b), error, diag(error), labels[constant])
}

# Rows with one error law share a kernel. Those that also share the outcome and exact values share defects.
recs_groups <- function(study, model, errors, theta) {
  groups_of <- function(values) {
    text <- do.call(paste, lapply(seq_len(ncol(values)), function(j) sprintf("%a", values[, j])))
    match(text, unique(text))
  }
  rows <- seq_len(nrow(study$data))
  law <- groups_of(cbind(
    matrix(errors$covariance_at(theta), length(rows)), do.call(cbind, lapply(errors$parts, `[[`, "replicates")),
    do.call(cbind, as.list(study$data)[study$required])
  ))
  list(law_of = law, law_rows = split(rows, law), pattern_rows = split(rows, groups_of(cbind(law, model$exact))))
}

# For each error law: the outer nodes, the points at which W is evaluated given each node, the operator
# `expect` that averages over those points (equation 6), and the weighted matrix Phi.
recs_kernels <- function(setting, theta, counts) {
  parts <- setting$errors$parts
  q <- length(parts)
  outer <- product_rule(rep(list(hermite_rule(counts[1])), q))
  size <- length(outer$p)
  columns_of <- function(x) stats::setNames(lapply(seq_len(q), function(j) x[, j]), setting$errors$variables)
  nodes <- t(setting$centre + setting$scale * t(outer$x))
  covariance <- setting$errors$covariance_at(theta)
  slopes <- unlist(lapply(parts, function(part) part$line_at(theta)[2]))
  replicates <- do.call(cbind, lapply(parts, `[[`, "replicates"))
  labels <- apply(replicates, 1, paste, collapse = " ")
  rules <- lapply(stats::setNames(nm = unique(labels)), function(label) {
    product_rule(Map(function(part, k) error_law_rule(part$law, counts[2], k), parts, replicates[match(label, labels), ]))
  })
  lapply(setting$law_rows, function(rows) {
    row <- rows[1]
    inner <- rules[[labels[row]]]
    data <- c(columns_of(nodes), lapply(as.list(setting$study$data)[setting$study$required], `[`, row))
    variance <- do.call(cbind, lapply(parts, function(part) if (is.null(part$f)) rep(1, size) else part$variance_at(theta, data, size)))
    if (!all(is.finite(variance))) {
      refuse(
        "The variance function is undefined or infinite at some true values that RECS integrates over, ",
        "which reach far beyond the data. Use one that is defined everywhere, as with abs()."
      )
    }
    shifts <- t(lower_root(matrix(covariance[row, , ], q)) %*% t(inner$x) / slopes)
    node <- rep(seq_len(size), length(inner$p))
    spread <- sqrt(variance * (Re(variance) > 0))
    points <- nodes[node, , drop = FALSE] + spread[node, , drop = FALSE] * shifts[rep(seq_along(inner$p), each = size), , drop = FALSE]
    expect <- function(values) {
      vapply(seq_len(ncol(values)), function(j) drop(matrix(values[, j], size) %*% inner$p), values[seq_len(size), 1])
    }
    list(
      true = columns_of(rbind(nodes, points)), expect = expect, root_weights = sqrt(outer$p),
      phi = sqrt(outer$p) * expect(recs_basis_at(setting, points)), negative = colSums(outer$p * (Re(variance) < 0)),
      is_exact = all(Mod(t(points - nodes[node, ])) <= 1e-10 * setting$scale)
    )
  })
}

recs_basis_at <- function(setting, values) hermite_basis(t((t(values) - setting$centre) / setting$scale), setting$degrees)

# chol() takes neither complex nor singular matrices.
lower_root <- function(covariance) {
  root <- 0 * covariance
  for (j in seq_len(ncol(root))) {
    left <- covariance[, j] - root %*% root[j, ]
    if (Re(left[j]) > 1e-12 * Re(covariance[j, j])) root[j:ncol(root), j] <- left[j:ncol(root)] / sqrt(left[j])
  }
  root
}

recs_whitened_score <- function(setting, coordinates, rows, true) {
  anchor <- setting$anchor
  setting$model$score(anchor$coefficients + drop(anchor$transform %*% coordinates), rows, true) %*% anchor$transform
}

# For each pattern, the weighted Delta: the score at each node less its expectation given that node.
recs_defects <- function(setting, kernels, coordinates) {
  lapply(setting$pattern_rows, function(rows) {
    kernel <- kernels[[setting$law_of[rows[1]]]]
    u <- recs_whitened_score(setting, coordinates, rep(rows[1], length(kernel$true[[1]])), kernel$true)
    nodes <- seq_along(kernel$root_weights)
    kernel$root_weights * (u[nodes, , drop = FALSE] - kernel$expect(u[-nodes, , drop = FALSE]))
  })
}

ridge_solver <- function(phi, penalty) solve(t(phi) %*% phi + diag(penalty, ncol(phi)), t(phi))

recs_gcv_penalty <- function(setting, kernels, defects) {
  candidates <- 10^(seq(-80, 10) / 10)
  if (all(vapply(kernels, `[[`, NA, "is_exact"))) return(candidates[1])
  weighted <- Map(function(defect, rows) sqrt(length(rows)) * defect, defects, setting$pattern_rows)
  by_law <- split(weighted, setting$law_of[vapply(setting$pattern_rows, `[`, 0L, 1)])
  criterion <- Reduce(`+`, Map(function(kernel, defects) {
    delta <- do.call(cbind, defects)
    vapply(candidates, function(penalty) {
      solver <- ridge_solver(kernel$phi, penalty)
      sum((kernel$phi %*% (solver %*% delta) - delta)^2) / (nrow(delta) - sum(solver * t(kernel$phi)))^2
    }, 0)
  }, kernels, by_law))
  candidates[which.min(criterion)]
}

# Each row's weighted corrected score, as a function of the whitened coordinates.
recs_scores <- function(setting, theta, kernels, penalty) {
  measured <- recs_unbiased(setting$study, setting$errors, theta)
  psi <- recs_basis_at(setting, do.call(cbind, measured))
  solvers <- lapply(kernels, function(kernel) ridge_solver(kernel$phi, penalty))
  function(coordinates) {
    scores <- recs_whitened_score(setting, coordinates, seq_len(nrow(psi)), measured)
    defects <- recs_defects(setting, kernels, coordinates)
    for (pattern in seq_along(defects)) {
      rows <- setting$pattern_rows[[pattern]]
      d <- solvers[[setting$law_of[rows[1]]]] %*% defects[[pattern]]
      scores[rows, ] <- scores[rows, , drop = FALSE] + psi[rows, , drop = FALSE] %*% d
    }
    setting$model$design$weights * scores
  }
}

# Newton's method, halving each step until the equations shrink. The root must be one that attracts.
recs_root <- function(equations, coordinates, unit) {
  value <- equations(coordinates)
  for (iteration in 1:50) {
    jacobian <- complex_step_jacobian(equations, coordinates)
    if (!all(is.finite(jacobian)) || rcond(jacobian) < 1e-14) break
    step <- -solve(jacobian, value)
    if (sqrt(sum(step^2)) <= 1e-9 * unit) {
      rates <- Re(eigen(jacobian, only.values = TRUE)$values)
      if (max(rates) >= -1e-10 * max(abs(rates))) break
      return(list(root = coordinates + step, jacobian = jacobian))
    }
    for (halvings in 0:10) {
      reached <- equations(coordinates + step / 2^halvings)
      if (shrank <- isTRUE(sum(reached^2) < sum(value^2))) break
    }
    if (!shrank) break
    coordinates <- coordinates + step / 2^halvings
    value <- reached
  }
  refuse(
    "The corrected score has no root near the naive estimate, which happens when the error is large for ",
    "the sample or the measurements have long tails. Check the size of the error; then try a larger penalty ",
    "(such as 0.1), a smaller basis (such as 4), a larger one for a steep exponential mean, a transformed ",
    "measurement, or regression_calibration."
  )
}
