# The expressions and calls of a formula (docs/formulas.md), read into a checked tree. Nothing here evaluates anything.
#
#   list(op = "column", name)
#   list(op, value, text)         with op "number", "text" or "flag"; `text` is as typed
#   list(op, args, text, named)   an operator or a call. A call's args are in the order typed, under the names of the
#                                 parameters that they match, and `named` says which were typed with that name.

arithmetic_functions <- function() c("I", "log", "log1p", "log2", "log10", "exp", "sqrt", "abs")

comparison_operators <- function() c("<", "<=", ">", ">=", "==", "!=", "%in%")

is_comparison <- function(expression) without_i(expression)$op %in% c(comparison_operators(), "&", "|", "!")

without_i <- function(expression) if (expression$op == "I") without_i(expression$args[[1]]) else expression

# The calls of the grammar, by what they give.
#
#   rows        the parameters that take a value for each row; all are needed
#   settings    the parameters that take constants
#   placed      how many parameters may go by position
#   open        whether it takes any number of unnamed arguments instead
formula_calls <- function() {
  entry <- function(gives, rows = "x", settings = NULL, needs = NULL, placed = Inf, open = FALSE) as.list(environment())
  alike <- function(names, entry) stats::setNames(rep(list(entry), length(names)), names)
  c(
    alike(c(arithmetic_functions(), "as.numeric"), entry("number")),
    alike(c("pmin", "pmax"), entry("number", open = TRUE)),
    alike(c("mean", "sd", "median", "min", "max", "IQR"), entry("summary", settings = "na.rm", placed = 1)),
    list(
      ifelse = entry("number", c("test", "yes", "no")),
      scale = entry("number", settings = c("center", "scale")),
      quantile = entry("summary", settings = c("probs", "na.rm")),
      range = entry("summary", settings = "na.rm", placed = 1),
      c = entry("setting", NULL, open = TRUE),
      seq = entry("setting", NULL, c("from", "to", "by", "length.out"), needs = c("from", "to")),
      list = entry("setting", NULL, c("alpha", "norm2"), needs = c("alpha", "norm2"), placed = 0),
      Treatment = entry("setting", NULL, "reference"),
      ns = entry("basis", settings = c("df", "knots", "intercept", "Boundary.knots")),
      bs = entry("basis", settings = c("df", "knots", "degree", "intercept", "Boundary.knots")),
      poly = entry("basis", settings = c("degree", "coefs", "raw"), placed = 2),
      rcs = entry("basis", settings = "parms"),
      rcspline.eval = entry("basis", settings = c("knots", "nk", "inclx")),
      factor = entry("factor", settings = c("levels", "labels")),
      as.factor = entry("factor"),
      C = entry("factor", settings = "contrast"),
      relevel = entry("factor", settings = "ref", needs = "ref"),
      cut = entry("factor", settings = c("breaks", "labels", "include.lowest", "right", "dig.lab"), needs = "breaks")
    )
  )
}

# "number", "summary", "setting", "basis" or "factor"; "" for an operator or a leaf.
call_gives <- function(expression) if (is.null(expression[["named"]])) "" else formula_calls()[[expression$op]]$gives

computed_column_advice <- function() {
  paste(
    "Compute a column beforehand only from exact variables, as it is taken as exact.",
    "Write a term in an error-prone variable in the formula, as in I(w^2)."
  )
}

# `place` is "rows" for a value on each row, "setting" for a constant, and "variable" where a basis or factor may stand too.
read_expression <- function(reader, call, place = "rows", depth = 0) {
  check_depth(depth)
  inner <- function(call) read_expression(reader, call, if (place == "setting") place else "rows", depth + 1)
  head <- call_head(reader, call)
  if (head == "") return(read_leaf(token_at(reader, call), place))
  if (head == "(") return(read_expression(reader, call[[2]], place, depth + 1))
  if (length(call) == 2 && head %in% c("+", "-", "!")) {
    return(if (head == "+") inner(call[[2]]) else list(op = if (head == "-") "neg" else head, args = list(inner(call[[2]]))))
  }
  if (head %in% c("==", "!=")) return(list(op = head, args = read_equated(reader, call, inner), text = head))
  if (head == "%in%") return(list(op = head, args = list(inner(call[[2]]), read_expression(reader, call[[3]], "setting", depth + 1)), text = head))
  if (head %in% c("+", "-", "*", "/", "^", "&", "|", comparison_operators(), if (place == "setting") ":")) {
    return(list(op = head, args = lapply(as.list(call)[-1], inner), text = if (head == "^") typed_power(reader, call) else head))
  }
  if (head %in% c(":", "~", "=", "::")) refuse_in_formula(head)
  read_call(reader, call, head, place, depth)
}

