# MI-EC's imputation step by the TSI package, which adapts the eAppendix of Guo, Little and McConnell (2012).
# TSI takes its calibration as known, and draws the other parameters in its own way. So it is given the
# bundled draws, and checks only the sweep and the imputations. The grade stays "bundled".

tsi_steps <- function() c("create_matrix_on_w", "sweep", "generate_missing_value")

TSI_declines_mi_ec <- function(job) {
  if (!all(tsi_steps() %in% names(asNamespace("TSI")))) return("this version lacks the internal functions of 0.1.0")
  study <- prepare_study(job, external = "pairs")
  key <- error_variables(study$errors)
  u <- miec_exact_variables(study, naive_analysis(study)$design, key)
  if (kappa(scale(cbind(study$data[[key]], u)), exact = TRUE) > 300) "its sweep loses digits on columns this collinear"
}

TSI_mi_ec <- function(job) {
  adapter_reply(bundled_mi_ec(job, impute = tsi_impute), c("imputation variances", "imputed values"), c(
    "TSI swept for the distribution of the truth and made the imputations; this is not the authors' script.",
    "The bundled code drew the parameters given to TSI, fitted the completed data sets and pooled them."
  ))
}

# As miec_impute(). TSI works with raw moments, so W and U are centred.
tsi_impute <- function(theta, u, w, calibration, n) {
  tsi <- mget(tsi_steps(), asNamespace("TSI"))
  # It names each set of parameters by the rows that share it.
  truth_on_w <- data.frame(
    beta0 = theta$a + theta$b * (mean(w) - calibration$mean[["w"]]), beta1 = theta$b, sigmasq = theta$sigma2,
    mean = 0, var_os = stats::var(w), row.names = paste(seq_along(w), collapse = ",")
  )
  u_on_w <- rbind(theta$mu - colMeans(u), theta$beta, tcrossprod(theta$root))
  law <- tsi$sweep(tsi$create_matrix_on_w(truth_on_w, u_on_w, ncol(u)))
  centred <- cbind(w - mean(w), minus_row(u, colMeans(u)))
  list(values = replicate(n, tsi$generate_missing_value(law, centred, NULL)), variance = law[[1, ncol(law)]])
}
