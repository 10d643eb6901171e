# The outcome, weights, offset and model matrix of a set of rows, with any follow-up or matched sets, and any levels of the outcome.

model_design <- function(study, data = study$data) {
  model <- study$model
  design <- list(
    x = design_matrix(model, data),
    y = outcome_values(model, data),
    weights = row_weights(study),
    offset = Reduce(`+`, lapply(model$offsets, evaluate_call, data), numeric(nrow(data)))
  )
  if (!is.null(model$times)) design$follow_up <- follow_up_matrix(model, data)
  if (!is.null(study[["sets"]])) design$follow_up <- cbind(stratum = match(data$set, unique(data$set)))
  design$levels <- model[["outcome_levels"]]
  design
}

outcome_values <- function(model, data) {
  response <- evaluate_call(model$response, data)
  if (is.factor(response)) as.numeric(as.integer(response) == 2) else response
}

row_weights <- function(study) {
  if (is.null(study$weights)) rep(1, nrow(study$data)) else study$data[[study$weights]]
}

design_matrix <- function(model, data) {
  x <- matrix_in_r_order(model, data)[, model$columns$order, drop = FALSE]
  dimnames(x) <- list(NULL, model$columns$names)
  x
}

matrix_in_r_order <- function(model, data) {
  frame <- variable_frame(model, data)
  attr(frame, "terms") <- model$terms # marks it as a model frame, so that blanks pass through
  stats::model.matrix(model$terms, frame, contrasts.arg = treatment_contrasts(frame))
}

treatment_contrasts <- function(frame) {
  factors <- Filter(is.factor, as.list(frame))
  if (length(factors) > 0) lapply(factors, function(values) stats::contr.treatment(levels(values)))
}

# The model's variables. Level j of a factor, and column j of a basis, is called `_j`, so R's column names hold no user text.
variable_frame <- function(model, data) {
  variables <- lapply(model$variables, function(variable) {
    if (!variable$in_terms) return(numeric(nrow(data)))
    values <- variable_values(variable, data)
    if (is.factor(values)) attr(values, "levels") <- paste0("_", seq_len(nlevels(values)))
    if (is.matrix(values)) colnames(values) <- paste0("_", seq_len(ncol(values)))
    values
  })
  structure(variables, names = as.character(names(variables)), class = "data.frame", row.names = .set_row_names(nrow(data)))
}

# Numbers, a factor, or the matrix of a basis.
variable_values <- function(variable, data) {
  values <- evaluate_call(variable$call, data)
  if (!is.null(variable[["levels"]])) return(structure(as.integer(values), levels = variable$levels, class = "factor"))
  if (is.null(variable[["width"]])) values else matrix(values, nrow(data), variable$width)
}

# Fixes the terms and the columns on the rows used. Resamples and external tables then share them.
fix_columns <- function(model, data) {
  model <- learnt_model(model, data)
  model$columns <- column_layout(model, colnames(matrix_in_r_order(model, data)))
  if (model$drops_intercept) model$columns <- lapply(model$columns, `[`, -1)
  model
}

# R names a column like `v1:v3_2`. This finds the order in which the columns are shown, their names,
# the variables in each, and R's names as `keys`.
column_layout <- function(model, r_names) {
  if (length(r_names) == 0) refuse("The model has no terms. Add a term or the intercept.")
  parts <- strsplit(r_names, ":", fixed = TRUE)
  keys <- lapply(parts, function(part) sub("_.*", "", part))
  intercept <- which(r_names == "(Intercept)")
  layout <- list(
    order = intercept, names = rep("Intercept", length(intercept)),
    variables = rep(list(character()), length(intercept))
  )
  for (term in model$shown_terms) {
    columns <- which(vapply(keys, setequal, NA, term))
    codes <- lapply(term, function(key) {
      vapply(columns, function(j) level_code(parts[[j]][keys[[j]] == key]), 0L)
    })
    labels <- unname(Map(column_label, model$variables[term], codes))
    shown <- do.call(order, rev(codes))
    layout$order <- c(layout$order, columns[shown])
    layout$names <- c(layout$names, do.call(paste, c(labels, sep = ":"))[shown])
    layout$variables <- c(layout$variables, rep(list(term), length(columns)))
  }
  if (!identical(sort(layout$order), seq_along(r_names))) {
    refuse("R and Python would expand this formula differently. Write its terms out, joined by +.")
  }
  c(layout, list(keys = r_names[layout$order]))
}

level_code <- function(part) if (grepl("_", part, fixed = TRUE)) as.integer(sub(".*_", "", part)) else 0L

column_label <- function(variable, codes) {
  if (!is.null(variable[["width"]])) return(paste0(variable$label, "[", pmax(codes, 1), "]"))
  if (is.null(variable[["levels"]])) return(rep(variable$label, length(codes)))
  paste0(variable$label, if (1 %in% codes) "[" else "[T.", variable$levels[codes], "]")
}

# Which level or column of the variable `key` each design column uses: 1 if it has just one, and NA where it is absent.
column_codes <- function(model, key) {
  vapply(strsplit(model$columns$keys, ":", fixed = TRUE), function(parts) {
    own <- parts[sub("_.*", "", parts) == key]
    if (length(own) == 0) NA_integer_ else max(level_code(own), 1L)
  }, 0L)
}

# The keys of the model's variables that are built from any of these data columns.
variables_built_from <- function(model, columns) {
  names(Filter(function(variable) variable$in_terms && any(all.vars(variable$call) %in% columns), model$variables))
}

# A column is a product of variables. This model's columns have 1 in place of the numeric variables and bases `keys`.
without_variables <- function(model, keys) {
  for (key in keys) model$variables[[key]]$call <- 1
  model
}

# Those variables multiplied back in. Unlike model.matrix(), this takes complex data.
times_variables <- function(x, model, keys, data) {
  for (key in keys) {
    codes <- column_codes(model, key)
    values <- as.matrix(suppressWarnings(eval(analytic_call(model$variables[[key]]$call), data, baseenv())))
    x[, !is.na(codes)] <- x[, !is.na(codes)] * c(values[, codes[!is.na(codes)]])
  }
  x
}

# The columns with `variable` set to `values`. Where they are linear in it, column_slopes() says how steeply.
design_with <- function(study, variable, values) {
  design_matrix(study$model, replace(study$data, variable, list(rep_len(values, nrow(study$data)))))
}

column_slopes <- function(study, variable) design_with(study, variable, 1) - design_with(study, variable, 0)

# The one column that holds `variable`, as a + b times it.
rescaling_of <- function(study, variable) {
  column <- columns_containing(study$model, variable)
  list(column = column, a = design_with(study, variable, 0)[[1, column]], b = column_slopes(study, variable)[[1, column]])
}

# For each design column, which of the data columns `keys` it is built from.
column_sources <- function(model, keys) {
  lapply(model$columns$variables, function(term) intersect(keys, variable_columns(model$variables[term])))
}

columns_containing <- function(model, keys) which(lengths(column_sources(model, keys)) > 0)
