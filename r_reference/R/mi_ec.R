# Multiple imputation for external calibration (Guo, Little and McConnell 2012, Appendix), in the
# symbols of docs/methods/mi-ec.md.

# impute(theta, u, w, calibration, n) returns n imputations as `values`, and the `variance` of the truth.
bundled_mi_ec <- function(job, impute = miec_impute) {
  options <- job[["options"]]
  m <- options[["draws"]]
  n <- options[["imputations"]]
  study <- prepare_study(job, external = "pairs")
  naive <- naive_analysis(study)
  key <- error_variables(study$errors)
  w <- study$data[[key]]
  u <- miec_exact_variables(study, naive$design, key)
  calibration <- calibration_sample_moments(job, study)
  calibration$line <- calibration_line(calibration, response = "x", predictor = "w")
  main <- miec_main_regression(u, w)

  set.seed(job[["seed"]])
  parameters <- if (options[["proper"]]) {
    miec_posterior_draws(calibration, main, m)
  } else {
    rep(list(miec_maximum_likelihood(calibration, main)), m)
  }
  drawn <- lapply(parameters, impute, u, w, calibration, n)
  variances <- vapply(drawn, `[[`, 0, "variance")
  imputed <- labelled_imputations(do.call(cbind, lapply(drawn, `[[`, "values")), options)

  fits <- lapply(asplit(imputed, 2), function(x) {
    study$data[[key]] <- as.numeric(x)
    naive_analysis(study)
  })
  estimates <- do.call(rbind, lapply(fits, `[[`, "coefficients"))
  covariances <- lapply(fits, `[[`, "covariance")
  if (options[["pooling"]] == "reiter") {
    pooled <- pool_by_reiter(estimates, covariances, m)
    pooled$steps <- list(row_step("variance fallbacks", "exact", pooled$fell_back))
  } else {
    pooled <- pool_by_nesting(estimates, covariances, m)
    pooled$df <- pmin(pooled$df, naive$df)
  }
  miec_warn(variances, pooled)

  reply <- corrected_reply(study, naive, pooled$estimate, pooled, list(
    row_step("calibration line", "closed", calibration$line),
    matrix_step("imputation variances", "closed", matrix(pmax(variances, 0), dimnames = list(seq_len(m), "variance"))),
    row_step("zeroed variances", "exact", c(count = sum(variances < 0))),
    digest_step("imputed values", imputed),
    matrix_step("estimates by imputation", "estimates", estimates)
  ))
  reply$df <- pooled$df
  reply$extras <- list(imputed = unname(imputed))
  reply
}

labelled_imputations <- function(imputed, options) {
  n <- options[["imputations"]]
  colnames(imputed) <- paste(rep(seq_len(options[["draws"]]), each = n), seq_len(n), sep = ".")
  imputed
}

# U: everything that is measured exactly, less what adds nothing to the columns before it.
miec_exact_variables <- function(study, design, key) {
  covariates <- design$x[, -columns_containing(study$model, key), drop = FALSE]
  outcomes <- if (length(study$required) > 0) column_matrix(study$data, study$required)
  unname(with_intercept(cbind(covariates, design$offset, outcomes, design$y))[, -1, drop = FALSE])
}

# The regression of U on W. `root` is the lower Cholesky factor of the residual products.
miec_main_regression <- function(u, w) {
  if (length(w) < ncol(u) + 3 || ncol(with_intercept(cbind(u, w))) < ncol(u) + 2) {
    refuse(
      "The imputation model cannot be fitted: there are too few rows, or the error-prone variable is ",
      "a combination of the outcomes and covariates. Use fewer of them."
    )
  }
  fit <- stats::lm.fit(cbind(1, w - mean(w)), minus_row(u, colMeans(u)))
  upper <- qr.R(qr(fit$residuals, tol = 0))
  list(
    n = length(w), mean = colMeans(u), slopes = matrix(fit$coefficients, 2)[2, ],
    squares = sum((w - mean(w))^2), root = t(sign(diag(upper)) * upper)
  )
}

# Step 1. Sigma is held as `root`, with Sigma = root %*% t(root).
miec_maximum_likelihood <- function(calibration, main) {
  list(
    a = calibration$mean[["x"]], b = calibration$line[["slope"]],
    sigma2 = calibration$line[["residual sum of squares"]] / calibration$n,
    mu = main$mean, beta = main$slopes, root = main$root / sqrt(main$n)
  )
}

# Step 1 with draws under Jeffreys' prior. Sigma is inverse Wishart, by Bartlett's decomposition.
miec_posterior_draws <- function(calibration, main, m) {
  p <- length(main$mean)
  chi_squares <- replicate(m, stats::qchisq(stats::runif(1 + p), c(calibration$n - 2, main$n - 1 - seq_len(p))))
  lapply(seq_len(m), function(d) {
    sigma2 <- calibration$line[["residual sum of squares"]] / chi_squares[1, d]
    a <- calibration$mean[["x"]] + sqrt(sigma2 / calibration$n) * stats::rnorm(1)
    b <- calibration$line[["slope"]] + sqrt(sigma2 / calibration$sscp["w", "w"]) * stats::rnorm(1)
    bartlett <- diag(sqrt(chi_squares[-1, d]), p)
    bartlett[lower.tri(bartlett)] <- stats::rnorm(p * (p - 1) / 2)
    root <- main$root %*% solve(t(bartlett))
    mu <- main$mean + drop(root %*% stats::rnorm(p)) / sqrt(main$n)
    beta <- main$slopes + drop(root %*% stats::rnorm(p)) / sqrt(main$squares)
    list(a = a, b = b, sigma2 = sigma2, mu = mu, beta = beta, root = root)
  })
}

# Steps 2 and 3: each row's mean of X given U and W, and the variance, which may be negative.
miec_law_of_truth <- function(theta, u, w, calibration) {
  covariance <- theta$beta * theta$sigma2 / theta$b
  # solve(Sigma, covariance), without squaring the condition number.
  coefficients <- solve(t(theta$root), solve(theta$root, covariance, tol = 0), tol = 0)
  residuals <- minus_row(u, theta$mu) - outer(w - mean(w), theta$beta)
  list(
    mean = theta$a + theta$b * (w - calibration$mean[["w"]]) + drop(residuals %*% coefficients),
    variance = theta$sigma2 - sum(covariance * coefficients)
  )
}

miec_impute <- function(theta, u, w, calibration, n) {
  law <- miec_law_of_truth(theta, u, w, calibration)
  list(values = replicate(n, law$mean + sqrt(max(law$variance, 0)) * stats::rnorm(length(w))), variance = law$variance)
}

miec_warn <- function(variances, pooled) {
  if (any(variances < 0)) {
    warn_user(
      "In ", sum(variances < 0), " of ", length(variances), " draws the variance of the truth given the data ",
      "was negative, and was set to zero. If that is most of them, the calibration may not apply to this study."
    )
  }
  if (any(pooled$fell_back)) {
    warn_user(
      "Reiter's variance of ", quoted(names(which(pooled$fell_back))), " was not positive, so the ",
      "between-draw variance is used. Use more draws, or pooling='nested'."
    )
  }
}
