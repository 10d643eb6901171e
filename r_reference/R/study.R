# A study is a job made ready for analysis: the usable rows, with every column under an internal name.
#
#   data     the rows used                 model    the formula and its columns (formula.R, design.R)
#   tables   the external tables' rows     errors   the error descriptions, in internal names
#   weights  a column, or NULL             labels   the user's name for each internal name
#   cluster  a column (units.R), or NULL   required the columns that the method's options name
#
# `external` is what the method needs of an external table: "nothing", the "pairs" of truth and
# measurement, the "covariates" as well, such covariates as are "available", or the "frame": the pairs, and the rows
# that they were chosen from.
prepare_study <- function(job, external) {
  naming <- internal_names(job)
  outcome <- outcome_model(job[["family"]])
  study <- list(
    family = job[["family"]], labels = naming$labels,
    model = read_formula(job[["formula"]], naming$variable_key, outcome$intercept),
    errors = lapply(job[["errors"]], read_error, naming),
    weights = if (length(job[["weights"]]) > 0) naming$column_key(job[["weights"]]),
    required = naming$column_key(unlist(job[["required"]])),
    cluster = if (length(job[["options"]][["cluster"]]) > 0) naming$column_key(job[["options"]][["cluster"]]),
    case_control = identical(job[["options"]][["design"]], "case-control")
  )
  data <- with_replicate_means(renamed(job[["data"]], naming$column_key), study$errors)
  data <- with_numeric_status(study, data)
  study$model <- read_surv(study$model, data)
  study <- with_trials(c(study, list(data = data)))
  study$used <- usable_rows(study, study$data)
  if (!any(study$used)) refuse("No row has every value that the analysis needs. Check the blanks and the weights.")
  study$data <- take_rows(study$data, which(study$used))
  study <- with_event_second(with_units(outcome$prepare(study, job)))
  study$model <- fix_strata(fix_columns(study$model, study$data), study$data)
  study$errors <- lapply(study$errors, with_misclassified_levels, study$data)
  study$tables <- list()
  for (index in if (external != "nothing") external_indices(study)) {
    table <- renamed(job[["tables"]][[index]], naming$variable_key)
    study$tables[[index]] <- usable_external_rows(study, table, index, external)
  }
  study
}

# The mean of replicates gets a name of its own, since one of the replicates may share the user's.
internal_names <- function(job) {
  errors <- job[["errors"]]
  columns <- unique(c(names(job[["data"]]), unlist(lapply(job[["tables"]], names))))
  means <- described_variables(Filter(function(error) error[["type"]] == "replicates", errors))
  column_key <- function(names) sprintf("c%d", match(names, columns))
  list(
    column_key = column_key,
    variable_key = function(names) ifelse(names %in% means, sprintf("m%d", match(names, means)), column_key(names)),
    labels = stats::setNames(c(columns, means), c(column_key(columns), sprintf("m%d", seq_along(means))))
  )
}

renamed <- function(table, key) {
  columns <- lapply(table, function(values) if (is.factor(values)) values else as.numeric(values))
  list2DF(stats::setNames(columns, key(names(table))))
}

# A size becomes a list of numbers and internal column names; a covariance is laid out row by row.
read_error <- function(error, naming) {
  described <- list(type = error[["type"]], variables = naming$variable_key(unlist(error[["variable"]])))
  described$kind <- if (length(error[["kind"]]) > 0) error[["kind"]] else "classical"
  if (length(error[["columns"]]) > 0) described$columns <- naming$column_key(unlist(error[["columns"]]))
  if (length(error[["truth"]]) > 0) described$truth <- naming$column_key(error[["truth"]])
  if (length(error[["unit"]]) > 0) described$unit <- naming$column_key(error[["unit"]])
  if (length(error[["selection"]]) > 0) described$selection <- error[["selection"]]
  if (length(error[["table"]]) > 0) described$table <- as.integer(error[["table"]])
  if (described$type == "misclassification") {
    described$levels <- unlist(error[["levels"]])
    if (is.null(described$truth)) described$matrix <- do.call(rbind, lapply(error[["matrix"]], unlist))
    described$nearest <- isTRUE(error[["nearest"]])
  }
  for (measure in c("sd", "variance", "reliability", "cov")) {
    if (length(error[[measure]]) == 0) next
    entries <- unlist(lapply(error[[measure]], as.list), recursive = FALSE)
    described$measure <- measure
    described$sizes <- lapply(entries, function(entry) {
      if (is.character(entry)) naming$column_key(entry) else as.numeric(entry)
    })
  }
  described
}

with_replicate_means <- function(data, errors) {
  for (error in errors_of_type(errors, "replicates")) {
    data[[error$variables]] <- if (identical(error$kind, "multiplicative")) {
      exp(mean_of_seen(log(data[error$columns]), error$columns))
    } else {
      mean_of_seen(data, error$columns)
    }
  }
  data
}

