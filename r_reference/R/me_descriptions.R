# The descriptions of error that me_fit() takes. Each is an entry of job$errors, with any external table as `data`.

description <- function(type, variable, ..., unit = NULL, selection = NULL, several = FALSE) {
  variable <- column_names(variable, "variable", if (several) Inf else 1)
  if (!is.null(evaluated(unit, "unit"))) unit <- other_columns(unit, "unit", variable, 1)
  if (!is.null(selection)) checked(selection, "selection", one_of("random", "recorded"))
  structure(Filter(Negate(is.null), list(type = type, variable = variable, ..., unit = unit, selection = selection)), class = "me_description")
}

column_names <- function(names, what, most = Inf, least = 1) {
  names <- evaluated(names, what)
  if (!are_names(names) || length(names) < least || length(names) > most) {
    refuse(what, " must be ", if (most == 1) "the name of a column" else paste(least, "or more distinct names of columns"), ", in quotes.")
  }
  as_utf8(unname(names))
}

other_columns <- function(names, what, variable, most = Inf) {
  names <- column_names(names, what, most)
  refuse_if(names %in% variable, quoted(variable), " cannot be its own ", what, ". Name another column.")
  names
}

external_table <- function(data) {
  refuse_if(!is.null(data) && !is.data.frame(data), "data must be a data frame, or be left out for internal validation.")
  data
}

# A square matrix, data frame or list of rows, as a list of rows.
square_rows <- function(x, size, what) {
  if (is.data.frame(x)) x <- as.matrix(x)
  rows <- if (is.matrix(x)) lapply(seq_len(nrow(x)), function(i) unname(x[i, ])) else unname(as.list(x))
  refuse_if(length(rows) != size || any(lengths(rows) != size), what, " must be a ", size, " by ", size, " matrix.")
  rows
}

number_rows <- function(x, size, what) {
  rows <- square_rows(x, size, what)
  refuse_if(!vapply(rows, are_numbers, NA), what, " must hold finite numbers.")
  lapply(rows, as.numeric)
}

size_entries <- function(sizes, what) {
  lapply(unname(as.list(sizes)), function(size) {
    refuse_if(!is_number(size) && !is_name(size), what, " must hold finite numbers, or names of columns.")
    if (is.character(size)) as_utf8(size) else as.numeric(size)
  })
}

# Labels that name the variables must agree with the order in which the entries are read.
check_order <- function(labels, variable, what) {
  refuse_if(any(labels %in% variable) && !identical(labels, unname(variable)), what, " is labelled in another order than ", quoted(variable), ". Reorder it.")
}

me_known <- function(variable, sd = NULL, variance = NULL, reliability = NULL, cov = NULL, kind = "classical", unit = NULL) {
  kind <- checked(kind, "kind", one_of("classical", "multiplicative", "berkson"))
  error <- description("known", variable, kind = kind, unit = unit, several = TRUE)
  given <- Filter(Negate(is.null), list(sd = sd, variance = variance, reliability = reliability, cov = cov))
  refuse_if(length(given) != 1, "me_known() needs just one of sd, variance, reliability and cov.")
  measure <- names(given)
  check_order(if (is.matrix(cov)) colnames(cov) else names(given[[1]]), variable, measure)
  error[[measure]] <- if (measure == "cov") known_covariance(cov, length(variable)) else size_entries(given[[1]], measure)
  refuse_if(
    length(error[[measure]]) != length(variable), measure, " needs one value for each variable. ",
    "For sizes that differ by row, put them in a column and give its name."
  )
  refuse_if(unlist(Filter(is.numeric, c(error[["sd"]], error[["variance"]]))) < 0, measure, " cannot be negative.")
  if (measure == "reliability") {
    values <- unlist(error$reliability)
    refuse_if(!is.numeric(values) || any(values <= 0 | values > 1), "A reliability must be a number above 0 and at most 1.")
    refuse_if(kind == "berkson", "Berkson error has no reliability, since the truth varies more than the recorded value. Give sd.")
  }
  error
}

known_covariance <- function(cov, size) {
  rows <- lapply(square_rows(cov, size, "cov"), size_entries, "cov")
  entries <- matrix(unlist(rows, recursive = FALSE), size)
  refuse_if(!isTRUE(all.equal(entries, t(entries), tolerance = 1e-10, scale = NULL)), "cov must be symmetric.")
  values <- unlist(entries)
  refuse_if(is.numeric(values) && !is_covariance(matrix(values, size)), "cov must be positive semi-definite, with correlations from -1 to 1.")
  rows
}

me_replicates <- function(variable, columns, kind = "classical", unit = NULL) {
  kind <- checked(kind, "The kind of replicates' error", one_of("classical", "multiplicative"))
  description("replicates", variable, columns = column_names(columns, "columns", least = 2), kind = kind, unit = unit)
}

me_validation <- function(variable, truth, data = NULL, unit = NULL, selection = NULL) {
  truth <- other_columns(truth, "truth", variable, 1)
  description("validation", variable, truth = truth, data = external_table(data), unit = unit, selection = selection)
}

me_markers <- function(variable, columns, unit = NULL, selection = NULL) {
  description("markers", variable, columns = other_columns(columns, "markers", variable), unit = unit, selection = selection)
}

me_instruments <- function(variable, columns, unit = NULL) {
  description("instruments", variable, columns = other_columns(columns, "instruments", variable), unit = unit, several = TRUE)
}

