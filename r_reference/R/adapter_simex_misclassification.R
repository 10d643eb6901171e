# MC-SIMEX by simex::mcsimex, which draws the levels, refits, extrapolates and estimates the variance.

obstacle_to_mcsimex <- function(study) {
  errors <- errors_of_type(study$errors, "misclassification")
  if (length(errors) < length(study$errors)) return("it cannot mix misclassified and continuous errors")
  for (error in errors) {
    matrix <- misclassification_law(study, error)$matrix
    spectrum <- eigen(matrix)
    if (is.complex(spectrum$values) || rcond(spectrum$vectors) < 1e-6) {
      return("it needs a misclassification matrix with real eigenvalues and a full set of eigenvectors")
    }
    if (!simex::check.mc.matrix(list(matrix))) return("it takes this misclassification matrix to be invalid")
  }
  NULL
}

# The package redraws factors in model$model and calls update(). So each misclassified variable is
# given to it as a factor of level numbers, and the model's call turns those back and rebuilds the terms.
run_mcsimex <- function(study, analysis, ...) {
  restore <- function(data) {
    for (error in study$errors) data[[error$variables]] <- error$values[as.integer(data[[error$variables]])]
    data
  }
  coded <- study$data
  for (error in study$errors) coded[[error$variables]] <- factor(match(coded[[error$variables]], error$values))
  model <- rebuilding_model(study, analysis$naive, coded, restore)
  matrices <- lapply(analysis$errors$matrices, function(x) structure(x, dimnames = rep(list(seq_len(nrow(x))), 2)))
  simex::mcsimex(model, names(matrices), matrices, ...)
}

