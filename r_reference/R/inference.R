# Confidence limits and p-values, for every reply and every fit.

wald_limits <- function(estimate, covariance, df, level) {
  margin <- stats::qt((1 + level) / 2, df) * standard_errors(covariance)
  unname(cbind(estimate - margin, estimate + margin))
}

standard_errors <- function(covariance) suppressWarnings(sqrt(diag(as.matrix(covariance), names = FALSE)))

# For each term, the shortest interval that holds this share of an array of draws x chains x terms.
highest_density_limits <- function(draws, level) {
  unname(coda::HPDinterval(coda::mcmc(matrix(draws, ncol = dim(draws)[3])), level)[, , drop = FALSE])
}

reply_limits <- function(reply, level) {
  draws <- reply[["extras"]][["draws"]]
  if (length(dim(draws)) == 3) return(highest_density_limits(draws, level))
  wald_limits(reply[["estimate"]], reply[["covariance"]], reply[["df"]], level)
}

# What an adapter took from its package stands.
with_inference <- function(reply) {
  if (is.null(reply[["limits"]])) reply$limits <- reply_limits(reply, 0.95)
  if (is.null(reply[["p_values"]])) {
    reply$p_values <- unname(2 * stats::pt(-abs(reply[["estimate"]] / standard_errors(reply[["covariance"]])), reply[["df"]]))
  }
  reply
}
