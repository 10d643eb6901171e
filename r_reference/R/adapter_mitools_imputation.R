# Multiple imputation with Rubin's rules from the mitools package. The package only pools, so every
# number rests on the bundled imputations and fits, and none is credited to it.

mitools_declines_multiple_imputation <- function(job) NULL

mitools_multiple_imputation <- function(job) {
  reply <- bundled_multiple_imputation(job, pool = function(estimates, covariances, df_complete) {
    results <- lapply(seq_len(nrow(estimates)), function(number) estimates[number, ])
    pooled <- mitools::MIcombine(results, covariances, df.complete = df_complete)
    list(
      estimate = stats::setNames(pooled$coefficients, colnames(estimates)),
      covariance = pooled$variance, df = unname(pooled$df)
    )
  })
  adapter_reply(reply, NULL, "The bundled code imputed and fitted the data sets; mitools pooled them.")
}
