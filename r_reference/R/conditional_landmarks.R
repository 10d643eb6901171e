# The values of an error-prone variable at which its terms are not smooth (docs/methods/conditional-law.md#nonlinear-terms).

# Its `breaks`, `edges` and `poles`: each a matrix with a row for each row of `data`, and blanks where a row has fewer.
# Under multiplicative error they are logarithms.
landmarks <- function(study, data, variable) {
  found <- list(breaks = list(), edges = list(), poles = list())
  for (part in study$model$variables[variables_built_from(study$model, variable)]) {
    for (mark in marked_arguments(part$call, variable, data, part[["breaks"]])) {
      refuse_term_form <- function() refuse(
        "regression_calibration cannot find where ", quoted(part$label), " bends or is undefined: ", quoted(user_names(study, variable)),
        " may appear only once in a comparison, a divisor, or the argument of a spline, logarithm, root, abs, pmin or pmax. Use simex."
      )
      if (sum(all.vars(mark$argument, unique = FALSE) == variable) > 1) refuse_term_form()
      for (target in mark$targets) {
        found[[mark$kind]] <- c(found[[mark$kind]], undone(mark$argument, rep_len(target, nrow(data)), variable, data, refuse_term_form))
      }
    }
  }
  lapply(found, function(values) {
    values <- matrix(as.numeric(unlist(unique(values))), nrow(data))
    if (variable %in% multiplicative_variables(study$errors)) values <- suppressWarnings(log(values))
    replace(values, !is.finite(values), NA)
  })
}

# Each `argument` within a call that holds the variable, with the `targets` at which it makes a landmark of some `kind`.
# `knots` are those of the basis or the intervals that the whole call gives, if it does.
marked_arguments <- function(call, variable, data, knots) {
  if (!is.call(call) || !variable %in% all.vars(call)) return(list())
  arguments <- as.list(call)[-1]
  mark <- function(kind, argument, targets = list(0)) {
    if (variable %in% all.vars(argument) && !all(is.na(unlist(targets)))) list(list(kind = kind, argument = argument, targets = targets))
  }
  where_equal <- function(pair) mark("breaks", call("-", pair[[1]], pair[[2]]))
  own <- switch(paste0("_", call_name(call)),
    "_" = , "_findInterval" = mark("breaks", arguments[[1]], as.list(knots)),
    "_abs" = mark("breaks", arguments[[1]]),
    "_<" = , "_<=" = , "_>" = , "_>=" = where_equal(arguments),
    "_pmin" = , "_pmax" = do.call(c, lapply(utils::combn(arguments, 2, simplify = FALSE), where_equal), quote = TRUE),
    "_log" = , "_log2" = , "_log10" = , "_sqrt" = mark("edges", arguments[[1]]),
    "_log1p" = mark("edges", arguments[[1]], list(-1)),
    "_/" = mark("poles", arguments[[2]]),
    "_^" = if (variable %in% all.vars(arguments[[2]])) mark("edges", arguments[[1]]) else {
      power <- evaluate_call(arguments[[2]], data)
      c(mark("edges", arguments[[1]], list(ifelse(power %% 1 == 0, NA, 0))), mark("poles", arguments[[1]], list(ifelse(power < 0, 0, NA))))
    }
  )
  c(own, unlist(lapply(unname(arguments), marked_arguments, variable, data, knots), recursive = FALSE))
}

# The values of the variable at which a call that holds it once equals `target`: a list of vectors, blank where there is none.
undone <- function(call, target, variable, data, otherwise) {
  if (is.name(call)) return(list(target))
  arguments <- unname(as.list(call)[-1])
  at <- Position(function(argument) variable %in% all.vars(argument), arguments)
  others <- lapply(arguments[-at], evaluate_call, data)
  other <- if (length(others) > 0) others[[1]]
  only <- function(values, condition) ifelse(condition, values, NA)
  targets <- suppressWarnings(switch(paste0("_", call_name(call)),
    "_(" = target,
    "_+" = target - other,
    "_-" = if (is.null(other)) -target else if (at == 1) target + other else other - target,
    "_*" = target / other,
    "_/" = if (at == 1) target * other else other / target,
    "_^" = if (at == 2) log(target) / log(other) else {
      root <- only(abs(target)^(1 / other), target >= 0 | other %% 2 == 1) * ifelse(target < 0, -1, 1)
      list(root, only(-root, other %% 2 == 0))
    },
    "_log" = exp(target), "_log2" = 2^target, "_log10" = 10^target, "_log1p" = expm1(target), "_exp" = log(target),
    "_sqrt" = only(target^2, target >= 0),
    "_abs" = list(only(target, target >= 0), only(-target, target >= 0)),
    "_pmin" = only(target, target <= do.call(pmin, others)),
    "_pmax" = only(target, target >= do.call(pmax, others)),
    "_ifelse" = if (at > 1) target else otherwise(),
    otherwise()
  ))
  if (!is.list(targets)) targets <- list(targets)
  unlist(lapply(targets, function(inner) undone(arguments[[at]], only(inner, is.finite(inner)), variable, data, otherwise)), recursive = FALSE)
}
