# Whether the data suit an analysis. Python has made these checks of its own jobs, so only me_fit() pays for them.

# The study of a checked job.
checked_study <- function(job) {
  declared <- method_declaration(job$method)
  for (name in c(job[["weights"]], unlist(lapply(job$errors, scalar_size_columns)))) {
    refuse_rows(job$data[[name]] < 0, quoted(name), " holds weights or error sizes, but is negative")
  }
  for (error in job$errors[error_kinds(job$errors) == "multiplicative"]) {
    for (name in if (error$type == "replicates") error$columns else error$variable) {
      refuse_rows(job$data[[name]] <= 0, "Multiplicative error needs positive values, but ", quoted(name), " is not")
    }
  }
  study <- if (is.null(job[["baseline"]])) prepare_study(job, external = "nothing") else prepare_change_study(job)
  design <- model_design(study)
  values <- cbind(design$x, outcome = design$y, offset = design$offset, design$follow_up)
  for (j in seq_len(ncol(values))) refuse_rows(!is.finite(values[, j]), quoted(colnames(values)[j]), " is undefined or infinite", study = study)
  refuse_if(ncol(design$x) == 0, "This model has no intercept, so it needs a predictor. Add one.")
  refuse_if(
    nrow(design$x) <= ncol(design$x), "Only ", nrow(design$x), " rows can be used, too few for ", ncol(design$x),
    " coefficients. Use fewer terms, or more complete rows."
  )
  terms <- colnames(design$x)
  refuse_if(duplicated(terms), "Two coefficients would be named ", quoted(terms[duplicated(terms)]), ". Rename a column.")
  refuse_if(!is.null(study$cluster) && max(row_clusters(study)) == 1, "Every row is in one cluster. Check the column named by cluster or unit.")
  check_coding(study$model)
  for (variable in study$model$variables[variables_built_from(study$model, error_variables(errors_of_type(study$errors, c("known", "replicates", "validation", "markers"))))]) {
    refuse_if(isTRUE(variable[["empty"]]), quoted(variable$label), " cuts an error-prone variable, so it needs a row in every interval. Use fewer breaks.")
  }
  check_outcome(job, declared, study, design)
  for (error in errors_of_type(study$errors, "misclassification")) check_misclassified_levels(study, error)
  for (error in if (job$method != "naive") study$errors) check_covariance_by_row(study, error)
  if (!is.null(declared$check_rows)) declared$check_rows(job, study, design)
  study
}

# Off its diagonal, a covariance may be negative.
scalar_size_columns <- function(error) {
  if (!is.null(error[["cov"]])) error$cov <- Map(`[`, error$cov, seq_along(error$cov))
  size_columns(error)
}

# `faulty` is by row of the data, or by row used if there is a `study`.
refuse_rows <- function(faulty, ..., study = NULL) {
  rows <- if (is.null(study)) which(faulty) else which(study$used)[which(faulty)]
  refuse_if(length(rows) > 0, ..., " in row ", rows[1], if (length(rows) > 1) sprintf(" and %d more", length(rows) - 1), ". Correct or drop those rows.")
}

check_outcome <- function(job, declared, study, design) {
  y <- design$y
  model <- outcome_model(job$family)
  model$check_rows(study, design)
  if (model$outcome == "survival") {
    refuse_rows(!y %in% 0:1, "The event, which comes last in Surv(), must be coded 0/1 or 1/2 throughout, but is not", study = study)
    times <- design$follow_up
    if (ncol(times) == 2) return(refuse_rows(times[, "stop"] < 0, "The time is negative", study = study))
    return(refuse_rows(times[, "stop"] <= times[, "start"], "The stop is not later than the start", study = study))
  }
  if (!is_glm(job$family)) return(NULL)
  range <- model$outcome
  outside <- switch(range, "any number" = FALSE, "from 0 to 1" = y < 0 | y > 1, "zero or more" = y < 0, positive = y <= 0)
  refuse_rows(outside, "The ", job$family$name, " family needs an outcome that is ", range, ", but it is not", study = study)
  refuse_if(all(y == y[1]), "The outcome is the same in every row used, so there is nothing to model. Check its coding.")
  misclassified <- job$formula$response[["name"]] %in% described_variables(job$errors)
  if (range %in% c("from 0 to 1", "zero or more") && any("fractions" %in% declared$refuses, study$case_control, misclassified)) {
    refuse_rows(y %% 1 != 0, "This analysis needs a row for each subject, with a whole number as its outcome, but has a fraction", study = study)
  }
}

# R drops a level of g from w:g whenever an earlier term contains w, even z:w, and so fits less than was asked for.
check_coding <- function(model) {
  is_factor <- !vapply(lapply(model$variables, `[[`, "levels"), is.null, NA)
  terms <- model$shown_terms
  parts <- strsplit(model$columns$keys, ":", fixed = TRUE)
  for (i in which(lengths(terms) > 1)) {
    coded <- unlist(parts[vapply(model$columns$variables, identical, NA, terms[[i]])])
    for (key in terms[[i]][is_factor[terms[[i]]] & !paste0(terms[[i]], "_1") %in% coded]) {
      rest <- setdiff(terms[[i]], key)
      spans <- function(term) all(rest %in% term) && all(is_factor[setdiff(term, rest)])
      labels <- vapply(model$variables[rest], `[[`, "", "label")
      refuse_if(
        !any(vapply(terms[seq_len(i - 1)], spans, NA)), "R and Python would code an interaction differently, because the lower-order term ",
        quoted(paste(labels, collapse = ":")), " is absent. Add it."
      )
    }
  }
}

check_misclassified_levels <- function(study, error) {
  name <- quoted(user_names(study, error$variables))
  seen <- level_key(error$values)
  refuse_if(!length(seen) %in% 2:100, name, " must have 2 to 100 levels in the rows used to be misclassified. For a measurement, use me_known().")
  if (is.null(error$truth)) {
    refuse_if(
      !setequal(seen, level_key(error$levels)), "The misclassification matrix of ", name, " is labelled ", quoted(error$levels),
      ", but the levels in the rows used are ", quoted(level_text(error$values)), ". Label it with those."
    )
  } else if (is.null(error$table)) {
    truth <- study$data[[error$truth]]
    refuse_rows(!is.na(truth) & !level_key(truth) %in% seen, "The truth of ", name, " has a level that is never recorded", study = study)
  }
}

check_covariance_by_row <- function(study, error) {
  if (!identical(error$measure, "cov") || !any(vapply(error$sizes, is.character, NA))) return(NULL)
  entries <- vapply(error$sizes, function(size) if (is.character(size)) study$data[[size]] else rep(size, nrow(study$data)), study$data[[error$variables[1]]])
  valid <- apply(entries, 1, function(row) is_covariance(matrix(row, length(error$variables))))
  refuse_rows(!valid, "The error covariance is not positive semi-definite", study = study)
}

is_covariance <- function(x) {
  if (any(diag(x) < 0) || any(x[diag(x) == 0, ] != 0)) return(FALSE)
  scale <- sqrt(replace(diag(x), diag(x) == 0, 1))
  min(eigen(x / outer(scale, scale), symmetric = TRUE, only.values = TRUE)$values) > -1e-10
}
