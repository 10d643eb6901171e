# The models that the simex package is given. R's own glm.fit(), coxph() or polr() makes every fit and refit,
# from starts that owe nothing to the bundled fitter. That fitter only says whether a maximum exists.

# glm() would learn knots and levels afresh in each refit, so a model that has them is given as a rebuilding_model().
is_given_formula <- function(study) {
  variables <- study$model$variables
  prone <- variables[variables_built_from(study$model, error_variables(study$errors))]
  has <- function(variables, field) any(lengths(lapply(variables, `[[`, field)) > 0)
  is_glm(study$family) && !is_misclassified(study) && !has(variables, "width") && !has(prone, "levels")
}

# A fit whose call, when the package updates it with noisier raw columns, rebuilds the terms and runs R's fitter again.
# restore() turns the columns that the package is given, `coded`, back into the study's.
rebuilding_model <- function(study, naive, coded = study$data, restore = identity) {
  build <- switch(naive$model$fitter, glm = glm_for_simex, coxph = coxph_for_simex, polr = polr_for_simex)
  build(study, naive, coded, restore)
}

glm_for_simex <- function(study, naive, coded, restore) {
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

# The package perturbs columns of model$model and calls update() on the result. So the exact variables
# are precomputed, the error-prone ones stay expressions of their raw columns, and model$model is given
# those raw columns. Transformations, weights and offsets are then all rebuilt correctly.
model_for_simex <- function(study, naive, error_prone) {
  model <- study$model
  design <- naive$design
  exact <- variable_frame(model, study$data)
  rebuilt <- vapply(model$variables, function(variable) {
    variable$in_terms && any(all.vars(variable$call) %in% error_prone)
  }, NA)
  symbols <- lapply(names(exact), as.name)
  symbols[rebuilt] <- lapply(model$variables[rebuilt], function(variable) call("I", variable$call))
  frame <- list2DF(c(
    list(outcome = design$y, row_weight = design$weights, row_offset = design$offset),
    exact[!rebuilt], study$data[union(error_prone, variable_columns(model$variables[rebuilt]))]
  ))
  # The call holds values rather than names, because update() evaluates it inside the package.
  fit <- eval(as.call(list(
    quote(stats::glm),
    formula = stats::as.formula(call("~", quote(outcome), rhs_call(model$rhs, symbols)), env = baseenv()),
    family = plain_family(study$family), data = quote(frame), weights = quote(row_weight), offset = quote(row_offset),
    na.action = stats::na.pass, contrasts = treatment_contrasts(exact), x = TRUE,
    method = glm_method_for_simex(study, naive)
  )))
  fit$model <- frame
  fit
}

# This serves strata, weights, offsets, transformations and delayed entry.
coxph_for_simex <- function(study, naive, coded, restore) {
  control <- if (stops_as_r(study$family)) survival::coxph.control() else tight_coxph_control()
  refit <- function(data) {
    design <- model_design(study, restore(data))
    check_refit_exists(study, naive, design)
    unless_refused(call_coxph(design$x, design, study$family, control), refuse_failed_refit)
  }
  fit <- refit(coded)
  fit$call <- as.call(list(refit, data = NULL))
  # The package insists on a first column that is a Surv() of two arguments, though it never fits to it.
  fit$model <- cbind("Surv(a, b)" = 0, fit$model[-1], coxph_frame(naive$x, naive$design), coded)
  fit$model[[1]] <- matrix(0, nrow(study$data), 2)
  fit
}

# The package would average a failed refit in, so one ends the run.
check_refit_exists <- function(study, naive, design) {
  check_noise_in_domain(design)
  unless_refused(fit_glm(design, study$family, naive$coefficients), refuse_failed_refit)
  invisible()
}

refuse_failed_refit <- function(cause) {
  refuse(
    "A refit failed inside the simex package, which cannot leave it out. Use engine=\"r:bundled\", ",
    "which does. The failure: ", cause
  )
}

# A `method` for glm(). `shown` are the positions of the study's columns in the model matrix.
glm_method_for_simex <- function(study, naive, shown = study$model$columns$order) {
  function(x, y, weights, offset, family, mustart = NULL, ...) {
    if (!is.null(mustart)) return(list(converged = TRUE, deviance = NA)) # glm()'s null model, which is not used
    design <- list(x = x[, shown, drop = FALSE], y = y, weights = weights, offset = offset)
    colnames(design$x) <- study$model$columns$names
    check_refit_exists(study, naive, design)
    if (stops_as_r(study$family)) return(suppressWarnings(stats::glm.fit(x, y, weights, offset = offset, family = family, ...)))
    fit <- restarted_glm_fit(x, y, weights, offset, family)
    if (is.null(fit)) refuse_failed_refit("R's glm.fit does not settle on it.")
    fit
  }
}
