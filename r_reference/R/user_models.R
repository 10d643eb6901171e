# What a fitted model that a user's mapping returns itself holds (docs/r-scripts.md). Nothing here refits
# the model or reads its data again, so all of it can be credited to the script.
#
# A model gives the fields of a mapping's list, and in `held` any of these:
#
#   design, outcome     the naive fit's model matrix, and the columns of the "outcome" step
#   naive               its estimate and covariance
#   means, variances    SIMEX's, with a row for each lambda from 0
#   scale               a log-time model's log scale, and its standard error
#   omits               the fields that are there for the fit's own use, but that the model does not hold

fitted_model_result <- function(model, job) {
  variance <- job[["options"]][["variance"]]
  switch(class(model)[1],
    lm = , glm = , coxph = , clogit = regression_result(model, job),
    simex = , mcsimex = simex_object_result(model, variance),
    mecor = mecor_object_result(model, variance),
    survreg = survreg_result(model, job), polr = , multinom = levels_result(model, job),
    # Of any other class, it is not certain which rows were used or which distribution the tests use.
    list(estimate = stats::coef(model), covariance = as.matrix(stats::vcov(model)))
  )
}

regression_result <- function(model, job) {
  # summary.glm()'s own rule, which vcov() follows. The script's model need not be of the job's family.
  is_normal <- inherits(model, "coxph") || stats::family(model)$family %in% c("binomial", "poisson")
  result <- list(
    estimate = stats::coef(model), covariance = as.matrix(stats::vcov(model)),
    df = if (is_normal) Inf else stats::df.residual(model)
  )
  if (anyNA(result$estimate)) return(result)
  tests <- stats::coef(summary(model))
  result$p_values <- unname(tests[, ncol(tests)])
  # R has no Wald limits on t for a glm: confint() profiles, and confint.default() is normal.
  result$limits <- if (is_normal) stats::confint.default(model) else if (!inherits(model, "glm")) stats::confint(model)
  # The last fit of this variant has the sub-study's rows, where "rows used" counts the whole study's.
  if (identical(job[["options"]][["variant"]], "substudy")) return(result)
  if (inherits(model, "clogit")) return(c(result, clogit_data(model, job)))
  held <- regression_data(model)
  # A correction's last fit has corrected columns, which are not the naive design.
  if (job[["method"]] != "naive") held$design <- NULL
  c(result, list(nobs = fitted_rows(model), held = held))
}

# clogit() keeps the sets that have no case or no control, though they add nothing. Only its model frame tells them apart.
clogit_data <- function(model, job) {
  if (is.null(model[["model"]])) return(list())
  outcome <- coxph_outcome(model, model[["model"]])
  used <- !stats::ave(outcome[, "outcome"], outcome[, "stratum"]) %in% 0:1
  outcome <- outcome[used, colnames(outcome) != "stop", drop = FALSE]
  outcome[, "stratum"] <- in_order_seen(outcome[, "stratum"])
  list(nobs = sum(used), held = list(outcome = outcome, design = if (job[["method"]] == "naive") stats::model.matrix(model)[used, , drop = FALSE]))
}

survreg_result <- function(model, job) {
  estimate <- stats::coef(model)
  own <- seq_along(estimate)
  covariance <- as.matrix(stats::vcov(model))
  result <- list(estimate = estimate, covariance = covariance[own, own, drop = FALSE], df = Inf)
  if (anyNA(estimate)) return(result)
  frame <- model[["model"]]
  held <- list(
    # The script's model may have a scale for each stratum, or a fixed one.
    scale = if (nrow(covariance) == length(own) + 1) c(log(unname(model[["scale"]])), sqrt(covariance[-own, -own])),
    design = if (job[["method"]] == "naive" && !is.null(frame)) stats::model.matrix(model), outcome = if (!is.null(frame)) coxph_outcome(model, frame)
  )
  c(result, list(
    p_values = unname(summary(model)$table[own, "p"]), limits = stats::confint.default(model), nobs = length(model[["linear.predictors"]]), held = held
  ))
}

# polr() and multinom() make no tests. Without Hess = TRUE, vcov() would fit the model or read its data again.
levels_result <- function(model, job) {
  refuse_if(is.null(model[["Hessian"]]), "the ", class(model)[1], " object holds no covariance. Fit it with Hess = TRUE")
  estimate <- stats::coef(model)
  if (inherits(model, "polr")) {
    estimate <- c(estimate, model[["zeta"]])
  } else {
    levels <- if (is.matrix(estimate)) rownames(estimate) else model[["lev"]][2]
    estimate <- stats::setNames(c(t(estimate)), paste(rep(levels, each = length(model[["vcoefnames"]])), model[["vcoefnames"]], sep = ":"))
  }
  held <- levels_data(model)
  if (job[["method"]] != "naive") held$design <- NULL
  list(estimate = estimate, covariance = unname(stats::vcov(model)), nobs = fitted_rows(model), held = held)
}

levels_data <- function(model) {
  frame <- model[["model"]]
  if (is.null(frame) || !is.factor(frame[[1]])) return(list())
  design <- stats::model.matrix(model[["terms"]], frame, model[["contrasts"]])
  if (inherits(model, "polr")) design <- design[, names(stats::coef(model)), drop = FALSE]
  list(design = design, outcome = outcome_columns(as.integer(frame[[1]]) - 1, stats::model.weights(frame), stats::model.offset(frame)))
}

# nobs() of a polr or multinom fit is the sum of its weights.
fitted_rows <- function(model) {
  if (inherits(model, c("polr", "multinom"))) return(NROW(model[["fitted.values"]]))
  if (inherits(model, "coxph")) model[["n"]] else stats::nobs(model)
}

