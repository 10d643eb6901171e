# The error model of RECS: its parameters, and the estimating equations of those that are estimated.

# The same call in the functions that D() knows and that accept the complex step.
analytic_call <- function(call) {
  if (!is.call(call)) return(call)
  arguments <- lapply(as.list(call)[-1], analytic_call)
  if (!is.name(call[[1]])) return(as.call(c(call[[1]], arguments))) # a basis, which takes complex numbers itself
  choose <- function(sign) function(a, b) ifelse(sign * Re(a) >= sign * Re(b), a, b)
  switch(as.character(call[[1]]),
    pmin = , pmax = Reduce(function(a, b) as.call(list(choose(if (call[[1]] == "pmax") 1 else -1), a, b)), arguments),
    abs = bquote(sqrt((.(arguments[[1]]))^2 + 1e-300)),
    log1p = bquote(log(1 + .(arguments[[1]]))),
    as.call(c(call[[1]], arguments))
  )
}

# A user's function of named parameters, which become p1, p2, ...; `key` names its columns.
# `data` is a list of columns, of which the longest has `n` values.
parametric_function <- function(text, start, key) {
  symbols <- sprintf("p%d", seq_along(start))
  call <- analytic_call(expression_call(parse_arithmetic(text), function(name) {
    if (name %in% names(start)) symbols[match(name, names(start))] else key(name)
  }))
  slopes <- lapply(symbols, function(symbol) stats::D(call, symbol))
  at <- function(call, parameters, data, n) {
    rep_len(suppressWarnings(eval(call, c(stats::setNames(as.list(parameters), symbols), data), baseenv())), n)
  }
  list(
    start = unlist(start), columns = setdiff(all.vars(call), symbols),
    value = function(...) at(call, ...),
    gradient = function(...) do.call(cbind, lapply(slopes, at, ...))
  )
}

# Minimises a deviance by Gauss-Newton steps, which Newton's method then finishes.
# `variance` is the quasi-likelihood's. Returns NULL if the parameters do not settle.
nonlinear_maximum <- function(f, data, y, weights, variance, deviance) {
  n <- length(y)
  loss <- function(parameters) suppressWarnings(sum(weights * deviance(y, f$value(parameters, data, n))))
  parameters <- f$start
  for (iteration in 1:500) {
    mu <- f$value(parameters, data, n)
    precision <- weights / variance(mu)
    gradient <- f$gradient(parameters, data, n)
    if (!all(is.finite(gradient), is.finite(mu), is.finite(precision), precision > 0)) return(NULL)
    fit <- stats::lm.wfit(gradient, y - mu, precision)
    step <- replace(fit$coefficients, is.na(fit$coefficients), 0)
    if (sum(precision * fit$fitted.values^2) <= 1e-10 * sum(precision * (y - mu)^2) + 1e-24 * sum(precision * y^2)) {
      if (fit$rank < length(step)) return(NULL)
      transform <- backsolve(qr.R(fit$qr), diag(length(step)))
      score <- function(coordinates) {
        moved <- parameters + drop(transform %*% coordinates)
        mu <- f$value(moved, data, n)
        colSums(weights * (y - mu) / variance(mu) * f$gradient(moved, data, n) %*% transform)
      }
      coordinates <- numeric(length(step))
      for (finish in 1:3) coordinates <- coordinates - solve(complex_step_jacobian(score, coordinates), score(coordinates))
      return(parameters + drop(transform %*% coordinates))
    }
    halvings <- 0
    while (!isTRUE(loss(parameters + step / 2^halvings) < loss(parameters))) {
      if ((halvings <- halvings + 1) > 40) return(NULL)
    }
    parameters <- parameters + step / 2^halvings
  }
  NULL
}

complex_step_jacobian <- function(f, at) {
  do.call(cbind, lapply(seq_along(at), function(j) Im(f(replace(at, j, at[j] + 1e-60i))) / 1e-60))
}

# A choice of validation rows by the record is corrected only where their error is unbiased and of one size.
recs_study <- function(job) {
  owners <- rep(job[["errors"]], lengths(lapply(job[["errors"]], `[[`, "variable")))
  forms <- error_forms(job[["options"]][["error_model"]], length(owners))[error_sources(owners) %in% c("validation", "external")]
  if (identical(job[["options"]][["penalty"]], "naive")) return(prepare_study(job, external = "pairs"))
  if (any(vapply(forms, function(form) !is.null(form[["bias"]]) || !is.null(form[["variance"]]), NA))) {
    warn_of_stated_selection(job, c("validation", "external"))
    return(prepare_study(job, external = "pairs"))
  }
  study <- selected_study(job)
  warn_of_found_selection(study)
  study
}

