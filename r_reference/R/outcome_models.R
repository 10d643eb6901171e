# The one interface to an outcome model. Methods ask it, and do not test a family's name.

outcome_model <- function(description) {
  switch(description[["name"]],
    cox = cox_model(),
    weibull = , lognormal = , loglogistic = log_time_model(),
    ordinal = ordinal_model(),
    multinomial = multinomial_model(),
    conditional_logistic = matched_model(),
    glm_model(description)
  )
}

family_names <- function() {
  c(names(glm_families()), "cox", "weibull", "lognormal", "loglogistic", "ordinal", "multinomial", "conditional_logistic")
}

#   links          the default first
#   outcome        "survival", "binary", a GLM's range, or "levels", which may have to be `ordered`
#   fitter         R's function, and its `package` if that is not stats
#   fit            function(design, description, start): the fit, as fit_glm() describes it
#   stage          function(fit, design_at): its estimating equations (sandwich.R)
#   refit_summary  function(fit, basis): its covariance, and its rows' scores and information in another fit's basis
#   intercept      FALSE where baseline hazards, cut points or matched sets take its place, and it only codes the factors
#   strata         whether it takes strata(); `matched` says that they are matched sets
#   default_run    whether it serves convergence = "r"
#   check          function(job): its own refusals; check_rows, as function(study, design), has those that need the data
#   prepare        function(study, job): the study with its outcome coded, once the complete rows are chosen
#   r_names        function(names, study): R's names for the parameters, from R's names for the columns; both are named by ours
#   reported       function(reply): the reply, from one that has every parameter
outcome_interface <- function(links, outcome, fitter, fit, stage, refit_summary, package = NULL, intercept = TRUE, strata = FALSE,
                              matched = FALSE, default_run = TRUE, check = function(job) NULL, check_rows = function(study, design) NULL,
                              prepare = function(study, job) study, r_names = function(names, study) names, reported = identity,
                              ordered = FALSE) {
  as.list(environment())
}

is_glm <- function(description) !is.null(family_entry(description))

# `design` is from model_design(), and `description` is the job's family. A failed fit is a refusal. A fit has
#
#   coefficients, covariance   every parameter, and their model-based covariance
#   basis, coordinates         well-scaled columns q, and the parameters in them: coefficients = basis$transform %*% coordinates
#   x, df_residual, model      the design's columns, n - p, and the outcome model
fit_glm <- function(design, description, start = NULL) {
  check_enough_rows(nrow(design$x), ncol(design$x))
  model <- outcome_model(description)
  c(model$fit(design, description, start), list(model = model))
}

check_enough_rows <- function(rows, parameters) {
  refuse_if(rows <= parameters, "The model has ", parameters, " coefficients but only ", rows, " usable rows. Remove terms or add rows.")
}

# For each parameter: the design `column` that it multiplies, the linear `predictor` that it is in, and its `sign` there.
# A cut point has the column 0, and a parameter that is in no predictor has NA.
parameter_layout <- function(fit) {
  if (!is.null(fit$basis[["layout"]])) fit$basis$layout else layout_of(seq_along(fit$coefficients))
}

layout_of <- function(column, predictor = 1, sign = 1) data.frame(column = column, predictor = predictor, sign = sign)
