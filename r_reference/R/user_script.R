# A user's script as a reference, and its result as a reply (docs/r-scripts.md).

run_user_script <- function(job, code) {
  fresh_user_session()
  setting <- unless_refused(script_setting(job <- read_job(job)), function(cause) list(refusal = cause))
  if (!is.null(setting[["refusal"]])) return(setting)
  study <- setting$study
  naive <- setting$naive
  reported <- reported_part(naive, job)
  view <- analysis_view(job, study)
  # Named before the script can change R's contrasts.
  inverted <- function(x) stats::setNames(names(x), x)
  columns <- r_column_names(job, view, study)
  aliases <- inverted(outcome_model(job[["family"]])$r_names(columns, study))
  view$terms <- names(reported$coefficients)
  imputations <- NULL
  if (job[["method"]] == "mi_ec") {
    view$pool <- function(imputed) {
      pooled <- pool_script_imputations(imputed, study, job[["options"]], naive$df)
      imputations <<- imputed
      pooled
    }
  }
  run_user_code(code, job[["seed"]], function(mapping) {
    result <- mapping(view)
    held <- list()
    if (is.object(result) && !is.data.frame(result)) {
      result <- fitted_model_result(result, job)
      held <- result[["held"]]
      result$held <- NULL
      if (!is.null(held[["design"]])) held$design <- in_design_order(held$design, inverted(columns), colnames(naive$design$x))
    }
    script_reply(read_script_result(result, aliases), held, imputations, job, study, reported)
  })
}

# A script's model matrix under mebridge's names and, if it has the same columns, in their order.
in_design_order <- function(x, aliases, columns) {
  colnames(x) <- script_terms(colnames(x), aliases)
  if (setequal(colnames(x), columns)) x[, columns, drop = FALSE] else x
}

# A naive fit without any parameter that the reply reports apart, which a script need not give.
reported_part <- function(naive, job) {
  part <- outcome_model(job[["family"]])$reported(list(estimate = naive$coefficients, covariance = naive$covariance))
  replace(naive, c("coefficients", "covariance"), part[c("estimate", "covariance")])
}

# The script's steps and naive fit where it gave them, and the bundled ones elsewhere. Only the script's
# are credited, and so compared. `held` is from fitted_model_result().
script_reply <- function(reply, held, imputations, job, study, naive) {
  terms <- names(naive$coefficients)
  given <- names(reply$estimate)
  order <- if (setequal(given, terms)) match(terms, given) else seq_along(given)
  by_terms <- function(x) matrix(x[, order], nrow(x), dimnames = list(seq_len(nrow(x)) - 1, given[order]))
  is_correction <- job[["method"]] != "naive"
  has_naive <- is_correction && !is.null(held[["naive"]]) && setequal(given, terms)
  if (has_naive) {
    naive$coefficients[] <- held$naive$estimate[order]
    naive$covariance[] <- held$naive$covariance[order, order]
  }
  naive_step <- row_step("naive estimates", "estimates", naive$coefficients)
  nobs <- reply[["nobs"]]
  own <- Filter(length, list(
    if (!is.null(nobs)) row_step("rows used", "exact", c(used = nobs, dropped = length(study$used) - nobs)),
    if (!is.null(held[["design"]])) digest_step("design matrix", held$design),
    if (!is.null(held[["outcome"]])) digest_step("outcome", held$outcome),
    if (has_naive) naive_step,
    if (!is.null(held[["means"]])) matrix_step("means by lambda", "estimates", by_terms(held$means)),
    if (!is.null(held[["variances"]])) matrix_step("variances by lambda", "variances", by_terms(held$variances)),
    if (!is.null(held[["scale"]])) row_step("log scale", "estimates", c("log(scale)" = held$scale[1])),
    if (!is.null(held[["scale"]])) row_step("log scale standard error", "standard errors", c("log(scale)" = held$scale[2])),
    if (!is.null(imputations)) digest_step("imputed values", labelled_imputations(imputations, job[["options"]]))
  ))
  step_names <- function(steps) vapply(steps, `[[`, "", "name")
  steps <- c(data_steps(study, naive$design), if (is_correction) list(naive_step))
  names(steps) <- step_names(steps)
  steps[step_names(own)] <- own

  reply$steps <- unname(steps)
  if (is_correction) reply$naive <- list(estimate = naive$coefficients, covariance = naive$covariance, df = naive$df)
  reply$omits <- union(reply$omits, held[["omits"]])
  returned <- setdiff(c("terms", "estimates", covariance_credit(), "degrees of freedom", "intervals", "p-values"), reply$omits)
  reply$credited <- c(step_names(own), if (is.null(imputations)) returned, if (has_naive) "naive standard errors")
  reply$notes <- c(
    character(), if (!is.null(imputations)) "The script made the imputations, and mebridge's own R code analysed and pooled them.",
    if (!is.null(nobs)) "The data steps show what the script fitted. mebridge's own R code chose the rows and wrote the formula that it was offered."
  )
  reply
}

