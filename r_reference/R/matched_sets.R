# Conditional logistic regression by survival::clogit (docs/outcome-models.md#matched-sets).

matched_model <- function() likelihood_model(
  matched_basis, call_clogit, matched_likelihood, "clogit", package = "survival", links = "logit", outcome = "binary",
  intercept = FALSE, strata = TRUE, matched = TRUE, prepare = with_matched_sets,
  check = function(job) {
    refuse_if(job$formula$rhs$op != "strata", "family = 'conditional_logistic' needs the matched sets, as in case ~ w + strata(set).")
    refuse_if(!is.null(job[["weights"]]), "The exact conditional likelihood takes no weights. Leave them out.")
  }
)

# Keeps the sets that have a case and a control, and numbers them in the column `set`.
with_matched_sets <- function(study, job) {
  study$model <- learnt_outcome(study$model, study$data)
  study <- with_event_second(study)
  case <- outcome_values(study$model, study$data)
  refuse_rows(!case %in% 0:1, "The outcome of matched sets must be 0 or 1, but is not", study = study)
  set <- stratum_numbers(study$model, study$data)
  kept <- !stats::ave(case, set) %in% 0:1
  refuse_if(!any(kept), "No matched set has both a case and a control. Check the outcome, and the columns in strata().")
  study$data$set <- set
  study$data <- take_rows(study$data, which(kept))
  refuse_if(
    outcome_values(learnt_outcome(study$model, study$data), study$data) != case[kept],
    "The outcome uses a summary of the data, which changes when the sets with no case or no control are dropped. Write the number out."
  )
  study$used[study$used] <- kept
  study$sets <- c(used = length(unique(set[kept])), dropped = length(unique(set[!kept])))
  study$model$strata <- NULL
  study$case_control <- FALSE
  holds_sets <- function(key) all(same_within(study$data[[key]], study$data$set))
  if (!is.null(study$cluster)) {
    refuse_if(!holds_sets(study$cluster), "A matched set lies in more than one cluster. Give clusters that hold whole sets, or leave cluster out.")
  } else if (has_units(study$errors)) {
    units <- unit_columns(study$errors)
    holds_units <- function(key) all(vapply(units, function(unit) all(same_within(study$data[[key]], row_units(study$data, unit))), NA))
    study$cluster <- Find(function(key) holds_sets(key) && holds_units(key), c(units, "set"))
    refuse_if(is.null(study$cluster), "Neither the units nor the matched sets hold the other whole. Give cluster, naming groups that hold both.")
  } else if (!job$options[["variance"]] %in% c("model", "jackknife", "delta")) {
    refuse_if(study$sets[["used"]] < 2, "One matched set cannot give this variance. Check the columns in strata().")
    study$cluster <- "set"
  }
  study
}

matched_basis <- function(design) {
  basis <- orthonormal_basis(within_strata(design), " within the matched sets")
  list(q = basis$q, columns = basis$transform, transform = basis$transform, names = colnames(design$x), flat = numeric(ncol(design$x)))
}

call_clogit <- function(x, design, description, start) {
  # clogit() looks these up in its caller.
  coxph <- survival::coxph
  Surv <- survival::Surv
  strata <- survival::strata
  offset <- stats::offset
  case <- design$y
  set <- design$follow_up[, "stratum"]
  shift <- design$offset
  if (is.null(start)) start <- numeric(ncol(x))
  fit <- survival::clogit(case ~ x + strata(set) + offset(shift), init = start)
  list(parameters = fit$coefficients, converged = fit$iter <= survival::coxph.control()$iter.max, covariance = function() fit$var)
}

# Only the total of a set's scores has a meaning. The information is their derivative, by the complex step.
matched_likelihood <- function(parameters, x, design, description) {
  eta <- drop(x %*% parameters) + design$offset
  groups <- alike_sets(design)
  at <- function(eta) {
    value <- 0
    for (rows in groups) {
      given <- given_cases(matrix(eta[c(rows)], nrow(rows)), matrix(design$y[c(rows)], nrow(rows)))
      value <- value + given$value
      eta[c(rows)] <- given$chances
    }
    list(value = value, chances = eta)
  }
  here <- at(eta)
  list(
    value = here$value, scores = x * (design$y - here$chances),
    information = function() crossprod(x, apply(x, 2, function(column) Im(at(eta + 1e-60i * column)$chances) / 1e-60))
  )
}

# For each size and number of cases, a matrix that has the rows of one such set on each line.
alike_sets <- function(design) {
  set <- design$follow_up[, "stratum"]
  rows <- split(seq_along(set), set)
  lapply(split(rows, paste(lengths(rows), rowsum(design$y, set))), function(sets) do.call(rbind, unname(sets)))
}

# The conditional log-likelihood of some alike sets, and each row's chance of being a case given their number, d.
# Any intercept gives the same answer. One that makes d a likely total keeps the sums from overflowing.
given_cases <- function(eta, case) {
  d <- sum(case[1, ])
  m <- ncol(eta)
  eta <- eta - rowMeans(Re(eta)) + stats::qlogis(d / m)
  yes <- 1 / (1 + exp(-eta))
  no <- 1 / (1 + exp(eta))
  # Column k + 1 is the chance of k cases among the members added so far.
  add_member <- function(counts, j) counts * no[, j] + cbind(0, counts[, -(d + 1), drop = FALSE]) * yes[, j]
  nobody <- cbind(1, matrix(0, nrow(eta), d))
  before <- Reduce(add_member, seq_len(m), nobody, accumulate = TRUE)
  total <- before[[m + 1]][, d + 1]
  after <- nobody
  chances <- yes
  for (j in m:1) {
    chances[, j] <- yes[, j] * rowSums(before[[j]][, 1:d, drop = FALSE] * after[, d:1, drop = FALSE]) / total
    after <- add_member(after, j)
  }
  list(value = sum(log(Re(ifelse(case == 1, yes, no)))) - sum(log(Re(total))), chances = chances)
}
