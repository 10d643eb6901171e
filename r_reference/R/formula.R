# From the checked trees of formula_text.R to R calls, which are assembled from a fixed list of
# operations and from internal names.

# An expression as an R user would write it. `column_key` maps a user's column name to the name to use.
# A model's own calls come from formula_values.R, which fixes what they learn from the data.
expression_call <- function(expression, column_key) {
  op <- expression[["op"]]
  if (op == "column") return(as.name(column_key(expression[["name"]])))
  if (op %in% c("number", "text", "flag")) return(expression[["value"]])
  arguments <- lapply(expression[["args"]], expression_call, column_key)
  # The usual first arguments go first, and without their names.
  first <- names(arguments) %in% formula_calls()[[op]]$rows
  if (any(first)) arguments <- c(unname(arguments[formula_calls()[[op]]$rows]), arguments[!first])
  if (op == "I") return(arguments[[1]])
  as.call(c(as.name(if (op == "neg") "-" else op), arguments))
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
  if (is.factor(value) || is.matrix(value)) value else rep_len(value, nrow(data))
}

# The formula as calls and R's own expansion of its terms. Variable i is known as `vi`.
# Until learnt_model() has replaced them, the calls serve only to say which columns are read.
# An outcome model that has no `intercept` of its own still codes its factors as if it had.
read_formula <- function(formula, column_key, intercept = TRUE) {
  keys <- sprintf("v%d", seq_along(formula[["variables"]]))
  rhs <- rhs_call(formula[["rhs"]], lapply(keys, as.name))
  terms <- stats::terms(stats::as.formula(call("~", rhs), env = baseenv()))
  if (!intercept) attr(terms, "intercept") <- 1L
  in_terms <- unlist(strsplit(attr(terms, "term.labels"), ":", fixed = TRUE))
  variables <- Map(function(key, variable) {
    list(
      label = variable[["label"]], call = expression_call(variable[["expression"]], column_key),
      expression = with_keys(variable[["expression"]], column_key), categorical = variable[["categorical"]],
      in_terms = key %in% in_terms, is_bare = variable[["expression"]][["op"]] == "column",
      is_linear = without_rescaling(variable[["expression"]])$op == "column"
    )
  }, keys, formula[["variables"]])
  list(
    response = expression_call(formula[["response"]], column_key),
    offsets = lapply(formula[["offsets"]], expression_call, column_key),
    outcome_expression = with_keys(formula[["response"]], column_key), offset_expressions = lapply(formula[["offsets"]], with_keys, column_key),
    variables = variables, rhs = formula[["rhs"]], terms = terms, drops_intercept = !intercept,
    strata = if (formula[["rhs"]][["op"]] == "strata") keys[unlist(lapply(formula[["rhs"]][["args"]][-1], `[[`, "index"))],
    shown_terms = lapply(Filter(length, formula[["terms"]]), function(term) keys[unlist(term)])
  )
}

# The model with calls that can be evaluated, having learnt their constants, knots and levels from `data`.
learnt_model <- function(model, data) {
  model <- learnt_outcome(model, data)
  model$offsets <- lapply(model$offset_expressions, numeric_call, data)
  model$variables <- lapply(model$variables, function(variable) {
    if (variable$in_terms) utils::modifyList(variable, learnt_variable(variable, data)) else variable
  })
  model
}

# Matched sets need the outcome before their rows are final.
learnt_outcome <- function(model, data) {
  outcome <- model$outcome_expression
  if (!outcome$op %in% c("column", "Surv", "cbind")) model$response <- numeric_call(outcome, data)
  model
}

learnt_variable <- function(variable, data) {
  expression <- variable$expression
  if (call_gives(expression) == "basis") return(learnt_basis(expression, data))
  if (!variable$categorical && !is_text_column(expression, data)) return(list(call = numeric_call(expression, data)))
  learnt <- learnt_factor(expression, data)
  refuse_if(length(learnt$levels) < 2, quoted(variable$label), " has only one level in the rows used. Remove it from the formula.")
  learnt
}

# cbind(events, failures) is a proportion, and its trials join the weights in a column of their own.
with_trials <- function(study) {
  counts <- study$model$outcome_expression
  if (counts$op != "cbind") return(study)
  calls <- lapply(counts$args, numeric_call, study$data)
  seen <- all_seen(study$data, columns_read(list(study$model$response)))
  for (count in lapply(calls, evaluate_call, study$data)) {
    refuse_rows(seen & !(is.finite(count) & count >= 0), "cbind() takes the numbers of events and of failures, but one is negative or undefined")
  }
  trials <- call("+", calls[[1]], calls[[2]])
  study$model$response <- call("/", calls[[1]], trials)
  study$data$trials <- evaluate_call(trials, study$data) * row_weights(study)
  replace(study, "weights", "trials")
}

# The internal names of the data columns that some calls read.
columns_read <- function(calls) unique(as.character(unlist(lapply(calls, all.vars))))

variable_columns <- function(variables) columns_read(lapply(variables, `[[`, "call"))
