# What me_fit() tells an R user: messages in R's spelling, and where the fit is not the one that glm() would make.

# The references and Python word their remedies for a Python caller.
in_r_spelling <- function(text) {
  text <- gsub("\\b([a-z_]+)=(True|False)\\b", "\\1 = \\U\\2", text, perl = TRUE)
  descriptions <- "Known|Replicates|Validation|Markers|Instruments|Misclassification"
  text <- gsub(paste0("\\b(?:mb[.])?(", descriptions, ")(?=[(])"), "me_\\L\\1", text, perl = TRUE)
  gsub("(?<=TRUE to )Misclassification", "me_misclassification()", text, perl = TRUE)
}

# glm() looks its arguments up in the data, so R users leave columns unquoted.
evaluated <- function(argument, what) {
  tryCatch(argument, error = function(condition) {
    if (inherits(condition, "mebridge_refusal")) stop(condition)
    refuse(what, " cannot be evaluated: ", conditionMessage(condition), ". Arguments are not looked up in the data, so put a column's name in quotes.")
  })
}

# Each of these would otherwise give other numbers than glm()'s under glm()'s names. `data` is as the caller gave it.
glm_differences <- function(job, study, data) {
  names(data) <- as_utf8(names(data))
  model <- study$model
  in_terms <- vapply(model$variables, `[[`, NA, "in_terms")
  columns <- function(chosen) unique(variables_read(job$formula$variables[chosen]))
  having <- function(test) Filter(function(name) is.factor(data[[name]]) && test(data[[name]]), columns(in_terms))
  is_logical <- in_terms & vapply(model$variables, function(variable) variable$is_bare && is.null(variable[["levels"]]), NA) &
    vapply(job$formula$variables, function(variable) any(variable$expression[["name"]] %in% job$logical), NA)
  frame <- variable_frame(model, study$data)
  frame[is_logical] <- lapply(frame[is_logical], as.logical)
  coded <- if (any(is_logical)) unlist(strsplit(colnames(stats::model.matrix(model$terms, frame)), ":", fixed = TRUE))
  outcome <- job$formula$response[["name"]]
  event <- outcome_event(study)
  is_reversed <- !is.null(event) && is.factor(data[[outcome]]) && is.unsorted(match(event, levels(job$data[[outcome]])))
  c(
    sprintf(
      "glm() would give the logical '%s' a column for FALSE too, which this model lacks. For that model, use factor().",
      columns(paste0(names(frame), "FALSE") %in% coded)
    ),
    sprintf(
      "The contrasts set on '%s' are ignored: each coefficient compares a level with the first. For others, compute the columns.",
      having(function(values) !is.null(attr(values, "contrasts")))
    ),
    sprintf(
      "Rows where '%s' has a blank or NA level are dropped, though glm() would keep them. To keep them, name that level.",
      having(function(values) any(!is.na(values) & (is.na(as.character(values)) | !nzchar(trimws(values)))))
    ),
    if (is_reversed) paste0("The event is taken to be ", quoted(event[2]), ", where glm() would take ", quoted(event[1]), ". Recode it as 0 and 1 to be sure.")
  )
}
