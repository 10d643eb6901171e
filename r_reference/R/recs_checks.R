# Signs that the approximations of RECS, rather than the data, have shaped an estimate.

# One Newton step from the root, on finer rules.
recs_node_check <- function(analysis, standard_errors) {
  counts <- analysis$counts
  more <- switch(min(length(analysis$errors$variables), 3), ceiling(counts / 2), 2, 1)
  value <- colSums(analysis$scores_at(analysis$theta, counts + more)(analysis$root))
  if (!all(is.finite(value))) {
    refuse("The model is undefined or infinite at the further nodes of the check. Use a model that is defined everywhere, or check_nodes=False.")
  }
  shift <- -drop(analysis$transform %*% solve(analysis$jacobian, value))
  if (any(abs(shift) > 0.1 * standard_errors)) {
    warn_user("More quadrature nodes move an estimate by over a tenth of its standard error. Raise nodes and inner_nodes.")
  }
  row_step("estimates with more nodes", "estimates", analysis$coefficients + shift)
}

# One Newton step from the root, with a hundredth of the penalty.
recs_penalty_check <- function(analysis, standard_errors) {
  lighter <- analysis$penalty / 100
  value <- colSums(analysis$scores_at(analysis$theta, alpha = lighter)(analysis$root))
  moved <- abs(drop(analysis$transform %*% solve(analysis$jacobian, value))) > 0.5 * standard_errors
  if (!any(moved)) return(invisible())
  warn_user(
    "The penalty that GCV chose holds back ", quoted(names(analysis$coefficients)[moved]), " by over half a standard ",
    "error, so part of the error's bias remains and the intervals ignore it. Compare with penalty=",
    sprintf("%.1g", lighter), " and a larger basis."
  )
}

recs_far_row_check <- function(analysis) {
  far <- analysis$far
  if (!any(far)) return(invisible())
  squares <- t(analysis$transform %*% solve(analysis$jacobian, t(analysis$scores(analysis$root))))^2
  ruled <- colSums(squares * far) > colSums(squares) / 4
  if (!any(ruled)) return(invisible())
  warn_user(
    "Over a quarter of the variance of ", quoted(names(analysis$coefficients)[ruled]), " comes from ", sum(far), " row(s) ",
    "measured over 4 standard deviations from the mean, where the correction is unreliable. Check those rows, ",
    "or transform the measurement to shorten its tails."
  )
}
