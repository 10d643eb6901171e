# The names and order of terms, which are formulaic's (docs/models.md). R's terms() decides what the terms are.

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
  if (op == "number") {
    if (canonical) return(sprintf("%.17g", expression[["value"]]))
    return(if (grepl("^[0-9]+$", expression[["text"]])) expression[["text"]] else decimal_label(expression[["value"]]))
  }
  binding <- function(node) switch(node[["op"]], "+" = , "-" = 1, "*" = , "/" = 2, neg = 3, "^" = 4, 5)
  operand <- function(i, least) {
    label <- expression_label(expression[["args"]][[i]], canonical)
    if (binding(expression[["args"]][[i]]) < least) paste0("(", label, ")") else label
  }
  own <- binding(expression)
  text <- if (canonical) op else expression[["text"]]
  if (op == "neg") return(paste0("-", operand(1, own)))
  if (own == 5) return(paste0(text, "(", operand(1, 0), ")"))
  paste(operand(1, own + (op == "^")), text, operand(2, own + (op != "^")))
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
