# Multinomial logistic regression by nnet::multinom (docs/outcome-models.md).

multinomial_model <- function() likelihood_model(
  multinomial_basis, call_multinom, multinomial_likelihood, "multinom", package = "nnet", links = "logit", outcome = "levels",
  prepare = function(study, job) with_outcome_levels(study, least = 2),
  r_names = function(names, study) {
    levels <- rep(study$model$outcome_levels[-1], each = length(names))
    stats::setNames(paste(levels, names, sep = ":"), paste(levels, names(names), sep = ":"))
  },
  check = function(job) {
    check_outcome_column(job)
    refuse_if(length(job$formula$offsets) > 0, "A multinomial model has a linear predictor for each level, so it cannot take an offset. Make it a term.")
  }
)

multinomial_basis <- function(design) {
  others <- length(level_totals(design)) - 1
  basis <- orthonormal_basis(design$x)
  p <- ncol(design$x)
  list(
    q = basis$q, columns = basis$transform, transform = kronecker(diag(others), basis$transform),
    names = paste(rep(design$levels[-1], each = p), colnames(design$x), sep = ":"),
    layout = layout_of(rep(seq_len(p), others), rep(seq_len(others), each = p)), flat = numeric(p * others)
  )
}

# multinom() always starts from zero.
call_multinom <- function(x, design, description, start) {
  level <- factor(design$y)
  weight <- design$weights
  fit <- nnet::multinom(level ~ 0 + x, weights = weight, Hess = stops_as_r(description), trace = FALSE, MaxNWts = (ncol(x) + 1) * nlevels(level))
  list(parameters = c(t(stats::coef(fit))), converged = fit$convergence == 0, covariance = function() stats::vcov(fit))
}

multinomial_likelihood <- function(parameters, x, design, description) {
  eta <- cbind(0, x %*% matrix(parameters, ncol(x)))
  odds <- exp(eta - Re(eta)[cbind(seq_len(nrow(x)), max.col(Re(eta), "first"))])
  probability <- odds / rowSums(odds)
  observed <- outer(design$y, seq_along(design$levels) - 1, `==`)
  by_level <- function(values) outer_by_row(x, values[, -1, drop = FALSE])
  list(
    value = sum(design$weights * log(Re(rowSums(observed * probability)))), scores = design$weights * by_level(observed - probability),
    information = function() {
      expected <- by_level(probability)
      same_level <- kronecker(diag(ncol(eta) - 1), matrix(1, ncol(x), ncol(x)))
      crossprod(design$weights * expected, x)[, rep(seq_len(ncol(x)), ncol(eta) - 1)] * same_level - crossprod(design$weights * expected, expected)
    }
  )
}
