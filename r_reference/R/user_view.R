# An analysis in plain R terms, for the mapping of a user's script (docs/r-scripts.md).

analysis_view <- function(job, study) {
  weights <- if (!is.null(job[["weights"]])) study$data[[internal_names(job)$column_key(job$weights)]]
  study$data[c("set", "trials")] <- NULL
  data <- droplevels(stats::setNames(study$data, user_names(study, names(study$data))))
  if (!is.null(study$model[["outcome_levels"]])) {
    levels <- study$model$outcome_levels
    position <- match(study$model$outcome_expression$key, names(study$data))
    data[[position]] <- factor(levels[1 + outcome_values(study$model, study$data)], levels, ordered = outcome_model(study$family)$ordered)
  }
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
  if (!is.null(study$cluster) && study$cluster != "set") job$options$cluster <- user_names(study, study$cluster)
  list(
    method = job[["method"]], data = data, formula = formula_view(job[["formula"]], study, baseline), baseline = baseline,
    family = family_view(job[["family"]]), weights = weights,
    error = if (length(errors) == 1) errors[[1]], errors = errors,
    options = job[["options"]], seed = job[["seed"]]
  )
}

# With a `baseline`, the response is the change from it.
formula_view <- function(formula, study, baseline) {
  response <- expression_call(formula[["response"]], identity)
  if (!is.null(baseline)) response <- call("-", response, as.name(baseline))
  rhs <- terms_view(formula, study)
  for (offset in formula[["offsets"]]) rhs <- call("+", rhs, call("offset", expression_call(offset, identity)))
  if (formula[["rhs"]][["op"]] == "strata") {
    variables <- formula[["variables"]][unlist(lapply(formula[["rhs"]][["args"]][-1], `[[`, "index"))]
    columns <- lapply(variables, function(variable) expression_call(variable[["expression"]], identity))
    rhs <- call("+", rhs, as.call(c(as.name("strata"), columns)))
  }
  stats::as.formula(call("~", as_formula_term(response), rhs), env = view_scope(all.names(call("~", response, rhs))))
}

# The functions that a formula `uses` and a plain R session lacks. Restricted cubic splines are mebridge's.
view_scope <- function(uses) {
  cubic <- function(op, x, ...) {
    restricted_cubic_basis(x, list(...), list(op = op, args = list(), text = op, named = logical()))$columns(x)
  }
  supplied <- function(name) switch(name,
    Surv = survival::Surv, strata = survival::strata, ns = splines::ns, bs = splines::bs,
    rcs = , rcspline.eval = function(x, ...) unname(cubic(name, x, ...))
  )
  functions <- Filter(length, sapply(unique(uses), supplied, simplify = FALSE))
  if (length(functions) == 0) globalenv() else list2env(functions, parent = globalenv())
}

terms_view <- function(formula, study) {
  rhs <- rhs_call(formula[["rhs"]], lapply(study$model$variables, variable_view, study$data))
  if (is.call(rhs) && identical(rhs[[1]], as.name("("))) rhs[[2]] else rhs
}

# R has no C(x, Treatment()), so the reference level that was found is named instead.
variable_view <- function(variable, data) {
  as_factor <- function(expression) {
    if (!expression$op %in% c("C", "relevel", "factor", "as.factor") || (expression$op == "factor" && length(expression$args) > 1)) {
      term <- expression_call(expression, identity)
      return(if (call_gives(expression) == "factor" || is_text_column(expression, data)) term else call("factor", term))
    }
    inner <- as_factor(expression$args[["x"]])
    if (length(expression$args) == 1) inner else call("relevel", inner, ref = learnt_factor(expression, data)$r_levels[1])
  }
  if (call_gives(variable$expression) == "factor") as_factor(variable$expression) else as_formula_term(expression_call(variable$expression, identity))
}

as_formula_term <- function(term) {
  operators <- c("+", "-", "*", "/", "^", "&", "|", "!", comparison_operators())
  if (is.call(term) && as.character(term[[1]]) %in% operators) call("I", term) else term
}

# R's own family object, where glm() has one.
family_view <- function(family) {
  entry <- family_entry(family)
  if (isTRUE(entry$plain_glm)) return(entry$make(r_link(family), family[["theta"]]))
  list(family = family[["name"]], link = r_link(family), theta = family[["theta"]], ties = family[["ties"]])
}

# R's name for each design column, named by mebridge's and in lm()'s order.
r_column_names <- function(job, view, study) {
  columns <- study$model$columns
  terms <- stats::terms(stats::as.formula(call("~", terms_view(job[["formula"]], study)), env = environment(view$formula)))
  attr(terms, "intercept") <- attr(study$model$terms, "intercept")
  x <- stats::model.matrix(terms, stats::model.frame(terms, view$data, drop.unused.levels = TRUE))
  stats::setNames(colnames(x)[columns$order], columns$names)[order(columns$order)]
}
