# From a formula's text to a checked tree (docs/models.md). R's parser sees only operators and placeholders,
# so no name can be code, or depend on the locale. Nothing here evaluates anything.
#
# An expression is list(op = "column", name), list(op = "number", value, text), or list(op, args, text).

arithmetic_functions <- function() c("I", "log", "log1p", "log2", "log10", "exp", "sqrt", "abs")

computed_column_advice <- function() {
  paste(
    "Compute a column beforehand only from exact variables, as it is taken as exact.",
    "Write a term in an error-prone variable in the formula, as in I(w^2)."
  )
}

# Token i, if it is a name or a number, is `ti` in the call that read_tokens() returns.
text_tokens <- function(text) {
  text <- enc2utf8(text)
  space <- "[\\s\\p{Z}\\x1c-\\x1f\\x85]"
  word <- paste0("(?:[A-Za-z0-9_.]|(?!", space, ")[^\\x01-\\x7f])")
  pattern <- paste0(
    "(?s)(?<quoted>`(?:[^`\\\\]|\\\\.)++`)|(?<number>(?>(?:[0-9]+[.]?[0-9]*|[.][0-9]+)(?:[eE][-+]?[0-9]+)?)(?!", word, "))|",
    "(?<name>(?![.]?[0-9]|[.]+(?!", word, "))", word, "++)|(?<operator>[*][*]|==|[-+*/:^~(),])|",
    "(?<other>%[^%]*%|", word, "++|(?!", space, ").)"
  )
  found <- gregexpr(pattern, text, perl = TRUE)
  words <- regmatches(text, found)[[1]]
  if (length(words) == 0) refuse("The formula is empty. Write it as in y ~ w + z.")
  kinds <- attr(found[[1]], "capture.names")[max.col(attr(found[[1]], "capture.length") > 0, "first")]
  for (word in words[kinds == "other"]) {
    refuse_in_formula(word, if (word == ".") "Name each predictor." else if (word == "`") "A backtick is unmatched.")
  }
  is_quoted <- kinds == "quoted"
  words[is_quoted] <- gsub("\\\\([`\\\\])", "\\1", substr(words[is_quoted], 2, nchar(words[is_quoted]) - 1), perl = TRUE)
  list(words = words, kinds = kinds)
}

refuse_in_formula <- function(what, remedy = NULL) {
  if (is.null(remedy)) remedy <- "Join terms with + - * : or /, put arithmetic inside I(), and an unusual column name in backticks."
  refuse("The formula cannot have ", quoted(what), " there. ", remedy)
}

# R's own parse of the tokens, in an environment that also counts the powers read so far.
read_tokens <- function(tokens, text) {
  is_operator <- tokens$kinds == "operator"
  code <- paste(ifelse(is_operator, tokens$words, paste0("t", seq_along(is_operator))), collapse = " ")
  call <- tryCatch(str2lang(code), error = function(condition) {
    refuse("R cannot read ", quoted(text), ". Check its parentheses and operators, and put an unusual column name in backticks.")
  })
  list2env(c(tokens, list(call = call, powers = tokens$words[is_operator & tokens$words %in% c("^", "**")])))
}

token_at <- function(reader, symbol) {
  index <- as.integer(substring(as.character(symbol), 2))
  if (is.na(index)) refuse_in_formula(",", "An argument is missing.")
  list(word = reader$words[index], kind = reader$kinds[index])
}

# The operator or function at the top of a call, as it was typed. A leaf has "".
call_head <- function(reader, call) {
  if (!is.call(call)) return("")
  if (!is.name(call[[1]])) refuse_in_formula("(")
  head <- as.character(call[[1]])
  if (!startsWith(head, "t")) return(head)
  token <- token_at(reader, head)
  if (token$kind != "name") refuse_in_formula("(")
  token$word
}

only_argument <- function(call, head) {
  if (length(call) != 2) refuse(head, "() takes one argument. ", computed_column_advice())
  call[[2]]
}

check_depth <- function(depth) {
  if (depth > 110) refuse("The formula nests too many operations. ", computed_column_advice())
}

