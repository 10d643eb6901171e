# From the checked trees of formula_text.R to R calls, which are assembled from a fixed list of
# operations and from internal names.

# `column_key` maps a user's column name to its internal name.
expression_call <- function(expression, column_key) {
  op <- expression[["op"]]
  if (op == "column") return(as.name(column_key(expression[["name"]])))
  if (op == "number") return(as.numeric(expression[["value"]]))
  arguments <- lapply(expression[["args"]], expression_call, column_key)
  if (op == "I") return(arguments[[1]])
  if (op == "neg") return(call("-", arguments[[1]]))
  stopifnot(op %in% c("+", "-", "*", "/", "^", "log", "log1p", "log2", "log10", "exp", "sqrt", "abs", "==", "Surv"))
  as.call(c(as.name(op), arguments))
}

# The right side of the formula, with symbols[[i]] standing for variable i.
rhs_call <- function(node, symbols) {
  op <- node[["op"]]
  if (op == "variable") return(symbols[[node[["index"]]]])
  if (op == "number") return(as.numeric(node[["value"]]))
  if (op == "strata") return(rhs_call(node[["args"]][[1]], symbols))
  if (op == "sum") return(sum_call(node[["args"]], symbols))
  stopifnot(op %in% c("*", ":", "/"))
  Reduce(function(left, right) call(op, left, right), lapply(node[["args"]], rhs_call, symbols))
}

sum_call <- function(nodes, symbols) {
  total <- NULL
  for (node in nodes) {
    removed <- node[["op"]] == "neg"
    term <- rhs_call(if (removed) node[["args"]][[1]] else node, symbols)
    total <- if (removed || !is.null(total)) as.call(c(as.name(if (removed) "-" else "+"), total, term)) else term
  }
  if (is.null(total)) 1 else call("(", total)
}

# A value outside a function's domain comes back as NaN, for the caller to refuse by name.
evaluate_call <- function(call, data) {
  value <- suppressWarnings(eval(call, data, baseenv()))
  if (is.factor(value)) value else rep_len(value, nrow(data))
}

# The formula as calls and R's own expansion of its terms. Variable i is known as `vi`.
read_formula <- function(formula, column_key) {
  keys <- sprintf("v%d", seq_along(formula[["variables"]]))
  rhs <- rhs_call(formula[["rhs"]], lapply(keys, as.name))
  terms <- stats::terms(stats::as.formula(call("~", rhs), env = baseenv()))
  in_terms <- unlist(strsplit(attr(terms, "term.labels"), ":", fixed = TRUE))
  variables <- Map(function(key, variable) {
    list(
      label = variable[["label"]], call = expression_call(variable[["expression"]], column_key),
      level_values = unlist(variable[["level_values"]]), level_labels = unlist(variable[["level_labels"]]),
      in_terms = key %in% in_terms, is_bare = variable[["expression"]][["op"]] == "column"
    )
  }, keys, formula[["variables"]])
  list(
    response = expression_call(formula[["response"]], column_key),
    offsets = lapply(formula[["offsets"]], expression_call, column_key),
    variables = variables, rhs = formula[["rhs"]], terms = terms,
    strata = if (formula[["rhs"]][["op"]] == "strata") keys[unlist(lapply(formula[["rhs"]][["args"]][-1], `[[`, "index"))],
    shown_terms = lapply(Filter(length, formula[["terms"]]), function(term) keys[unlist(term)])
  )
}

# The internal names of the data columns that some calls read.
columns_read <- function(calls) unique(as.character(unlist(lapply(calls, all.vars))))

variable_columns <- function(variables) columns_read(lapply(variables, `[[`, "call"))