# The same study with multiplicative error made classical: its variables and their replicates hold
# logarithms, and the model's terms take exp() of them.
on_log_scale <- function(study) {
  sizes <- unlist(lapply(study$errors, function(error) Filter(is.character, error$sizes)))
  for (error in errors_of_kind(study$errors, "multiplicative")) {
    keys <- c(error$variables, error$columns)
    for (key in intersect(keys, c(sizes, study$weights))) {
      refuse(quoted(user_names(study, key)), " has multiplicative error, but is also a size or a weight. Copy the column.")
    }
    study$data[keys] <- log(study$data[keys])
  }
  restored <- sapply(multiplicative_variables(study$errors), function(key) call("exp", as.name(key)), simplify = FALSE)
  study$model$variables <- lapply(study$model$variables, function(variable) {
    variable$call <- do.call(substitute, list(variable$call, restored))
    variable
  })
  study
}

usable_rows <- function(study, data) {
  model <- study$model
  size_columns <- lapply(study$errors, function(error) Filter(is.character, error$sizes))
  instruments <- lapply(errors_of_type(study$errors, "instruments"), `[[`, "columns")
  needed <- c(
    columns_read(c(list(model$response), model$times, model$offsets)), variable_columns(model$variables),
    error_variables(study$errors), unlist(size_columns), unlist(instruments),
    study$weights, study$required, study$cluster, unit_columns(study$errors)
  )
  usable <- all_seen(data, needed)
  if (is.null(study$weights)) usable else usable & data[[study$weights]] > 0
}

usable_external_rows <- function(study, table, index, external) {
  errors <- Filter(function(error) identical(error$table, index), study$errors)
  pairs <- c(error_variables(errors), unlist(lapply(errors, `[[`, "truth")))
  unit <- external_unit(study, table, index)
  needed <- c(pairs, unit)
  in_terms <- Filter(function(variable) variable$in_terms, study$model$variables)
  if (external == "available") needed <- c(needed, intersect(setdiff(variable_columns(in_terms), error_variables(study$errors)), names(table)))
  if (external == "covariates") {
    needed <- c(needed, variable_columns(in_terms), names(study$model$stratum_values))
  }
  absent <- setdiff(needed, names(table))
  if (length(absent) > 0) {
    refuse("The external table has no column ", quoted(study$labels[absent]), ". Add it to the table.")
  }
  optional <- Filter(function(error) external == "frame" && identical(error$selection, "recorded"), errors)
  usable <- all_seen(table, setdiff(needed, unlist(lapply(optional, `[[`, "truth"))))
  with_covariates <- external %in% c("covariates", "available")
  # A level that the rows used lack has no design column, so it counts as a blank.
  for (variable in if (with_covariates) in_terms) {
    is_read <- external == "covariates" || all(all.vars(variable$call) %in% setdiff(needed, pairs))
    if (is_read && !is.null(variable[["levels"]])) usable <- usable & !is.na(variable_values(variable, table))
  }
  table <- take_rows(table, which(usable))
  check_units_agree(study, table, unit, pairs, " in the external table")
  if (with_covariates) table else take_rows(table, which(first_of_unit(table, unit)))
}

# The external tables in the order in which the descriptions first name them.
external_indices <- function(study) unique(unlist(lapply(study$errors, `[[`, "table")))

# The rows in which a description's sub-study lives.
substudy_table <- function(study, error) {
  if (is.null(error$table)) study$data else study$tables[[error$table]]
}

# The truth, or the mean marker; blank outside the sub-study.
reference_values <- function(study, error) {
  mean_of_seen(substudy_table(study, error), c(error$truth, error$columns))
}

# Each row's cluster, numbered in order of appearance. Without clusters, each row is its own.
row_clusters <- function(study) {
  if (is.null(study$cluster)) return(seq_len(nrow(study$data)))
  in_order_seen(study$data[[study$cluster]])
}

degrees_of_freedom <- function(study, coefficients) {
  as.numeric(if (is.null(study$cluster)) nrow(study$data) - coefficients else max(row_clusters(study)) - 1)
}

errors_of_type <- function(errors, types) Filter(function(error) error$type %in% types, errors)

errors_of_kind <- function(errors, kind) Filter(function(error) identical(error$kind, kind), errors)

multiplicative_variables <- function(errors) error_variables(errors_of_kind(errors, "multiplicative"))

error_variables <- function(errors) as.character(unlist(lapply(errors, `[[`, "variables")))

user_names <- function(study, keys) unname(study$labels[keys])

# What to call variables where their error is measured.
additive_names <- function(study, keys) {
  as_logarithms(user_names(study, keys), keys %in% multiplicative_variables(study$errors))
}

as_logarithms <- function(names, logged) replace(names, logged, sprintf("log(%s)", names[logged]))

column_matrix <- function(data, keys) matrix(unlist(data[keys], use.names = FALSE), nrow(data), length(keys))

count_seen <- function(data, keys) rowSums(!is.na(column_matrix(data, keys)))

mean_of_seen <- function(data, keys) rowMeans(column_matrix(data, keys), na.rm = TRUE)

all_seen <- function(data, keys) !Reduce(`|`, lapply(data[unique(keys)], is.na), logical(nrow(data)))

take_rows <- function(data, rows) list2DF(lapply(data, `[`, rows))
