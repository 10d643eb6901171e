# The rules of single methods that declarations.R cannot state as a field. Each method's page gives the reasons.

check_calibration <- function(job) {
  sources <- error_sources(job$errors)
  variant <- job$options$variant
  unusual <- setdiff(error_kinds(job$errors), "classical")
  refuse_variant <- function(condition, ...) refuse_if(condition, "variant = ", quoted(variant), " ", ..., ". Use variant = 'standard'.")
  refuse_variant(variant != "standard" && length(unusual) > 0, "cannot serve ", unusual[1], " error")
  refuse_variant(variant == "validation" & sources != "validation", "needs internal validation for every variable")
  if (variant %in% c("substudy", "efficient")) {
    refuse_variant(!is_glm(job$family), "cannot serve the ", job$family$name, " family")
    refuse_variant(sources == "external" | !any(sources %in% c("validation", "markers")), "needs markers or internal validation, and no external table")
  }
  refuse_if(
    variant == "efficient" && job$options$variance == "model", "variant = 'efficient' has no model-based variance. Use variance = 'sandwich'."
  )
  terms <- error_prone_terms(job)
  refuse_if(
    job$options$variance == "delta" && !(variant == "standard" && length(terms) == 1 && length(sources) == 1 &&
      sources %in% c("validation", "external", "markers") && (has_intercept(job$formula) || !outcome_model(job$family)$intercept)),
    "variance = 'delta' needs the standard variant, an intercept, and one error-prone term with validation or markers. Use variance = 'sandwich'."
  )
  if (outcome_model(job$family)$matched) check_matched_calibration(job)
  if (uses_conditional_law(job)) check_conditional_law(job)
  if ("berkson" %in% unusual) check_berkson(job, terms)
}

is_logarithm <- function(term) {
  part <- term$parts[[1]]
  if (length(term$parts) > 1 || !part$op %in% c("log", "log2", "log10")) return(FALSE)
  without_rescaling(part$args[[1]])$op == "column" && all(operations_on(part$args[[1]], term$columns) %in% c("I", "*", "/"))
}

check_berkson <- function(job, terms) {
  link <- job$family$link
  refuse_with <- function(condition, what) refuse_if(condition, "Berkson error cannot be corrected with ", what, ". Change that, or use naive.")
  refuse_with(error_kinds(job$errors) != "berkson", "another kind of error")
  refuse_with(!is_glm(job$family), paste("the", job$family$name, "family"))
  refuse_with(job$options$design == "case-control", "a case-control design")
  refuse_with(!link %in% c("identity", "log", "probit", "logit"), paste("the", link, "link"))
  for (term in terms) refuse_with(!term$linear || (term$product && link != "identity"), paste("the term", quoted(term$label)))
  refuse_with(link != "identity" && length(unlist(lapply(job$errors, size_columns))) > 0, "sizes that differ by row, under this link")
  refuse_with(link == "log" && !has_intercept(job$formula), "the log link and no intercept")
  refuse_with(link %in% c("probit", "logit") && length(job$formula$offsets) > 0, "an offset, under this link")
}

check_calibration_rows <- function(job, study, design) {
  strata <- NROW(study$model$stratum_values)
  refuse_if(
    strata > 1 && nrow(study$data) < 20 * strata && any(error_sources(job$errors) %in% c("known", "replicates")),
    "Strata of fewer than 20 rows on average would make the calibration correct too much. Use simex, or fewer strata."
  )
  refuse_if(
    job$options$variance == "delta" && length(columns_containing(study$model, error_variables(study$errors))) > 1,
    "variance = 'delta' needs the error-prone variable to be in only one column. Use variance = 'sandwich'."
  )
}

check_simex <- function(job) {
  options <- job$options
  curves <- c(options$extrapolation, if (options$variance == "jackknife") options$variance_extrapolation)
  refuse_if(
    length(options$lambdas) == 1 & !curves %in% c("linear", "loglinear"),
    "One lambda fixes only a straight line. Give two or more, or make extrapolation and variance_extrapolation 'linear'."
  )
  refuse_if(options$empirical && !"replicates" %in% error_sources(job$errors), "empirical = TRUE needs me_replicates().")
  for (error in job$errors) {
    refuse_if(
      options$design == "case-control" && identical(error$variable, job$formula$response[["name"]]) && length(measure_columns(error)) == 0,
      "Sampling cases and controls changes the outcome's misclassification. Estimate it from internal validation, with truth."
    )
  }
}

