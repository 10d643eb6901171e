# A template for the changelm script of Yanez and others. Not run against the original, whose
# arguments and result are not known here. Complete the two marked steps.
function(analysis) {
  if (length(unlist(lapply(analysis$errors, `[[`, "unit"))) > 0) stop("this mapping passes no units")
  frame <- model.frame(analysis$formula, analysis$data)
  change <- model.response(frame)
  baseline <- analysis$data[[analysis$baseline]]
  follow_up <- baseline + change
  x <- model.matrix(analysis$formula, frame) # the intercept, the predictors and the baseline
  reliability <- analysis$error$reliability # NULL unless the error was given in this way
  error_variance <- if (is.null(analysis$error$sd)) analysis$error$variance else analysis$error$sd^2

  # Step 1: call the script's function. Check whether it takes the follow-up or the change, and a
  # reliability or an error variance.
  result <- stop("complete step 1 of the changelm template: the call of the script's function")

  # Step 2: take the coefficients from its result, in the order of colnames(x), and their
  # covariance. If it gives only standard errors, return se = instead of covariance = .
  estimate <- stop("complete step 2 of the changelm template: the coefficients")
  covariance <- stop("complete step 2 of the changelm template: their covariance")
  list(estimate = setNames(c(estimate), colnames(x)), covariance = covariance)
}
