# Summaries and diagnostics of Markov chains (docs/methods/bayes.md). `chains` has a column for each.

posterior_steps <- function(draws, terms) {
  by_coefficient <- function(f) {
    values <- sapply(seq_along(terms), function(j) f(draws[, , j]))
    colnames(values) <- terms
    values
  }
  list(
    matrix_step("posterior summary", "estimates", by_coefficient(posterior_summary)),
    matrix_step("monte carlo errors", "variances", by_coefficient(batch_errors)),
    matrix_step("diagnostics", "variances", by_coefficient(chain_diagnostics))
  )
}

posterior_summary <- function(values) {
  c(mean = mean(values), sd = stats::sd(values), stats::quantile(values, c(0.05, 0.95)))
}

batch_errors <- function(chains) {
  size <- nrow(chains) %/% 5
  batches <- matrix(chains[seq_len(5 * size), ], size)
  apply(apply(batches, 2, posterior_summary), 1, stats::sd) / sqrt(ncol(batches))
}

chain_diagnostics <- function(chains) {
  half <- nrow(chains) %/% 2
  halves <- matrix(chains[seq_len(2 * half), ], half)
  scores <- function(values) matrix(stats::qnorm((rank(values) - 3 / 8) / (length(values) + 1 / 4)), half)
  within <- function(z) mean(apply(z, 2, stats::var))
  overall <- function(z) within(z) * (half - 1) / half + stats::var(colMeans(z))
  r_hat <- function(z) sqrt(overall(z) / within(z))
  bulk <- scores(halves)
  autocovariance <- rowMeans(apply(bulk, 2, function(z) stats::acf(z, half - 1, "covariance", plot = FALSE)$acf))
  correlations <- c(1, 1 - (within(bulk) - autocovariance[-1]) / overall(bulk))
  pairs <- colSums(matrix(correlations[seq_len(half - half %% 2)], 2))
  time <- 2 * sum(pmax(cummin(pairs), 0)) - 1
  c(
    r_hat = max(r_hat(bulk), r_hat(scores(abs(halves - stats::median(halves))))),
    ess = length(halves) / max(time, 1)
  )
}
