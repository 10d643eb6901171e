# variance_term = TRUE: under a log link, averaging over a normal X adds beta' Q_i beta / 2 to the linear predictor,
# where Q_i is the covariance of the row's true columns (docs/methods/conditional-law.md).

# Returns function(theta, beta), whose row i is Q_i beta. The fitted design has these `rows` of the study, and `width` columns.
column_spread <- function(setting, rows, width, covariance_at) {
  q <- length(setting$variables)
  slopes <- lapply(setting$variables, function(variable) {
    slope <- matrix(0, length(rows), width)
    columns <- columns_containing(setting$study$model, variable)
    slope[, columns] <- true_slopes(setting$study, setting$study$data, variable)[rows, columns]
    slope
  })
  function(theta, beta) {
    effects <- do.call(cbind, lapply(slopes, `%*%`, beta))
    shared <- multiply_by_row(array(covariance_at(theta), c(length(rows), q, q)), effects)
    Reduce(`+`, lapply(seq_len(q), function(j) slopes[[j]] * shared[, j]))
  }
}

# From `fit`, which lacks the term, refits with the predictor replaced by its tangent until the coefficients settle.
fit_with_variance_term <- function(design, family, fit, spread_at) {
  tangent <- design
  for (iteration in 1:200) {
    beta <- fit$coefficients
    spread <- spread_at(beta)
    tangent$x <- design$x + spread
    tangent$offset <- design$offset - drop(spread %*% beta) / 2
    fit <- or_failure(fit_glm(tangent, family, beta))
    if (is_failure(fit)) break
    if (max(abs(minus_row(tangent$x, colMeans(tangent$x)) %*% (fit$coefficients - beta))) < 1e-10) return(fit)
  }
  refuse("The fit with variance_term did not converge: the error is too large for an effect this strong. Check its size, or use simex.")
}
