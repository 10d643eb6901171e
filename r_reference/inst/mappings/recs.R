# A template for the R supplement of Zucker and others (2013). Not run against the original, whose
# function names, arguments and result are not known here. Complete the two marked steps.
function(analysis) {
  if (length(unlist(lapply(analysis$errors, `[[`, "unit"))) > 0) stop("this mapping passes no units")
  if ("recorded" %in% unlist(lapply(analysis$errors, `[[`, "selection"))) stop("this mapping passes no selection")
  frame <- model.frame(analysis$formula, analysis$data)
  y <- model.response(frame)
  x <- model.matrix(analysis$formula, frame) # the intercept, and error-prone and exact columns
  w <- analysis$data[unlist(lapply(analysis$errors, `[[`, "variable"))]
  error <- analysis$error # its type, and its sd or variance, replicate columns, or truth and data
  error_model <- analysis$options$error_model
  basis <- analysis$options$basis
  nodes <- analysis$options$nodes
  inner_nodes <- analysis$options$inner_nodes
  penalty <- analysis$options$penalty # "gcv" or a number

  # Step 1: call the script's function. Check whether it takes a variance or a standard deviation,
  # and whether it adds the intercept itself.
  result <- stop("complete step 1 of the RECS template: the call of the script's function")

  # Step 2: take the coefficients from its result, in the order of colnames(x), and their
  # covariance. If it gives only standard errors, return se = instead of covariance = .
  estimate <- stop("complete step 2 of the RECS template: the coefficients")
  covariance <- stop("complete step 2 of the RECS template: their covariance")
  list(estimate = setNames(c(estimate), colnames(x)), covariance = covariance)
}
