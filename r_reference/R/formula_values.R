# From a checked expression to the R call that computes it (docs/formulas.md). Whatever the expression learns from
# `data` goes into the call as a number, so the call means the same on any other rows.
#
# A column of these expressions has its internal name as `key`.

with_keys <- function(expression, column_key) {
  if (expression$op == "column") expression$key <- column_key(expression$name)
  if (length(expression[["args"]]) > 0) expression$args <- lapply(expression$args, with_keys, column_key)
  expression
}

refuse_expression <- function(condition, expression, ...) refuse_if(condition, "In ", quoted(expression_label(expression)), ", ", ...)

is_text_column <- function(expression, data) expression$op == "column" && is.factor(data[[expression$key]])

# A call that gives a number on each row. A comparison gives 1, 0 or, if a side is undefined, NA.
numeric_call <- function(expression, data) {
  if (length(varying_columns(expression)) == 0) return(one_number(expression, data))
  op <- expression$op
  if (op == "column") {
    refuse_if(is_text_column(expression, data), "Column ", quoted(expression$name), " is text, where the formula needs numbers. Convert it, or compare it with ==.")
    return(as.name(expression$key))
  }
  if (op %in% c("==", "!=", "%in%")) return(equality_call(expression, data))
  if (op == "scale") return(scale_call(expression, data))
  operation_call(op, lapply(expression$args, numeric_call, data))
}

# R's own & and | would hide an undefined side, and its ifelse() takes its length from the test.
operation_call <- function(op, arguments) {
  first <- arguments[[1]]
  switch(op,
    I = , as.numeric = first,
    neg = call("-", first),
    "!" = bquote(as.numeric(.(first) == 0)),
    "&" = bquote((.(first) != 0) * (.(arguments[[2]]) != 0)),
    "|" = bquote(sign((.(first) != 0) + (.(arguments[[2]]) != 0))),
    "<" = , "<=" = , ">" = , ">=" = , "==" = , "!=" = call("as.numeric", call(op, first, arguments[[2]])),
    ifelse = if (is.numeric(arguments$test) && length(arguments$test) == 1) {
      if (isTRUE(arguments$test != 0)) arguments$yes else arguments$no
    } else {
      call("ifelse", call("!=", arguments$test, 0), arguments$yes, arguments$no)
    },
    "+" = , "-" = , "*" = , "/" = , "^" = , log = , log1p = , log2 = , log10 = , exp = , sqrt = , abs = , pmin = , pmax =
      as.call(c(as.name(op), unname(arguments))),
    refuse_in_formula(op)
  )
}

equality_call <- function(expression, data) {
  sides <- expression$args
  if (expression$op != "%in%" && (is_text_column(sides[[2]], data) || sides[[1]]$op == "text")) sides <- rev(sides)
  is_text <- is_text_column(sides[[1]], data)
  if (length(varying_columns(sides[[2]])) > 0) {
    refuse_expression(is_text, expression, "a text column can be compared only with one of its levels, in quotes.")
    return(operation_call(expression$op, lapply(sides, numeric_call, data)))
  }
  values <- constant_value(sides[[2]], data)
  refuse_expression(!is.atomic(values) || length(values) == 0 || (expression$op != "%in%" && length(values) > 1), expression, "the right side must be one value, or for %in% one or more.")
  if (is_text) {
    levels <- levels(data[[sides[[1]]$key]])
    values <- level_names(values, levels)
    for (value in setdiff(values, levels)) refuse_expression(TRUE, expression, "there is no level ", quoted(value), ". The levels are ", quoted(utils::head(levels, 10)), ".")
  }
  refuse_expression(is.character(values) && !is_text, expression, "text is compared with numbers. Remove the quotes.")
  left <- if (is_text) as.name(sides[[1]]$key) else numeric_call(sides[[1]], data)
  found <- bquote(sign(rowSums(outer(as.vector(.(left)), .(if (is_text) values else as.numeric(values)), "=="))))
  if (expression$op == "!=") call("-", 1, found) else found
}

