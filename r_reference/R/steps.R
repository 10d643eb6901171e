# The intermediate results that the two engines compare, and the reply that carries them.

matrix_step <- function(name, kind, value) {
  list(name = name, kind = kind, value = matrix(as.numeric(value), nrow(value), dimnames = dimnames(value)))
}

row_step <- function(name, kind, values) {
  matrix_step(name, kind, matrix(values, 1, dimnames = list("value", names(values))))
}

# The signature changes when rows are reordered, which the mean and the root mean square do not.
digest_step <- function(name, x) {
  digest <- rbind(mean = colMeans(x), rms = sqrt(colMeans(x^2)), signature = colMeans(x * sin(seq_len(nrow(x)))))
  matrix_step(name, "digest", digest)
}

data_steps <- function(study, design) {
  used <- study$used
  steps <- list(
    row_step("rows used", "exact", c(used = sum(used), dropped = sum(!used), "position sum" = sum(as.numeric(which(used))))),
    digest_step("design matrix", design$x),
    digest_step("outcome", cbind(outcome = design$y, weight = design$weights, offset = design$offset, design$follow_up))
  )
  c(steps, if (!is.null(study[["sets"]])) list(row_step("matched sets", "exact", study$sets)), unit_steps(study))
}

# The reply of a correction that uses t tests. `naive` is from naive_analysis(),
# `variance` has a covariance and perhaps `df` and steps of its own, and `steps` are the method's.
corrected_reply <- function(study, naive, estimate, variance, steps) {
  list(
    estimate = estimate,
    covariance = by_term(variance$covariance, names(estimate)),
    df = if (is.null(variance[["df"]])) degrees_of_freedom(study, length(estimate)) else variance[["df"]],
    naive = list(estimate = naive$coefficients, covariance = naive$covariance, df = naive$df),
    steps = c(
      data_steps(study, naive$design), list(row_step("naive estimates", "estimates", naive$coefficients)),
      selection_steps(study), steps, variance$steps
    )
  )
}
