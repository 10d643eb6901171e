# A user's script as a reference, and its result as a reply (docs/r-scripts.md).

run_user_script <- function(job, code) {
  fresh_user_session()
  setting <- unless_refused(script_setting(job <- read_job(job)), function(cause) list(refusal = cause))
  if (!is.null(setting[["refusal"]])) return(setting)
  study <- setting$study
  naive <- setting$naive
  view <- analysis_view(job, study)
  # Named before the script can change R's contrasts.
  aliases <- r_term_names(job, view, study)
  view$terms <- names(naive$coefficients)
  notes <- character()
  if (job[["method"]] == "mi_ec") {
    view$pool <- function(imputed) {
      notes <<- "The script made the imputations, and mebridge's own R code analysed and pooled them."
      pool_script_imputations(imputed, study, job[["options"]], naive$df)
    }
  }
  run_user_code(code, job[["seed"]], function(mapping) {
    result <- read_script_result(mapping(view), aliases)
    steps <- data_steps(study, naive$design)
    if (!is.null(result[["nobs"]])) steps[[1]]$value[1, 1:2] <- c(result$nobs, length(study$used) - result$nobs)
    c(result, list(
      steps = steps, notes = notes,
      naive = if (job[["method"]] != "naive") {
        list(estimate = naive$coefficients, covariance = naive$covariance, df = naive$df)
      }
    ))
  })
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
  if (is.object(result) && !is.data.frame(result)) result <- fitted_model_result(result)
  if (!is.list(result) || !is.numeric(result[["estimate"]]) || length(result[["estimate"]]) == 0) {
    refuse("the mapping must return list(estimate = , covariance = ), or a model that has coef() and vcov()")
  }
  unknown <- setdiff(names(result), c("estimate", "covariance", "se", "df", "nobs"))
  if (length(unknown) > 0) {
    refuse("the mapping returned ", quoted(unknown), ", but only estimate, covariance, se, df and nobs are read")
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
    omits = as.character(c(
      if (anyNA(covariance)) "covariance",
      if (is.null(result[["df"]])) c("degrees of freedom", "intervals")
    ))
  )
}

fitted_model_result <- function(model) {
  result <- list(estimate = stats::coef(model), covariance = as.matrix(stats::vcov(model)))
  # Only for these classes is it certain which rows were used and which distribution the tests use.
  if (class(model)[1] %in% c("lm", "glm")) {
    # summary.glm()'s own rule, which vcov() followed. The script's model need not be of the job's family.
    fixed_dispersion <- stats::family(model)$family %in% c("binomial", "poisson")
    result$df <- if (fixed_dispersion) Inf else stats::df.residual(model)
    result$nobs <- stats::nobs(model)
  }
  if (class(model)[1] == "coxph") result[c("df", "nobs")] <- list(Inf, model[["n"]])
  result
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
