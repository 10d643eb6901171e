# Corrected scores: Nakamura's exact ones, and Novick and Stefanski's by complex-variable simulation
# (docs/methods/corrected-score.md). Parameters are coordinates in the naive fit's basis.

bundled_corrected_score <- function(job) {
  options <- job[["options"]]
  study <- selected_study(job)
  if (!is.null(job[["seed"]])) set.seed(job[["seed"]])
  fit <- solve_corrected_score(study, options)
  variance <- if (options[["variance"]] == "bootstrap") {
    estimator <- function(resample) solve_corrected_score(resample, options)$estimate
    bootstrap_variance(study, estimator, options[["bootstrap"]], job[["seed"]])
  } else {
    list(covariance = corrected_score_sandwich(study, fit))
  }
  warn_of_found_selection(study)
  warn_unless_classical(study)
  if (study$family[["link"]] == "logit") warn_of_logistic_poles(fit)
  steps <- c(fit$errors$steps, list(row_step("corrected estimates", "estimates", fit$estimate)))
  corrected_reply(study, fit$naive, fit$estimate, variance, steps)
}

solve_corrected_score <- function(study, options) {
  naive <- naive_analysis(study)
  errors <- error_model(study, c("known", "replicates", "validation"))
  check_room_for_error(study, naive$design, errors)
  exact <- options[["score"]] == "auto" && has_exact_corrected_score(study, errors$variables)
  score_given <- if (exact) {
    nakamura_score(study, naive, errors$variables)
  } else {
    complex_variable_score(study, naive, errors$variables, options[["simulations"]])
  }
  score <- score_given(errors$by_row)
  unit <- if (is_linear_model(study$family)) sqrt(mean((naive$design$y - naive$design$offset)^2)) else 1
  root <- corrected_score_root(function(coordinates) colSums(score(coordinates)), naive, unit)
  estimate <- stats::setNames(drop(naive$basis$transform %*% root), names(naive$coefficients))
  list(
    naive = naive, errors = errors, score_given = score_given, score = score, unit = unit,
    root = root, estimate = estimate
  )
}

has_exact_corrected_score <- function(study, variables) {
  keys <- variables_built_from(study$model, variables)
  is_linear <- function(term) {
    prone <- study$model$variables[intersect(term, keys)]
    length(prone) == 0 || (length(prone) == 1 && prone[[1]]$is_linear)
  }
  (is_linear_model(study$family) || study$family[["name"]] == "poisson") &&
    all(vapply(study$model$columns$variables, is_linear, NA))
}

# The model matrix with every error-prone factor of a column replaced by 1.
exact_factors_of_design <- function(study, variables) {
  design_matrix(without_variables(study$model, variables_built_from(study$model, variables)), study$data)
}

# For each variable, the derivative of the model matrix in it. Every term must be linear in them.
design_slopes_by_variable <- function(study, variables) lapply(variables, column_slopes, study = study)

# Both kinds of score are function(covariance) function(coordinates), with a row for each observation.
nakamura_score <- function(study, naive, variables) {
  design <- naive$design
  q <- naive$basis$q
  slopes <- lapply(design_slopes_by_variable(study, variables), `%*%`, naive$basis$transform)
  function(covariance) function(coordinates) {
    effects <- do.call(cbind, lapply(slopes, `%*%`, coordinates))
    spread <- multiply_by_row(covariance, effects)
    omega_beta <- Reduce(`+`, lapply(seq_along(slopes), function(j) slopes[[j]] * spread[, j]))
    eta <- drop(q %*% coordinates) + design$offset
    design$weights * if (is_linear_model(study$family)) {
      q * (design$y - eta) + omega_beta
    } else {
      q * design$y - (q - omega_beta) * exp(eta - rowSums(effects * spread) / 2)
    }
  }
}

complex_variable_score <- function(study, naive, variables, simulations) {
  design <- naive$design
  n <- nrow(design$x)
  normals <- lapply(seq_len(simulations), function(b) matrix(stats::rnorm(n * length(variables)), n))
  factors <- exact_factors_of_design(study, variables)
  row <- rep(seq_len(n), simulations)
  function(covariance) {
    roots <- cholesky_by_row(covariance)
    if (is.null(roots)) refuse("The estimated errors are perfectly correlated. Use variance='bootstrap'.")
    copies <- lapply(normals, function(draws) complex_design(study, variables, factors, multiply_by_row(roots, draws)))
    q <- in_basis(do.call(rbind, copies), naive$basis)
    structure(complex_rows = q, function(coordinates) {
      eta <- drop(q %*% coordinates) + design$offset[row]
      design$weights * rowsum(Re(q * score_in_eta(study$family, design$y[row], eta)), row) / simulations
    })
  }
}

