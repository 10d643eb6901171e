# SIMEX by the simex package. It draws the noise, refits, extrapolates and, where it can, estimates
# the variance. This file only hands it a model (adapter_simex_models.R) and reads its answer.

simex_declines_simex <- function(job) {
  family <- job[["family"]]
  if (!outcome_model(family)$fitter %in% c("glm", "coxph", "polr") || isFALSE(family_entry(family)$plain_glm)) {
    return(paste("it does not fit the", chartr("_", " ", family[["name"]]), "family"))
  }
  study <- on_log_scale(selected_study(job))
  if (isTRUE(job[["options"]][["empirical"]])) return("it has no empirical SIMEX")
  if (!fitter_settles(study)) return(paste("R's", simex_fitter(family), "does not settle on this model"))
  if (is_misclassified(study)) return(obstacle_to_mcsimex(study))
  errors <- error_model(study, c("known", "replicates", "validation"))
  if (any(errors$variables %in% columns_read(c(list(study$model$response), study$model$offsets)))) {
    return("an error-prone variable is in the outcome or an offset")
  }
  off_diagonal <- c(diag(length(errors$variables)) == 0)
  if (any(matrix(errors$by_row, nrow(study$data))[, off_diagonal] != 0)) return("it takes errors to be independent")
  vanishes <- apply(error_sds(errors), 2, function(sd) isTRUE(all.equal(sd, 0 * sd)))
  if (any(vanishes)) return("it does not accept an error that is zero, or nearly so, on every row")
  NULL
}

# The bundled fit runs first, and makes the refusals.
fitter_settles <- function(study) {
  naive <- naive_analysis(study)
  design <- naive$design
  stops_as_r(study$family) || switch(naive$model$fitter,
    glm = !is.null(restarted_glm_fit(design$x, design$y, design$weights, design$offset, plain_family(study$family))),
    polr = !is_failure(or_failure(polr_in_basis(study, naive, design))),
    TRUE
  )
}

simex_fitter <- function(description) sub("^glm$", "glm.fit", outcome_model(description)$fitter)

simex_simex <- function(job) {
  options <- job[["options"]]
  study <- on_log_scale(selected_study(job))
  analysis <- prepare_simulations(study, options)
  wanted <- options[["variance"]]
  curve <- options[["extrapolation"]]
  obstacle <- switch(wanted, asymptotic = obstacle_to_asymptotic(study, analysis, curve), stacked = "an estimated error")
  # polr()'s parameters are linear functions of the model's, which only a polynomial extrapolant respects.
  in_basis <- analysis$naive$model$fitter == "polr"
  offered <- c("linear", "quadratic", if (is_misclassified(study) && !in_basis) "loglinear")
  own_curve <- !curve %in% offered
  if_offered <- function(extrapolant) if (extrapolant %in% offered) extrapolant else "linear"

  set.seed(job[["seed"]])
  result <- (if (is_misclassified(study)) run_mcsimex else run_continuous_simex)(
    study, analysis,
    lambda = analysis$lambdas[-1], B = options[["simulations"]],
    fitting.method = if_offered(options[["extrapolation"]]),
    jackknife.estimation = if (wanted == "jackknife") if_offered(options[["variance_extrapolation"]]) else FALSE,
    asymptotic = wanted == "asymptotic" && is.null(obstacle)
  )

  # The package's tables have a first row for lambda = -1 and a first column for lambda.
  terms <- names(analysis$naive$coefficients)
  order <- if (is_given_formula(study)) study$model$columns$order else seq_along(terms)
  transform <- if (in_basis) polr_transform(study, analysis$naive) else diag(length(terms))[order, , drop = FALSE]
  shown <- function(covariance) by_term(transformed_covariance(matrix(covariance, length(terms)), transform), terms)
  estimates <- result[["SIMEX.estimates"]][, -1, drop = FALSE] %*% t(transform)
  analysis$means <- by_lambda(asplit(estimates[-1, , drop = FALSE], 1), terms)
  analysis$naive$coefficients[] <- analysis$means[1, ]
  analysis$curves <- if (own_curve) {
    extrapolate(analysis$lambdas, analysis$means, curve)
  } else {
    list(estimate = stats::setNames(estimates[1, ], terms), failed = FALSE)
  }

  credited <- c("means by lambda", if (!own_curve) "estimates")
  notes <- c(
    simex_fitter_note(study$family),
    if (has_estimated_error(study)) "The size of the error was estimated by the bundled code and given to simex.",
    if (any(unlist(analysis$errors$changes) > 0)) "The bundled code found the nearest valid matrix, which simex was given.",
    if (length(multiplicative_variables(study$errors)) > 0) {
      "For multiplicative error, simex was given the logarithm, and a model that takes exp() of it."
    },
    if (own_curve) paste("simex simulated and refitted; the bundled code fitted the", curve, "extrapolant to its means.")
  )
  if (wanted == "jackknife") {
    covariances <- lapply(asplit(result[["variance.jackknife.lambda"]][-1, -1, drop = FALSE], 1), shown)
    credited <- c(credited, "variances by lambda")
    if (!options[["variance_extrapolation"]] %in% offered || anyNA(covariances, recursive = TRUE)) {
      variance <- jackknife_variance(analysis$lambdas, covariances, options)
      notes <- c(notes, paste(
        "The bundled code fitted the", options[["variance_extrapolation"]], "extrapolant to simex's jackknife covariances."
      ))
    } else {
      variance <- checked_jackknife(shown(result[["variance.jackknife"]]), covariances, terms)
      credited <- c(credited, covariance_credit())
    }
  } else if (wanted == "bootstrap") {
    variance <- bootstrapped_simex(job, study)
    notes <- c(notes, "The bootstrap covariance is from the bundled code, since simex has no bootstrap.")
  } else if (is.null(obstacle)) {
    variance <- list(covariance = shown(result[["variance.asymptotic"]]))
    credited <- c(credited, covariance_credit())
  } else {
    set.seed(job[["seed"]])
    variance <- (if (wanted == "stacked") stacked_variance else asymptotic_variance)(study, simulate_and_extrapolate(study, options))
    notes <- c(notes, paste0("The ", wanted, " covariance is from the bundled code, since simex's does not allow for ", obstacle, "."))
  }
  reply <- reply_from_simulations(study, analysis, variance, 0 * analysis$lambdas[-1], options)
  if (all(c("estimates", "covariance") %in% credited) && !in_basis) {
    reply$p_values <- unname(summary(result)$coefficients[[wanted]][order, "Pr(>|t|)"])
    credited <- c(credited, "p-values")
  }
  adapter_reply(reply, credited, notes)
}

