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
  model <- (if (is_cox_model(study$family)) coxph_for_simex else glm_for_mcsimex)(study, analysis$naive, coded, restore)
  matrices <- lapply(analysis$errors$matrices, function(x) structure(x, dimnames = rep(list(seq_len(nrow(x))), 2)))
  simex::mcsimex(model, names(matrices), matrices, ...)
}

glm_for_mcsimex <- function(study, naive, coded, restore) {
  method <- glm_method_for_simex(study, naive, seq_along(naive$coefficients))
  family <- plain_family(study$family)
  refit <- function(data) {
    design <- model_design(study, restore(data))
    frame <- data.frame(outcome = design$y, x = unname(design$x))
    do.call(stats::glm, list(
      outcome ~ 0 + ., family, frame,
      weights = design$weights, offset = design$offset, x = TRUE, na.action = stats::na.pass, method = method
    ))
  }
  fit <- refit(coded)
  fit$call <- as.call(list(refit, data = NULL))
  fit$model <- cbind(fit$model[!startsWith(names(fit$model), "(")], coded)
  fit
}
