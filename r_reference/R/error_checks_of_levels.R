# Checks of a misclassification from validation data (docs/error-checks.md#misclassification).

# `job` is that of run_error_checks(), with `external` and perhaps `selection`.
misclassification_checks <- function(job, outcome) {
  columns <- lapply(unlist(job[["columns"]]), function(name) job[["data"]][[name]])
  rows <- !is.na(columns[[1]])
  outcome <- outcome[rows]
  levels <- sort(unique(columns[[1]][rows]))
  recorded <- level_numbers(columns[[1]][rows], levels)
  truth <- level_numbers(columns[[2]][rows], levels)
  validated <- !is.na(columns[[2]][rows])
  label <- quoted(job[["label"]])
  refuse_if(sum(validated) < 5, "Only ", sum(validated), " rows of ", label, " are validated, and the checks need at least 5. Validate more rows.")
  refuse_if(validated & is.na(truth), "The truth of ", label, " has a level that is never recorded. Code both columns alike, or merge levels.")

  internal <- !isTRUE(job[["external"]])
  stated <- job[["selection"]]
  refuse_if(
    !internal && identical(stated, "recorded") && all(validated), "An external table with selection='recorded' must also hold ",
    "the rows that were not validated, with a blank truth. Add them."
  )
  groups <- outcome_groups(outcome, length(recorded))
  record_test <- if (internal && !all(validated)) selection_test(validated, indicators(recorded), indicators(groups))
  by_record <- if (is.null(stated)) !is.null(record_test) && is_plain(record_test) else stated == "recorded"
  by_outcome <- internal && by_record && is_plain(outcome_selection_test(validated, indicators(recorded), indicators(groups), NULL))

  pairs <- list(table = 0L, recorded = recorded, truth = truth, group = by_outcome * groups)
  sample <- list(labels = level_text(levels), name = job[["label"]], pairs = pairs, frame = if (by_record) pairs)
  as_row <- function(test) if (!is.null(test)) unname(c(test[c("statistic", "df")], NA, test["p"]))
  list(
    estimates = misclassification_estimates(sample, job[["alpha"]]),
    tests = rbind(
      matrix(0, 0, 4), "chosen by recorded level" = as_row(record_test),
      "differs by outcome" = if (!is.null(outcome) && !by_outcome) as_row(differential_test(recorded, truth, outcome))
    )
  )
}

# The outcome's tenths or levels. Rows that lack it are one more group.
outcome_groups <- function(outcome, n) {
  seen <- which(!is.na(outcome))
  replace(rep(-1, n), seen, if (is.factor(outcome)) as.integer(outcome[seen]) else tenths(as.numeric(outcome[seen])))
}

misclassification_estimates <- function(sample, alpha) {
  joint <- joint_counts(sample)
  right <- c(row(joint) == col(joint))
  counts <- c(joint, sum(diag(joint)))
  totals <- c(colSums(joint)[col(joint)], sum(joint))
  shares <- counts / totals
  if (is.null(sample$frame)) {
    limits <- t(mapply(function(count, total) stats::binom.test(count, total, conf.level = 1 - alpha)$conf.int, counts, totals))
  } else {
    delta <- joint_count_influence(sample)[[1]]
    influence <- cbind(share_influence(delta, joint), delta %*% (right - utils::tail(shares, 1)) / sum(joint))
    spread <- ifelse(shares %in% 0:1, NA, sqrt(colSums(influence^2)) / (shares * (1 - shares)))
    limits <- stats::plogis(stats::qlogis(shares) + outer(spread, stats::qnorm(c(alpha / 2, 1 - alpha / 2))))
  }
  by_chance <- sum(rowSums(joint) * colSums(joint)) / sum(joint)^2
  estimates <- rbind(unname(cbind(shares, limits)), c((utils::tail(shares, 1) - by_chance) / (1 - by_chance), NA, NA))
  rownames(estimates) <- c(paste(sample$labels[col(joint)], "recorded as", sample$labels[row(joint)]), "agreement", "kappa")
  estimates
}

# Whether the record and the outcome are related, within each true level.
differential_test <- function(recorded, truth, outcome) {
  seen <- !is.na(truth) & !is.na(outcome)
  parts <- vapply(split(which(seen), truth[seen]), function(rows) {
    record <- indicators(recorded[rows])
    y <- if (is.factor(outcome)) indicators(outcome[rows]) else cbind(outcome[rows])
    if (ncol(record) == 0 || length(unique(outcome[rows])) == 1) return(c(0, 0))
    c((length(rows) - 1) * sum(stats::cancor(record, y)$cor^2), ncol(record) * ncol(y))
  }, numeric(2))
  chi_squared(sum(parts[1, ]), sum(parts[2, ]))
}
