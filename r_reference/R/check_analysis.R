# Whether a method serves an analysis, as far as can be told without the data. Every job passes through here.

# The job as the references take it: read, with its options filled in, and checked.
checked_job <- function(job) {
  declared <- method_declaration(job[["method"]])
  job$options <- checked_options(job[["options"]], declared$options, job[["method"]])
  check_descriptions(job, declared)
  job <- read_job(job)
  check_family(job, declared)
  check_roles(job)
  check_design(job, declared)
  check_units(job, declared)
  check_interval(job, declared)
  for (term in if (declared$terms != "any") error_prone_terms(job)) {
    if (declared$terms == "alone" && !term$alone) refuse_term(job, term, "enter on its own or rescaled, in no product or other function")
    if (!term$linear) refuse_term(job, term, "enter as it stands or rescaled, alone or times exact terms")
  }
  if (!is.null(declared$check)) declared$check(job)
  job
}

refuse_if <- function(condition, ...) if (isTRUE(any(condition))) refuse(...)

refuse_term <- function(job, term, rule) {
  refuse(job[["method"]], " cannot correct ", quoted(term$label), ": an error-prone variable must ", rule, ". Use simex.")
}

error_sources <- function(errors) {
  vapply(errors, function(error) if (error[["type"]] == "validation" && !is.null(error[["table"]])) "external" else error[["type"]], "")
}

error_kinds <- function(errors) vapply(errors, function(error) c(error[["kind"]], "classical")[1], "")

# The variables whose error is on a numeric scale.
measured_variables <- function(errors) described_variables(errors[error_sources(errors) != "misclassification"])

# The columns of the study's table that hold a description's replicates, truth, markers or instruments.
measure_columns <- function(error) c(unlist(error[["columns"]]), if (is.null(error[["table"]])) error[["truth"]])

size_columns <- function(error) {
  entries <- unlist(lapply(c(error[["sd"]], error[["variance"]], error[["cov"]]), as.list), recursive = FALSE)
  unlist(Filter(is.character, entries))
}

variables_read <- function(variables) unlist(lapply(variables, function(variable) expression_columns(variable$expression)))

strata_variables <- function(formula) {
  if (formula$rhs$op == "strata") formula$variables[vapply(formula$rhs$args[-1], `[[`, 0, "index")]
}

has_intercept <- function(formula) {
  sum <- if (formula$rhs$op == "strata") formula$rhs$args[[1]] else formula$rhs
  stated <- lapply(sum$args, function(node) {
    if (node$op == "number") node$value == 1 else if (node$op == "neg" && node$args[[1]]$op == "number") FALSE
  })
  utils::tail(c(TRUE, unlist(stated)), 1)
}

# Each term that has error: its error-prone `columns`, the `parts` (expressions, less any rescaling) that hold them,
# and how they enter.
error_prone_terms <- function(job) {
  variables <- job$formula$variables
  measured <- measured_variables(job[["errors"]])
  prone <- lapply(variables, function(variable) intersect(varying_columns(variable$expression), measured))
  lapply(Filter(function(term) any(lengths(prone[term]) > 0), job$formula$terms), function(term) {
    parts <- lapply(variables[term][lengths(prone[term]) > 0], function(variable) without_rescaling(variable$expression))
    linear <- length(parts) == 1 && parts[[1]]$op == "column"
    list(
      label = paste(vapply(variables[term], `[[`, "", "label"), collapse = ":"), columns = unique(unlist(prone[term])),
      parts = parts, linear = linear, product = length(term) > 1, alone = linear && length(term) == 1
    )
  })
}

check_descriptions <- function(job, declared) {
  method <- job[["method"]]
  errors <- job[["errors"]]
  shown <- function(sources) {
    special <- c(validation = "me_validation() without data=", external = "me_validation() with data=", none = "no description")
    paste(ifelse(sources %in% names(special), special[sources], paste0("me_", sources, "()")), collapse = ", ")
  }
  unserved <- setdiff(if (length(errors) == 0) "none" else error_sources(errors), declared$errors)
  refuse_if(identical(unserved, "none"), method, " needs a description of the error. It takes ", shown(declared$errors), ".")
  refuse_if(length(unserved) > 0, method, " cannot serve ", shown(unserved), ". It takes ", shown(declared$errors), ".")
  for (kind in setdiff(error_kinds(errors), declared$kinds)) refuse(method, " cannot serve ", kind, " error. Use regression_calibration.")
  variables <- described_variables(errors)
  refuse_if(duplicated(variables), "The error in ", quoted(variables[duplicated(variables)]), " is described twice. Describe it once.")
  refuse_if(length(variables) > declared$most, method, " corrects at most ", declared$most, " variable(s), not ", quoted(variables), ". Use regression_calibration.")
  refuse_if(
    method != "naive" && identical(job$options[["variance"]], "bootstrap") && "calibration_summary" %in% error_sources(errors),
    "The bootstrap resamples the calibration's rows, which a summary lacks. Use variance = 'model'."
  )
}

