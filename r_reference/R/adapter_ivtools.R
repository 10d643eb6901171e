# Two-stage instrumental estimates in GLMs by ivtools::ivglm. Its sandwich also differentiates the columns
# that multiply the scores, so it is not the one in the docs, and the bundled code gives the covariance.

ivtools_declines_instrumental <- function(job) {
  if (!isTRUE(family_entry(job[["family"]])$plain_glm)) return("it does not fit this family")
  study <- prepare_study(job, external = "nothing")
  if (!is.null(study$weights) || study$case_control) return("the adapter passes no weights or case-control design")
  obstacle <- obstacle_to_plain_term(study)
  if (!is.null(obstacle)) return(obstacle)
  # The bundled analysis makes the refusals.
  analysis <- instrumented_analysis(study)
  design <- analysis$naive$design
  settles <- function(x) !is.null(restarted_glm_fit(x, design$y, design$weights, design$offset, plain_family(study$family)))
  if (!settles(design$x) || !settles(analysis$fit$x)) "R's glm.fit does not settle on this model"
}

ivtools_instrumental <- function(job) {
  study <- prepare_study(job, external = "nothing")
  analysis <- instrumented_analysis(study)
  design <- analysis$naive$design
  scaling <- column_scaling(design$x, analysis$columns)
  x <- scale(unname(design$x[, scaling$order]), scaling$centre, scaling$spread)
  covariates <- sprintf("z%d", seq_len(ncol(x) - 2))
  data <- stats::setNames(as.data.frame(x[, -1, drop = FALSE]), c("w", covariates))
  data[c("y", "row_offset")] <- list(design$y, design$offset)
  data$r <- analysis$r # orthogonal columns with the span of the instruments and the exact terms
  first <- stats::glm(w ~ 0 + r, data = data)
  # The call holds values rather than names, because the package evaluates it again.
  second <- eval(as.call(list(
    quote(stats::glm), formula = stats::reformulate(c("w", covariates), "y"), family = plain_family(study$family),
    data = data, offset = quote(row_offset), method = settled_glm_method
  )))
  fit <- ivtools::ivglm("ts", fitX.LZ = first, fitY.LX = second, data = data, vcov.fit = FALSE)
  estimate <- stats::setNames(drop(scaling$transform %*% fit[["est"]]), colnames(design$x))
  reply <- corrected_reply(study, analysis$naive, estimate, instrumental_variance(job, study, analysis), list())
  reply$extras <- list(strength = instrument_strength_step(analysis)$value)
  adapter_reply(reply, "estimates", c(
    "R's glm fitted the first stage, and ivtools refitted the outcome model on its predictions.",
    "The covariance, the naive fit and the first-stage F are from the bundled code."
  ))
}
