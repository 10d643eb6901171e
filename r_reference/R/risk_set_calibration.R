# risk_sets = TRUE: those with a high risk leave early, so the law of X is estimated again among those still at risk,
# in up to 20 periods with equal numbers of events (docs/methods/conditional-law.md).

# For each period: its `rows`, their `stop` and `event` within it, and their `start`. Times are given as ranks,
# once near ties are joined, so that coxph() joins no others among the episodes.
risk_periods <- function(design) {
  follow_up <- design$follow_up
  delayed <- "start" %in% colnames(follow_up)
  surv <- if (delayed) survival::Surv(follow_up[, "start"], follow_up[, "stop"], design$y) else survival::Surv(follow_up[, "stop"], design$y)
  times <- unclass(survival::aeqSurv(surv))[, seq_len(1 + delayed), drop = FALSE]
  ranks <- matrix(match(times, sort(unique(c(times)))), nrow(times))
  start <- if (delayed) ranks[, 1] else numeric(nrow(ranks))
  stop <- ranks[, ncol(ranks)]
  events <- sort(stop[design$y == 1])
  ends <- unique(events[ceiling(1:20 * length(events) / 20)])
  Map(previous = c(0, ends[-length(ends)]), end = ends, f = function(previous, end) {
    rows <- which(start < end & stop >= min(events[events > previous]))
    list(rows = rows, start = if (delayed) start[rows], stop = pmin(stop[rows], end), event = design$y[rows] * (stop[rows] <= end))
  })
}

# Episodes of different periods are never at risk together, so each period gets strata of its own.
episode_design <- function(design, periods) {
  gathered <- function(name) unlist(lapply(periods, `[[`, name))
  rows <- gathered("rows")
  period <- rep(seq_along(periods), lengths(lapply(periods, `[[`, "rows")))
  stratum <- in_order_seen(paste(period, design$follow_up[rows, "stratum"]))
  list(
    y = gathered("event"), weights = design$weights[rows], offset = design$offset[rows],
    follow_up = cbind(start = gathered("start"), stop = gathered("stop"), stratum = stratum)
  )
}

# For each period, its `rows`, their `law`, and the period that it is `from`, or 0.
period_laws <- function(setting, periods) {
  laws <- lapply(seq_along(periods), function(j) or_failure(conditional_law(setting, periods[[j]]$rows, paste("period", j))))
  lapply(seq_along(periods), function(k) {
    rows <- periods[[k]]$rows
    from <- Position(function(law) will_do(law, setting, rows), laws[seq_len(k)], right = TRUE, nomatch = 0)
    list(rows = rows, from = from, law = if (from > 0) laws[[from]] else law_of_all_rows(setting, rows))
  })
}

will_do <- function(law, setting, rows) {
  large_enough <- function(regression) {
    by_group <- tabulate(setting$groups[regression$used], max(setting$groups))
    sum(by_group) >= 20 + 5 * regression$rank && all(by_group[setting$groups[rows]] >= 20)
  }
  !is_failure(law) && all(vapply(law$regressions, large_enough, NA)) && !is_failure(or_failure(law$check(rows)))
}

risk_sets_step <- function(periods, pieces) {
  counts <- Map(function(period, piece) c(events = sum(period$event), rows = length(period$rows), "law from" = piece$from), periods, pieces)
  matrix_step("risk sets", "exact", do.call(rbind, stats::setNames(counts, seq_along(counts))))
}
