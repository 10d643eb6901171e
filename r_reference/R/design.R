# The outcome, weights, offset and model matrix of a set of rows, and for a Cox model their follow-up.

model_design <- function(study, data = study$data) {
  model <- study$model
  response <- evaluate_call(model$response, data)
  design <- list(
    x = design_matrix(model, data),
    y = if (is.factor(response)) as.numeric(as.integer(response) == 2) else response,
    weights = row_weights(study),
    offset = Reduce(`+`, lapply(model$offsets, evaluate_call, data), numeric(nrow(data)))
  )
  if (!is.null(model$times)) design$follow_up <- follow_up_matrix(model, data)
  design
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

# The model's variables. Level j of a factor is called `_j`, so R's column names hold no user text.
variable_frame <- function(model, data) {
  list2DF(nrow = nrow(data), lapply(model$variables, function(variable) {
    if (!variable$in_terms) return(numeric(nrow(data)))
    values <- variable_values(variable, data)
    if (!is.factor(values)) return(values)
    codes <- match(levels(values), variable$levels)[as.integer(values)]
    structure(codes, levels = paste0("_", seq_along(variable$levels)), class = "factor")
  }))
}

variable_values <- function(variable, data) {
  values <- evaluate_call(variable$call, data)
  if (is.factor(values) || is.null(variable$level_values)) return(values)
  structure(match(values, variable$level_values), levels = variable$level_labels, class = "factor")
}

# Fixes the levels and the columns on the rows used. Resamples and external tables then share them.
fix_columns <- function(model, data) {
  model$variables <- lapply(model$variables, function(variable) {
    values <- if (variable$in_terms) variable_values(variable, data)
    if (!is.factor(values)) return(variable)
    variable$levels <- levels(values)[sort(unique(as.integer(values)))]
    if (length(variable$levels) < 2) {
      refuse(quoted(variable$label), " has only one level in the rows used. Remove it from the formula.")
    }
    variable
  })
  model$columns <- column_layout(model, colnames(matrix_in_r_order(model, data)))
  # A Cox model's intercept serves only to code the factors.
  if (!is.null(model$times)) model$columns <- lapply(model$columns, `[`, -1)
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
  if (is.null(variable[["levels"]])) return(rep(variable$label, length(codes)))
  paste0(variable$label, if (1 %in% codes) "[" else "[T.", variable$levels[codes], "]")
}

# For each design column, which of the data columns `keys` it is built from.
column_sources <- function(model, keys) {
  lapply(model$columns$variables, function(term) intersect(keys, variable_columns(model$variables[term])))
}

columns_containing <- function(model, keys) which(lengths(column_sources(model, keys)) > 0)
