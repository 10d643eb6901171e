# The linear model with a normal exposure, as a structural equation model in lavaan.

lavaan_declines_maximum_likelihood <- function(job) {
  if (!is_linear_model(job[["family"]])) return("it fits only linear models")
  if (job[["options"]][["variance"]] == "bootstrap") return("its bootstrap draws other resamples")
  study <- prepare_study(job, external = "pairs")
  error <- study$errors[[1]]
  terms <- study$model$columns$variables[columns_containing(study$model, error$variables)]
  if (!is.null(study$weights) || !is.null(study$cluster)) return("the adapter passes no weights or clusters")
  if (attr(study$model$terms, "intercept") == 0) return("the adapter needs an intercept")
  if (length(unlist(terms)) != 1) return("the error-prone variable must be in no product")
  if (!is.name(study$model$variables[[terms[[1]]]]$call)) return("the adapter takes the error-prone variable without rescaling")
  if (!is.null(error$table)) return("the adapter passes no external table")
  if (error$type == "known") {
    sizes <- unique(c(error_model(study, "known")$by_row))
    if (error$measure == "reliability" || length(sizes) > 1 || sizes[1] == 0) "it needs one positive error variance for all rows"
  } else if (error$type == "replicates") {
    seen <- !is.na(column_matrix(study$data, error$columns))
    if (any(crossprod(seen) < 2)) "it needs every pair of replicates to be seen together"
  }
}

lavaan_maximum_likelihood <- function(job) {
  study <- prepare_study(job, external = "pairs")
  # lavaan allows negative variances, so the bundled fit runs first and makes the refusals.
  model <- joint_fit(study, job[["options"]])$model
  error <- study$errors[[1]]

  # lavaan wants variables of like size, so each is standardised.
  y <- model$y - model$offset
  scales <- list(y = stats::sd(y), w = stats::sd(model$w))
  scales$x <- scales$w * if (model$is_linear) model$ratio else 1
  z <- model$z[, -1, drop = FALSE]
  colnames(z) <- sprintf("z%d", seq_len(ncol(z)))
  w <- if (error$type == "replicates") column_matrix(study$data, error$columns) - model$level else cbind(model$w)
  colnames(w) <- sprintf("w%d", seq_len(ncol(w)))
  data <- data.frame(y = (y - mean(y)) / scales$y, w / scales$w, z)
  if (error$type == "validation") data$x <- model$truth / scales$x
  syntax <- lavaan_syntax(model, colnames(w), colnames(z), model$error_size[1] / scales$w^2)
  converged <- converged_lavaan(syntax, data, job[["options"]][["variance"]])
  fit <- converged$fit

  table <- lavaan::parTable(fit)
  value <- function(labels) table$est[match(labels, table$label)]
  slopes <- sprintf("b%d", seq_len(ncol(z)))
  outcome <- c("b0", slopes, "bx")
  # From lavaan's columns, the intercept, z and x, back to the design's.
  column <- columns_containing(study$model, error$variables)
  transform <- matrix(0, length(outcome), length(outcome))
  transform[-column, -length(outcome)] <- model$exposure_basis$transform %*% diag(c(model$z[1, 1], rep(1, ncol(z))), ncol(z) + 1)
  transform[c(1, column), length(outcome)] <- c(-model$centre, 1) / scales$x
  transform <- scales$y * transform
  estimate <- stats::setNames(drop(transform %*% value(outcome)), colnames(model$naive$x))
  estimate[1] <- estimate[1] + mean(y)
  covariance <- transformed_covariance(lavaan::vcov(fit)[outcome, outcome], transform)

  p <- list(
    gamma = scales$x * c(model$z[1, 1] * value("g0"), value(sub("b", "g", slopes))),
    alpha = if (model$is_linear) scales$w * value(c("a0", "a1")) / c(1, scales$x) else c(0, 1),
    exposure_variance = scales$x^2 * value("vx"), dispersion = scales$y^2 * value("vy"),
    error_variance = if (error$type == "known") 1 else scales$w^2 * value("vu")
  )
  jacobian <- length(y) * log(scales$y) + sum(!is.na(w)) * log(scales$w) + sum(!is.na(model$truth)) * log(scales$x)
  steps <- joint_steps(model, p, as.numeric(lavaan::logLik(fit)) - jacobian)
  reply <- corrected_reply(study, model$naive, estimate, list(covariance = covariance), steps)
  reply$extras <- list(shift = 0)
  # Our steps must matter less than the tolerance of the estimates, or a pass would not be lavaan's.
  credited <- if (converged$moved < 1e-7) {
    c("exposure coefficients", if (model$is_linear) "measurement coefficients", "log-likelihood", "estimates", covariance_credit())
  }
  adapter_reply(reply, credited, c(
    paste0(
      "These estimates are not quite those at which lavaan's optimiser stopped: mebridge's own Newton steps, on lavaan's ",
      "gradient and information, moved them by ", if (is.null(credited)) "more" else "less", " than 1e-7 in standardised units. ",
      "lavaan computed the likelihood and the covariance there."
    ),
    "The bundled code made the naive fit, and formed the variance parameters and the reliability from lavaan's estimates."
  ))
}

# The text holds only names made here, and one number.
lavaan_syntax <- function(model, measures, covariates, known_variance) {
  loading <- if (model$is_linear) "a1" else "1"
  c(
    if (model$type == "validation") {
      sprintf("w1 ~ %s * x", loading)
    } else {
      paste("x =~", paste("1 *", measures, collapse = " + "))
    },
    sprintf("%s ~ %s * 1", measures, if (model$is_linear) "a0" else "0"),
    sprintf("%s ~~ %s * %s", measures, if (model$type == "known") sprintf("%.30f", known_variance) else "vu", measures),
    "y ~ b0 * 1", "y ~ bx * x", "y ~~ vy * y", "x ~ g0 * 1", "x ~~ vx * x",
    sprintf("y ~ b%d * %s", seq_along(covariates), covariates),
    sprintf("x ~ g%d * %s", seq_along(covariates), covariates)
  )
}

# lavaan's optimisers stop on the likelihood, which leaves about 1e-8 however tight their controls. Newton
# steps on its own gradient and information finish. Returns the `fit`, and how far they `moved` it.
converged_lavaan <- function(syntax, data, variance) {
  run <- function(model, ...) {
    lavaan::lavaan(
      model, data = data, missing = "ml", fixed.x = TRUE, information = "observed",
      test = "none", baseline = FALSE, ...
    )
  }
  fit <- run(syntax)
  moved <- 0
  for (iteration in 1:10) {
    step <- lavaan_newton_step(fit, nrow(data))
    moved <- moved + max(abs(step))
    table <- lavaan::parTable(fit)
    table$est[table$free > 0] <- table$est[table$free > 0] + step
    is_last <- max(abs(step)) < 1e-6 # what is left after it is near its square
    se <- if (is_last && variance == "sandwich") "robust.huber.white" else "standard"
    fit <- run(syntax, start = table, optim.method = "none", optim.force.converged = TRUE, se = se)
    if (is_last) return(list(fit = fit, moved = moved))
  }
  refuse("lavaan did not converge. Use engine='r:bundled'.")
}

# The gradient is that of minus the mean log-likelihood.
lavaan_newton_step <- function(fit, n) -n * drop(lavaan::vcov(fit) %*% lavaan::lavInspect(fit, "gradient"))
