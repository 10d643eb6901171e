# The kinds of option that a method can declare. Each has a `default`, a test `ok`, and what is `wanted` in words.

option <- function(default, ok, wanted) list(default = default, ok = ok, wanted = wanted)

are_numbers <- function(x) is.numeric(x) && !is.object(x) && all(is.finite(x))

is_number <- function(x) length(x) == 1 && are_numbers(x)

are_names <- function(x) is.character(x) && !anyNA(x) && all(nzchar(x)) && !anyDuplicated(x)

is_name <- function(x) length(x) == 1 && are_names(x)

one_of <- function(...) {
  choices <- c(...)
  option(choices[1], function(x) is_name(x) && x %in% choices, paste("one of", quoted(choices)))
}

whole_number <- function(default, least, most) {
  ok <- function(x) is_number(x) && x == round(x) && x >= least && x <= most
  option(default, ok, sprintf("a whole number from %.0f to %.0f", least, most))
}

true_or_false <- function(default) option(default, function(x) isTRUE(x) || isFALSE(x), "TRUE or FALSE")

column_option <- function() option(NULL, is_name, "the name of a column, in quotes")

# The options of a method that has these variances, the first by default.
variance_options <- function(...) {
  list(
    variance = one_of(...), bootstrap = whole_number(199, 2, 1e5), cluster = column_option(),
    design = one_of("cohort", "case-control"), interval = one_of("wald", "fieller", "percentile")
  )
}

checked <- function(value, name, option) {
  if (is.null(value)) return(option$default)
  if (!option$ok(value)) refuse(name, " must be ", option$wanted, ".")
  value
}

# Every option of the method, checked, with the defaults filled in.
checked_options <- function(given, declared, method) {
  # A method with no clusters or case-control design still takes the defaults by name.
  if (is.null(declared[["design"]]) && identical(given[["design"]], "cohort")) given$design <- NULL
  for (name in setdiff(names(Filter(Negate(is.null), given)), names(declared))) {
    refuse(method, " has no option ", quoted(name), " in R. Choose from ", quoted(names(declared)), ".")
  }
  Map(function(name, option) checked(given[[name]], name, option), names(declared), declared)
}