read_leaf <- function(token, place) {
  word <- token$word
  literal <- function(op, value) list(op = op, value = value, text = word)
  if (token$kind == "number") return(literal("number", as.numeric(word)))
  if (token$kind == "dot") refuse_in_formula(".", "It stands for whole terms, as in y ~ . - z.")
  if (place != "setting") {
    if (token$kind == "text") refuse_in_formula(word, "Text can only be compared with a column, by ==, != or %in%. Put a column's name in backticks.")
    return(list(op = "column", name = word))
  }
  if (token$kind == "text") return(literal("text", unquoted(word, "[\\\\\"']")))
  if (token$kind == "name") {
    if (word %in% c("TRUE", "T", "True", "FALSE", "F", "False")) return(literal("flag", startsWith(word, "T")))
    if (word == "Inf") return(literal("number", Inf))
    if (word == "Treatment") return(list(op = word, args = list(), text = word, bare = TRUE))
  }
  refuse("A call's settings must be constants, but one has ", quoted(word), ". Write its value out, or use a summary such as quantile(x, 0.5).")
}

# Either side of == or != may be text, and the right side a flag.
read_equated <- function(reader, call, inner) {
  lapply(2:3, function(i) {
    token <- if (call_head(reader, call[[i]]) == "") token_at(reader, call[[i]])
    is_flag <- i == 3 && identical(token$kind, "name") && token$word %in% c("TRUE", "FALSE", "True", "False")
    if (is_flag || identical(token$kind, "text")) read_leaf(token, "setting") else inner(call[[i]])
  })
}

# R's parser has made every ** a ^, but a term's name keeps the user's spelling: that of the last power before the exponent.
typed_power <- function(reader, call) {
  exponent <- min(as.integer(substring(grep("^t", all.names(call[[3]]), value = TRUE), 2)))
  reader$words[max(reader$powers[reader$powers < exponent])]
}

read_call <- function(reader, call, head, place, depth) {
  op <- switch(head, np.minimum = "pmin", np.maximum = "pmax", if (head %in% paste0("np.", arithmetic_functions())) substring(head, 4) else head)
  entry <- formula_calls()[[op]]
  if (is.null(entry)) refuse_unknown_call(head)
  refuse_if(
    entry$gives %in% c("basis", "factor") && place != "variable", head, "() belongs on the right side, outside any other function. ",
    computed_column_advice()
  )
  refuse_if((entry$gives == "setting" || op == "range") && place != "setting", head, "() belongs in a call's settings, such as its knots or breaks.")
  typed <- typed_names(reader, call)
  if (entry$open) {
    refuse_if(nzchar(typed), head, "() takes no named arguments. Remove ", quoted(typed[nzchar(typed)]), ".")
    refuse_if(op != "c" && length(typed) < 2, head, "() takes two or more arguments, as in ", head, "(x, 30).")
  }
  matched <- if (entry$open) rep("x", length(typed)) else matched_parameters(typed, head, c(entry$rows, entry$settings), c(entry$rows, entry$needs), entry$placed)
  rows_place <- if (entry$gives == "factor" && op != "cut") "variable" else if (entry$gives == "number" && place == "setting") place else "rows"
  args <- Map(function(name, argument) {
    read_expression(reader, argument, if (name %in% entry$rows) rows_place else "setting", depth + 1)
  }, matched, as.list(call)[-1])
  refuse_if(vapply(args, call_gives, "") == "basis", "A basis cannot be inside ", head, "(). Make it a term of its own.")
  list(op = op, args = if (entry$open) unname(args) else args, text = head, named = nzchar(typed))
}

refuse_unknown_call <- function(head) {
  if (head %in% c("offset", "strata")) refuse(head, "() must be a term of its own, added with +.")
  if (head %in% c("Surv", "cbind")) refuse(head, "() belongs before the ~, outside any other function.")
  usable <- names(Filter(function(entry) entry$gives != "setting", formula_calls()))
  refuse("The formula cannot use ", head, "(). It can use ", toString(usable), ", offset, cbind, Surv and strata. ", computed_column_advice())
}

