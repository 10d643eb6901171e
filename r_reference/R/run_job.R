# The entry point: choose a reference, run it, and say what ran.

run_job <- function(job) {
  # The code is vectorised, so compiling it costs the first calls more than it saves the rest.
  compiler::enableJIT(0)
  RNGkind("Mersenne-Twister", "Inversion", "Rejection")
  warnings <- character()
  collect <- function(condition) {
    warnings <<- union(warnings, conditionMessage(condition))
    invokeRestart("muffleWarning")
  }
  reply <- unless_refused(
    withCallingHandlers(run_first_reference(checked_job(job)), warning = collect),
    function(cause) list(refusal = cause)
  )
  if (!is.null(reply[["estimate"]])) reply$warnings <- warnings
  reply
}

run_first_reference <- function(job) {
  warn_of_stated_selection(job, method_declaration(job[["method"]])$biased_by)
  reasons <- character()
  for (reference in unlist(job[["references"]])) {
    reason <- why_unavailable(reference, job)
    if (is.null(reason)) return(run_reference(reference, job))
    reasons <- c(reasons, reason)
  }
  list(unavailable = paste(reasons, collapse = " "))
}

why_unavailable <- function(reference, job) {
  method <- job[["method"]]
  if (is.null(reference_function(reference, method))) {
    return(sprintf("The %s reference does not implement %s.", reference, method))
  }
  if (reference == "bundled") return(NULL)
  if (has_units(job[["errors"]])) return(sprintf("The R package %s cannot serve this analysis: the adapter passes no units.", reference))
  if (!requireNamespace(reference, quietly = TRUE)) {
    return(sprintf("The R package %s is not installed.", reference))
  }
  reason <- reference_function(reference, "declines", method)(job)
  if (!is.null(reason)) sprintf("The R package %s cannot serve this analysis: %s.", reference, reason)
}

run_reference <- function(reference, job) {
  model <- outcome_model(job[["family"]])
  reply <- model$reported(with_inference(reference_function(reference, job[["method"]])(job), job))
  reply$reference <- reference
  if (is.null(reply[["grade"]])) reply$grade <- if (reference == "bundled") "bundled" else "published"
  reply$notes <- as.character(c(reply[["notes"]], if (reference != "bundled" && interval_kind(job) != "wald") {
    "The bundled code turned the estimates into limits and p-values, unless another note says otherwise."
  }))
  packages <- c(setdiff(reference, "bundled"), model$package)
  reply$versions <- c(
    list(R = as.character(getRversion())),
    sapply(packages, function(name) unname(getNamespaceVersion(name)), simplify = FALSE)
  )
  reply
}

reference_function <- function(...) {
  get0(paste(..., sep = "_"), envir = environment(run_job), mode = "function", inherits = FALSE)
}

installed_version <- function(package) {
  if (requireNamespace(package, quietly = TRUE)) unname(getNamespaceVersion(package)) else character()
}