me_calibration_summary <- function(variable, n, mean, sscp) {
  refuse_if(!whole_number(NULL, 4, Inf)$ok(n), "n must be a whole number of at least 4, to estimate the line and the scatter about it.")
  refuse_if(!are_numbers(mean) || length(mean) != 2, "mean must be two numbers: the truth's, then the measure's.")
  rows <- number_rows(sscp, 2, "sscp")
  refuse_if(c(names(mean)[1], colnames(sscp)[1]) %in% variable, "The truth comes first in mean and sscp. Reorder them.")
  x <- do.call(rbind, rows)
  refuse_if(!isSymmetric(x, tol = 1e-10) || x[1, 1] <= 0 || x[1, 1] * x[2, 2] <= x[1, 2]^2, "sscp must be symmetric and positive definite.")
  description("calibration_summary", variable, n = as.numeric(n), mean = as.numeric(mean), sscp = rows)
}

me_misclassification <- function(variable, matrix = NULL, levels = NULL, truth = NULL, data = NULL, nearest = FALSE, unit = NULL,
                                 selection = NULL) {
  nearest <- if (checked(nearest, "nearest", true_or_false(FALSE))) TRUE
  refuse_if(
    is.null(matrix) == is.null(truth) || (is.null(truth) && !is.null(data)) || (is.null(matrix) && !is.null(levels)),
    "me_misclassification() needs either a matrix (with levels if it has no labels), or truth (with data if the table is external)."
  )
  if (is.null(matrix)) {
    truth <- other_columns(truth, "truth", variable, 1)
    return(description("misclassification", variable, truth = truth, data = external_table(data), nearest = nearest, unit = unit, selection = selection))
  }
  refuse_if(!is.null(selection), "selection says how validation rows were chosen, and a given matrix has none. Leave it out.")
  if (is.data.frame(matrix)) matrix <- as.matrix(matrix)
  if (is.null(levels)) levels <- if (is.null(colnames(matrix))) rownames(matrix) else colnames(matrix)
  refuse_if(
    !is.atomic(levels) || length(levels) < 2 || anyNA(levels) || anyDuplicated(level_key(levels)),
    "The misclassification matrix needs two or more distinct levels. Give it dimnames, or give levels."
  )
  levels <- as_utf8(level_text(levels))
  rows <- number_rows(unclass(matrix), length(levels), "The misclassification matrix")
  position <- function(labels) if (is.null(labels)) seq_along(levels) else match(level_key(levels), level_key(as_utf8(labels)))
  chances <- do.call(rbind, rows)[position(rownames(matrix)), position(colnames(matrix))]
  refuse_if(is.na(chances), "The misclassification matrix must label its rows and its columns with ", quoted(levels), ".")
  refuse_if(
    any(chances < 0) || any(abs(colSums(chances) - 1) > 1e-6),
    "Each column of the misclassification matrix is a true level, so it must hold probabilities that sum to one. If the rows do, use t()."
  )
  description("misclassification", variable, matrix = square_rows(chances, length(levels), "matrix"), levels = levels, nearest = nearest, unit = unit)
}

# Starting values by name, each of which the arithmetic must use.
starting_values <- function(start, text, what) {
  refuse_if(!is_name(text), "The function must be text, such as 'a + b * abs(w)'.")
  if (is.character(start)) start <- stats::setNames(numeric(length(start)), start)
  start <- as.list(start)
  refuse_if(length(start) > 0 && !(are_names(names(start)) && all(vapply(start, is_number, NA))), what, " must give each parameter a name and a number.")
  names(start) <- if (length(start) > 0) as_utf8(names(start))
  unused <- setdiff(names(start), expression_columns(parse_arithmetic(as_utf8(text))))
  refuse_if(length(unused) > 0, what, " names ", quoted(unused), ", which ", quoted(text), " does not use. Remove it.")
  if (length(start) > 0) lapply(start, as.numeric)
}

me_error_model <- function(law = "normal", bias = NULL, variance = NULL, parameters = NULL) {
  law <- checked(law, "law", one_of("normal", "double_exponential", "laplace", "modified_chi_square", "modchi"))
  refuse_if(
    !is.null(bias) && !identical(bias, "linear") && !(are_numbers(bias) && length(bias) == 2 && bias[2] != 0),
    "bias must be 'linear', or c(intercept, slope) with a slope other than 0."
  )
  refuse_if(is.null(variance) && length(parameters) > 0, "parameters belong to a variance function. Give variance too.")
  form <- list(law = switch(law, laplace = "double_exponential", modchi = "modified_chi_square", law))
  form$bias <- if (is.numeric(bias)) as.numeric(bias) else bias
  if (!is.null(variance)) {
    form$parameters <- starting_values(parameters, variance, "parameters")
    form$variance <- as_utf8(variance)
  }
  refuse_if(names(form$parameters) %in% c("truth", "mean_truth"), "'truth' and 'mean_truth' are reserved. Rename the parameter.")
  structure(form, class = "me_error_model")
}

me_mean_model <- function(mean, start) {
  start <- starting_values(start, mean, "start")
  refuse_if(is.null(start), "start must name at least one parameter, as in c(a = 1, b = 0).")
  structure(list(mean = as_utf8(mean), start = start), class = "me_mean_model")
}

# What the option error_model may be: a model, a name for one, or several.
stated_error_model <- function(model) {
  if (inherits(model, "me_error_model")) return(unclass(model))
  if (is.list(model) || length(model) > 1) return(lapply(unname(model), stated_error_model))
  if (identical(model, "mem1")) return(unclass(me_error_model(bias = "linear")))
  if (!identical(model, "mem2")) return(unclass(me_error_model(model)))
  unclass(me_error_model(bias = "linear", variance = "g1 + g2 * abs(truth - mean_truth)", parameters = c("g1", "g2")))
}
