# Refusals and warnings. They are raised as condition objects because stop() and warning() would
# re-encode the user's names in the current locale.

refuse <- function(...) {
  stop(errorCondition(paste0(...), class = "mebridge_refusal"))
}

warn_user <- function(...) {
  warning(warningCondition(paste0(...)))
}

# The value of `code`, or otherwise(message) if it refuses. Any other error propagates.
unless_refused <- function(code, otherwise) {
  tryCatch(code, mebridge_refusal = function(refusal) otherwise(conditionMessage(refusal)))
}

# Runs attempt(1), ..., attempt(count) and returns the results that succeeded, named by their number.
# Past a fifth of failures the rest are no longer a fair sample, so that is a refusal.
successful_attempts <- function(count, attempt, what) {
  results <- lapply(seq_len(count), attempt)
  names(results) <- seq_len(count)
  failed <- vapply(results, is_failure, NA)
  if (5 * sum(failed) > count) {
    refuse(
      sum(failed), " of the ", length(failed), " ", what, " failed, which is more than 20%. ",
      "The first failure: ", results[failed][[1]]$cause
    )
  }
  results[!failed]
}

# Marks the part of an attempt whose refusal is counted instead of ending the analysis.
or_failure <- function(code) {
  unless_refused(code, function(cause) structure(list(cause = cause), class = "mebridge_failure"))
}

is_failure <- function(result) inherits(result, "mebridge_failure")

quoted <- function(names) paste0("'", names, "'", collapse = ", ")

rounded <- function(numbers) paste(sprintf("%.4g", numbers), collapse = ", ")
