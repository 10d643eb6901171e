# Huang and Wang's nonparametric correction of logistic regression (docs/methods/huang-wang.md).

bundled_huang_wang <- function(job) {
  study <- prepare_study(job, external = "nothing")
  fit <- solve_huang_wang(study)
  estimator <- function(resample) solve_huang_wang(resample)$estimate
  variance <- bootstrap_variance(study, estimator, job[["options"]][["bootstrap"]], job[["seed"]])
  steps <- list(
    row_step("first-step slopes", "estimates", fit$first),
    row_step("working intercepts", "estimates", fit$intercepts)
  )
  corrected_reply(study, fit$naive, fit$estimate, variance, steps)
}

solve_huang_wang <- function(study) {
  naive <- naive_analysis(study)
  basis <- naive$basis
  parts <- tilted_equations(replicate_pairs(study, basis), naive$design)
  equations <- function(slopes) unlist(lapply(parts(slopes), `[[`, "value"))
  first <- gmm_minimum(equations, tilted_equation_weights(parts(naive$coordinates[-1])), naive$coordinates[-1])
  second <- gmm_minimum(equations, tilted_equation_weights(parts(first)), first)

  by_name <- function(slopes) stats::setNames(drop(basis$transform %*% c(0, slopes)), names(naive$coefficients))
  estimate <- by_name(second)
  intercepts <- estimate[[1]] + vapply(parts(second), `[[`, 0, "intercept")
  estimate[1] <- mean(intercepts)
  list(naive = naive, estimate = estimate, first = by_name(first)[-1], intercepts = intercepts)
}

# Every ordered pair of a row's occasions: the terms at the one (u) and at the other (v), in the
# naive basis without its intercept. A row's pairs have shares that sum to 1.
replicate_pairs <- function(study, basis) {
  occasions <- seq_len(min(lengths(lapply(study$errors, `[[`, "columns"))))
  terms <- lapply(occasions, function(j) {
    data <- study$data
    for (error in study$errors) data[[error$variables]] <- data[[error$columns[j]]]
    in_basis(design_matrix(study$model, data), basis)[, -1, drop = FALSE]
  })
  pairs <- list()
  for (j in occasions) for (k in occasions[-j]) {
    row <- which(stats::complete.cases(terms[[j]], terms[[k]]))
    pairs$row <- c(pairs$row, row)
    pairs$u <- rbind(pairs$u, terms[[j]][row, , drop = FALSE])
    pairs$v <- rbind(pairs$v, terms[[k]][row, , drop = FALSE])
  }
  pairs$share <- 1 / tabulate(pairs$row)[pairs$row]
  pairs
}

# Tilting the events by exp(-eta) gives the non-events' distribution of the terms, and the reverse.
tilted_equations <- function(pairs, design) {
  events <- pairs$share * (design$weights * design$y)[pairs$row]
  others <- pairs$share * (design$weights * (1 - design$y))[pairs$row]
  part <- function(slopes, sign, source, target) {
    tilted <- source * exp(sign * (drop(pairs$u %*% slopes) + design$offset[pairs$row]))
    tilted_mean <- colSums(tilted * pairs$v) / sum(tilted)
    target_mean <- colSums(target * pairs$v) / sum(target)
    list(
      value = tilted_mean - target_mean,
      intercept = sign * log(sum(target) / sum(tilted)),
      influence = function() {
        by_pair <- tilted / sum(tilted) * minus_row(pairs$v, tilted_mean) -
          target / sum(target) * minus_row(pairs$v, target_mean)
        rowsum(by_pair, pairs$row)
      }
    )
  }
  function(slopes) list(events = part(slopes, -1, events, others), "non-events" = part(slopes, 1, others, events))
}

# The two sets of equations coincide at zero slopes, so their covariance gets a vanishing ridge.
tilted_equation_weights <- function(parts) {
  influence <- cbind(parts[[1]]$influence(), parts[[2]]$influence())
  set <- rep(1:2, each = ncol(influence) / 2)
  covariance <- crossprod(influence) * (1 + outer(set, set, "==") / sqrt(nrow(influence)))
  if (!clearly_positive_definite(covariance)) refuse_no_huang_wang_solution()
  solve(covariance)
}

clearly_positive_definite <- function(matrix) {
  if (!all(is.finite(matrix))) return(FALSE)
  values <- eigen(matrix, symmetric = TRUE, only.values = TRUE)$values
  min(values) > 1e-10 * max(values)
}

gmm_minimum <- function(equations, weights, slopes) {
  by_coordinate <- function(f) do.call(cbind, lapply(seq_along(slopes), function(j) f(seq_along(slopes) == j)))
  jacobian <- function(at) by_coordinate(function(unit) Im(equations(at + 1e-60i * unit)) / 1e-60)
  gradient <- function(at) drop(crossprod(jacobian(at), weights %*% equations(at)))
  objective <- function(at) drop(crossprod(equations(at), weights %*% equations(at)))
  for (iteration in 1:50) {
    hessian <- by_coordinate(function(unit) (gradient(slopes + 1e-5 * unit) - gradient(slopes - 1e-5 * unit)) / 2e-5)
    is_convex <- clearly_positive_definite(hessian)
    if (!is_convex) hessian <- crossprod(jacobian(slopes), weights %*% jacobian(slopes))
    if (!clearly_positive_definite(hessian)) break
    step <- -solve(hessian, gradient(slopes))
    size <- sqrt(sum(step^2))
    if (is_convex && size < 1e-8) return(slopes + step)
    step <- step / max(size, 1)
    # A small step changes the objective by less than its rounding error, so it is taken on trust.
    share <- if (size < 1e-5) 1 else Find(function(s) isTRUE(objective(slopes + s * step) < objective(slopes)), 2^-(0:19))
    if (is.null(share)) break
    slopes <- slopes + share * step
    if (sqrt(sum(slopes^2)) > 10) break
  }
  refuse_no_huang_wang_solution()
}

refuse_no_huang_wang_solution <- function() {
  refuse(
    "Huang and Wang's equations have no solution at moderate slopes. This happens when the error is large ",
    "or the events few. Try fewer terms, regression_calibration or simex."
  )
}
