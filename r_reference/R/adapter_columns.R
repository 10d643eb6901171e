# The columns given to a package that corrects one plain term: the intercept, the error-prone column,
# and then the covariates.

obstacle_to_plain_term <- function(study) {
  model <- study$model
  variable <- error_variables(study$errors)
  if (attr(model$terms, "intercept") == 0) return("it needs an intercept")
  if (length(variable) != 1) return("it corrects only one variable")
  terms <- model$columns$variables[columns_containing(model, variable)]
  if (length(unlist(terms)) != 1 || !is.name(model$variables[[terms[[1]]]]$call)) {
    "the error-prone variable must enter once, untransformed and in no product"
  }
}

# That `order`, each column's `centre` and `spread`, and the `transform` back to the user's coefficients.
column_scaling <- function(x, column, centre_w = TRUE) {
  order <- c(1, column, seq_len(ncol(x))[-c(1, column)])
  centre <- c(0, unname(colMeans(x))[order[-1]])
  if (!centre_w) centre[2] <- 0
  spread <- c(1, unname(apply(x, 2, stats::sd))[order[-1]])
  transform <- diag(1 / spread)
  transform[1, -1] <- -centre[-1] / spread[-1]
  list(order = order, centre = centre, spread = spread, transform = transform[order(order), ])
}

# `coefficients` are those of the reference, on W's scale, on the scaled columns.
scaled_calibration_step <- function(coefficients, scaling, terms) {
  coefficients <- scaling$spread[2] * drop(scaling$transform %*% coefficients)
  coefficients[1] <- coefficients[1] + scaling$centre[2]
  matrix_step("calibration coefficients", "closed", matrix(coefficients, dimnames = list(terms, terms[scaling$order[2]])))
}
