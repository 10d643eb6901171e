# The GLM families, with the derivatives that the observed information needs.

# An entry for each family, under the job's name for it. The last four fields are only for those that have one.
#
#   links, outcome         the links, the default first, and the outcome's range in check_outcome()'s words
#   make, variance_slope   R's family object, and the derivative of its variance function
#   free_dispersion        whether the dispersion is estimated, as Pearson's chi-squared / (n - p), or is 1
#   plain_glm              whether glm() and summary.glm() give this fit and dispersion; scripts and simex rely on it
#   canonical, package     the canonical link, as the job names it, and the R package that `make` needs
#   validmu                a stricter test of the means than R's
#   free_theta_maximum     replaces glm_maximum() when the job does not fix theta
glm_families <- function() {
  list(
    gaussian = list(
      links = c("identity", "log", "inverse"), outcome = "any number",
      make = function(link, theta) stats::gaussian(link), variance_slope = function(mu, theta) 0,
      free_dispersion = TRUE, plain_glm = TRUE, canonical = "identity"
    ),
    binomial = list(
      links = c("logit", "probit", "cloglog", "cauchit", "log", "identity"), outcome = "from 0 to 1",
      make = function(link, theta) stats::binomial(link), variance_slope = function(mu, theta) 1 - 2 * mu,
      free_dispersion = FALSE, plain_glm = TRUE, canonical = "logit"
    ),
    quasibinomial = list(
      links = c("logit", "probit", "cloglog", "cauchit", "log", "identity"), outcome = "from 0 to 1",
      make = function(link, theta) stats::quasibinomial(link), variance_slope = function(mu, theta) 1 - 2 * mu,
      free_dispersion = TRUE, plain_glm = TRUE, canonical = "logit"
    ),
    poisson = list(
      links = c("log", "identity", "sqrt"), outcome = "zero or more",
      make = function(link, theta) stats::poisson(link), variance_slope = function(mu, theta) 1,
      free_dispersion = FALSE, plain_glm = TRUE, canonical = "log"
    ),
    quasipoisson = list(
      links = c("log", "identity", "sqrt"), outcome = "zero or more",
      make = function(link, theta) stats::quasipoisson(link), variance_slope = function(mu, theta) 1,
      free_dispersion = TRUE, plain_glm = TRUE, canonical = "log"
    ),
    gamma = list(
      links = c("inverse", "log", "identity"), outcome = "positive",
      make = function(link, theta) stats::Gamma(link), variance_slope = function(mu, theta) 2 * mu,
      free_dispersion = TRUE, plain_glm = TRUE, canonical = "inverse"
    ),
    inverse_gaussian = list(
      links = c("inverse_squared", "inverse", "log", "identity"), outcome = "positive",
      make = function(link, theta) stats::inverse.gaussian(link), variance_slope = function(mu, theta) 3 * mu^2,
      free_dispersion = TRUE, plain_glm = TRUE, canonical = "inverse_squared", validmu = function(mu) all(mu > 0)
    ),
    negative_binomial = list(
      links = c("log", "identity", "sqrt"), outcome = "zero or more",
      make = function(link, theta) if (is.infinite(theta)) stats::poisson(link) else MASS::negative.binomial(theta, link),
      variance_slope = function(mu, theta) 1 + 2 * mu / theta,
      free_dispersion = FALSE, plain_glm = FALSE, package = "MASS", free_theta_maximum = negative_binomial_maximum
    )
  )
}

# NULL for a model that is not a GLM.
family_entry <- function(description) glm_families()[[description[["name"]]]]

# The job's name for a family that R calls `name`, as in Gamma()$family. Any other name is returned as it is.
family_name <- function(name) {
  is_it <- function(entry) entry$plain_glm && identical(entry$make(r_link(list(link = entry$links[1])), NULL)$family, name)
  c(names(Filter(is_it, glm_families())), name)[1]
}

takes_binary_outcome <- function(description) outcome_model(description)$outcome %in% c("from 0 to 1", "binary")

r_link <- function(description) if (description[["link"]] == "inverse_squared") "1/mu^2" else description[["link"]]

glm_family <- function(description, theta = description[["theta"]]) {
  entry <- family_entry(description)
  family <- entry$make(r_link(description), theta)
  family$variance_slope <- function(mu) entry$variance_slope(mu, theta)
  family$mu_curvature <- mean_curvature(r_link(description))
  if (!is.null(entry$validmu)) family$validmu <- entry$validmu
  family$aic <- function(...) NA_real_ # never used, and slow
  family
}

# The second derivative of the mean in the linear predictor.
mean_curvature <- function(link) {
  switch(link,
    identity = function(eta) 0,
    log = exp,
    sqrt = function(eta) 2,
    inverse = function(eta) 2 / eta^3,
    "1/mu^2" = function(eta) 0.75 / eta^2.5,
    logit = function(eta) -stats::dlogis(eta) * tanh(eta / 2),
    probit = function(eta) -eta * stats::dnorm(eta),
    cloglog = function(eta) exp(eta - exp(eta)) - exp(2 * eta - exp(eta)),
    cauchit = function(eta) -2 * eta / (pi * (1 + eta^2)^2)
  )
}

estimates_dispersion <- function(description) isTRUE(family_entry(description)$free_dispersion)

is_linear_model <- function(description) {
  description[["name"]] == "gaussian" && description[["link"]] == "identity"
}

has_canonical_link <- function(description) identical(family_entry(description)$canonical, description[["link"]])

# Each row's score and information in its linear predictor, without the dispersion.
row_derivatives <- function(design, family, eta) {
  mu <- family$linkinv(eta)
  slope <- family$mu.eta(eta)
  variance <- family$variance(mu)
  residual <- design$weights * (design$y - mu) / variance
  expected <- design$weights * slope^2 / variance
  list(
    score = residual * slope,
    expected = expected,
    observed = expected - residual * (family$mu_curvature(eta) - slope^2 * family$variance_slope(mu) / variance),
    pearson = residual * (design$y - mu)
  )
}

# The maximum-likelihood shape at given means. It is the root that MASS::theta.ml() seeks, with the
# score rearranged to stay accurate when the shape is large.
negative_binomial_shape <- function(design, mu) {
  score <- function(log_theta) {
    theta <- exp(log_theta)
    u <- (design$y - mu) / (theta + mu)
    sum(design$weights * (digamma_less_log(theta + design$y) - digamma_less_log(theta) + log1p(u) - u))
  }
  upper <- 0
  while (score(upper) > 0) {
    upper <- upper + 2
    if (upper > 30) return(Inf)
  }
  lower <- upper - 2
  while (score(lower) <= 0) {
    lower <- lower - 2
    if (lower < -20) refuse_unsettled()
  }
  exp(stats::uniroot(score, c(lower, upper), tol = 1e-14)$root)
}

digamma_less_log <- function(x) {
  ifelse(x < 100, digamma(x) - log(x), -1 / (2 * x) - 1 / (12 * x^2) + 1 / (120 * x^4) - 1 / (252 * x^6))
}
