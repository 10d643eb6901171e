# Cumulative-link regression, such as proportional odds, by MASS::polr (docs/outcome-models.md).

ordinal_model <- function() likelihood_model(
  ordinal_basis, call_polr, ordinal_likelihood, "polr", package = "MASS", links = c("logit", "probit", "cloglog", "loglog"),
  outcome = "levels", ordered = TRUE, intercept = FALSE, check = check_outcome_column,
  prepare = function(study, job) with_outcome_levels(study, least = 3)
)

# The columns are centred, which moves every cut point alike.
ordinal_basis <- function(design) {
  totals <- level_totals(design)
  cuts <- length(totals) - 1
  p <- ncol(design$x)
  basis <- orthonormal_basis(cbind(Intercept = 1, design$x))
  columns <- basis$transform[-1, -1, drop = FALSE]
  moved <- matrix(-basis$transform[1, -1], cuts, p, byrow = TRUE)
  list(
    q = basis$q[, -1, drop = FALSE], columns = columns, transform = rbind(cbind(columns, matrix(0, p, cuts)), cbind(moved, diag(cuts))),
    names = c(colnames(design$x), paste(design$levels[-length(totals)], design$levels[-1], sep = "|")),
    layout = layout_of(c(seq_len(p), numeric(cuts)), sign = rep(c(1, -1), c(p, cuts))),
    flat = c(numeric(p), stats::qnorm(cumsum(totals)[seq_len(cuts)] / sum(totals)) + mean(design$offset))
  )
}

call_polr <- function(x, design, description, start, hessian = stops_as_r(description), ...) {
  level <- factor(design$y)
  shift <- design$offset
  weight <- design$weights
  offset <- stats::offset
  method <- sub("logit", "logistic", description[["link"]])
  arguments <- list(level ~ x + offset(shift), weights = quote(weight), method = method, Hess = hessian, ...)
  fit <- do.call(MASS::polr, c(arguments, if (!is.null(start)) list(start = start)))
  list(parameters = c(fit$coefficients, fit$zeta), converged = fit$convergence == 0, covariance = function() stats::vcov(fit), polr = fit)
}

# A row's probability is F(upper) - F(lower), at the cut points on each side of its level.
ordinal_likelihood <- function(parameters, x, design, description) {
  cuts <- seq_len(length(design$levels) - 1)
  law <- cumulative_law(description[["link"]])
  forms <- lapply(1:0, function(above) cbind(-x, outer(design$y + above, cuts, `==`)))
  two_index_likelihood(parameters, forms[[1]], forms[[2]], design$weights, function(upper, lower) {
    upper <- ifelse(design$y == length(cuts), Inf, upper - design$offset)
    lower <- ifelse(design$y == 0, -Inf, lower - design$offset)
    probability <- pmax(ifelse(lower > 0, law$above(lower) - law$above(upper), law$below(upper) - law$below(lower)), 0)
    score <- function(z) ifelse(is.finite(z), law$density(z), 0) / probability
    bend <- function(z, score) ifelse(score == 0, 0, score * (score - law$log_slope(z)))
    u <- score(upper)
    v <- -score(lower)
    list(value = log(probability), u = u, v = v, uu = bend(upper, u), uv = u * v, vv = bend(lower, v))
  })
}

# F, 1 - F, the density, and the slope of its logarithm.
cumulative_law <- function(link) {
  law <- function(below, above, density, log_slope) as.list(environment())
  switch(link,
    logit = law(stats::plogis, function(z) stats::plogis(-z), stats::dlogis, function(z) -tanh(z / 2)),
    probit = law(stats::pnorm, function(z) stats::pnorm(-z), stats::dnorm, function(z) -z),
    cloglog = law(function(z) -expm1(-exp(z)), function(z) exp(-exp(z)), function(z) exp(z - exp(z)), function(z) 1 - exp(z)),
    loglog = law(function(z) exp(-exp(-z)), function(z) -expm1(-exp(-z)), function(z) exp(-z - exp(-z)), function(z) exp(-z) - 1)
  )
}
