# Which level of a text outcome or status is the event (docs/models.md#the-event).

is_plain_event <- function(level, other) {
  plain <- function(text) {
    text <- trimws(enc2utf8(text), whitespace = "[\\h\\v]")
    sub("^[0-9]+ *[.:=)-]? *(?=\\p{L})", "", text, perl = TRUE)
  }
  # PCRE folds case in every locale, which tolower() does not. The level is escaped, to match only itself.
  is <- function(text, wanted, prefix = "") {
    escaped <- gsub("([\\x01-\\x2f\\x3a-\\x40\\x5b-\\x60\\x7b-\\x7f])", "\\\\\\1", wanted, perl = TRUE)
    grepl(paste0("^", prefix, escaped, "\\z"), text, ignore.case = TRUE, perl = TRUE)
  }
  pairs <- c(
    "no/yes", "n/y", "false/true", "0/1", "control/case", "negative/positive", "absent/present", "alive/dead",
    "alive/died", "censored/event", "censored/dead", "censored/died", "f/t", "nein/ja", "non/oui"
  )
  pair <- chartr("ABCDEFGHIJKLMNOPQRSTUVWXYZ", "abcdefghijklmnopqrstuvwxyz", iconv(c(plain(other), plain(level)), "UTF-8", "ASCII", "?"))
  paste(pair, collapse = "/") %in% pairs || is(plain(other), plain(level), "(?:non[- ]?|no[- _]|not[ _])")
}

levels_present <- function(values) levels(values)[tabulate(values, nlevels(values)) > 0]

# The two levels of an outcome, the event last.
outcome_levels <- function(values, label) {
  levels <- levels_present(values)
  if (length(levels) != 2) {
    refuse("A binomial outcome needs two levels, but ", quoted(label), " has ", quoted(utils::head(levels, 6)), " in the rows used. Recode it as 0 and 1.")
  }
  if (is_plain_event(levels[1], levels[2])) rev(levels) else levels
}

# A text status as 0 and 1.
status_indicator <- function(values, label) {
  levels <- levels_present(values)
  event <- if (length(levels) == 2) levels[c(is_plain_event(levels[1], levels[2]), is_plain_event(levels[2], levels[1]))]
  if (length(event) == 0) {
    refuse(
      "The status ", quoted(label), " has the levels ", quoted(utils::head(levels, 6)),
      ", so it is not plain which is the event. Recode it as 0 and 1, or yes and no."
    )
  }
  as.numeric(values == event[1])
}

# The column that a response is, if it is a bare text column.
text_column <- function(call, data) if (is.name(call) && is.factor(data[[as.character(call)]])) as.character(call)

with_numeric_status <- function(study, data) {
  response <- study$model$response
  is_surv <- is.call(response) && identical(response[[1]], quote(Surv))
  for (key in if (is_surv) text_column(response[[length(response)]], data)) {
    data[[key]] <- status_indicator(data[[key]], user_names(study, key))
  }
  data
}

# Makes a text outcome's event its second level, where model_design() and glm() look for it.
with_event_second <- function(study) {
  for (key in text_column(study$model$response, study$data)) {
    levels <- outcome_levels(study$data[[key]], user_names(study, key))
    study$data[[key]] <- relevelled(study$data[[key]], levels)
  }
  study
}

relevelled <- function(values, levels) {
  structure(match(levels(values), levels)[as.integer(values)], levels = levels, class = "factor")
}