simex_fitter_note <- function(description) {
  controls <- if (stops_as_r(description)) {
    "with its default start and controls"
  } else {
    switch(outcome_model(description)$fitter,
      glm = "restarted from its own answer until it settled", coxph = "with tighter controls",
      polr = "on orthonormal columns and with tighter controls; the adapter then took one Newton step on differences of polr's deviance"
    )
  }
  paste0("R's ", simex_fitter(description), " made the naive estimates and simex's refits, ", controls, ".")
}

is_misclassified <- function(study) length(errors_of_type(study$errors, "misclassification")) > 0

run_continuous_simex <- function(study, analysis, ...) {
  errors <- analysis$errors
  model <- if (is_given_formula(study)) model_for_simex(study, analysis$naive, errors$variables) else rebuilding_model(study, analysis$naive)
  simex::simex(model, errors$variables, error_sds(errors), ...)
}

error_sds <- function(errors) {
  do.call(cbind, lapply(seq_along(errors$variables), function(j) sqrt(errors$by_row[, j, j])))
}

has_estimated_error <- function(study) {
  given <- function(error) !is.null(error$matrix) || (error$type == "known" && error$measure != "reliability")
  !all(vapply(study$errors, given, NA))
}

# Why the package's asymptotic variance would not be the one defined in the docs, or NULL.
obstacle_to_asymptotic <- function(study, analysis, curve) {
  naive <- analysis$naive
  if (!is_glm(study$family)) return(if (is_cox_model(study$family)) "Cox models" else "ordinal models")
  if (!has_canonical_link(study$family)) return("a non-canonical link")
  if (any(naive$design$weights != 1)) return("weights")
  if (!is.null(study$cluster)) return("clusters")
  if (!is_misclassified(study) && nrow(unique(error_sds(analysis$errors))) > 1) return("error sizes that differ between rows")
  if (curve %in% c("rational", "loglinear")) return(paste("this", curve, "extrapolant"))
  # It inverts the unscaled information, which loses the square of this condition number.
  singular_values <- svd(sqrt(naive$rows$expected) * naive$x, 0, 0)$d
  if (max(singular_values) > 3e4 * min(singular_values)) return("columns on such different scales")
  NULL
}