scale_call <- function(expression, data) {
  x <- numeric_call(expression$args[["x"]], data)
  settings <- call_settings(expression, data, list(center = TRUE, scale = TRUE))
  for (value in settings) refuse_expression(!is_number(value) && !is_flag(value), expression, "center and scale must each be TRUE, FALSE or a number.")
  values <- recorded_values(expression, data)
  learnt <- attributes(scale(values, settings$center, settings$scale))
  spread <- c(learnt[["scaled:scale"]], 1)[1]
  refuse_expression(
    !isTRUE(spread != 0) || (isTRUE(settings$scale) && all(values == values[1])), expression,
    "the scale is 0, or the variable does not vary in the rows used. Remove the term, or give another scale."
  )
  bquote((.(x) - .(c(learnt[["scaled:center"]], 0)[1])) / .(spread))
}

# The values of a call's x, from which it learns.
recorded_values <- function(expression, data) {
  values <- evaluate_call(numeric_call(expression$args[["x"]], data), data)
  refuse_expression(!is.finite(values), expression, "the variable is not finite on every row. Remove those rows, or change the term.")
  values
}

# The values of a call's settings, by name, over their `defaults`.
call_settings <- function(expression, data, defaults = list()) {
  given <- lapply(expression$args[names(expression$args) != "x"], constant_value, data)
  replace(defaults, names(given), given)
}

is_flag <- function(x) isTRUE(x) || isFALSE(x)

one_number <- function(expression, data) {
  value <- constant_value(expression, data)
  refuse_expression(!is.atomic(value) || is.character(value) || length(value) != 1, expression, "one number is needed. Give quantile() one probability.")
  as.numeric(value)
}

# A vector of numbers, text or flags; or the list that list() or Treatment() holds.
constant_value <- function(expression, data) {
  op <- expression$op
  if (op %in% c("number", "text", "flag")) return(expression$value)
  if (call_gives(expression) == "summary") return(summary_value(expression, data))
  values <- lapply(expression$args, constant_value, data)
  if (op %in% c("list", "Treatment")) return(values)
  is_text <- vapply(values, is.character, NA)
  refuse_expression(!vapply(values, is.atomic, NA) | (is_text & !(op == "c" && all(is_text))), expression, "text cannot be mixed with numbers, or computed with.")
  if (op == "c") return(if (length(values) == 0) numeric() else unlist(values))
  if (op %in% c(":", "seq")) return(sequence_value(expression, values))
  refuse_expression(length(setdiff(lengths(values), 1)) > 1, expression, "the vectors differ in length. Make them alike.")
  as.numeric(suppressWarnings(eval(operation_call(op, lapply(values, as.numeric)), baseenv())))
}

summary_value <- function(expression, data) {
  settings <- call_settings(expression, data, list(probs = 0:4 / 4, na.rm = FALSE))
  refuse_expression(!is_flag(settings$na.rm), expression, "na.rm must be TRUE or FALSE.")
  refuse_expression(!are_numbers(settings$probs) || any(settings$probs < 0 | settings$probs > 1), expression, "probs must lie between 0 and 1.")
  x <- recorded_values(expression, data)
  switch(expression$op,
    mean = mean(x), sd = stats::sd(x), median = stats::median(x), min = min(x), max = max(x), IQR = stats::IQR(x), range = range(x),
    quantile = stats::quantile(x, settings$probs, names = FALSE)
  )
}

sequence_value <- function(expression, values) {
  if (expression$op == ":") names(values) <- c("from", "to")
  refuse_expression(!vapply(values, is_number, NA) | length(values) > 3, expression, "from, to and at most one of by and length.out must each be one number.")
  steps <- (values$to - values$from) / c(values[["by"]], if (values$to < values$from) -1 else 1)[1]
  count <- c(values[["length.out"]], steps + 1)[1]
  refuse_expression(!isTRUE(count >= 1 && count <= 1e4), expression, "the sequence must lead from its start to its end in at most 10,000 values. Change its step.")
  as.numeric(do.call(seq, values))
}