# Everything about the errors, as functions of the stages' parameters:
#
#   parts           one for each variable (recs_error_part)
#   covariance_at   the n x q x q covariances that any variance functions multiply
recs_error_model <- function(study, forms, key) {
  variables <- error_variables(study$errors)
  forms <- error_forms(forms, length(variables))
  descriptions <- rep(study$errors, lengths(lapply(study$errors, `[[`, "variables")))
  parts <- unname(Map(recs_error_part, variables, descriptions, forms, MoreArgs = list(study = study, key = key)))
  stages <- do.call(c, lapply(parts, `[[`, "stages"))

  # Known sizes, and replicates of constant variance, are those of the other methods.
  is_usual <- function(part) part$error$type == "known" || (part$error$type == "replicates" && is.null(part$f))
  usual <- which(vapply(parts, is_usual, NA))
  sized <- study
  sized$errors <- Filter(function(error) error$variables[1] %in% variables[usual], study$errors)
  sizes <- if (length(usual) > 0) error_model(sized, c("known", "replicates"))
  stages <- c(stages, sizes$stages, recorded_size_stages(study))

  pairs <- expand.grid(a = seq_along(parts), b = seq_along(parts))
  pairs$name <- covariance_name(variables[pairs$a], variables[pairs$b])
  correlates <- vapply(parts, function(part) identical(part$law, "normal") && is.null(part$f), NA)
  pairs$free <- pairs$a == pairs$b | (correlates[pairs$a] & correlates[pairs$b])
  for (i in which(pairs$free & pairs$a <= pairs$b & !variables[pairs$a] %in% sized_by_record(study$errors))) {
    stages[[pairs$name[i]]] <- residual_covariance_stage(parts[[pairs$a[i]]], parts[[pairs$b[i]]], pairs$name[i])
  }
  covariance_at <- function(theta) {
    covariance <- array(0, c(nrow(study$data), length(parts), length(parts)))
    for (j in seq_along(parts)) covariance[, j, j] <- 1 / parts[[j]]$replicates
    if (length(usual) > 0) covariance[, usual, usual] <- sizes$at(theta)
    for (i in seq_len(nrow(pairs))) {
      if (pairs$name[i] %in% names(theta)) covariance[, pairs$a[i], pairs$b[i]] <- theta[[pairs$name[i]]]
      if (!pairs$free[i]) covariance[, pairs$a[i], pairs$b[i]] <- 0
    }
    covariance
  }
  list(variables = variables, parts = parts, stages = as.list(stages), covariance_at = covariance_at)
}

