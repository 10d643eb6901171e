# Matrix helpers. Those that work row by row take one small matrix a row, as an n x q x q array.

# A column is redundant when less than this share of it is left after the columns before it.
collinearity_tolerance <- function() 1e-9

# The QR decomposition of x, centred if its first column is an intercept so that a mean far from
# zero does not look like collinearity.
centred_qr <- function(x) {
  centre <- numeric(ncol(x))
  if (all(x[, 1] == 1)) centre[-1] <- colMeans(x)[-1]
  centred <- minus_row(x, centre)
  constant <- colSums(centred^2) <= 1e-28 * colSums(x^2)
  centred[, constant] <- 0
  list(qr = qr(centred, tol = collinearity_tolerance()), centre = centre)
}

# The positions of the columns that add something to those before them.
independent_columns <- function(x) {
  decomposition <- centred_qr(x)$qr
  decomposition$pivot[seq_len(decomposition$rank)]
}

# Orthogonal columns q of mean square 1, with q = x %*% transform. Equations are solved in q and
# mapped back, so the units and origins of the user's columns cost no precision.
orthonormal_basis <- function(x, where = "") {
  centred <- centred_qr(x)
  if (centred$qr$rank < ncol(x)) {
    redundant <- setdiff(seq_len(ncol(x)), independent_columns(x))
    refuse(
      "The terms are collinear", where, ": ", quoted(colnames(x)[redundant]), " is constant or a ",
      "combination of the terms before it. Remove a term, or merge levels that have too few rows."
    )
  }
  root <- unname(qr.R(centred$qr)) / sqrt(nrow(x))
  rotation <- backsolve(root, diag(ncol(x)))
  transform <- rotation
  transform[1, ] <- transform[1, ] - drop(centred$centre %*% rotation)
  list(
    q = qr.Q(centred$qr) * sqrt(nrow(x)), transform = transform,
    centre = centred$centre, root = root, rotation = rotation
  )
}

# Other rows with the same columns, in the coordinates of the basis.
in_basis <- function(x, basis) minus_row(x, basis$centre) %*% basis$rotation

# Weighted least squares of y on x. `coordinates` are the coefficients in the basis.
least_squares <- function(x, y, weights = rep(1, nrow(x)), where = "") {
  basis <- orthonormal_basis(x, where)
  fit <- stats::lm.wfit(basis$q, y, weights, tol = 0)
  coordinates <- matrix(fit$coefficients, ncol(x))
  list(
    coefficients = basis$transform %*% coordinates, residuals = matrix(fit$residuals, nrow(x)),
    coordinates = coordinates, basis = basis
  )
}

# An intercept and the columns of x that it does not make redundant.
with_intercept <- function(x) {
  x <- cbind(Intercept = 1, x)
  x[, independent_columns(x), drop = FALSE]
}

# The covariance of transform %*% estimate.
transformed_covariance <- function(covariance, transform) transform %*% covariance %*% t(transform)

minus_row <- function(x, row) x - rep(row, each = nrow(x))

# Row i holds the outer product of a[i, ] and b[i, ], laid out column by column.
outer_by_row <- function(a, b = a) {
  a[, rep(seq_len(ncol(a)), ncol(b)), drop = FALSE] * b[, rep(seq_len(ncol(b)), each = ncol(a)), drop = FALSE]
}

same_on_every_row <- function(matrix, n) array(rep(matrix, each = n), c(n, dim(matrix)))

mean_over_rows <- function(matrices, weights = rep(1, nrow(matrices))) {
  colSums(weights * matrices) / sum(weights)
}

# Row i is matrices[i, , ] %*% vectors[i, ].
multiply_by_row <- function(matrices, vectors) {
  product <- 0
  for (j in seq_len(ncol(vectors))) product <- product + matrices[, , j] * vectors[, j]
  matrix(product, nrow(vectors))
}

# Row i is solve(matrices[i, , ], vectors[i, ]), by Gauss-Jordan elimination. The matrices are
# positive definite, so no pivoting is needed.
solve_by_row <- function(matrices, vectors) {
  columns <- seq_len(ncol(vectors))
  for (j in columns) {
    for (k in columns[-j]) {
      multiple <- matrices[, k, j] / matrices[, j, j]
      matrices[, k, ] <- matrices[, k, ] - multiple * matrices[, j, ]
      vectors[, k] <- vectors[, k] - multiple * vectors[, j]
    }
  }
  for (j in columns) vectors[, j] <- vectors[, j] / matrices[, j, j]
  vectors
}

# Each row's lower Cholesky factor, with a zero column where a pivot is zero (chol() would stop).
# NULL if some matrix is not positive semi-definite.
cholesky_by_row <- function(matrices) {
  size <- ncol(matrices)
  factors <- array(0, dim(matrices))
  left <- matrices
  for (j in seq_len(size)) {
    rounding <- 1e-12 * abs(matrices[, j, j])
    if (any(left[, j, j] < -rounding)) return(NULL)
    zero <- left[, j, j] <= rounding
    for (k in j:size) {
      if (any(zero & left[, k, j]^2 > rounding * matrices[, k, k])) return(NULL)
      factors[!zero, k, j] <- left[!zero, k, j] / sqrt(left[!zero, j, j])
    }
    left <- left - c(outer_by_row(matrix(factors[, , j], nrow(matrices))))
  }
  factors
}
