# From the formula given to me_fit() to the text that a job holds, in which the dot and a factor as the outcome are written out.

# deparse() is given placeholders, since it would escape names in R's way, and by the locale.
formula_as_text <- function(formula) {
  if (is_name(formula)) return(as_utf8(formula))
  refuse_if(!inherits(formula, "formula"), "formula must be a formula, such as y ~ w + z, or its text.")
  names <- setdiff(all.vars(formula), ".")
  symbols <- stats::setNames(lapply(sprintf("v.%d.", seq_along(names)), as.name), names)
  call <- do.call(substitute, list(as.call(as.list(formula)), symbols))
  texts <- character()
  without_text <- function(part) {
    if (is.character(part)) return(as.name(sprintf("v.%d.", length(names) + length(texts <<- c(texts, as_utf8(part))))))
    if (is.call(part) && any(grepl("\"", deparse(part), fixed = TRUE))) part <- as.call(lapply(part, without_text))
    part
  }
  text <- gsub("\\b(survival|stats|base)::", "", paste(trimws(deparse(without_text(call), 500, control = "digits17")), collapse = " "))
  words <- c(vapply(as_utf8(names), column_in_formula, ""), text_in_formula(texts))
  replaced(text, "v[.][0-9]+[.]", function(i) words[i])
}

# The text with each numbered placeholder replaced by words(its number).
replaced <- function(text, pattern, words) {
  found <- gregexpr(pattern, text)
  regmatches(text, found) <- list(words(as.integer(gsub("[^0-9]", "", regmatches(text, found)[[1]]))))
  text
}

# The columns that a dot stands for (docs/formulas.md#the-dot).
dot_columns <- function(formula, columns, errors, design_columns) {
  for (error in errors) {
    first <- which(columns %in% unlist(error[["columns"]]))[1]
    if (!is.na(first) && length(error$variable) == 1 && !error$variable %in% columns) columns[first] <- error$variable
  }
  describing <- unlist(lapply(errors, function(error) c(unlist(error[["columns"]]), error[["truth"]], size_columns(error))))
  setdiff(columns, c(
    expression_columns(formula$response), variables_read(strata_variables(formula)), design_columns, unit_columns(errors),
    setdiff(describing, described_variables(errors))
  ))
}

# Typing the columns forgets that a factor is ordered, so an ordinal model records its levels.
stated_levels <- function(family, outcome, data) {
  levels <- family[["levels"]]
  model <- outcome_model(family)
  if (is.null(levels)) {
    values <- if (!is.null(outcome)) data[[match(outcome, as_utf8(names(data)))]]
    return(if (model$ordered && is.ordered(values)) as_utf8(levels(values)))
  }
  refuse_if(model$outcome != "levels", "outcome_levels is for the ordinal and multinomial families. Leave it out.")
  text <- if (is.numeric(levels) && are_numbers(levels)) numeric_level_labels(levels) else if (is.atomic(levels)) as_utf8(as.character(levels))
  refuse_if(!are_names(text) || length(text) == 0, "outcome_levels must list each of the outcome's levels once.")
  text
}

# An outcome such as factor(y) or relevel(y, "b") becomes its column, with the `levels` in that order or, for two levels,
# compared with the first.
with_plain_outcome <- function(text, family, data) {
  plain <- list(text = text, levels = family[["levels"]])
  tokens <- text_tokens(text)
  tilde <- match("~ operator", paste(tokens$words, tokens$kinds))
  if (!isTRUE(tilde > 4)) return(plain)
  left <- lapply(tokens, `[`, seq_len(tilde - 1))
  is_called <- left$kinds == "name" & c(left$words[-1] == "(", FALSE)
  states_order <- any(is_called & left$words %in% c("ordered", "relevel"))
  left$words[is_called & left$words == "ordered"] <- "factor"
  reader <- read_tokens(left, text)
  if (!call_head(reader, reader$call) %in% c("factor", "as.factor", "relevel")) return(plain)

  outcome <- read_expression(reader, reader$call, "variable")
  name <- expression_columns(outcome)
  kind <- outcome_model(family)$outcome
  refuse_if(!kind %in% c("levels", "binary", "from 0 to 1"), "The outcome is a factor, which the ", family$name, " family cannot take. Use 'binomial', 'ordinal' or 'multinomial'.")
  refuse_if(
    length(name) != 1 || any(!operations_on(outcome, name) %in% c("factor", "as.factor", "relevel")) ||
      uses_operation(outcome, function(node) "labels" %in% names(node[["args"]])),
    "A factor as the outcome can only order one column's levels. Compute it beforehand."
  )
  values <- typed_table(data, name, list(labels = name))[[1]]
  seen <- list2DF(list(y = values[!is.na(values)]))
  levels <- learnt_factor(with_keys(outcome, function(name) "y"), seen)$levels
  # A listed level that has no row is then refused.
  if (!is.null(outcome$args[["levels"]])) levels <- level_names(constant_value(outcome$args$levels, seen), levels)
  states_order <- states_order || uses_operation(outcome, function(node) "levels" %in% names(node[["args"]]))

  column <- column_in_formula(name)
  if (kind == "levels") {
    refuse_if(states_order && !is.null(plain$levels), "The outcome's levels are given both in the formula and in outcome_levels. Give them once.")
    if (states_order) plain$levels <- levels
  } else if (states_order || !(is.factor(values) || all(seen$y %in% 0:1))) {
    refuse_if(length(levels) != 2, "A binary outcome needs two levels, but ", quoted(name), " has ", quoted(utils::head(levels, 6)), ". Compare it with a level.")
    column <- paste0("I(", column, " != ", if (is.factor(values)) text_in_formula(levels[1]) else levels[1], ")")
  }
  replace(plain, "text", paste(column, substring(text, token_matches(text)[[1]][tilde])))
}

text_in_formula <- function(text) sprintf("\"%s\"", gsub("([\"\\\\])", "\\\\\\1", text, perl = TRUE))
