# The sandwich covariance of stacked estimating equations.
#
# An analysis is a list of stages. Each solves its own equations, given the stages before it:
#
#   estimate    the stage's parameters, as a vector or matrix
#   equations   function(theta): a row for each observation and a column for each parameter, where
#               theta holds every stage's parameters under the stage's name
#   table       0 if the observations are the study's rows, or the index of an external table
#   uses        optional, to save time: the names of the only stages on which the equations depend
#
# The equations are differentiated by the complex step, which is exact to rounding error. They must
# therefore be plain arithmetic that accepts complex parameters.

estimating_stage <- function(estimate, equations, table = NULL) {
  list(estimate = estimate, equations = equations, table = if (is.null(table)) 0L else table)
}

stage_estimates <- function(stages) lapply(stages, `[[`, "estimate")

# Each observation's influence on each stage: the rows of -psi A^-T. The study's rows come first, then
# each external table's. A is block triangular, so it is solved a stage at a time, and parameters on
# very different scales never meet in one system.
stage_influences <- function(stages) {
  stages <- Filter(function(stage) length(stage$estimate) > 0, stages)
  theta <- stage_estimates(stages)
  values <- lapply(stages, function(stage) as.matrix(stage$equations(theta)))
  tables <- vapply(stages, `[[`, 0L, "table")
  distinct <- sort(unique(tables))
  table_of_row <- rep(distinct, vapply(values[match(distinct, tables)], nrow, 0L))
  influences <- list()
  for (name in names(stages)) {
    stage <- stages[[name]]
    psi <- matrix(0, length(table_of_row), length(stage$estimate))
    psi[table_of_row == stage$table, ] <- values[[name]]
    for (earlier in if (is.null(stage[["uses"]])) names(influences) else intersect(names(influences), stage$uses)) {
      psi <- psi + influences[[earlier]] %*% t(stage_jacobian(stage, theta, earlier))
    }
    influences[[name]] <- -t(solve(stage_jacobian(stage, theta, name), t(psi), tol = 0))
  }
  influences
}

# The derivative of a stage's summed equations in the parameters theta[[name]].
stage_jacobian <- function(stage, theta, name) {
  step <- 1e-60
  columns <- lapply(seq_along(theta[[name]]), function(j) {
    theta[[name]][j] <- theta[[name]][j] + step * 1i
    colSums(Im(as.matrix(stage$equations(theta)))) / step
  })
  do.call(cbind, columns)
}

# The score equations of a fit_glm() fit, in its basis. design_at(theta) rebuilds the model matrix
# when earlier stages determine it.
glm_stage <- function(fit, design_at = function(theta) fit$x) fit$model$stage(fit, design_at)

# Only first derivatives at the fit matter, so each row's score is replaced by its tangent in the linear
# predictor, which accepts complex numbers under any link.
generalised_linear_stage <- function(fit, design_at) {
  fitted <- drop(fit$basis$q %*% fit$coordinates)
  estimating_stage(fit$coordinates, function(theta) {
    q <- fit$basis$q + (design_at(theta) - fit$x) %*% fit$basis$transform
    q * (fit$rows$score - fit$rows$observed * (drop(q %*% theta[["outcome"]]) - fitted))
  })
}

# Each observation's influence on the coefficients of a fit that follows the `earlier` stages.
glm_influence <- function(fit, earlier = list(), ...) {
  stages <- c(earlier, list(outcome = glm_stage(fit, ...)))
  stage_influences(stages)[["outcome"]] %*% t(fit$basis$transform)
}

glm_sandwich <- function(study, fit, ...) {
  by_term(influence_covariance(study, glm_influence(fit, ...)), names(fit$coefficients))
}

# The study's rows are summed within its G clusters, with the factor G / (G - 1). External rows follow
# them in `influence`, and are summed only within their units.
influence_covariance <- function(study, influence) {
  if (is.null(study$cluster)) return(crossprod(influence))
  own <- seq_len(nrow(study$data))
  totals <- rowsum(influence[own, , drop = FALSE], row_clusters(study))
  nrow(totals) / (nrow(totals) - 1) * crossprod(totals) + crossprod(by_external_unit(study, influence[-own, , drop = FALSE]))
}
