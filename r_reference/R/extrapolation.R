# SIMEX's extrapolation to lambda = -1 (docs/methods/simex.md).

# `values` has a row for each of `lambdas`, which start at 0, and each column is extrapolated alone.
#
#   estimate   the curves at -1
#   weights    g'(S'S)^-1 S' for each column: how the estimate responds to the value at each lambda
#   failed     whether a rational curve had to be replaced by the quadratic
extrapolate <- function(lambdas, values, extrapolant) {
  curves <- lapply(seq_len(ncol(values)), function(j) {
    switch(extrapolant,
      linear = polynomial_curve(lambdas, values[, j], 1),
      quadratic = polynomial_curve(lambdas, values[, j], 2),
      rational = rational_curve(lambdas, values[, j]),
      loglinear = loglinear_curve(lambdas, values[, j])
    )
  })
  names(curves) <- colnames(values)
  list(
    estimate = vapply(curves, `[[`, 0, "estimate"),
    weights = vapply(curves, `[[`, lambdas, "weights"),
    failed = vapply(curves, function(curve) isTRUE(curve[["failed"]]), NA)
  )
}

polynomial_curve <- function(points, values, degree, at = -1) {
  decomposition <- qr(outer(points, 0:degree, `^`), tol = 0)
  weights <- drop(at^(0:degree) %*% qr.coef(decomposition, diag(length(points))))
  list(estimate = values[[1]] + sum(weights * (values - values[[1]])), weights = weights)
}

# A line in log(value + shift). Where there is a shift, it moves with the smallest value.
loglinear_curve <- function(lambdas, values) {
  shift <- if (min(values) > 0) 0 else 1 - min(values)
  line <- polynomial_curve(lambdas, log(values + shift), 1)
  by_value <- exp(line$estimate) * line$weights / (values + shift)
  by_shift <- sum(by_value) - 1
  shift_by_value <- -(shift > 0 & seq_along(values) == which.min(values))
  list(estimate = exp(line$estimate) - shift, weights = by_value + by_shift * shift_by_value)
}

# Given rho, the curve is a line in u = lambda / (1 + rho lambda). Its gradient in (alpha, beta, rho)
# is (1, u, -beta u^2), so its weights are those of a quadratic in u.
rational_curve <- function(lambdas, values) {
  rho <- least_squares_rho(lambdas, values)
  if (is.na(rho)) return(c(polynomial_curve(lambdas, values, 2), failed = TRUE))
  u <- function(lambda) lambda / (1 + rho * lambda)
  list(
    estimate = polynomial_curve(u(lambdas), values, 1, at = u(-1))$estimate,
    weights = polynomial_curve(u(lambdas), values, 2, at = u(-1))$weights
  )
}

# NA if the values are flat, or if the best rho is an end of the range that keeps the pole away.
# A minimum is located as a root of the derivative, which finds twice the digits that optimize() can.
least_squares_rho <- function(lambdas, values) {
  spread <- diff(range(values))
  if (spread <= 1e-10 * max(abs(values))) return(NA)
  profile <- function(rho) rational_profile(lambdas, (values - values[[1]]) / spread, rho)
  limits <- c(-1 / max(lambdas), 1)
  ends <- limits + c(1, -1) * diff(limits) / 1000
  grid <- seq(ends[1], ends[2], length.out = 2001)
  slope <- profile(grid)$slope
  minima <- vapply(which(slope[-length(grid)] < 0 & slope[-1] >= 0), function(i) {
    stats::uniroot(function(rho) profile(rho)$slope, grid[i + 0:1], tol = 1e-15)$root
  }, 0)
  best <- which.min(profile(c(ends, minima))$squares)
  if (best <= 2) NA else minima[best - 2]
}

# For each rho, the residual sum of squares at the best alpha and beta, and its derivative in rho.
rational_profile <- function(lambdas, values, rho) {
  u <- outer(lambdas, rho, function(lambda, rho) lambda / (1 + rho * lambda))
  centred <- minus_row(u, colMeans(u))
  values <- values - mean(values)
  beta <- colSums(centred * values) / colSums(centred^2)
  residuals <- values - centred * rep(beta, each = length(lambdas))
  list(squares = colSums(residuals^2), slope = 2 * beta * colSums(residuals * u^2))
}
