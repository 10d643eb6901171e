# What R works out for itself from a job's text: the formula, the baseline, and the columns that the options need.

read_job <- function(job) {
  text <- job[["formula"]][["text"]]
  formula <- parse_model_formula(text)
  if (job[["method"]] == "changelm") {
    job$baseline <- change_baseline(formula, described_variables(job[["errors"]]))
    is_baseline <- function(variable) identical(without_rescaling(variable$expression)[["name"]], job$baseline)
    if (!any(vapply(formula$variables[unlist(formula$terms)], is_baseline, NA))) formula <- parse_model_formula(text, also = job$baseline)
  }
  job$formula <- formula
  job$required <- required_columns(job)
  job$tables <- lapply(job[["tables"]], with_levels_of, job[["data"]])
  job
}

described_variables <- function(errors) as.character(unlist(lapply(errors, `[[`, "variable")))

# An external table may list a factor's levels in another order, and have others.
with_levels_of <- function(table, data) {
  for (name in intersect(names(table), names(data))) {
    if (is.factor(table[[name]]) && is.factor(data[[name]])) {
      table[[name]] <- relevelled(table[[name]], union(levels(data[[name]]), levels(table[[name]])))
    }
  }
  table
}

required_columns <- function(job) {
  in_variances <- lapply(error_forms(job[["options"]][["error_model"]], 1), function(form) {
    if (is.null(form[["variance"]])) return(NULL)
    others <- c("truth", "mean_truth", names(form[["parameters"]]), described_variables(job[["errors"]]))
    setdiff(expression_columns(parse_arithmetic(form[["variance"]])), others)
  })
  unique(as.character(unlist(c(job[["options"]][["outcomes"]], in_variances))))
}

# One ErrorModel serves all `count` variables; a list has one for each.
error_forms <- function(forms, count) if (is.null(names(forms))) forms else rep(list(forms), count)
