# The levels of an ordinal or multinomial outcome (docs/outcome-models.md#ordinal-and-multinomial-outcomes).

check_outcome_column <- function(job) {
  refuse_if(
    job$formula$response$op != "column", "The ", job$family$name, " family needs one column as its outcome. ",
    "Compute it beforehand, and order its levels with outcome_levels."
  )
}

# The study with each row's outcome as its level's position, from 0, and the levels' names as model$outcome_levels.
with_outcome_levels <- function(study, least) {
  key <- study$model$outcome_expression$key
  name <- quoted(user_names(study, key))
  values <- study$data[[key]]
  levels <- unlist(study$family[["levels"]])
  refuse_if(
    is.null(levels) && outcome_model(study$family)$ordered && is.factor(values), "The levels of ", name, " have no order. ",
    "List them from lowest to highest in outcome_levels, or make it an ordered factor."
  )
  own <- if (is.factor(values)) levels(values) else sort(unique(values))
  own_names <- if (is.factor(values)) own else numeric_level_labels(own)
  if (is.null(levels)) levels <- own_names
  refuse_if(length(levels) > 100, "The outcome ", name, " has ", length(levels), " levels, and at most 100 are served. Merge levels, or use a family for numbers.")
  listed <- match(levels, own_names)
  if (!is.factor(values)) listed[is.na(listed)] <- match(suppressWarnings(as.numeric(level_key(levels[is.na(listed)]))), own)
  position <- match(values, own[listed])
  refuse_rows(is.na(position), "The outcome ", name, " has a value that outcome_levels does not list", study = study)
  empty <- tabulate(position, length(levels)) == 0
  refuse_if(empty, "The level ", quoted(levels[empty]), " of ", name, " has no row among those used. Drop that level, or merge it with another.")
  refuse_if(
    length(levels) < least, "The ", study$family$name, " family needs ", least, " or more levels, but ", name, " has ", length(levels),
    ". For two levels, use the binomial family."
  )
  study$model$response <- call("-", call("match", as.name(key), own[listed]), 1)
  study$model$outcome_levels <- levels
  study
}

# Each level's total weight. A resample may have lost a level.
level_totals <- function(design) {
  totals <- vapply(seq_along(design$levels) - 1, function(level) sum(design$weights[design$y == level]), 0)
  refuse_if(totals == 0, "The outcome's level ", quoted(design$levels[totals == 0]), " has no rows. Merge rare levels.")
  totals
}
