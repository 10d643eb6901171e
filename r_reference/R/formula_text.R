# From a formula's text to a checked tree (docs/formulas.md). R's parser sees only operators and placeholders,
# so no name can be code, or depend on the locale. Nothing here evaluates anything.
# formula_expressions.R reads what stands inside a variable.

token_matches <- function(text) {
  space <- "[\\s\\p{Z}\\x1c-\\x1f\\x85]"
  word <- paste0("(?:[A-Za-z0-9_.]|(?!", space, ")[^\\x01-\\x7f])")
  pattern <- paste0(
    "(?s)(?<quoted>`(?:[^`\\\\]|\\\\.)++`)|(?<text>\"(?:[^\"\\\\]|\\\\[\\\\\"'])*+\"|'(?:[^'\\\\]|\\\\[\\\\\"'])*+')|",
    "(?<number>(?>(?:[0-9]+[.]?[0-9]*|[.][0-9]+)(?:[eE][-+]?[0-9]+)?)(?!", word, "))|(?<dot>[.](?!", word, "))|",
    "(?<name>(?![.]?[0-9]|[.]+(?!", word, "))", word, "++)|(?<operator>[*][*]|::(?!:)|%in%|[=!<>]=|[-+*/:^~(),=!<>]|&(?!&)|[|](?![|]))|",
    "(?<other>%[^%]*%|&&|[|][|]|", word, "++|(?!", space, ").)"
  )
  gregexpr(pattern, text, perl = TRUE)
}

# Token i, unless it is an operator, is `ti` in the call that read_tokens() returns.
text_tokens <- function(text) {
  text <- enc2utf8(text)
  found <- token_matches(text)
  words <- regmatches(text, found)[[1]]
  if (length(words) == 0) refuse("The formula is empty. Write it as in y ~ w + z.")
  kinds <- attr(found[[1]], "capture.names")[max.col(attr(found[[1]], "capture.length") > 0, "first")]
  for (word in words[kinds == "other"]) {
    refuse_in_formula(word, switch(word,
      "`" = "A backtick is unmatched.", "&&" = , "||" = "Join comparisons with & or |.",
      "\"" = , "'" = "A quote is unmatched, or the text has a backslash before something other than a backslash or a quote."
    ))
  }
  words[kinds == "quoted"] <- unquoted(words[kinds == "quoted"], "[`\\\\]")
  list(words = words, kinds = kinds)
}

unquoted <- function(words, escaped) gsub(paste0("\\\\(", escaped, ")"), "\\1", substr(words, 2, nchar(words) - 1), perl = TRUE)

refuse_in_formula <- function(what, remedy = NULL) {
  if (is.null(remedy)) remedy <- "Join terms with + - * : or /, put arithmetic inside I(), and an unusual column name in backticks."
  refuse("The formula cannot have ", quoted(what), " there. ", remedy)
}

# R's own parse of the tokens, in an environment that also gathers the variables.
read_tokens <- function(tokens, text) {
  is_operator <- tokens$kinds == "operator"
  code <- paste(ifelse(is_operator, tokens$words, paste0("t", seq_along(is_operator))), collapse = " ")
  call <- tryCatch(str2lang(code), error = function(condition) {
    refuse("R cannot read ", quoted(text), ". Check its parentheses and operators, and put an unusual column name in backticks.")
  })
  list2env(c(tokens, list(call = call, powers = which(is_operator & tokens$words %in% c("^", "**")))))
}

token_at <- function(reader, symbol) {
  index <- as.integer(substring(as.character(symbol), 2))
  if (is.na(index)) refuse_in_formula(",", "An argument is missing.")
  list(word = reader$words[index], kind = reader$kinds[index])
}

# The operator or function at the top of a call, as it was typed but for its package. A leaf has "".
call_head <- function(reader, call) {
  if (!is.call(call)) return("")
  if (is.call(call[[1]]) && identical(call[[1]][[1]], as.name("::"))) {
    package <- token_at(reader, call[[1]][[2]])$word
    if (!package %in% c("base", "stats", "splines", "survival", "rms", "Hmisc")) refuse_in_formula(paste0(package, "::"), "Leave the package out.")
    call[[1]] <- call[[1]][[3]]
  }
  if (!is.name(call[[1]])) refuse_in_formula("(")
  head <- as.character(call[[1]])
  if (!startsWith(head, "t")) return(head)
  token <- token_at(reader, head)
  if (token$kind != "name") refuse_in_formula("(")
  token$word
}

only_argument <- function(call, head) {
  if (length(call) != 2 || !is.null(names(call))) refuse(head, "() takes one argument. ", computed_column_advice())
  call[[2]]
}

