# Multiple imputation from an internal sub-study (Freedman and others 2008, Appendix A.2). The symbols
# and the order of the draws are those of docs/methods/multiple-imputation.md.

# pool(estimates, covariances, df_complete) returns the estimate, covariance and df.
bundled_multiple_imputation <- function(job, pool = pool_by_rubin) {
  study <- prepare_study(job, external = "nothing")
  naive <- naive_analysis(study)
  design <- naive$design
  error <- study$errors[[1]]
  line <- rescaling_of(study, error$variables)
  strata <- outcome_strata(study, design, seq_len(ncol(design$x)))
  models <- Map(function(rows, stratum) {
    model <- marker_model(study, error, strata$predictors, rows, stratum)
    # A falling rescaling must not reverse the draws of the plain formula.
    own <- colnames(strata$predictors) == colnames(design$x)[line$column]
    model$alpha_root[own, ] <- sign(line$b) * model$alpha_root[own, ]
    model
  }, strata$rows, names(strata$rows))

  set.seed(job[["seed"]])
  count <- job[["options"]][["imputations"]]
  imputed <- matrix(0, nrow(design$x), count, dimnames = list(NULL, seq_len(count)))
  fits <- list()
  for (number in seq_len(count)) {
    drawn <- lapply(models, draw_marker_parameters)
    e <- stats::rnorm(nrow(imputed))
    for (stratum in names(models)) {
      rows <- strata$rows[[stratum]]
      imputed[rows, number] <- imputed_truth(models[[stratum]], drawn[[stratum]], e[rows])
    }
    design$x[, line$column] <- line$a + line$b * imputed[, number]
    fits[[number]] <- fit_glm(design, study$family)[c("coefficients", "covariance")]
  }

  by_imputation <- function(value) `rownames<-`(do.call(rbind, lapply(fits, value)), seq_len(count))
  estimates <- by_imputation(function(fit) fit$coefficients)
  pooled <- pool(estimates, lapply(fits, `[[`, "covariance"), naive$df)
  alpha <- do.call(cbind, lapply(models, function(model) drop(model$transform %*% model$alpha)))
  rownames(alpha) <- colnames(strata$predictors)
  reply <- corrected_reply(study, naive, pooled$estimate, pooled, list(
    matrix_step("imputation coefficients", "closed", alpha),
    matrix_step("imputation variances", "closed", sapply(models, function(model) c(true = model$v, marker = model$sigma2))),
    digest_step("imputed values", imputed),
    matrix_step("estimates by imputation", "estimates", estimates),
    matrix_step("variances by imputation", "variances", by_imputation(function(fit) diag(fit$covariance)))
  ))
  reply$df <- pooled$df
  c(reply, list(extras = list(imputed = unname(imputed))))
}

# Model (A1) for one stratum. Its predictors `q` are orthonormal over the stratum's sub-study rows.
marker_model <- function(study, error, predictors, rows, stratum) {
  words <- paste("sub-study's", stratum_words(stratum))
  label <- user_names(study, error$variables)
  spread <- reference_spread(study, error)
  inside <- rows & spread$count > 0
  check_stratum_size(inside, predictors, words)
  k <- spread$count[inside]
  m <- reference_values(study, error)[inside]
  exact <- error$type == "validation"
  if (!exact && all(k == 1)) refuse_single_markers(label, words)
  sigma2 <- if (exact) 0 else sum(spread$squares[inside]) / sum(k - 1)
  if (!exact && sigma2 <= 1e-12 * stats::var(m)) {
    refuse("The markers of ", quoted(label), " agree exactly among the ", words, ". If they are exact, use Validation.")
  }

  ordinary <- least_squares(predictors[inside, , drop = FALSE], m, where = paste(" among the", words))
  q <- ordinary$basis$q
  freedom <- nrow(q) - ncol(q)
  share <- sum((1 - stats::hat(q, intercept = FALSE)) / k) / freedom
  v <- sum(ordinary$residuals^2) / freedom - share * sigma2
  if (v <= 1e-12 * stats::var(m)) refuse_negative_variance(label, paste(" among the", words))

  total <- v + sigma2 / k
  # The trace is taken a row of I - H at a time, since the whole matrix may not fit in memory.
  trace <- sum(total * vapply(seq_along(k), function(i) {
    sum(total * ((seq_along(k) == i) - q %*% q[i, ] / nrow(q))^2)
  }, 0))
  mean_square_variance <- 2 * trace / freedom^2
  if (exact) {
    theta <- log(v)
    theta_covariance <- mean_square_variance / v^2
  } else {
    theta <- c(log(v + sigma2), log(v / sigma2))
    by_variances <- rbind(c(1, 1) / (v + sigma2), c(1 / v, -1 / sigma2))
    by_mean_squares <- by_variances %*% rbind(c(1, -share), c(0, 1))
    theta_covariance <- transformed_covariance(diag(c(mean_square_variance, 2 * sigma2^2 / sum(k - 1))), by_mean_squares)
  }
  # The draws are defined by the Cholesky factor in the user's columns, whose diagonal is positive.
  signs <- sign(diag(ordinary$basis$root))
  list(
    alpha = stats::lm.wfit(q, m, 1 / total, tol = 0)$coefficients,
    alpha_root = signs * chol(crossprod(q, q / total)), transform = ordinary$basis$transform,
    theta = theta, theta_root = t(chol(theta_covariance)), v = v, sigma2 = sigma2,
    q = in_basis(predictors[rows, , drop = FALSE], ordinary$basis), inside = inside[rows], k = k, m = m
  )
}

draw_marker_parameters <- function(model) {
  alpha <- model$alpha + backsolve(model$alpha_root, stats::rnorm(length(model$alpha)))
  theta <- model$theta + drop(model$theta_root %*% stats::rnorm(length(model$theta)))
  shares <- if (length(theta) == 1) c(1, 0) else stats::plogis(c(theta[2], -theta[2]))
  list(alpha = alpha, v = exp(theta[1]) * shares[1], sigma2 = exp(theta[1]) * shares[2])
}

imputed_truth <- function(model, drawn, e) {
  mean <- drop(model$q %*% drawn$alpha)
  variance <- rep(drawn$v, length(mean))
  noise <- drawn$sigma2 / model$k
  left <- noise / (drawn$v + noise) # 1 - rho, without cancellation
  mean[model$inside] <- model$m - left * (model$m - mean[model$inside])
  variance[model$inside] <- drawn$v * left
  mean + sqrt(variance) * e
}
