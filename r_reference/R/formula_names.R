# The names and order of terms, which are formulaic's (docs/formulas.md#names). R's terms() decides what the terms are.

# Each term as the indices of its variables, in the order in which they were first written together.
expanded_terms <- function(node) {
  op <- node[["op"]]
  if (op == "number") return(list())
  if (op == "variable") return(list(node[["index"]]))
  keys <- function(terms) vapply(terms, function(term) paste(if (length(term) > 1) sort.int(term) else term, collapse = " "), "")
  check_count <- function(count) if (count > 1e4) refuse("The formula expands to far more than 1,000 terms. Cross fewer variables.")
  if (op == "sum") {
    terms <- list()
    for (part in node[["args"]]) {
      if (part[["op"]] == "neg") {
        terms <- terms[!keys(terms) %in% keys(expanded_terms(part[["args"]][[1]]))]
      } else {
        terms <- c(terms, expanded_terms(part))
      }
    }
  } else {
    left <- expanded_terms(node[["args"]][[1]])
    right <- expanded_terms(node[["args"]][[2]])
    outer <- if (op == "/") list(unique(unlist(left))) else left
    check_count(length(outer) * length(right))
    products <- unlist(lapply(outer, function(term) lapply(right, union, x = term)), recursive = FALSE)
    terms <- c(if (op != ":") left, if (op == "*") right, products)
  }
  check_count(length(terms))
  as.list(terms[!duplicated(keys(terms))])
}

# With the fewest parentheses. A `canonical` label is the same for every spelling of one expression.
expression_label <- function(expression, canonical = FALSE) {
  op <- expression[["op"]]
  if (op == "column") return(column_in_formula(expression[["name"]]))
  if (op %in% c("number", "text", "flag")) return(literal_label(expression, canonical))
  operand <- function(i, least) {
    label <- expression_label(expression[["args"]][[i]], canonical)
    if (binding_strength(expression[["args"]][[i]]) < least) paste0("(", label, ")") else label
  }
  own <- binding_strength(expression)
  if (is.infinite(own)) return(call_label(expression, canonical))
  if (op %in% c("neg", "!")) return(paste0(if (op == "neg") "-" else op, operand(1, own)))
  is_comparing <- op %in% setdiff(comparison_operators(), "%in%")
  text <- if (canonical) op else expression[["text"]]
  paste(operand(1, own + (op == "^" || is_comparing)), text, operand(2, own + (op != "^")), sep = if (op == ":") "" else " ")
}

binding_strength <- function(expression) {
  switch(expression[["op"]],
    "|" = 1, "&" = 2, "!" = 3, "<" = , "<=" = , ">" = , ">=" = , "==" = , "!=" = 4, "+" = , "-" = 5, "*" = , "/" = 6,
    "%in%" = 7, ":" = 8, neg = 9, "^" = 10, Inf
  )
}

literal_label <- function(expression, canonical) {
  value <- expression[["value"]]
  if (canonical) return(if (is.character(value)) paste0("\"", nchar(value), ":", value) else sprintf("%.17g", as.numeric(value)))
  if (!is.numeric(value) || grepl("^([0-9]+|Inf)$", expression[["text"]])) expression[["text"]] else decimal_label(value)
}

call_label <- function(expression, canonical) {
  arguments <- vapply(expression[["args"]], expression_label, "", canonical)
  if (canonical) {
    head <- if (expression$op %in% c("C", "as.factor")) "factor" else expression$op
    if (!is.null(names(arguments))) arguments <- paste0(names(arguments), "=", arguments)[order(names(arguments), method = "radix")]
  } else {
    head <- expression[["text"]]
    if (isTRUE(expression[["bare"]])) return(head)
    arguments <- paste0(ifelse(expression$named, paste0(names(arguments), "="), ""), arguments)
  }
  paste0(head, "(", paste(arguments, collapse = ", "), ")")
}

column_in_formula <- function(name) {
  if (grepl("^[.]?[\\p{L}\\p{Nl}\\p{No}_][\\p{L}\\p{N}_.]*\\z", name, perl = TRUE)) return(name)
  paste0("`", gsub("([`\\\\])", "\\\\\\1", name, perl = TRUE), "`")
}

# A number as Python prints a float: the fewest digits that identify it, and an exponent outside 1e-4 to 1e16.
decimal_label <- function(x) {
  if (is.infinite(x)) return("inf")
  if (x == 0) return("0.0")
  long <- sprintf("%.30e", abs(x))
  # as.numeric() can misread the last digit of a long number, so what rounding drops is set against the spacing of doubles.
  dropped <- as.numeric(paste0("0.", substring(long, 18, 32)))
  spacing <- 2^(floor(log2(abs(x))) - 52) / 10^(as.integer(sub(".*e", "", long)) - 15)
  digits <- if (as.numeric(sprintf("%.14e", x)) == x) 15 else if (min(dropped, 1 - dropped) < spacing / 2) 16 else 17
  short <- sub("[.]?0*e", "e", sprintf("%.*e", digits - 1, x))
  exponent <- as.integer(sub(".*e", "", short))
  if (exponent < -4 || exponent >= 16) return(short)
  sprintf("%.*f", max(nchar(gsub("e.*|[-.]", "", short)) - 1 - exponent, 1), x)
}

numeric_level_labels <- function(values) {
  labels <- sprintf("%.0f", values + 0)
  fractional <- which(values != round(values))
  replace(labels, fractional, vapply(values[fractional], decimal_label, ""))
}
