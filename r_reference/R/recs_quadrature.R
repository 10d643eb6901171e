# Quadrature rules and Hermite polynomials for RECS (docs/methods/recs.md). A rule is list(x, p).

# The Gauss rule of the orthogonal polynomials with this three-term recurrence.
rule_from_recurrence <- function(diagonal, off_diagonal) {
  jacobi <- diag(diagonal, length(diagonal))
  jacobi[row(jacobi) == col(jacobi) + 1] <- off_diagonal # eigen() reads the lower triangle
  spectrum <- eigen(jacobi, symmetric = TRUE)
  list(x = spectrum$values, p = spectrum$vectors[1, ]^2)
}

hermite_rule <- function(count) rule_from_recurrence(numeric(count), sqrt(seq_len(count - 1)))

# The rule of the mean of `replicates` errors of one law, with mean 0 and variance 1.
error_law_rule <- function(law, count, replicates) {
  if (identical(law, "normal")) return(hermite_rule(count))
  single <- standardised_rule(if (is.list(law)) {
    quantile_rule(unlist(law[["quantiles"]]), count)
  } else if (law == "double_exponential") {
    half <- ceiling(count / 2)
    side <- rule_from_recurrence(2 * seq_len(half) - 1, seq_len(half - 1))
    list(x = c(side$x, -side$x), p = c(side$p, side$p))
  } else {
    k <- seq_len(count - 1)
    legendre <- rule_from_recurrence(numeric(count), k / sqrt(4 * k^2 - 1))
    root <- sqrt(5) * (legendre$x + 1) / 2
    list(x = root^2, p = legendre$p * stats::dnorm(root))
  })
  total <- single
  for (more in seq_len(replicates - 1)) {
    total <- condensed_rule(c(outer(total$x, single$x, "+")), c(outer(total$p, single$p)), length(single$x))
  }
  standardised_rule(total)
}

quantile_rule <- function(quantiles, count) {
  normal <- hermite_rule(count)
  quantile_at <- stats::splinefun(seq(-7, 7, by = 1 / 8), quantiles, method = "natural")
  list(x = quantile_at(pmin(pmax(normal$x, -7), 7)), p = normal$p)
}

standardised_rule <- function(rule) {
  p <- rule$p / sum(rule$p)
  x <- rule$x - sum(p * rule$x)
  list(x = x / sqrt(sum(p * x^2)), p = p)
}

# The Gauss rule of a discrete distribution, from its orthogonal polynomials by Gram-Schmidt.
condensed_rule <- function(x, p, count) {
  polynomials <- matrix(sqrt(p / sum(p)))
  while (ncol(polynomials) < count) {
    following <- x * polynomials[, ncol(polynomials)]
    for (pass in 1:2) following <- following - polynomials %*% crossprod(polynomials, following)
    polynomials <- cbind(polynomials, following / sqrt(sum(following^2)))
  }
  spectrum <- eigen(crossprod(polynomials, x * polynomials), symmetric = TRUE)
  list(x = spectrum$values, p = spectrum$vectors[1, ]^2)
}

# Independent variables: x has a column for each.
product_rule <- function(rules) {
  list(
    x = unname(as.matrix(expand.grid(lapply(rules, `[[`, "x")))),
    p = Reduce(`*`, expand.grid(lapply(rules, `[[`, "p")))
  )
}

# A row of degrees for each basis function. Three or more variables keep the functions of one
# variable and the products of two linear terms.
hermite_degrees <- function(size, variables) {
  degrees <- as.matrix(expand.grid(rep(list(seq_len(size) - 1), variables)))
  if (variables < 3) degrees else degrees[rowSums(degrees > 0) <= 1 | rowSums(degrees) == 2, ]
}

# The orthonormal basis functions at each row of `standardised`.
hermite_basis <- function(standardised, degrees) {
  values <- 1
  for (j in seq_len(ncol(degrees))) {
    v <- standardised[, j]
    he <- list(v^0, v)
    for (m in seq_len(max(degrees) - 1)) he[[m + 2]] <- v * he[[m + 1]] - m * he[[m]]
    orthonormal <- do.call(cbind, Map(`/`, he, sqrt(factorial(seq_along(he) - 1))))
    values <- values * orthonormal[, degrees[, j] + 1, drop = FALSE]
  }
  values
}
