# One measurement shared by several rows (docs/units.md). A description's `unit` is the column that says which.

# The distinct columns of units, in the order described. It serves a job's descriptions and a study's.
unit_columns <- function(errors) unique(as.character(unlist(lapply(errors, `[[`, "unit"))))

has_units <- function(errors) length(unit_columns(errors)) > 0

same_unit <- function(first, second) identical(first[["unit"]], second[["unit"]])

# The descriptions, grouped by their unit in the order described.
by_unit <- function(errors) {
  units <- vapply(errors, function(error) c(error[["unit"]], "")[1], "")
  unname(split(as.list(errors), in_order_seen(units)))
}

in_order_seen <- function(values) match(values, unique(values))

# Each row's unit, numbered in order of appearance. In a resample, `copy` tells apart the copies of a cluster.
row_units <- function(table, unit) {
  if (is.null(unit) || is.null(table[[unit]])) return(seq_len(nrow(table)))
  units <- in_order_seen(table[[unit]])
  if (is.null(table[["copy"]])) units else in_order_seen(paste(units, table[["copy"]]))
}

first_of_unit <- function(table, unit) !duplicated(row_units(table, unit))

# How many of a description's units the chosen rows of its sub-study's table hold.
count_units <- function(study, error, rows) length(unique(row_units(substudy_table(study, error), error[["unit"]])[rows]))

# Row weights that count each unit once: its mean weight on its first row, and 0 on its others.
unit_weights <- function(study, unit) {
  if (is.null(unit)) return(row_weights(study))
  stats::ave(row_weights(study), row_units(study$data, unit)) * first_of_unit(study$data, unit)
}

# The rules that need no data.
check_units <- function(job, declared) {
  errors <- job[["errors"]]
  if (!has_units(errors)) return(invisible())
  refuse_if(
    "units" %in% declared$refuses, job[["method"]], " takes rows to be independent, so it cannot serve unit. ",
    "Use regression_calibration or simex."
  )
  variance <- job$options[["variance"]]
  refuse_if(
    variance %in% c("model", "jackknife", "delta"), "variance = ", quoted(variance), " takes rows to be independent, ",
    "and those of a unit are not. Leave variance out."
  )
  measured <- unlist(lapply(errors, function(error) {
    c(error[["variable"]], if (error[["type"]] != "instruments") measure_columns(error), size_columns(error))
  }))
  for (name in intersect(unit_columns(errors), measured)) {
    refuse(quoted(name), " is a measurement or the size of its error, so it cannot also be the unit. Name the column of identifiers.")
  }
}

# The study, checked, with its clusters: the user's, or else the first column of units that holds all the others.
with_units <- function(study) {
  units <- unit_columns(study$errors)
  if (length(units) == 0) return(study)
  data <- study$data
  for (error in study$errors) {
    measures <- c(if (error$type != "instruments") error$columns, if (is.null(error$table)) error$truth)
    check_units_agree(study, data, error[["unit"]], c(measures, error$variables, unlist(Filter(is.character, error$sizes))))
  }
  holds <- function(outer) vapply(units, function(unit) all(same_within(data[[outer]], row_units(data, unit))), NA)
  if (is.null(study$cluster)) study$cluster <- Find(function(unit) all(holds(unit)), units)
  refuse_if(
    is.null(study$cluster), "None of the units ", quoted(user_names(study, units)), " holds all the others. ",
    "Give cluster, naming groups within which they all lie."
  )
  refuse_if(
    !holds(study$cluster), "A unit of ", quoted(user_names(study, units[!holds(study$cluster)])), " lies in more than one cluster of ",
    quoted(user_names(study, study$cluster)), ". Leave cluster out, or give the units of each cluster identifiers of their own."
  )
  study
}

# Whether each value is that of its unit's first row. A blank equals only a blank.
same_within <- function(values, units) {
  codes <- in_order_seen(replace(values, is.na(values), NA))
  codes == codes[match(units, units)]
}

check_units_agree <- function(study, table, unit, keys, where = "") {
  units <- row_units(table, unit)
  for (key in if (!is.null(unit)) intersect(keys, names(table))) {
    differing <- length(unique(units[!same_within(table[[key]], units)]))
    refuse_if(
      differing > 0, quoted(user_names(study, key)), " differs between the rows of ", differing, " unit(s) of ",
      quoted(user_names(study, unit)), where, ", though they share one measurement. Repeat it on all of a unit's rows. ",
      "If each row has a measurement of its own, give cluster in place of unit."
    )
  }
}

# The column of units of an external table, or NULL if each of its rows is a unit.
external_unit <- function(study, table, index) {
  errors <- Filter(function(error) identical(error$table, index), study$errors)
  unit <- intersect(unit_columns(errors), names(table))
  if (length(unit) == 0) return(NULL)
  refuse_if(
    length(by_unit(errors)) > 1, "The descriptions of ", quoted(user_names(study, error_variables(errors))),
    " share an external table that has units, so they need the same unit. Give each a table of its own."
  )
  unit
}

# The rows of an external table's units, a vector for each.
external_unit_rows <- function(study, index) {
  table <- study$tables[[index]]
  unname(split(seq_len(nrow(table)), row_units(table, external_unit(study, table, index))))
}

# `influence` has the rows of each external table in turn. Those of one unit are summed.
by_external_unit <- function(study, influence) {
  units <- unlist(lapply(sort(if (length(study$tables) > 0) external_indices(study)), function(index) {
    table <- study$tables[[index]]
    paste(index, row_units(table, external_unit(study, table, index)))
  }))
  if (anyDuplicated(units) && nrow(influence) > 0) rowsum(influence, units) else influence
}

unit_steps <- function(study) {
  units <- unit_columns(study$errors)
  counts <- vapply(units, function(unit) max(row_units(study$data, unit)), 0)
  if (length(units) > 0) list(row_step("units", "exact", stats::setNames(counts, user_names(study, units))))
}
