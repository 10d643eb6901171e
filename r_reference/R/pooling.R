# Rules that pool the analyses of completed data sets (docs/pooling.md).
#
# `estimates` has a row for each data set and a named column for each term, and `covariances` is a
# list of matrices in the same order. Two-stage data sets come draw after draw. Each rule returns
# the `estimate`, its `covariance`, and each term's `df`.

pool_by_rubin <- function(estimates, covariances, df_complete = Inf) {
  m <- nrow(estimates)
  u <- mean_of_matrices(covariances)
  b <- stats::cov(estimates)
  total <- u + (1 + 1 / m) * b
  df <- (m - 1) * (diag(total) / ((1 + 1 / m) * diag(b)))^2
  if (is.finite(df_complete)) {
    df_observed <- df_complete * (df_complete + 1) / (df_complete + 3) * diag(u) / diag(u + b)
    df <- 1 / (1 / df + 1 / df_observed)
  }
  pooled_result(estimates, total, df)
}

pool_by_nesting <- function(estimates, covariances, draws) {
  m <- draws
  n <- nrow(estimates) / m
  if (n == 1) return(pool_by_rubin(estimates, covariances))
  spread <- two_stage_spread(estimates, m, n)
  between <- (1 + 1 / m) * spread$b
  within <- (1 - 1 / n) * spread$w
  total <- mean_of_matrices(covariances) + between + within
  pooled_result(estimates, total, two_stage_df(total, between, within, m, n))
}

# Also returns `fell_back`: the terms whose variance was not positive.
pool_by_reiter <- function(estimates, covariances, draws) {
  m <- draws
  n <- nrow(estimates) / m
  spread <- two_stage_spread(estimates, m, n)
  between <- (1 + 1 / m) * spread$b
  total <- mean_of_matrices(covariances) - spread$w + between - spread$w / n
  df <- two_stage_df(total, between, (1 + 1 / n) * spread$w, m, n)
  fell_back <- diag(total) <= 0
  total[fell_back, ] <- between[fell_back, ]
  total[, fell_back] <- between[, fell_back]
  df[fell_back] <- m - 1
  c(pooled_result(estimates, total, df), list(fell_back = stats::setNames(fell_back, colnames(estimates))))
}

two_stage_spread <- function(estimates, m, n) {
  by_draw <- lapply(seq_len(m), function(d) estimates[(d - 1) * n + seq_len(n), , drop = FALSE])
  list(
    b = stats::cov(do.call(rbind, lapply(by_draw, colMeans))),
    w = mean_of_matrices(lapply(by_draw, stats::cov))
  )
}

two_stage_df <- function(total, between, within, m, n) {
  diag(total)^2 / (diag(between)^2 / (m - 1) + diag(within)^2 / (m * (n - 1)))
}

mean_of_matrices <- function(matrices) Reduce(`+`, matrices) / length(matrices)

pooled_result <- function(estimates, total, df) {
  list(estimate = colMeans(estimates), covariance = by_term(total, colnames(estimates)), df = unname(df))
}
