# Categorical variables (docs/formulas.md#factors), with their levels fixed on the rows used.
#
# A learnt factor has a `call` that gives each row's position among its `levels`, those levels as R would write them
# (`r_levels`), and whether they are `text`. The levels are those with rows. cut() also gives its `argument`, its inner
# `breaks`, and whether an interval was `empty`.

learnt_factor <- function(expression, data) {
  if (expression$op == "cut") return(learnt_intervals(expression, data))
  if (call_gives(expression) != "factor") return(factor_of_values(expression, data))
  learnt <- learnt_factor(expression$args[["x"]], data)
  settings <- call_settings(expression, data)
  if (expression$op == "factor") return(with_stated_levels(learnt, settings[["levels"]], settings[["labels"]], expression))
  first <- if (expression$op == "relevel") reference_level(learnt, settings$ref, expression) else patsy_reference(learnt, settings[["contrast"]], expression)
  with_levels(learnt, union(first, seq_along(learnt$levels)))
}

factor_of_values <- function(expression, data) {
  if (is_text_column(expression, data)) {
    levels <- levels_present(data[[expression$key]])
    return(list(call = call("match", as.name(expression$key), levels), levels = levels, r_levels = levels, text = TRUE))
  }
  call <- numeric_call(expression, data)
  values <- evaluate_call(call, data)
  refuse_expression(!is.finite(values), expression, "the value is not finite on every row. Remove those rows, or change the term.")
  values <- sort(unique(values))
  is_logical <- is_comparison(expression)
  list(
    call = call("match", call, values), levels = if (is_logical) c("False", "True")[values + 1] else numeric_level_labels(values),
    r_levels = as.character(if (is_logical) values == 1 else values), text = FALSE
  )
}

# The factor with only these of its levels, in this order.
with_levels <- function(learnt, positions) {
  learnt$call <- call("match", learnt$call, positions)
  learnt$levels <- learnt$levels[positions]
  learnt$r_levels <- learnt$r_levels[positions]
  learnt
}

# The names of the levels that some text, numbers or flags stand for.
level_names <- function(values, levels) {
  if (is.character(values)) return(ifelse(values %in% setdiff(c("TRUE", "FALSE"), levels), level_names(values == "TRUE", levels), values))
  if (is.logical(values) && any(levels %in% c("True", "False"))) return(ifelse(values, "True", "False"))
  numeric_level_labels(as.numeric(values))
}

with_stated_levels <- function(learnt, levels, labels, expression) {
  refuse_expression(is.list(levels) || is.list(labels), expression, "levels and labels must be vectors, as in c('a', 'b').")
  levels <- if (is.null(levels)) learnt$levels else level_names(levels, learnt$levels)
  refuse_expression(duplicated(levels), expression, "a level is repeated. List each once.")
  for (level in setdiff(learnt$levels, levels)) refuse_expression(TRUE, expression, "the value ", quoted(level), " is not among the levels. Add it, or drop its rows.")
  present <- levels %in% learnt$levels
  learnt <- with_levels(learnt, match(levels[present], learnt$levels))
  if (is.null(labels)) return(learnt)
  learnt$levels <- learnt$r_levels <- checked_labels(labels, length(levels), expression)[present]
  replace(learnt, "text", TRUE)
}

checked_labels <- function(labels, count, expression) {
  refuse_expression(
    !(is.character(labels) || is.numeric(labels)) || length(labels) != count || anyDuplicated(labels) > 0, expression,
    "labels must be ", count, " different names or numbers, one for each level."
  )
  level_names(labels, labels)
}

reference_level <- function(learnt, reference, expression) {
  refuse_expression(!is.atomic(reference) || length(reference) != 1, expression, "the reference must be one level.")
  position <- if (is.numeric(reference)) match(reference, seq_along(learnt$levels)) else match(level_names(reference, learnt$levels), learnt$levels)
  refuse_expression(is.na(position), expression, "the reference is no level of the rows used. Name one of ", quoted(utils::head(learnt$levels, 10)), ", in quotes.")
  position
}

patsy_reference <- function(learnt, contrast, expression) {
  refuse_expression(!is.null(contrast) && expression$args$contrast$op != "Treatment", expression, "the only contrast is Treatment(). For others, compute the columns.")
  reference <- contrast[["reference"]]
  if (is.null(reference)) return(1L)
  if (is_number(reference)) {
    name <- numeric_level_labels(reference)
    reference <- if (!learnt$text && name %in% learnt$levels) name else reference + 1 + if (reference < 0) length(learnt$levels) else 0
  }
  reference_level(learnt, reference, expression)
}

learnt_intervals <- function(expression, data) {
  settings <- call_settings(expression, data, list(include.lowest = FALSE, right = TRUE, dig.lab = 3))
  refuse_expression(!is_flag(settings$include.lowest) || !is_flag(settings$right), expression, "include.lowest and right must be TRUE or FALSE.")
  check_whole_setting(settings$dig.lab, "dig.lab", 1, expression, most = 17)
  x <- recorded_values(expression, data)
  breaks <- interval_breaks(settings$breaks, x, expression)
  intervals <- cut(x, breaks, include.lowest = settings$include.lowest, right = settings$right, dig.lab = settings$dig.lab)
  refuse_expression(
    anyNA(intervals), expression, sum(is.na(intervals)), " of the values lie outside the breaks, such as ", rounded(x[is.na(intervals)][1]),
    ". Use include.lowest = TRUE, end the breaks with -Inf and Inf, or drop those rows."
  )
  labels <- if (!is.null(settings[["labels"]])) checked_labels(settings$labels, nlevels(intervals), expression)
  inner <- breaks[-c(1, length(breaks))]
  # With the outer breaks left out, a value that a method makes beyond them falls in the nearest interval.
  argument <- numeric_call(expression$args[["x"]], data)
  position <- bquote(1L + findInterval(.(argument), .(inner), left.open = .(settings$right)))
  filled <- tabulate(intervals, nlevels(intervals)) > 0
  learnt <- list(
    call = position, levels = if (is.null(labels)) gsub(" ", "", levels(intervals)) else labels,
    r_levels = if (is.null(labels)) levels(intervals) else labels, text = TRUE, argument = argument, breaks = inner, empty = !all(filled)
  )
  with_levels(learnt, which(filled))
}

interval_breaks <- function(breaks, x, expression) {
  refuse_expression(!is.numeric(breaks) || length(breaks) == 0 || anyNA(breaks), expression, "breaks must be numbers.")
  if (length(breaks) == 1) {
    check_whole_setting(breaks, "a count of intervals", 2, expression)
    margin <- c(-1, numeric(breaks - 1), 1) * diff(range(x)) / 1000
    breaks <- seq.int(min(x), max(x), length.out = breaks + 1) + margin
  }
  refuse_expression(duplicated(breaks), expression, "a break is repeated, as quantiles of tied values can be. Use fewer breaks.")
  sort(breaks)
}

check_whole_setting <- function(value, name, least, expression, most = 1000) {
  refuse_expression(!is_number(value) || !value %in% least:most, expression, name, " must be a whole number from ", least, " to ", most, ".")
}