# The study and its naive fit, as the method's bundled reference defines them.
script_setting <- function(job) {
  if (job[["method"]] == "changelm") {
    study <- prepare_change_study(job)
    return(list(study = study, naive = naive_change(study, study$baseline)))
  }
  study <- prepare_study(job, external = "nothing")
  if (is.null(job[["options"]][["mean_model"]])) return(list(study = study, naive = naive_analysis(study)))
  model <- recs_outcome_model(study, job[["options"]], internal_names(job)$variable_key)
  list(study = study, naive = recs_naive_fit(model, study$data))
}

# `imputed` has a column for each imputation, draw after draw.
pool_script_imputations <- function(imputed, study, options, complete_df) {
  shape <- c(nrow(study$data), options[["draws"]] * options[["imputations"]])
  if (!is.matrix(imputed) || any(dim(imputed) != shape) || !all(is.finite(imputed))) {
    refuse("the imputations must be a ", shape[1], " by ", shape[2], " matrix of finite numbers")
  }
  fits <- lapply(seq_len(shape[2]), function(j) {
    study$data[[error_variables(study$errors)]] <- as.numeric(imputed[, j])
    naive_analysis(study)
  })
  nested <- options[["pooling"]] == "nested"
  rule <- if (nested) pool_by_nesting else pool_by_reiter
  pooled <- rule(do.call(rbind, lapply(fits, `[[`, "coefficients")), lapply(fits, `[[`, "covariance"), options[["draws"]])
  if (any(pooled[["fell_back"]])) warn_user("Reiter's variance was not positive, so the between-draw variance is used.")
  if (nested) pooled$df <- pmin(pooled$df, complete_df)
  pooled[c("estimate", "covariance", "df")]
}

read_script_result <- function(result, aliases) {
  if (!is.list(result) || !is.numeric(result[["estimate"]]) || length(result[["estimate"]]) == 0) {
    refuse("the mapping must return list(estimate = , covariance = ), or a model that has coef() and vcov()")
  }
  unknown <- setdiff(names(result), c("estimate", "covariance", "se", "df", "nobs", "limits", "p_values"))
  if (length(unknown) > 0) {
    refuse("the mapping returned ", quoted(unknown), ", but only estimate, covariance, se, df, nobs, limits and p_values are read")
  }
  estimate <- drop(result[["estimate"]])
  given <- names(estimate)
  terms <- script_terms(given, aliases)
  covariance <- script_covariance(result, given)
  df <- if (is.null(result[["df"]])) Inf else result[["df"]]
  df <- by_script_term(if (length(df) == 1) rep(unname(df), length(given)) else df, given, "df")
  if (anyNA(df) || any(df <= 0)) refuse("the mapping's df must be positive")
  nobs <- result[["nobs"]]
  if (!is.null(nobs) && !(is.numeric(nobs) && length(nobs) == 1 && isTRUE(nobs >= 1 && nobs %% 1 == 0))) {
    refuse("the mapping's nobs must be one whole number")
  }
  unusable <- !is.finite(estimate) | !is.finite(diag(covariance)) | diag(covariance) < 0
  if (any(unusable)) refuse("it gave no usable estimate or variance for ", quoted(given[unusable]))
  list(
    estimate = stats::setNames(as.numeric(estimate), terms), covariance = covariance, df = df, nobs = nobs,
    limits = script_limits(result[["limits"]], given), p_values = script_p_values(result[["p_values"]], given),
    omits = as.character(c(
      if (anyNA(covariance)) "covariance",
      if (is.null(result[["df"]])) "degrees of freedom",
      if (is.null(result[["limits"]])) "intervals",
      if (is.null(result[["p_values"]])) "p-values"
    ))
  )
}

