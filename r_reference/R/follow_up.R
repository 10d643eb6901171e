# What the Cox, log-time and matched models share: Surv(), follow-up and strata.

# Splits Surv() into times and an event. As in R, a status with a 2 in any row is coded 1 and 2.
read_surv <- function(model, data) {
  if (model$outcome_expression$op != "Surv") return(model)
  arguments <- lapply(model$outcome_expression$args, numeric_call, data)
  status <- arguments[[length(arguments)]]
  model$times <- arguments[-length(arguments)]
  model$response <- call("-", status, as.numeric(2 %in% evaluate_call(status, data)))
  model
}

# The columns `start` (if any), `stop` and `stratum`, with strata numbered in order of appearance.
follow_up_matrix <- function(model, data) {
  times <- lapply(model$times, evaluate_call, data)
  names(times) <- utils::tail(c("start", "stop"), length(times))
  cbind(do.call(cbind, times), stratum = stratum_numbers(model, data))
}

stratum_numbers <- function(model, data) {
  stratum <- character(nrow(data))
  for (variable in model$variables[model$strata]) {
    values <- evaluate_call(variable$call, data)
    stratum <- paste(stratum, match(values, unique(values)))
  }
  match(stratum, unique(stratum))
}

# Fixes the strata on the rows used, as a row of values for each. Resamples and external tables share them.
fix_strata <- function(model, data) {
  if (length(model$strata) == 0) return(model)
  first <- !duplicated(stratum_numbers(model, data))
  model$stratum_values <- take_rows(data[variable_columns(model$variables[model$strata])], which(first))
  model
}

# The design x, then indicators of every stratum but the first: all that a Cox model conditions on.
with_strata <- function(model, x, data) {
  values <- model$stratum_values
  if (is.null(values)) return(x)
  indicators <- Reduce(`&`, lapply(names(values), function(key) outer(as.numeric(data[[key]]), as.numeric(values[[key]]), `==`)))
  if (any(rowSums(indicators) == 0)) refuse("The external table has a stratum that the fitted rows lack. Drop those rows.")
  if (any(colSums(indicators) == 0)) refuse("A stratum has no rows to calibrate it. Merge rare strata.")
  colnames(indicators) <- paste("stratum", seq_len(nrow(values)))
  cbind(x, indicators[, -1, drop = FALSE])
}

# Baseline hazards, or the intercepts of matched sets, absorb each stratum's means.
within_strata <- function(design) {
  stratum <- design$follow_up[, "stratum"]
  centred <- design$x - (rowsum(design$x, stratum) / tabulate(stratum))[stratum, , drop = FALSE]
  centred[, colSums(centred^2) <= 1e-18 * colSums(design$x^2)] <- 0
  centred
}

check_events <- function(design) refuse_if(!any(design$y == 1), "There are no events in the rows used. Check the coding of the event.")