read_expression <- function(reader, call, depth = 0) {
  check_depth(depth)
  inner <- function(call) read_expression(reader, call, depth + 1)
  head <- call_head(reader, call)
  if (head == "") {
    token <- token_at(reader, call)
    if (token$kind != "number") return(list(op = "column", name = token$word))
    return(list(op = "number", value = as.numeric(token$word), text = token$word))
  }
  if (head == "(" || (head == "+" && length(call) == 2)) return(inner(call[[2]]))
  if (head == "-" && length(call) == 2) return(list(op = "neg", args = list(inner(call[[2]]))))
  if (head %in% c("+", "-", "*", "/", "^")) {
    left <- inner(call[[2]])
    text <- head
    if (head == "^") { # R's parser has made every ** a ^, but a term's name keeps the user's spelling.
      text <- reader$powers[1]
      reader$powers <- reader$powers[-1]
    }
    return(list(op = head, args = list(left, inner(call[[3]])), text = text))
  }
  op <- sub("^np[.]", "", head)
  if (op %in% arithmetic_functions()) return(list(op = op, args = list(inner(only_argument(call, head))), text = head))
  if (head %in% c(":", "~", "==")) refuse_in_formula(head)
  if (head %in% c("C", "factor")) refuse(head, "() belongs on the right side, outside any other function.")
  if (head %in% c("offset", "strata")) refuse(head, "() must be a term of its own, added with +.")
  if (head == "Surv") refuse("Surv() belongs before the ~, outside any other function.")
  refuse(
    "The formula cannot use ", head, "(). It can use ", paste(arithmetic_functions(), collapse = ", "),
    ", C, factor, offset, Surv and strata. ", computed_column_advice()
  )
}

expression_columns <- function(expression) {
  unique(c(expression[["name"]], unlist(lapply(expression[["args"]], expression_columns))))
}

read_variable_expression <- function(reader, call) {
  expression <- read_expression(reader, call)
  if (length(expression_columns(expression)) == 0) refuse(quoted(expression_label(expression)), " uses no column. Remove it.")
  expression
}

# The arithmetic of an ErrorModel's variance or a MeanModel's mean.
parse_arithmetic <- function(text) {
  reader <- read_tokens(text_tokens(text), text)
  read_expression(reader, reader$call)
}

# The fields are listed in the README. `also` names a column to add as a last term.
parse_model_formula <- function(text, also = NULL) {
  tokens <- text_tokens(text)
  tilde <- which(tokens$kinds == "operator" & tokens$words == "~")
  if (length(tilde) != 1 || tilde == 1) refuse("The formula needs an outcome and one ~, as in y ~ w + z.")
  # To R's parser, -a * b is (-a) * b. A leading sign is meant for the whole term.
  if (identical(tokens$kinds[tilde + 1], "operator") && tokens$words[tilde + 1] %in% c("+", "-")) {
    tokens <- Map(append, tokens, list("1", "number"), tilde)
  }
  if (!is.null(also)) tokens <- Map(c, tokens, list(c("+", also), c("operator", "quoted")))
  reader <- read_tokens(tokens, text)
  if (call_head(reader, reader$call) != "~") refuse_in_formula("~")
  formula <- list(text = text, response = read_response(reader, reader$call[[2]]))
  rhs <- read_sum(reader, reader$call[[3]], 0)
  terms <- expanded_terms(rhs)
  if (length(reader$strata) > 0) rhs <- list(op = "strata", args = c(list(rhs), reader$strata))
  c(formula, list(
    variables = as.list(reader$variables), offsets = unname(as.list(reader$offsets)), rhs = rhs,
    terms = terms[order(lengths(terms))], tokens = tokens
  ))
}

