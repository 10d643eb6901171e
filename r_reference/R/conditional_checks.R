# When calibration goes by a conditional law, and what it then refuses (docs/methods/conditional-law.md).

# The options that are set and that ask for the law, as a user would write them.
law_options <- function(job) {
  options <- job[["options"]]
  c(
    if (isTRUE(options[["variance_term"]])) "variance_term = TRUE", if (isTRUE(options[["risk_sets"]])) "risk_sets = TRUE",
    if (identical(options[["transport"]], "error")) "transport = 'error'"
  )
}

# The terms that a linear prediction of each column cannot serve.
law_terms <- function(job) {
  errors <- job[["errors"]]
  terms <- error_prone_terms(job)
  multiplicative <- described_variables(errors[error_kinds(errors) == "multiplicative"])
  unlogged <- intersect(multiplicative, unlist(lapply(Filter(function(term) term$linear, terms), `[[`, "columns")))
  Filter(x = terms, function(term) {
    own <- Filter(function(error) any(unlist(error$variable) %in% term$columns), errors)
    validated <- all(error_sources(own) %in% c("validation", "external")) && length(unique(lapply(own, `[[`, "table"))) == 1
    if (!term$linear && !validated && !(is_logarithm(term) && term$columns %in% multiplicative)) return(TRUE)
    length(unlogged) > 0 &&
      (term$product || any(!error_sources(own) %in% c("known", "replicates")) || (!term$linear && any(term$columns %in% unlogged)))
  })
}

uses_conditional_law <- function(job) {
  length(law_options(job)) > 0 || (!"berkson" %in% error_kinds(job[["errors"]]) && length(law_terms(job)) > 0)
}

# Why a published package declines.
law_obstacle <- function(job) {
  if (length(law_options(job)) > 0) paste("it has nothing like", law_options(job)[1]) else "it cannot calibrate these terms"
}

check_conditional_law <- function(job) {
  options <- job$options
  family <- job$family
  sources <- error_sources(job$errors)
  cause <- if (length(law_options(job)) > 0) law_options(job)[1] else paste("The term", quoted(law_terms(job)[[1]]$label))
  refuse_with <- function(condition, what, remedy) refuse_if(condition, cause, " cannot be served with ", what, ". ", remedy, ".")
  refuse_with(options$variant %in% c("substudy", "efficient"), paste("variant =", quoted(options$variant)), "Use variant = 'standard'")
  refuse_with(options$variance == "delta", "variance = 'delta'", "Use variance = 'sandwich'")
  refuse_with(wants_fieller(job), "interval = 'fieller'", "Use interval = 'percentile' with variance = 'bootstrap'")
  refuse_with(error_kinds(job$errors) == "berkson", "Berkson error", "Leave the option out")
  refuse_with(outcome_model(family)$matched, "matched sets", "Use simex")
  refuse_if(
    options$variance_term && !is_cox_model(family) && !(is_glm(family) && family$link == "log"),
    "variance_term = TRUE needs a Cox model, or a GLM with the log link. Leave it out."
  )
  refuse_if(options$variance_term && stops_as_r(options), "variance_term = TRUE has no default R run to follow. Leave out convergence = 'r'.")
  refuse_if(options$risk_sets && !is_cox_model(family), "risk_sets = TRUE needs a Cox model. Leave it out.")
  refuse_if(
    options$risk_sets && options$transport != "error" && "external" %in% sources,
    "An external table has no risk sets. Use transport = 'error' if its error is like the study's, or leave risk_sets out."
  )
  refuse_if(options$transport == "error" && !"external" %in% sources, "transport = 'error' needs me_validation() with data=. Leave it out.")
  refuse_if(
    options$transport == "error" & sources == "external" & vapply(job$errors, function(error) identical(error[["selection"]], "recorded"), NA),
    "transport = 'error' regresses the measure on the truth, which a selection by the record biases. Leave transport out."
  )
}
