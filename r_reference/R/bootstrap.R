# The stratified bootstrap of a whole analysis (docs/models.md).

# estimator(study) returns the named estimates. The result has their `covariance`, and `steps`.
bootstrap_variance <- function(study, estimator, resamples, seed) {
  set.seed(seed)
  seeds <- sample.int(2147483647, resamples)
  strata <- bootstrap_strata(study)
  successes <- successful_attempts(resamples, what = "bootstrap resamples", function(b) {
    set.seed(seeds[b])
    resample <- resampled_study(study, strata)
    or_failure(estimator(resample))
  })
  estimates <- do.call(rbind, successes)
  failed <- resamples - nrow(estimates)
  if (failed > 0) {
    warn_user(failed, " of the ", length(seeds), " bootstrap resamples could not be analysed and were left out.")
  }
  list(
    covariance = by_term(stats::cov(estimates), colnames(estimates)),
    steps = list(
      row_step("failed resamples", "exact", c(count = failed)),
      matrix_step("bootstrap estimates", "estimates", estimates)
    )
  )
}

# The units of resampling are clusters, each a vector of rows. Those in the same sub-studies, and in a
# case-control study the same group, share a stratum, so every resample keeps their numbers.
bootstrap_strata <- function(study) {
  units <- unname(split(seq_len(nrow(study$data)), row_clusters(study)))
  in_any_row <- function(member) vapply(units, function(rows) any(member[rows]), NA)
  membership <- character(length(units))
  for (error in study$errors) {
    has_substudy <- error$type %in% c("replicates", "markers") || !is.null(error$truth)
    if (!has_substudy || !is.null(error$table) || chosen_by_record(error)) next
    seen <- count_seen(study$data, c(error$truth, error$columns))
    membership <- paste(membership, in_any_row(seen >= if (error$type == "replicates") 2 else 1))
  }
  if (study$case_control) membership <- paste(membership, in_any_row(model_design(study)$y == 1))
  split(units, match(membership, unique(membership)))
}

resampled_study <- function(study, strata) {
  draw <- function(units) units[sample.int(length(units), length(units), TRUE)]
  clusters <- do.call(c, unname(lapply(strata, draw)))
  study$data <- take_rows(study$data, unlist(clusters))
  if (has_units(study$errors)) study$data$copy <- rep(seq_along(clusters), lengths(clusters))
  # A matched set that is drawn twice counts as two.
  if (!is.null(study[["sets"]])) study$data$set <- in_order_seen(paste(study$data$set, rep(seq_along(clusters), lengths(clusters))))
  for (index in if (length(study$tables) > 0) external_indices(study)) {
    units <- draw(external_unit_rows(study, index))
    study$tables[[index]] <- take_rows(study$tables[[index]], unlist(units))
    if (has_units(study$errors)) study$tables[[index]]$copy <- rep(seq_along(units), lengths(units))
  }
  study
}
