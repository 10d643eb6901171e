# The methods of a fit from me_fit().

coef.me_fit <- function(object, ...) object$coefficients

vcov.me_fit <- function(object, ...) object$covariance

nobs.me_fit <- function(object, ...) object$nobs

confint.me_fit <- function(object, parm, level = 0.95, ...) {
  refuse_if(!is_number(level) || level <= 0 || level >= 1, "level must be a number between 0 and 1, such as 0.95.")
  posterior <- object$method == "bayes"
  refuse_if(posterior && object$engine == "python" && level != 0.95, "Python sent only the posterior's 95% limits. For another level, use engine = 'r'.")
  limits <- (if (level == 0.95) object$reply$limits else reply_limits(object$reply, object$job, level))[object$order, , drop = FALSE]
  if (level != 0.95) for (text in interval_warning(object$reply, object$job, level)) warning(warningCondition(text, class = "mebridge_warning"))
  tails <- paste(format(50 * c(1 - level, 1 + level), trim = TRUE, scientific = FALSE, digits = 3), "%")
  dimnames(limits) <- list(names(object$coefficients), if (posterior) c("lower", "upper") else tails)
  if (missing(parm)) return(limits)
  refuse_if(!parm %in% (if (is.numeric(parm)) seq_len(nrow(limits)) else rownames(limits)), "parm must be among ", quoted(rownames(limits)), ", or their positions.")
  limits[parm, , drop = FALSE]
}

print.me_fit <- function(x, digits = max(3, getOption("digits") - 3), ...) {
  writeLines(c(fit_heading(x), ""))
  naive <- x[["naive"]]$coefficients[names(x$coefficients)]
  print(rbind(Estimate = x$coefficients, Naive = naive), digits = digits, na.print = "")
  writeLines(c("", fit_footing(x)))
  invisible(x)
}

summary.me_fit <- function(object, level = 0.95, ...) {
  errors <- standard_errors(object$covariance)
  table <- cbind(object$coefficients, errors, reply_statistics(object$reply, object$job)[object$order], object$p_values)
  statistic <- if (all(is.infinite(object$df))) "z" else "t"
  colnames(table) <- c("Estimate", "Std. Error", paste(statistic, "value"), sprintf("Pr(>|%s|)", statistic))
  structure(list(coefficients = table, limits = confint.me_fit(object, level = level), level = level, fit = object), class = "summary.me_fit")
}

print.summary.me_fit <- function(x, digits = max(3, getOption("digits") - 3), ...) {
  fit <- x$fit
  writeLines(c(fit_heading(fit), ""))
  stats::printCoefmat(x$coefficients, digits = digits, ...)
  kind <- c(wald = "confidence", fieller = "Fieller", percentile = "percentile")[[interval_kind(fit$job)]]
  writeLines(c("", sprintf("%g%% %s limits:", 100 * x$level, if (fit$method == "bayes") "highest-density" else kind)))
  naive <- fit[["naive"]]$coefficients[names(fit$coefficients)]
  df <- if (any(is.finite(fit$df))) fit$df
  print(cbind(x$limits, df = df, "Naive estimate" = naive), digits = digits, na.print = "")
  scale <- function(name) step_value(fit$reply[["steps"]], name)[1]
  writeLines(c("", sprintf("Log scale %.4g, with standard error %.3g.", scale("log scale"), scale("log scale standard error")), fit_footing(fit)))
  invisible(x)
}

interval_warning <- function(reply, job, level) {
  if (wants_fieller(job) && any(is.infinite(reply_limits(reply, job, level)))) {
    sprintf("Fieller's %g%% limits are unbounded: the correction divides by a number that these data cannot tell from zero.", 100 * level)
  } else if (interval_kind(job) == "percentile" && (nrow(interval_values(reply, job)) + 1) * (1 - level) / 2 < 1 - 1e-9) {
    sprintf("There are too few resamples for %g%% percentile limits, so these are the extremes and too narrow. Raise bootstrap.", 100 * level)
  }
}

fit_heading <- function(fit) {
  job <- fit$job
  facts <- c(
    sprintf("%s family, %s link", job$family$name, job$family$link), sprintf("event '%s'", fit$event),
    sprintf("%d of %d rows", fit$nobs, nrow(job$data)), sprintf("%s variance", job$options[["variance"]]),
    sprintf("%s limits and p-values", c(fieller = "Fieller", percentile = "percentile")[setdiff(interval_kind(job), "wald")]),
    sprintf("seed %.0f", fit$seed)
  )
  c(paste0(fit$method, ": ", job$formula$text), paste(facts, collapse = "; "))
}

fit_footing <- function(fit) {
  c(
    paste0("Computed by ", fit$source, "."), fit$notes, sprintf("Warning: %s", fit$warnings),
    if (fit$engine == "r") "The R engine does not test the method's assumptions; me_verify() shows Python's warnings."
  )
}
