# The misclassification matrix of a variable, its logarithm and its powers (docs/methods/mc-simex.md).

# Fixes a description's levels on the rows used, in the data's order. Resamples then share them.
with_misclassified_levels <- function(error, data) {
  if (error$type == "misclassification") error$values <- sort(unique(data[[error$variables]]))
  error
}

level_text <- function(values) if (is.numeric(values)) sprintf("%.15g", values + 0) else as.character(values)

# One spelling for a level, whether it came as a number, a truth value or text.
level_key <- function(values) {
  text <- level_text(values)
  text[text %in% c("True", "TRUE")] <- "1"
  text[text %in% c("False", "FALSE")] <- "0"
  text
}

# The `matrix` to use and its `generator`, the `change` that made it valid, and its `step`.
misclassification_law <- function(study, error) {
  name <- user_names(study, error$variables)
  labels <- level_text(error$values)
  given <- if (is.null(error$truth)) {
    order <- match(level_key(error$values), level_key(error$levels))
    error$matrix[order, order]
  } else {
    prop.table(joint_counts(validation_sample(study, error)), 2)
  }
  roots <- eigen(given, only.values = TRUE)$values
  if (any(abs(Im(roots)) < 1e-8 & Re(roots) < 1e-8)) {
    refuse(
      "The misclassification matrix of ", quoted(name), " has no fractional powers, because an eigenvalue is zero ",
      "or negative: the recorded levels are no better than chance. Check for swapped labels, or merge levels."
    )
  }
  generator <- matrix_logarithm(given)
  used <- given
  if (any(generator[row(given) != col(given)] < -1e-8)) {
    generator <- vapply(seq_along(labels), function(j) nearest_rates(generator[, j], j), given[, 1])
    used <- matrix_exponential(generator)
    if (!error$nearest) {
      refuse(
        "The misclassification matrix of ", quoted(name), " has no valid fractional powers: some would hold ",
        "negative probabilities. The nearest valid matrix has the rows ", paste0("(", apply(used, 1, rounded), ")", collapse = ", "),
        " for the levels ", quoted(labels), ". Pass nearest=True to Misclassification to use it."
      )
    }
  }
  step <- matrix_step(paste("misclassification matrix of", name), "closed", structure(used, dimnames = list(labels, labels)))
  list(matrix = used, generator = generator, change = max(abs(used - given)), step = step)
}

# The closest vector that sums to zero and is negative only at `own`. Entries that a common shift
# would leave negative are fixed at zero, and the shift is found again from the rest.
nearest_rates <- function(rates, own) {
  free <- rep(TRUE, length(rates))
  repeat {
    shifted <- ifelse(free, rates - mean(rates[free]), 0)
    negative <- shifted < 0 & seq_along(rates) != own
    if (!any(negative)) return(shifted)
    free[negative] <- FALSE
  }
}

# Square roots bring the matrix near the identity, where the series of log(1 + x) converges quickly.
# Unlike an eigendecomposition, this serves a matrix with too few eigenvectors.
matrix_logarithm <- function(x) {
  identity <- diag(nrow(x))
  if (norm(x - identity) > 0.5) return(2 * matrix_logarithm(matrix_square_root(x)))
  power <- -identity
  total <- 0
  for (k in 1:60) {
    power <- power %*% (identity - x)
    total <- total + power / k
  }
  total
}

# The Denman-Beavers iteration.
matrix_square_root <- function(x) {
  pair <- list(x, diag(nrow(x)))
  for (k in 1:60) pair <- list((pair[[1]] + solve(pair[[2]])) / 2, (pair[[2]] + solve(pair[[1]])) / 2)
  pair[[1]]
}

matrix_exponential <- function(x) {
  if (norm(x) > 0.5) {
    half <- matrix_exponential(x / 2)
    return(half %*% half)
  }
  total <- term <- diag(nrow(x))
  for (k in 1:16) {
    term <- term %*% x / k
    total <- total + term
  }
  total
}

# A half rounds up, even when arithmetic has left it a little short.
rounded_probabilities <- function(x) {
  unit <- if (max(x) < sqrt(0.1)) 1e8 else 1e7
  pmax(floor(x * unit + 0.500001), 0) / unit
}

warn_of_changed_matrices <- function(study, changes) {
  for (key in names(Filter(function(change) change > 0, changes))) {
    warn_user(
      "The misclassification matrix of ", quoted(user_names(study, key)), " was replaced by the nearest valid one, ",
      "which moves a probability by up to ", rounded(changes[[key]]), "."
    )
  }
}