check_simex_rows <- function(job, study, design) {
  if (!job$options$empirical) return(NULL)
  for (group in by_unit(errors_of_type(study$errors, "replicates"))) {
    check_two_occasions(job, replace(study, "errors", list(group)), design)
    patterns <- lapply(group, function(error) is.na(column_matrix(study$data, error$columns)))
    refuse_if(length(unique(patterns)) > 1, "empirical = TRUE needs every variable's replicates on the same occasions. Use empirical = FALSE.")
  }
}

check_two_occasions <- function(job, study, design) {
  errors <- errors_of_type(study$errors, "replicates")
  occasions <- seq_len(min(lengths(lapply(errors, `[[`, "columns"))))
  seen <- Reduce(`&`, lapply(errors, function(error) !is.na(column_matrix(study$data, error$columns[occasions]))))
  refuse_if(
    rowSums(seen) < 2, "This analysis needs two or more replicates on every row, but ", sum(rowSums(seen) < 2),
    " rows have fewer. Drop those rows, or use regression_calibration."
  )
}

check_changelm <- function(job) {
  for (term in error_prone_terms(job)) {
    refuse_if(
      job$baseline %in% term$columns && !term$alone,
      "changelm takes the baseline only as a term of its own, not in ", quoted(term$label), ". Use method_of_moments."
    )
  }
  typed <- parse_model_formula(job$formula$text)
  refuse_if(
    job$baseline %in% setdiff(variables_read(typed$variables), variables_read(typed$variables[unlist(typed$terms)])),
    "The formula removes the baseline ", quoted(job$baseline), ", but changelm always adjusts for it. Leave it out of the formula."
  )
  refuse_if(
    sum(vapply(error_prone_terms(job), function(term) job$baseline %in% term$columns, NA)) > 1,
    "changelm takes the baseline ", quoted(job$baseline), " in only one term. Remove the others."
  )
  refuse_if(length(job$formula$terms) == 1 && !has_intercept(job$formula), "changelm needs a term beside the baseline. Keep the intercept.")
  replicated <- described_variables(job$errors[error_sources(job$errors) == "replicates"])
  refuse_if(
    job$baseline %in% replicated && length(replicated) > 1,
    "changelm cannot take replicates of both the baseline and a predictor. Give one of the sizes with me_known()."
  )
}

check_instrumental_rows <- function(job, study, design) {
  instruments <- unique(unlist(lapply(job$errors, `[[`, "columns")))
  variables <- described_variables(job$errors)
  refuse_if(length(instruments) < length(variables), "There must be an instrument for each error-prone variable. Add more.")
  refuse_if(instruments %in% variables, "An error-prone variable cannot be an instrument. Use a column outside the formula.")
  entry <- family_entry(job$family)
  fixed_dispersion <- !entry$free_dispersion && (is.null(entry$free_theta_maximum) || !is.null(job$family[["theta"]]))
  overdispersed <- fixed_dispersion && !(takes_binary_outcome(job$family) && all(design$y %in% 0:1))
  refuse_if(
    job$options$variance == "model" && (overdispersed || job$options$design == "case-control"),
    "variance = 'model' does not hold for counts of fixed dispersion, proportions or a case-control design. Use variance = 'sandwich'."
  )
}

check_likelihood_rows <- function(job, study, design) {
  refuse_if(
    job$options$measurement == "linear" && job$errors[[1]]$type != "validation",
    "measurement = 'linear' needs me_validation(), since only the truth can show a bias."
  )
  refuse_if(job$options$variance == "model" && !is.null(study$weights), "variance = 'model' cannot allow for weights. Use variance = 'sandwich'.")
  variable <- error_variables(study$errors)
  prone <- columns_containing(study$model, variable)
  exact <- with_intercept(design$x[, -prone, drop = FALSE])
  multipliers <- column_slopes(study, variable)[, prone, drop = FALSE]
  refuse_if(
    colSums(qr.resid(qr(exact), multipliers)^2) > 1e-14 * colSums(multipliers^2),
    "maximum_likelihood needs whatever multiplies ", quoted(user_names(study, variable)), " to be a term too, for its exposure model. Add it."
  )
}

check_mi_ec <- function(job) {
  refuse_if(job$options$outcomes %in% described_variables(job$errors), "outcomes lists the error-prone variable. List only exact columns.")
  refuse_if(
    job$options$pooling == "reiter" && job$options$imputations < 2,
    "pooling = 'reiter' needs at least 2 imputations from each draw. Raise imputations, or use pooling = 'nested'."
  )
}