# The name typed before each argument, or "".
typed_names <- function(reader, call) {
  placeholders <- if (is.null(names(call))) character(length(call) - 1) else names(call)[-1]
  vapply(placeholders, function(name) if (nzchar(name)) token_at(reader, name)$word else "", "", USE.NAMES = FALSE)
}

# The parameter that each argument is for: by its full name, and then by position.
matched_parameters <- function(typed, head, parameters, needed, placed = Inf) {
  named <- typed[nzchar(typed)]
  for (name in setdiff(named, parameters)) refuse(head, "() has no argument ", quoted(name), " here. It takes ", toString(parameters), ".")
  refuse_if(duplicated(named), head, "() is given ", quoted(named[duplicated(named)]), " twice. Give it once.")
  free <- setdiff(parameters[seq_along(parameters) <= placed], named)
  refuse_if(
    sum(!nzchar(typed)) > length(free), head, "() has too many unnamed arguments. It takes ", toString(parameters), ". ",
    if (head %in% c("min", "max")) paste0("For the ", head, "imum on each row, use p", head, "().") else computed_column_advice()
  )
  typed[!nzchar(typed)] <- free[seq_len(sum(!nzchar(typed)))]
  for (name in setdiff(needed, typed)) refuse(head, "() needs the argument ", quoted(name), ". Add it.")
  typed
}

# Every column that an expression reads.
expression_columns <- function(expression) {
  unique(c(expression[["name"]], unlist(lapply(expression[["args"]], expression_columns), use.names = FALSE)))
}

# The columns whose value on a row it depends on, which leaves out those read only by summaries such as mean(w).
varying_columns <- function(expression) {
  if (call_gives(expression) == "summary") return(NULL)
  unique(c(expression[["name"]], unlist(lapply(expression[["args"]], varying_columns), use.names = FALSE)))
}

# The operations through which it depends on any of these columns.
operations_on <- function(expression, columns) {
  if (expression$op == "column" || !any(varying_columns(expression) %in% columns)) return(character())
  unique(c(expression$op, unlist(lapply(expression$args, operations_on, columns), use.names = FALSE)))
}

takes_levels <- function(expression) expression$op %in% c("==", "!=", "%in%", "factor", "as.factor", "C", "relevel")

# The columns whose exact values it tells apart, as levels.
level_columns <- function(expression, as_level = FALSE) {
  if (expression$op == "column") return(if (as_level) expression$name)
  if (call_gives(expression) == "summary") return(NULL)
  as_level <- takes_levels(expression) || (as_level && !expression$op %in% c("cut", "<", "<=", ">", ">="))
  unlist(lapply(expression[["args"]], level_columns, as_level), use.names = FALSE)
}

# The columns that it computes with, and that must therefore be numbers.
computed_columns <- function(expression) {
  unlist(lapply(expression[["args"]], function(argument) {
    if (argument$op != "column") computed_columns(argument) else if (!takes_levels(expression)) argument$name
  }), use.names = FALSE)
}

uses_operation <- function(expression, test) test(expression) || any(vapply(expression[["args"]], uses_operation, NA, test))

# The u of which an expression is a + b u, with every such rescaling taken off.
without_rescaling <- function(expression) {
  varies <- lengths(lapply(expression[["args"]], varying_columns)) > 0
  is_rescaling <- sum(varies) == 1 && (expression$op %in% c("I", "scale", "neg", "+", "-", "*") || (expression$op == "/" && varies[1]))
  if (is_rescaling) without_rescaling(expression$args[[which(varies)]]) else expression
}

read_variable_expression <- function(reader, call) {
  expression <- read_expression(reader, call)
  if (length(varying_columns(expression)) == 0) refuse(quoted(expression_label(expression)), " is the same on every row. Remove it.")
  expression
}

# The arithmetic of an ErrorModel's variance or a MeanModel's mean.
parse_arithmetic <- function(text) {
  reader <- read_tokens(text_tokens(text), text)
  expression <- read_expression(reader, reader$call)
  plain <- c("column", "number", "neg", "+", "-", "*", "/", "^", arithmetic_functions())
  refuse_if(
    uses_operation(expression, function(node) !node$op %in% plain),
    quoted(text), " can use only + - * / ^ and ", toString(arithmetic_functions()), ". ", computed_column_advice()
  )
  expression
}
