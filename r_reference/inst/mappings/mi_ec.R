# For the eAppendix of Guo, Little and McConnell (2012). Not run against the original.
#
# A public adaptation of that script shows MIEC(maindata, calibdata, NCALIB, NSAMPLE, M, N, K, S).
# maindata holds W, the K outcomes and the S covariates. The result ends in M * N columns of
# imputations, draw after draw. The layout of calibdata is not known, so this file needs a function
# calibdata(calibration) that builds it; RScript.mi_ec() defines one from its argument.
function(analysis) {
  if (analysis$method != "mi_ec") stop("this mapping is for mi_ec, not ", analysis$method)
  if (!analysis$options$proper) stop("MIEC() has no known argument for proper=False")
  data <- analysis$data
  w <- analysis$error$variable

  calibration <- analysis$error[c("n", "mean", "sscp")]
  if (analysis$error$type == "validation") {
    pairs <- unname(as.matrix(na.omit(analysis$error$data[c(analysis$error$truth, w)])))
    calibration <- list(
      n = nrow(pairs), mean = colMeans(pairs), sscp = (nrow(pairs) - 1) * cov(pairs), x = pairs[, 1], w = pairs[, 2]
    )
  }

  frame <- model.frame(analysis$formula, data)
  y <- model.response(frame)
  outcomes <- cbind(if (is.factor(y)) as.integer(y) - 1 else y, as.matrix(data[unlist(analysis$options$outcomes)]))
  x <- model.matrix(analysis$formula, frame)
  exact <- which(!vapply(labels(terms(frame)), function(term) w %in% all.vars(str2lang(term)), NA))
  covariates <- cbind(x[, attr(x, "assign") %in% exact, drop = FALSE], model.offset(frame))
  # A column that the others determine would make the script's covariance matrix singular.
  pivoted <- qr(cbind(1, covariates))
  covariates <- covariates[, pivoted$pivot[seq_len(pivoted$rank)][-1] - 1, drop = FALSE]

  m <- analysis$options$draws
  n <- analysis$options$imputations
  result <- as.matrix(MIEC(
    unname(cbind(data[[w]], outcomes, covariates)), calibdata(calibration),
    calibration$n, nrow(data), m, n, ncol(outcomes), ncol(covariates)
  ))
  if (nrow(result) != nrow(data) || ncol(result) < m * n) {
    stop("MIEC() must return ", nrow(data), " rows and at least ", m * n, " columns")
  }
  analysis$pool(result[, ncol(result) - m * n + seq_len(m * n)])
}
