# What the methods built on an internal calibration sub-study share (Freedman and others 2008).

# The rows on which every variable with markers or a truth has a reference.
internal_substudy_rows <- function(study) {
  errors <- errors_of_type(study$errors, c("markers", "validation"))
  Reduce(`&`, lapply(errors, function(error) !is.na(reference_values(study, error))))
}

# For each row: its number of references, and their sum of squares about their mean.
reference_spread <- function(study, error) {
  references <- column_matrix(study$data, c(error$truth, error$columns))
  list(
    count = rowSums(!is.na(references)),
    squares = rowSums((references - rowMeans(references, na.rm = TRUE))^2, na.rm = TRUE)
  )
}

# The sets of rows that get a model of their own, and the predictors common to them: an intercept, the
# given columns, and a continuous outcome.
outcome_strata <- function(study, design, columns) {
  predictors <- with_intercept(design$x[, columns, drop = FALSE])
  if (study$family[["name"]] == "binomial") {
    list(rows = list(controls = design$y == 0, cases = design$y == 1), predictors = predictors)
  } else {
    list(rows = list(all = rep(TRUE, length(design$y))), predictors = cbind(predictors, "(outcome)" = design$y))
  }
}

stratum_words <- function(stratum) if (stratum == "all") "rows" else stratum

check_stratum_size <- function(rows, predictors, words) {
  if (sum(rows) > ncol(predictors)) return(invisible())
  refuse(
    "The ", words, " number only ", sum(rows), ", and a regression on ", quoted(colnames(predictors)),
    " needs at least ", ncol(predictors) + 1, ". Collect more, or use fewer covariates."
  )
}

refuse_single_markers <- function(label, words) {
  refuse(
    "None of the ", words, " has two markers of ", quoted(label), ", so their noise cannot be estimated. ",
    "Repeat the marker, or if it is exact, describe it with Validation."
  )
}

refuse_negative_variance <- function(labels, where) {
  refuse(
    "The estimate of var(X) for ", quoted(labels), " is zero or negative", where, ": noise accounts for all ",
    "the variation left once the other variables are known. Check the markers, or collect more of them."
  )
}