script_limits <- function(limits, given) {
  if (is.null(limits)) return(NULL)
  limits <- as.matrix(limits)
  if (!is.numeric(limits) || any(dim(limits) != c(length(given), 2))) {
    refuse("the mapping's limits must be a ", length(given), " by 2 matrix, as confint() gives")
  }
  rows <- by_script_term(stats::setNames(seq_along(given), rownames(limits)), given, "limits")
  limits <- matrix(as.numeric(limits[rows, ]), ncol = 2)
  if (anyNA(limits) || any(limits[, 1] > limits[, 2])) refuse("the mapping's limits must have no blanks, and the lower limit first")
  limits
}

script_p_values <- function(p_values, given) {
  if (is.null(p_values)) return(NULL)
  p_values <- by_script_term(p_values, given, "p_values")
  if (anyNA(p_values) || any(p_values < 0 | p_values > 1)) refuse("the mapping's p_values must lie between 0 and 1")
  p_values
}

script_terms <- function(given, aliases) {
  if (is.null(given) || anyNA(given) || !all(nzchar(given))) {
    refuse("every estimate needs a name. Name them as lm() does, or from analysis$terms")
  }
  if (identical(given, names(aliases))) return(unname(aliases))
  terms <- ifelse(given %in% names(aliases) & !given %in% aliases, aliases[given], given)
  if (anyDuplicated(terms)) refuse("more than one estimate is named ", quoted(unique(terms[duplicated(terms)])))
  unname(terms)
}

# Standard errors alone leave the covariances unknown, which is not the same as zero.
script_covariance <- function(result, given) {
  size <- length(given)
  if (is.null(result[["covariance"]]) == is.null(result[["se"]])) {
    refuse("the mapping must return either covariance or se")
  }
  if (!is.null(result[["se"]])) {
    se <- by_script_term(result[["se"]], given, "se")
    covariance <- matrix(NaN, size, size)
    diag(covariance) <- ifelse(se < 0, NA, se^2)
    return(covariance)
  }
  covariance <- as.matrix(result[["covariance"]])
  if (!is.numeric(covariance) || any(dim(covariance) != size)) {
    refuse("the covariance must be a ", size, " by ", size, " matrix. Return standard errors as se")
  }
  positions <- function(labels) by_script_term(stats::setNames(seq_len(size), labels), given, "covariance")
  covariance <- unname(covariance[positions(rownames(covariance)), positions(colnames(covariance)), drop = FALSE])
  if (anyNA(covariance) && !anyNA(diag(covariance))) refuse("the covariance has blanks. Return se instead")
  scale <- sqrt(abs(outer(diag(covariance), diag(covariance))))
  if (any(abs(covariance - t(covariance)) > 1e-6 * scale, na.rm = TRUE)) refuse("the covariance is not symmetric")
  covariance
}

# In the estimates' order: by name if the names are theirs, and by position if none is.
by_script_term <- function(values, given, what) {
  values <- drop(values)
  if (!is.numeric(values) || length(values) != length(given)) {
    refuse("the mapping's ", what, " must have a number for each of the ", length(given), " estimates")
  }
  if (identical(names(values), given) || !any(names(values) %in% given)) return(as.numeric(values))
  if (!setequal(names(values), given)) {
    refuse("the names of ", what, " are not those of the estimates. Use the same names, or unname() it")
  }
  as.numeric(values[given])
}