read_response <- function(reader, call) {
  head <- call_head(reader, call)
  if (head %in% c("(", "+", "-", "*", "/", "^")) refuse("Arithmetic on the outcome goes inside I(), as in I(a - b) ~ w.")
  if (head != "Surv") return(read_variable_expression(reader, call))
  if (!length(call) %in% 3:4) refuse("Write Surv(time, event), or Surv(start, stop, event), with a column in each place.")
  times <- lapply(as.list(call)[-c(1, length(call))], read_variable_expression, reader = reader)
  if (call_head(reader, call[[length(call)]]) != "==") {
    return(list(op = "Surv", args = c(times, list(read_variable_expression(reader, call[[length(call)]])))))
  }
  status <- call[[length(call)]]
  sides <- list(read_variable_expression(reader, status[[2]]), read_expression(reader, status[[3]]))
  if (length(expression_columns(sides[[2]])) > 0) {
    refuse("In Surv(), == compares with a number. Any other event can be computed as a column, but only from exact variables.")
  }
  list(op = "Surv", args = c(times, list(list(op = "==", args = sides))))
}

# A long sum is a deep call, so it is walked by a loop. Only the outermost may hold 0, 1, offset() and strata().
read_sum <- function(reader, call, depth) {
  parts <- list()
  while (length(call) == 3 && call_head(reader, call) %in% c("+", "-")) {
    parts[[length(parts) + 1]] <- list(call = call[[3]], removed = call_head(reader, call) == "-")
    call <- call[[2]]
  }
  nodes <- lapply(rev(c(parts, list(list(call = call, removed = FALSE)))), function(part) {
    head <- call_head(reader, part$call)
    token <- if (head == "") token_at(reader, part$call)
    if (depth == 0 && !part$removed && head %in% c("offset", "strata")) return(read_special(reader, part$call, head))
    is_intercept <- depth == 0 && identical(token$kind, "number") && token$word %in% c("1", if (!part$removed) "0")
    node <- if (is_intercept) list(op = "number", value = as.numeric(token$word)) else read_term(reader, part$call, depth)
    if (part$removed) list(op = "neg", args = list(node)) else node
  })
  list(op = "sum", args = Filter(length, nodes))
}

read_special <- function(reader, call, head) {
  if (head == "offset") {
    offset <- read_variable_expression(reader, only_argument(call, head))
    reader$offsets <- c(reader$offsets, list(offset))
    reader$offsets <- reader$offsets[!duplicated(vapply(reader$offsets, expression_label, "", canonical = TRUE))]
  } else {
    columns <- lapply(as.list(call)[-1], read_expression, reader = reader)
    if (length(columns) == 0 || any(vapply(columns, `[[`, "", "op") != "column")) {
      refuse("strata() takes columns. ", computed_column_advice())
    }
    reader$strata <- c(reader$strata, lapply(columns, function(column) variable_node(reader, column)))
  }
  NULL
}

read_term <- function(reader, call, depth) {
  check_depth(depth)
  head <- call_head(reader, call)
  if (head == "(") return(read_sum(reader, call[[2]], depth + 1))
  if (head %in% c("*", ":", "/")) {
    return(list(op = head, args = lapply(as.list(call)[-1], read_term, reader = reader, depth = depth + 1)))
  }
  if (head == "^") refuse_in_formula("^", "For a power write I(x^2); for interactions write a*b.")
  if (head %in% c("+", "-")) refuse_in_formula(head)
  if (!head %in% c("C", "factor")) return(variable_node(reader, read_expression(reader, call), call))
  column <- read_expression(reader, only_argument(call, head))
  if (column$op != "column") refuse(head, "() takes one column. ", computed_column_advice())
  variable_node(reader, column, call, head)
}

# Two spellings of one variable share the first one's index and label.
variable_node <- function(reader, expression, call = NULL, wrapper = NULL) {
  categorical <- !is.null(wrapper)
  key <- paste(categorical, expression_label(expression, canonical = TRUE))
  if (!key %in% reader$keys) {
    label <- if (expression$op == "column" && !categorical) expression$name else expression_label(expression)
    if (categorical) label <- paste0(wrapper, "(", label, ")")
    reader$keys <- c(reader$keys, key)
    reader$variables <- c(reader$variables, list(list(label = label, expression = expression, categorical = categorical, typed = call)))
  }
  list(op = "variable", index = match(key, reader$keys))
}