check_corrected_score <- function(job) {
  prone <- function(expression) any(varying_columns(expression) %in% described_variables(job$errors))
  is_entire <- function(expression) {
    if (!prone(expression) || expression$op == "column") return(TRUE)
    last <- expression$args[[length(expression$args)]]
    allowed <- switch(expression$op,
      "/" = !prone(last), "^" = last$op == "number" && last$value %% 1 == 0, expression$op %in% c("+", "-", "*", "neg", "I", "exp", "scale", "poly")
    )
    allowed && all(vapply(expression$args, is_entire, NA))
  }
  for (term in error_prone_terms(job)) {
    if (!all(vapply(term$parts, is_entire, NA))) refuse_term(job, term, "enter only through sums, products, whole powers, poly and exp")
  }
}

check_bayes_rows <- function(job, study, design) {
  refuse_if(lengths(lapply(job$errors, `[[`, "cov")) > 0, "bayes takes errors to be independent, so it cannot use cov. Give variance.")
}

check_recs <- function(job) {
  options <- job$options
  refuse_if(
    options$nodes <= options$basis || 2 * options$inner_nodes < options$basis,
    "basis is too large. Use more nodes than basis functions and at least half as many inner nodes, or a lower basis."
  )
  refuse_if(
    identical(options$penalty, "naive") && (options$variance == "bootstrap" || !is.null(options[["cluster"]]) || has_units(job$errors)),
    "penalty = 'naive' has only a model-based variance. For clusters, units or a bootstrap, use naive."
  )
  variables <- described_variables(job$errors)
  for (term in error_prone_terms(job)) {
    jumps <- unlist(lapply(term$parts, operations_on, variables)) %in% c("cut", "ifelse", "&", "|", "!", comparison_operators())
    if (any(jumps)) refuse_term(job, term, "enter without a jump, such as cut() or a comparison makes")
  }
  forms <- error_forms(options$error_model, length(variables))
  refuse_if(length(forms) != length(variables), "error_model must be one model, or a list with one for each of ", quoted(variables), ".")
  owners <- rep(job$errors, lengths(lapply(job$errors, `[[`, "variable")))
  Map(check_error_form, forms, owners, variables, MoreArgs = list(job = job))
  if (is.null(options[["mean_model"]])) return(NULL)
  columns <- setdiff(expression_columns(parse_arithmetic(options$mean_model$mean)), names(options$mean_model$start))
  formula <- job$formula
  listed <- vapply(formula$terms, function(term) {
    variable <- formula$variables[[term[1]]]
    if (length(term) == 1 && !variable$categorical && variable$expression$op == "column") variable$label else NA_character_
  }, "")
  refuse_if(
    !setequal(listed, columns) || length(formula$offsets) > 0, "With a mean model, the formula's right side only lists the mean's ",
    "columns, joined by +. Those are ", quoted(columns), ": list just them, and give every parameter a start."
  )
}

check_error_form <- function(form, error, variable, job) {
  refuse_form <- function(condition, ...) refuse_if(condition, "The error model of ", quoted(variable), " ", ...)
  varies <- !is.null(form[["variance"]])
  used <- if (varies) expression_columns(parse_arithmetic(form[["variance"]]))
  estimated <- names(form[["parameters"]])
  refuse_form(
    error$type != "validation" && (identical(form[["bias"]], "linear") || "mean_truth" %in% used),
    "has a bias or a mean_truth to estimate, which takes true values. Use me_validation()."
  )
  refuse_form(estimated %in% c(variables_read(job$formula$variables), expression_columns(job$formula$response)), "has a parameter that is also a column. Rename it.")
  if (error$type == "known") {
    refuse_form(length(estimated) > 0, "has parameters, and me_known() has no data to estimate them from. Give their values.")
    refuse_form(varies && !is.null(error[["reliability"]]), "has a variance function, but a reliability fixes the variance. Give variance = 1.")
    refuse_form(!is.null(error[["cov"]]) && (varies || !identical(form[["law"]], "normal")), "must be normal and constant to take cov. Give variance.")
  } else if (varies) {
    refuse_form(length(estimated) == 0, "has a variance function with nothing to estimate. Name its parameters, or use me_known().")
    unseen <- setdiff(c("truth", described_variables(job$errors)), if (error$type == "validation") c("truth", variable))
    refuse_form(used %in% unseen, "depends on a true value that its description does not show. Remove that, or use me_known().")
  }
}