# The `design` and `outcome` of an lm, glm, coxph or polr fit, as far as it kept them.
regression_data <- function(model) {
  if (inherits(model, "polr")) return(levels_data(model))
  if (!class(model)[1] %in% c("lm", "glm", "coxph")) return(list())
  frame <- model[["model"]]
  if (!is.null(frame)) {
    attr(frame, "terms") <- model[["terms"]] # simex drops it from a Cox model's frame
    model$model <- frame
  }
  design <- if (!is.null(frame) || !is.null(model[["x"]])) stats::model.matrix(model)
  outcome <- if (inherits(model, "coxph")) coxph_outcome(model, frame) else glm_outcome(model, frame)
  weights <- model[[if (inherits(model, "glm")) "prior.weights" else "weights"]]
  counted <- function(x) if (is.null(x) || is.null(weights)) x else x[weights > 0, , drop = FALSE]
  list(design = counted(design), outcome = counted(outcome))
}

outcome_columns <- function(y, weights, offset) {
  cbind(outcome = as.numeric(y), weight = if (is.null(weights)) 1 else weights, offset = if (is.null(offset)) 0 else offset)
}

glm_outcome <- function(model, frame) {
  if (inherits(model, "glm")) {
    return(if (!is.null(model[["y"]])) outcome_columns(model[["y"]], model[["prior.weights"]], model[["offset"]]))
  }
  if (!is.null(frame)) outcome_columns(stats::model.response(frame), model[["weights"]], model[["offset"]])
}

# Only the model frame has the strata, and the offset as it was given.
coxph_outcome <- function(model, frame) {
  strata <- attr(model[["terms"]], "specials")$strata
  needs_frame <- length(c(strata, attr(model[["terms"]], "offset"))) > 0
  if (is.null(frame) && (needs_frame || is.null(model[["y"]]))) return(NULL)
  y <- unclass(if (is.null(frame)) model[["y"]] else frame[[1]])
  times <- y[, -ncol(y), drop = FALSE]
  colnames(times) <- utils::tail(c("start", "stop"), ncol(times))
  stratum <- if (length(strata) > 0) do.call(paste, unname(lapply(frame[strata], as.integer))) else 1
  offset <- if (!is.null(frame)) stats::model.offset(frame)
  cbind(outcome_columns(y[, ncol(y)], model[["weights"]], offset), times, stratum = match(stratum, unique(stratum)))
}

simex_object_result <- function(object, variance) {
  covariance <- if (length(variance) == 1) object[[paste0("variance.", variance)]]
  if (is.null(covariance)) {
    refuse_other_variance(object, variance, Filter(function(kind) !is.null(object[[paste0("variance.", kind)]]), c("jackknife", "asymptotic")))
  }
  model <- object[["model"]]
  naive <- c(stats::coef(model), model[["zeta"]])
  estimate <- stats::setNames(as.numeric(c(object[["coefficients"]], object[["zeta"]])), names(naive))
  p <- length(estimate)
  # The package's tables have a first row for lambda = -1 and a first column for lambda.
  by_lambda_of <- function(table) table[-1, -1, drop = FALSE]
  held <- c(regression_data(model), list(
    naive = list(estimate = naive, covariance = stats::vcov(model)),
    means = by_lambda_of(object[["SIMEX.estimates"]]),
    variances = if (variance == "jackknife") by_lambda_of(object[["variance.jackknife.lambda"]])[, diag(p) == 1, drop = FALSE],
    omits = "degrees of freedom"
  ))
  list(
    estimate = estimate, covariance = covariance, df = fitted_rows(model) - p, nobs = fitted_rows(model), held = held,
    p_values = if (requireNamespace("simex", quietly = TRUE)) unname(summary(object)$coefficients[[variance]][, "Pr(>|t|)"])
  )
}

mecor_object_result <- function(object, variance) {
  if (!requireNamespace("mecor", quietly = TRUE)) refuse("the R package mecor is needed to read a mecor object. Install it")
  corrected <- object[["corfit"]]
  naive <- object[["uncorfit"]]
  keeps_truth <- identical(corrected[["method"]], "validation regression calibration")
  covariances <- Filter(length, list(
    delta = if (!keeps_truth) corrected[["vcov"]],
    model = corrected[[if (keeps_truth) "vcov" else "zerovar_vcov"]],
    bootstrap = if (!is.null(corrected[["boot"]])) stats::cov(corrected[["boot"]][["coef"]])
  ))
  if (!isTRUE(variance %in% names(covariances))) refuse_other_variance(object, variance, names(covariances))
  # mecor names the corrected term after the reference, and keeps it in the naive term's place.
  estimate <- stats::setNames(as.numeric(corrected[["coef"]]), names(naive[["coefficients"]]))
  covariance <- unname(covariances[[variance]])
  list(
    estimate = estimate, covariance = covariance, nobs = length(naive[["residuals"]]),
    limits = if (variance == "delta") mecor_limits(object, estimate, covariance),
    held = list(
      design = qr.X(naive[["qr"]]), outcome = outcome_columns(naive[["fitted.values"]] + naive[["residuals"]], NULL, NULL),
      naive = list(estimate = naive[["coefficients"]], covariance = utils::getFromNamespace("vcovfromfit", "mecor")(naive))
    )
  )
}

refuse_other_variance <- function(object, variance, held) {
  refuse(
    "the analysis has variance=", quoted(variance), ", which this ", class(object)[1], " object does not hold. ",
    if (length(held) > 0) paste0("It holds ", quoted(held), ": fit with such a variance, or return") else "Return",
    " list(estimate = , covariance = )"
  )
}