check_family <- function(job, declared) {
  family <- job[["family"]]
  model <- outcome_model(family)
  families <- declared$families
  if (is.list(families) && !family[["link"]] %in% families[[family[["name"]]]] || identical(families, "glm") && !is_glm(family)) {
    served <- if (is.list(families)) paste0(names(families), " (", vapply(families, toString, ""), ")") else "every GLM"
    refuse(
      job[["method"]], " cannot serve the ", family[["name"]], " family with the ", family[["link"]], " link. It serves ",
      toString(served), ". Use regression_calibration or simex."
    )
  }
  response <- job$formula$response$op
  named <- paste("family =", quoted(family[["name"]]))
  refuse_if(response == "Surv" && model$outcome != "survival", "A Surv() outcome needs family = 'cox', 'weibull', 'lognormal' or 'loglogistic'.")
  refuse_if(response != "Surv" && model$outcome == "survival", named, " needs an outcome such as Surv(time, event).")
  refuse_if(response == "cbind" && model$outcome != "from 0 to 1", "cbind(events, failures) needs the binomial or quasibinomial family.")
  refuse_if(
    !model$strata && job$formula$rhs$op == "strata", named, " takes no strata(). For matched sets, use family = 'conditional_logistic', ",
    "and for a baseline hazard in each stratum, family = 'cox'. A factor suits only a few large groups: a parameter for each matched ",
    "set can double the estimate."
  )
  refuse_if(
    identical(job$options[["convergence"]], "r") && !model$default_run,
    "convergence = 'r' does not follow R's fitter for the ", chartr("_", " ", family[["name"]]), " family. Use convergence = 'full'."
  )
  model$check(job)
}

# A column with error may only be a predictor, and what measures it may not be one.
check_roles <- function(job) {
  formula <- job$formula
  in_terms <- formula$variables[unique(unlist(formula$terms))]
  predictors <- unlist(lapply(in_terms, function(variable) varying_columns(variable$expression)))
  outcome <- formula$response[["name"]]
  bare <- unlist(lapply(formula$variables, function(variable) if (!variable$categorical) variable$expression[["name"]]))
  refuse_if(outcome %in% setdiff(bare, variables_read(strata_variables(formula))), "The outcome ", quoted(outcome), " is also a predictor. Remove it.")
  elsewhere <- list(
    "the outcome" = expression_columns(formula$response), "an offset" = unlist(lapply(formula$offsets, expression_columns)),
    "strata()" = variables_read(strata_variables(formula)), "the weights" = job[["weights"]], "the clusters" = job$options[["cluster"]]
  )
  categories <- list("a categorical term" = unlist(lapply(in_terms, function(variable) level_columns(variable$expression))))
  for (error in job[["errors"]]) {
    misclassified <- error[["type"]] == "misclassification"
    for (name in unlist(error[["variable"]])) {
      if (misclassified && identical(name, outcome) && outcome_model(job$family)$outcome == "from 0 to 1") next
      for (place in names(Filter(function(columns) name %in% columns, c(elsewhere, if (!misclassified) categories)))) {
        refuse("The error-prone variable ", quoted(name), " is used in ", place, ", where it cannot be corrected. Take it out of there.")
      }
      refuse_if(
        !name %in% predictors, "The error description names ", quoted(name), ", which is not a predictor in the formula. ",
        "Add it to the formula, and do not remove it."
      )
    }
    # The naive fit reads no measure but the replicates.
    measures <- if (job[["method"]] != "naive" || error[["type"]] == "replicates") measure_columns(error)
    for (name in intersect(measures, setdiff(predictors, described_variables(job[["errors"]])))) {
      refuse(quoted(name), " measures ", quoted(unlist(error[["variable"]])), ", so the formula cannot also use it. Remove it.")
    }
  }
}

check_interval <- function(job, declared) {
  options <- job$options
  refuse_if(
    interval_kind(job) == "percentile" && options$variance != "bootstrap",
    "interval = 'percentile' needs resamples. Use variance = 'bootstrap'."
  )
  if (!wants_fieller(job)) return(NULL)
  refuse_with <- function(condition, what) {
    refuse_if(condition, "interval = 'fieller' cannot serve ", what, ". Use interval = 'percentile' with variance = 'bootstrap'.")
  }
  refuse_with(is.null(declared$fieller), paste0(job$method, ", whose estimates are not ratios"))
  refuse_if(
    !options$variance %in% declared$fieller,
    "interval = 'fieller' needs the variance of the denominator too. Use variance = ", quoted(declared$fieller[1]), "."
  )
  refuse_with(options[["variant"]] %in% c("validation", "efficient"), paste("variant =", quoted(options[["variant"]])))
  refuse_with(isTRUE(options[["variance_term"]]) || isTRUE(options[["risk_sets"]]), "variance_term or risk_sets")
  refuse_with(error_kinds(job$errors) == "berkson", "Berkson error")
  refuse_with(vapply(job$errors, function(error) error$type == "instruments" && length(error$columns) > 1, NA), "more than one instrument")
  multiplicative <- described_variables(job$errors[error_kinds(job$errors) == "multiplicative"])
  for (term in error_prone_terms(job)) refuse_with(term$linear && term$columns %in% multiplicative, "multiplicative error on its original scale")
}

check_design <- function(job, declared) {
  variance <- job$options[["variance"]]
  refuse_if(
    !is.null(job$options[["cluster"]]) && variance %in% c("model", "jackknife", "delta"),
    "variance = ", quoted(variance), " takes rows to be independent, so it cannot use cluster. Use variance = 'bootstrap'."
  )
  refuse_if(
    identical(job$options[["design"]], "case-control") && !takes_binary_outcome(job$family),
    "design = 'case-control' needs a binary outcome and the binomial family."
  )
  has <- c(weights = !is.null(job[["weights"]]) || job$formula$response$op == "cbind", offsets = length(job$formula$offsets) > 0, "no intercept" = !has_intercept(job$formula))
  for (what in intersect(names(which(has)), declared$refuses)) {
    refuse(job[["method"]], " cannot serve a model with ", what, ". Use regression_calibration or simex.")
  }
}