# One variable's law, its bias line_at(theta), and its variance function f.
recs_error_part <- function(variable, error, form, study, key) {
  label <- user_names(study, variable)
  named <- function(what) paste(what, variable)
  line <- if (is.numeric(form[["bias"]])) form[["bias"]] else c(0, 1)
  part <- list(
    variable = variable, label = label, error = error, law = form[["law"]], stages = list(),
    replicates = if (error$type == "replicates") count_seen(study$data, error$columns) else rep(1, nrow(study$data)),
    line_at = function(theta) line, estimates_bias = identical(form[["bias"]], "linear"),
    f = if (!is.null(form[["variance"]])) {
      parametric_function(form[["variance"]], form[["parameters"]], function(name) {
        if (name == "truth") variable else if (name == "mean_truth") "centre" else key(name)
      })
    },
    variance_at = function(theta, data, n) {
      part$f$value(theta[[named("function")]], c(data, list(centre = theta[[named("centre")]])), n)
    }
  )
  if (error$type == "known") return(part)

  table <- substudy_table(study, error)
  exact <- setdiff(part$f$columns, c(variable, "centre"))
  if (error$type == "replicates") {
    if (is.null(part$f)) return(part)
    within <- within_row_products(table, error, error)
    seen <- within$occasions > 1
    squares_at <- function(theta) within$products[seen]
    freedom <- within$occasions[seen] - 1
    data <- as.list(take_rows(table, which(seen)))[exact]
  } else {
    seen <- all_seen(table, c(error$truth, exact))
    x <- table[[error$truth]][seen]
    w <- table[[variable]][seen]
    once <- !duplicated(row_units(table, error$unit)[seen])
    check_calibration_informs(x[once], w[once], label, user_names(study, error$truth))
    if (part$estimates_bias) {
      # The line is held as its height at the mean truth, so that a far origin costs no precision.
      predictors <- cbind(1, x - mean(x))
      part$stages[[named("line")]] <- estimating_stage(unname(stats::lm.fit(predictors, w)$coefficients), function(theta) {
        on_rows(seen, predictors * drop(w - predictors %*% theta[[named("line")]]))
      }, error$table)
      part$line_at <- function(theta) theta[[named("line")]] - c(theta[[named("line")]][2] * mean(x), 0)
    }
    part$seen <- seen
    part$freedom <- 1 - 2 * part$estimates_bias / sum(seen)
    part$residuals_at <- function(theta) on_rows(seen, w - part$line_at(theta)[1] - part$line_at(theta)[2] * x)
    if (is.null(part$f)) return(part)
    if ("centre" %in% part$f$columns) {
      part$stages[[named("centre")]] <- estimating_stage(mean(x), function(theta) {
        on_rows(seen, x - theta[[named("centre")]])
      }, error$table)
    }
    squares_at <- function(theta) part$residuals_at(theta)[seen]^2
    freedom <- rep(1, sum(seen))
    data <- c(as.list(take_rows(table, which(seen)))[exact], stats::setNames(list(x), variable))
  }

  data_at <- function(theta) c(data, list(centre = theta[[named("centre")]]))
  earlier <- stage_estimates(part$stages)
  estimate <- if (sum(seen) > length(part$f$start)) {
    nonlinear_maximum(
      part$f, data_at(earlier), squares_at(earlier) / freedom, freedom, function(mu) 1, function(y, mu) (y - mu)^2
    )
  }
  if (is.null(estimate)) {
    refuse(
      "The variance function of ", quoted(label), " cannot be estimated from its ", sum(seen), " rows. ",
      "Give other starting values in parameters=, or use fewer parameters."
    )
  }
  part$stages[[named("function")]] <- estimating_stage(estimate, function(theta) {
    gradient <- part$f$gradient(theta[[named("function")]], data_at(theta), sum(seen))
    on_rows(seen, gradient * (squares_at(theta) - freedom * part$variance_at(theta, data, sum(seen))))
  }, error$table)
  part
}

# The rows of `values` on the rows that are `seen`, and zero elsewhere.
on_rows <- function(seen, values) {
  all <- matrix(0, length(seen), NCOL(values))
  all[seen, ] <- values
  all
}

check_calibration_informs <- function(x, w, label, truth) {
  if (length(x) < 4) {
    refuse(
      "Too few validation rows: ", quoted(truth), " is seen on ", length(x), ", and RECS needs at least 4. ",
      "Validate more rows, or use Known."
    )
  }
  if (!isTRUE(suppressWarnings(stats::cor.test(x, w)$p.value) <= 0.05)) {
    refuse(
      "The calibration is uninformative: in the validation data ", quoted(label), " shows no clear relation to ",
      quoted(truth), " (p > 0.05), so no correction can be trusted. Validate more rows, or check the columns."
    )
  }
}

# The variance, or covariance, of the residuals of variables validated in one table.
residual_covariance_stage <- function(a, b, name) {
  force(name)
  if (is.null(a$seen) || is.null(b$seen) || !is.null(a$f) || !validated_together(a$error, b$error)) return(NULL)
  if (sum(a$seen & b$seen) < 2) return(NULL)
  freedom <- (a$seen & b$seen) * sqrt(a$freedom * b$freedom)
  products <- function(theta) a$residuals_at(theta) * b$residuals_at(theta)
  estimate <- sum(products(stage_estimates(c(a$stages, b$stages)))) / sum(freedom)
  estimating_stage(estimate, function(theta) products(theta) - freedom * theta[[name]], a$error$table)
}

recs_error_steps <- function(errors, theta) {
  labels <- vapply(errors$parts, `[[`, "", "label")
  steps <- list(matrix_step("error covariance", "covariance", by_term(mean_over_rows(errors$covariance_at(theta)), labels)))
  for (part in errors$parts) {
    if (part$estimates_bias) {
      line <- stats::setNames(part$line_at(theta), c("intercept", "slope"))
      steps <- c(steps, list(matrix_step(paste("bias of", part$label), "closed", cbind(value = line))))
    }
    if (length(part$f$start) > 0) {
      values <- c(theta[[paste("function", part$variable)]], mean_truth = theta[[paste("centre", part$variable)]])
      steps <- c(steps, list(matrix_step(paste("variance function of", part$label), "variances", cbind(value = values))))
    }
  }
  steps
}
