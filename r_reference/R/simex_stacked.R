# SIMEX's variance when the error's parameters gamma are estimated (docs/methods/simex-stacked.md).
#
# gamma enters only through the law of the draws. For each perturbation (simex_perturbation.R), a law has
#
#   influence        the rows' influence on its gamma: a matrix for each table, named by the table's index
#   scores(lambda)   function(drawn): the score in gamma of each unit's draw
#   reach            the pairs of a draw and a row whose score it moves

# NULL for a perturbation that estimates nothing.
draw_laws <- function(study, design, errors) {
  lapply(errors$perturbations, function(perturbation) {
    law <- switch(perturbation$type,
      normal = normal_law(perturbation, errors),
      category = category_law(perturbation, study)
    )
    if (!is.null(law)) c(law, list(reach = reach_of_draws(perturbation$units, design)))
  })
}

normal_law <- function(perturbation, errors) {
  if (length(errors$stages) == 0) return(NULL)
  first <- !duplicated(perturbation$units)
  own <- match(perturbation$variables, errors$variables)
  theta <- stage_estimates(errors$stages)
  slopes <- do.call(c, lapply(names(theta), function(name) lapply(seq_along(theta[[name]]), function(j) {
    theta[[name]][j] <- theta[[name]][j] + 1e-60i
    Im(errors$at(theta))[first, own, own, drop = FALSE] / 1e-60
  })))
  moves <- vapply(slopes, function(slope) any(slope != 0), NA)
  if (!any(moves)) return(NULL)
  m <- lapply(slopes[moves], whitened_by_row, errors$factors[first, own, own, drop = FALSE])
  scores <- function(normals) {
    products <- minus_row(outer_by_row(normals), c(diag(length(own))))
    do.call(cbind, lapply(m, function(m) rowSums(products * matrix(m, nrow(normals))) / 2))
  }
  influence <- lapply(influence_by_table(errors$stages), function(rows) rows[, moves, drop = FALSE])
  list(influence = influence, scores = function(lambda) scores)
}

# Each row's L^-1 x L^-T, without the variables whose pivot is zero.
whitened_by_row <- function(x, factors) {
  forward <- function(x) {
    for (j in seq_len(ncol(x))) {
      for (k in seq_len(j - 1)) x[, j, ] <- x[, j, ] - factors[, j, k] * x[, k, ]
      x[, j, ] <- x[, j, ] * ifelse(factors[, j, j] > 0, 1 / factors[, j, j], 0)
    }
    aperm(x, c(1, 3, 2))
  }
  forward(forward(x))
}

influence_by_table <- function(stages) {
  influence <- do.call(cbind, stage_influences(stages))
  tables <- vapply(stages, `[[`, 0L, "table")
  distinct <- sort(unique(tables))
  rows <- vapply(stages[match(distinct, tables)], function(stage) NROW(stage$equations(stage_estimates(stages))), 0L)
  split.data.frame(influence, rep(distinct, rows))
}

category_law <- function(perturbation, study) {
  if (is.null(perturbation$error$truth)) return(NULL)
  sample <- validation_sample(study, perturbation$error)
  joint <- joint_counts(sample)
  given <- prop.table(joint, 2)
  generator <- perturbation$law$generator
  k <- nrow(joint)
  # An empty cell has no influence.
  cells <- which(joint > 0)
  generator_slopes <- lapply(cells, function(cell) {
    slope <- matrix_derivative(matrix_logarithm, given, replace(0 * given, cell, 1))
    if (perturbation$law$change == 0) return(slope)
    free <- generator != 0 | diag(k) == 1
    free * minus_row(slope, colSums(free * slope) / colSums(free))
  })
  list(
    influence = lapply(joint_count_influence(sample), function(delta) share_influence(delta, joint)[, cells, drop = FALSE]),
    scores = function(lambda) {
      slopes <- vapply(generator_slopes, function(slope) {
        c(matrix_derivative(matrix_exponential, lambda * generator, lambda * slope))
      }, numeric(k^2))
      by_move <- slopes / c(rounded_probabilities(matrix_exponential(lambda * generator)))
      function(moves) by_move[moves[, "to"] + k * (moves[, "from"] - 1), , drop = FALSE]
    }
  )
}

# The derivative of a matrix function at x in a direction is a corner of its value at a block matrix.
matrix_derivative <- function(f, x, direction) {
  own <- seq_len(nrow(x))
  f(rbind(cbind(x, direction), cbind(0 * x, x)))[own, -own]
}

# A draw moves its own rows' scores, and those of the rows that share a small stratum with them.
reach_of_draws <- function(units, design) {
  rows <- seq_along(units)
  if (!"stratum" %in% colnames(design$follow_up)) return(list(draw = units, row = rows))
  stratum <- design$follow_up[, "stratum"]
  block <- ifelse(stats::ave(rows, stratum, FUN = length) <= 20, stratum, -rows)
  merge(unique(data.frame(draw = units, block)), data.frame(row = rows, block))
}

# For one lambda: function(change, drawn) gives one refit's estimate of each law's derivatives, by gamma and by term.
# `change` is the rows' influence in that refit less that in the naive fit.
derivative_estimator <- function(laws, lambda) {
  estimated <- which(lengths(laws) > 0)
  scores <- lapply(laws[estimated], function(law) law$scores(lambda))
  function(change, drawn) {
    do.call(rbind, Map(function(law, score, drawn) {
      crossprod(score(drawn), rowsum(change[law$reach$row, , drop = FALSE], law$reach$draw))
    }, laws[estimated], scores, drawn[estimated]))
  }
}

stacked_variance <- function(study, analysis) {
  known <- extrapolated_influence(analysis)
  derivative <- 0
  for (l in seq_along(analysis$levels)[-1]) {
    at_level <- analysis$levels[[l]]$derivative
    derivative <- derivative + at_level * rep(analysis$curves$weights[l, ], each = NROW(at_level))
  }
  through_error <- list("0" = 0 * known)
  before <- 0
  for (law in Filter(length, analysis$laws)) {
    own <- before + seq_len(ncol(law$influence[[1]]))
    for (table in names(law$influence)) {
      part <- law$influence[[table]] %*% derivative[own, , drop = FALSE]
      through_error[[table]] <- if (is.null(through_error[[table]])) part else through_error[[table]] + part
    }
    before <- max(own)
  }
  known <- rowsum(known, row_clusters(study))
  through_error[["0"]] <- rowsum(through_error[["0"]], row_clusters(study))
  whole <- replace(through_error, "0", list(known + through_error[["0"]]))
  covariance <- Reduce(`+`, lapply(whole, covariance_of_sum))
  v <- diag(covariance)
  variances <- rbind("error known" = diag(covariance_of_sum(known)), "error estimated" = v)
  colnames(variances) <- names(analysis$curves$estimate)
  fourth <- unname(colSums((do.call(rbind, through_error) / rep(sqrt(v), each = sum(vapply(through_error, nrow, 0L))))^4))
  list(
    covariance = covariance, df = 1 / (1 / degrees_of_freedom(study, length(v)) + fourth),
    steps = list(matrix_step("stacked variances", "variances", variances))
  )
}