check_depth <- function(depth) {
  if (depth > 110) refuse("The formula nests too many operations. ", computed_column_advice())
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
  if (!head %in% c("Surv", "cbind")) {
    response <- read_variable_expression(reader, call)
    refuse_if(
      head %in% c("(", "+", "-", "*", "/", "^") && !is_comparison(response), "Arithmetic on the outcome goes inside I(), as in I(a - b) ~ w."
    )
    return(response)
  }
  typed <- typed_names(reader, call)
  if (head == "cbind") {
    refuse_if(length(typed) != 2 || any(nzchar(typed)), "Write cbind(events, failures), with two unnamed arguments.")
  } else {
    refuse_if(!length(typed) %in% 2:3, "Write Surv(time, event), or Surv(start, stop, event), with a column in each place.")
    parameters <- c("time", if (length(typed) == 3) "time2", "event")
    call <- call[c(1, 1 + match(parameters, matched_parameters(typed, head, parameters, parameters)))]
  }
  # One count may be a constant.
  read <- if (head == "cbind") read_expression else read_variable_expression
  args <- lapply(unname(as.list(call)[-1]), read, reader = reader)
  for (argument in args) check_nothing_learnt(argument, head)
  list(op = head, args = args)
}

check_nothing_learnt <- function(expression, head) {
  learns <- function(node) call_gives(node) == "summary" || (node$op == "scale" && head != "offset")
  refuse_if(uses_operation(expression, learns), head, "() cannot use a summary of the data, such as mean(). Write the number out.")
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
    check_nothing_learnt(offset, head)
    reader$offsets <- c(reader$offsets, list(offset))
    reader$offsets <- reader$offsets[!duplicated(vapply(reader$offsets, expression_label, "", canonical = TRUE))]
  } else {
    columns <- lapply(as.list(call)[-1], read_expression, reader = reader)
    if (length(columns) == 0 || !is.null(names(call)) || any(vapply(columns, `[[`, "", "op") != "column")) {
      refuse("strata() takes columns. ", computed_column_advice())
    }
    reader$strata <- c(reader$strata, lapply(columns, function(column) variable_node(reader, column)))
  }
  NULL
}

read_term <- function(reader, call, depth) {
  check_depth(depth)
  head <- call_head(reader, call)
  if (head == "(") return(read_bracket(reader, call, depth))
  if (head %in% c("*", ":", "/")) {
    return(list(op = head, args = lapply(as.list(call)[-1], read_term, reader = reader, depth = depth + 1)))
  }
  if (head == "^") return(read_crossing(reader, call, depth))
  if (head %in% c("+", "-")) refuse_in_formula(head)
  if (head == "|") refuse_random_effect()
  if (head %in% c(comparison_operators(), "&", "!")) refuse_in_formula(head, "Put a comparison inside I(), as in I(age > 50). To nest terms, write a/b.")
  variable_node(reader, read_expression(reader, call, "variable"), call)
}

read_bracket <- function(reader, call, depth) {
  head <- call_head(reader, call[[2]])
  if (!head %in% c(comparison_operators(), "&", "!")) return(read_sum(reader, call[[2]], depth + 1))
  variable_node(reader, list(op = "I", args = list(x = read_variable_expression(reader, call[[2]])), text = "I", named = FALSE), call[[2]])
}

refuse_random_effect <- function() {
  refuse(
    "The formula has a random effect, as in (1 | id), which is not fitted here. For a population-averaged effect, leave it out and ",
    "pass cluster = 'id'. If a subject's rows share one measurement, give its error description unit = 'id'. For 'or', write I(a | b)."
  )
}

# (a + b)^2 is (a + b)*(a + b). R would take a^2 for a, without a word.
read_crossing <- function(reader, call, depth) {
  base <- read_term(reader, call[[2]], depth + 1)
  power <- if (call_head(reader, call[[3]]) == "") token_at(reader, call[[3]])
  if (!identical(power$kind, "number") || !as.numeric(power$word) %in% 1:8 || length(expanded_terms(base)) < 2) {
    refuse_in_formula("^", "For a power write I(x^2); for interactions write a*b, or (a + b + c)^2 with an order from 1 to 8.")
  }
  refuse_if(length(unlist(base)) > 1e4, "The formula nests too many crossings. Cross fewer variables.")
  Reduce(function(left, right) list(op = "*", args = list(left, right)), rep(list(base), as.numeric(power$word)))
}

# Two spellings of one variable share the first one's index and label.
variable_node <- function(reader, expression, call = NULL) {
  key <- expression_label(expression, canonical = TRUE)
  if (!key %in% reader$keys) {
    label <- if (expression$op == "column") expression$name else expression_label(expression)
    categorical <- call_gives(expression) == "factor" || is_comparison(expression)
    reader$keys <- c(reader$keys, key)
    reader$variables <- c(reader$variables, list(list(label = label, expression = expression, categorical = categorical, typed = call)))
  }
  list(op = "variable", index = match(key, reader$keys))
}

# The text with each dot replaced by the columns that others(formula) names. That formula has a stand-in for the dot.
with_dot_written_out <- function(text, others) {
  is_dot <- text_tokens(text)$kinds == "dot"
  if (!any(is_dot)) return(text)
  with_terms <- function(terms) {
    found <- token_matches(text)
    regmatches(text, found) <- list(replace(regmatches(text, found)[[1]], is_dot, paste0("(", paste(terms, collapse = " + "), ")")))
    text
  }
  # Only where whole terms may stand can the stand-in, a crossing, be read.
  columns <- others(parse_model_formula(with_terms("`.`:`.`")))
  refuse_if(length(columns) == 0, "The dot in the formula stands for no column. Name the predictors.")
  with_terms(vapply(columns, column_in_formula, ""))
}