# The model matrix at W + i * noise. model.matrix() takes no complex numbers, so they are multiplied in.
complex_design <- function(study, variables, factors, noise) {
  data <- as.list(study$data)
  for (j in seq_along(variables)) data[[variables[j]]] <- data[[variables[j]]] + 1i * noise[, j]
  times_variables(factors, study$model, variables_built_from(study$model, variables), data)
}

score_in_eta <- function(family, y, eta) {
  if (is_linear_model(family)) return(y - eta)
  mu <- exp(eta)
  # Within 1/2 of a pole the logistic function is tapered to zero.
  if (family[["link"]] == "logit") return(y - mu / (1 + mu) * (1 - pmax(1 - 4 * Mod(1 + mu)^2, 0)^4))
  variance_power <- c(gaussian = 0, poisson = 1, gamma = 2, inverse_gaussian = 3)[[family[["name"]]]]
  (y - mu) * mu^(1 - variance_power)
}

# Five-point differences. The score is already complex, so the complex step is not available.
five_point_jacobian <- function(f, at, steps) {
  do.call(cbind, lapply(seq_along(at), function(j) {
    if (steps[j] == 0) return(0 * f(at)) # an error variance of exactly zero, which no row influences
    moved <- function(k) f(replace(at, j, at[j] + k * steps[j]))
    (8 * (moved(1) - moved(-1)) - (moved(2) - moved(-2))) / (12 * steps[j])
  }))
}

corrected_information <- function(total, coordinates, unit) {
  jacobian <- five_point_jacobian(total, coordinates, rep(1e-4 * unit, length(coordinates)))
  -(jacobian + t(jacobian)) / 2
}

corrected_score_root <- function(total, naive, unit) {
  point <- naive$coordinates
  naive_information <- crossprod(naive$basis$q, naive$rows$observed * naive$basis$q)
  for (iteration in 1:50) {
    score <- total(point)
    information <- corrected_information(total, point, unit)
    if (!all(is.finite(score), is.finite(information))) break
    step <- solve(naive_information, score)
    curvatures <- eigen(information, symmetric = TRUE, only.values = TRUE)$values
    if (min(curvatures) > 1e-10 * max(curvatures)) {
      newton <- solve(information, score)
      if (sqrt(sum(newton^2)) < 1e-9 * unit) return(point + newton)
      shrinks <- function(share) isTRUE(sum(total(point + share * newton)^2) < sum(score^2))
      share <- Find(shrinks, c(1, 1 / 2, 1 / 4, 1 / 8))
      if (!is.null(share)) step <- share * newton
    }
    point <- point + step
  }
  refuse(
    "The corrected score has no root that can be reached from the naive fit. This happens when the error ",
    "is large for the sample. Check the size of the error, or try regression_calibration or simex."
  )
}

corrected_score_sandwich <- function(study, fit) {
  sizes <- fit$errors
  estimates <- stage_estimates(sizes$stages)
  rows <- fit$score(fit$root)
  information <- corrected_information(function(coordinates) colSums(fit$score(coordinates)), fit$root, fit$unit)
  covariance_at <- function(name, values) {
    covariance <- sizes$at(replace(estimates, name, list(values)))
    (covariance + aperm(covariance, c(1, 3, 2))) / 2
  }
  is_size <- function(name) any(Im(covariance_at(name, estimates[[name]] + 1i)) != 0)
  slopes <- sapply(Filter(is_size, names(estimates)), simplify = FALSE, function(name) {
    total <- function(values) colSums(fit$score_given(covariance_at(name, values))(fit$root))
    five_point_jacobian(total, estimates[[name]], 1e-4 * abs(estimates[[name]]))
  })
  # Only first derivatives matter, so the equations are replaced by their tangent.
  outcome <- estimating_stage(fit$root, function(theta) {
    change <- -information %*% (theta[["outcome"]] - fit$root)
    for (name in names(slopes)) change <- change + slopes[[name]] %*% (theta[[name]] - estimates[[name]])
    minus_row(rows, -drop(change) / nrow(rows))
  })
  influence <- stage_influences(c(sizes$stages, list(outcome = outcome)))[["outcome"]]
  influence_covariance(study, influence %*% t(fit$naive$basis$transform))
}

warn_of_logistic_poles <- function(fit) {
  share <- mean(abs(Im(attr(fit$score, "complex_rows") %*% fit$root)) > pi)
  if (share <= 0.001) return(invisible())
  # The slope's large-sample shortfall at this share, from the table in the docs.
  shortfall <- if (share <= 0.0033) "4% to 15%" else if (share <= 0.0051) "15% to 25%" else "25% or more"
  warn_user(
    "The error is large enough for complex draws to pass the logistic function's first pole. In large ",
    "samples of a normal covariate, that leaves the slope ", shortfall, " too close to zero, and its ",
    "standard error unreliable. Compare recs or huang_wang."
  )
}
