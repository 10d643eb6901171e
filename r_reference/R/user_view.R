# An analysis in plain R terms, for the mapping of a user's script (docs/r-scripts.md).

analysis_view <- function(job, study) {
  data <- droplevels(stats::setNames(study$data, user_names(study, names(study$data))))
  # The mean of replicates comes last, and takes the name from a replicate that shares it.
  hidden <- duplicated(names(data), fromLast = TRUE)
  shown <- make.unique(c(unique(names(data)), names(data)[hidden]))
  names(data)[hidden] <- utils::tail(shown, sum(hidden))
  errors <- Map(function(error, internal) {
    if (!is.null(error[["table"]])) error$data <- job[["tables"]][[error[["table"]]]]
    error$table <- NULL
    if (!is.null(error[["columns"]])) error$columns <- names(data)[match(internal$columns, names(study$data))]
    for (name in intersect(c("cov", "sscp"), names(error))) error[[name]] <- do.call(rbind, as.list(error[[name]]))
    error
  }, job[["errors"]], study$errors)
  baseline <- if (!is.null(study[["baseline"]])) user_names(study, study$baseline)
  if (!is.null(study$cluster)) job$options$cluster <- user_names(study, study$cluster)
  list(
    method = job[["method"]], data = data, formula = formula_view(job[["formula"]], baseline), baseline = baseline,
    family = family_view(job[["family"]]),
    weights = if (!is.null(study$weights)) row_weights(study),
    error = if (length(errors) == 1) errors[[1]], errors = errors,
    options = job[["options"]], seed = job[["seed"]]
  )
}

# With a `baseline`, the response is the change from it.
formula_view <- function(formula, baseline) {
  response <- expression_call(formula[["response"]], identity)
  if (!is.null(baseline)) response <- call("-", response, as.name(baseline))
  rhs <- terms_view(formula)
  for (offset in formula[["offsets"]]) rhs <- call("+", rhs, call("offset", expression_call(offset, identity)))
  if (formula[["rhs"]][["op"]] == "strata") {
    variables <- formula[["variables"]][unlist(lapply(formula[["rhs"]][["args"]][-1], `[[`, "index"))]
    columns <- lapply(variables, function(variable) expression_call(variable[["expression"]], identity))
    rhs <- call("+", rhs, as.call(c(as.name("strata"), columns)))
  }
  scope <- globalenv()
  if (formula[["response"]][["op"]] == "Surv") {
    scope <- list2env(list(Surv = survival::Surv, strata = survival::strata), parent = scope)
  }
  stats::as.formula(call("~", as_formula_term(response), rhs), env = scope)
}

terms_view <- function(formula) {
  rhs <- rhs_call(formula[["rhs"]], lapply(formula[["variables"]], function(variable) {
    term <- as_formula_term(expression_call(variable[["expression"]], identity))
    if (is.null(variable[["level_values"]])) term else call("factor", term)
  }))
  if (is.call(rhs) && identical(rhs[[1]], as.name("("))) rhs[[2]] else rhs
}

as_formula_term <- function(term) {
  if (is.call(term) && as.character(term[[1]]) %in% c("+", "-", "*", "/", "^")) call("I", term) else term
}

# R's own family object, where glm() has one.
family_view <- function(family) {
  entry <- family_entry(family)
  if (isTRUE(entry$plain_glm)) return(entry$make(r_link(family), family[["theta"]]))
  list(family = family[["name"]], link = r_link(family), theta = family[["theta"]], ties = family[["ties"]])
}

# mebridge's name for each term, named as lm() would name it and in lm()'s order.
r_term_names <- function(job, view, study) {
  columns <- study$model$columns
  x <- stats::model.matrix(stats::as.formula(call("~", terms_view(job[["formula"]])), env = baseenv()), view$data)
  stats::setNames(columns$names, colnames(x)[columns$order])[order(columns$order)]
}
