# The table J of recorded by true levels, from validation rows that are a random sample or were chosen by the
# record (docs/selection.md), and each row's influence on the matrix (docs/methods/simex-stacked.md).
#
# A sample has the levels' `labels`, the variable's `name`, and the rows of the `pairs` and, if they were chosen by
# the record, of the `frame`. Rows have a `recorded` level, a `group` (the tenth of the outcome, or 0), and in
# the pairs a `truth`. A level is a number, and is blank on a row that does not count.

validation_sample <- function(study, error) {
  rows_of <- function(table, index) {
    counted <- first_of_unit(table, error$unit)
    rows <- list(table = index, recorded = replace(level_numbers(table[[error$variables]], error$values), !counted, NA))
    rows$group <- numeric(nrow(table))
    if (isTRUE(error$by_outcome)) rows$group[counted] <- tenths(model_design(study)$y[counted])
    rows
  }
  table <- substudy_table(study, error)
  pairs <- rows_of(table, c(error$table, 0L)[1])
  frame <- if (chosen_by_record(error)) (if (error$own_frame) pairs else rows_of(study$data, 0L))
  pairs$truth <- level_numbers(table[[error$truth]], error$values)
  list(labels = level_text(error$values), name = user_names(study, error$variables), pairs = pairs, frame = frame)
}

level_numbers <- function(values, levels) match(level_key(values), level_key(levels))

# The counts of each group that is used: its validated `pairs`, and the number in the frame at each recorded level.
counts_by_group <- function(sample) {
  k <- length(sample$labels)
  pairs <- sample$pairs
  frame <- sample$frame
  groups <- lapply(sort(unique(c(pairs$group, frame$group))), function(group) {
    own <- pairs$group == group
    counts <- matrix(table(factor(pairs$recorded[own], seq_len(k)), factor(pairs$truth[own], seq_len(k))), k)
    sizes <- if (is.null(frame)) rowSums(counts) else tabulate(frame$recorded[frame$group == group], k)
    list(group = group, pairs = counts, sizes = sizes, validated = pmax(rowSums(counts), 1), unseen = sizes > 0 & rowSums(counts) == 0)
  })
  used <- Filter(function(counts) any(counts$sizes > 0) && !any(counts$unseen), groups)
  unseen <- Reduce(`|`, lapply(groups, `[[`, "unseen"))
  refuse_if(
    length(used) == 0 && any(unseen), "No validation row is recorded at the level ", quoted(sample$labels[unseen]), " of ",
    quoted(sample$name), if (length(groups) > 1) " at some outcomes", ", so nothing shows what those rows truly are. ",
    "Validate rows at every recorded level, or merge levels."
  )
  used
}

joint_counts <- function(sample) {
  k <- length(sample$labels)
  joint <- Reduce(`+`, lapply(counts_by_group(sample), function(counts) counts$sizes * counts$pairs / counts$validated), matrix(0, k, k))
  refuse_if(
    colSums(joint) == 0, "No validation row has the true level ", quoted(sample$labels[colSums(joint) == 0]), " of ",
    quoted(sample$name), ". Validate more rows, or merge levels."
  )
  joint
}

# Each row's influence on J, with a column for each entry. There is a matrix for each table, named by its index.
joint_count_influence <- function(sample) {
  k <- length(sample$labels)
  pairs <- sample$pairs
  frame <- sample$frame
  at_level <- function(levels) 1 * outer(replace(levels, is.na(levels), 0), seq_len(k), `==`)
  own_cell <- outer_by_row(at_level(pairs$recorded), at_level(pairs$truth))
  if (is.null(frame)) return(stats::setNames(list(own_cell), pairs$table))
  # Row i has the entries of `x` in the row of its own recorded level.
  own_row <- function(rows, x) outer_by_row(at_level(rows$recorded), matrix(1, length(rows$recorded), k)) * rep(c(x), each = length(rows$recorded))
  as_pair <- as_frame <- 0
  for (counts in counts_by_group(sample)) {
    shares <- counts$pairs / counts$validated
    as_frame <- as_frame + (frame$group == counts$group) * own_row(frame, shares)
    as_pair <- as_pair + (pairs$group == counts$group & !is.na(pairs$truth)) *
      own_row(pairs, matrix(counts$sizes / counts$validated, k, k)) * (own_cell - own_row(pairs, shares))
  }
  if (frame$table == pairs$table) return(stats::setNames(list(as_frame + as_pair), pairs$table))
  stats::setNames(list(as_frame, as_pair), c(frame$table, pairs$table))
}

# From the influence `delta` on J to that on its column shares.
share_influence <- function(delta, joint) {
  truth <- c(col(joint))
  totals <- delta %*% outer(truth, truth, `==`)
  (delta - totals * rep(c(prop.table(joint, 2)), each = nrow(delta))) / rep(colSums(joint)[truth], each = nrow(delta))
}
