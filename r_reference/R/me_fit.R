# The door for R users: state a job, check it, run it, and present the reply.

me_fit <- function(method, formula, data, error = NULL, ..., family = NULL, link = NULL, ties = NULL, weights = NULL,
                   seed = NULL, engine = "r", outcome_levels = NULL) {
  # Evaluated here, so that an argument which draws random numbers draws from the caller's stream.
  given <- names(substitute(list(...)))[-1]
  options <- lapply(seq_len(...length()), function(i) evaluated(...elt(i), paste("The option", quoted(given[i]))))
  names(options) <- given
  list(method, formula, data, error, family, link, ties, evaluated(weights, "weights"), seed, engine, outcome_levels)
  if (is.null(family)) family <- if (identical(method, "huang_wang")) "binomial" else "gaussian"
  fit <- in_plain_session({
    job <- stated_job(method, formula, data, error, stated_family(family, link, ties, outcome_levels), weights, seed, options, engine)
    study <- checked_study(job)
    presented(if (engine == "python") reference_function("python", "reply")(job) else r_reply(job), job, study, data)
  })
  for (text in fit$warnings) warning(warningCondition(text, class = "mebridge_warning"))
  fit
}

# Runs `code` under R's default options, then puts back the caller's options, JIT level and random stream.
in_plain_session <- function(code) {
  stream <- get0(".Random.seed", globalenv(), inherits = FALSE)
  kinds <- RNGkind()
  jit <- compiler::enableJIT(0)
  saved <- options(
    contrasts = c(unordered = "contr.treatment", ordered = "contr.poly"), na.action = "na.omit",
    OutDec = ".", scipen = 0, digits = 7, warnPartialMatchDollar = FALSE, warnPartialMatchArgs = FALSE
  )
  on.exit({
    options(saved)
    compiler::enableJIT(jit)
    suppressWarnings(RNGkind(kinds[1], kinds[2], kinds[3]))
    if (is.null(stream)) rm(".Random.seed", envir = globalenv()) else assign(".Random.seed", stream, envir = globalenv())
  })
  code
}

r_reply <- function(job) {
  reply <- run_job(job)
  for (cause in c(reply[["refusal"]], reply[["unavailable"]])) refuse(in_r_spelling(cause))
  unusable <- !is.finite(reply$estimate) | !is.finite(standard_errors(reply$covariance))
  refuse_if(
    unusable, "The estimate or variance of ", quoted(names(reply$estimate)[unusable]), " is negative or undefined. ",
    "Check the size of the error, or use another variance."
  )
  versions <- reply$versions
  package <- if (reply$reference != "bundled") paste(reply$reference, versions[[reply$reference]])
  code <- paste(c(if (reply$grade != "published") "mebridge's own R code", package), collapse = " with ")
  reply$source <- sprintf("R %s, %s (%s)", versions$R, code, reply$grade)
  reply
}

presented <- function(reply, job, study, data) {
  names <- if (is.null(job$options[["mean_model"]])) r_names(job, study)
  in_r_terms <- function(part) {
    terms <- names(part$estimate)
    order <- order(match(terms, names(names)))
    shown <- ifelse(terms %in% names(names), names[terms], terms)[order]
    list(
      coefficients = stats::setNames(as.numeric(part$estimate)[order], shown),
      covariance = by_term(part$covariance[order, order, drop = FALSE], shown),
      df = stats::setNames(rep_len(as.numeric(part$df), length(terms))[order], shown), order = order
    )
  }
  fit <- in_r_terms(reply)
  warnings <- c(
    event_warning(job, study, reply), glm_differences(job, study, data), in_r_spelling(as.character(reply[["warnings"]])),
    if (!is.null(reply[["reference"]])) c(interval_warning(reply, job, 0.95), dropped_sets_warning(study))
  )
  structure(class = "me_fit", c(fit, list(
    p_values = stats::setNames(as.numeric(reply$p_values)[fit$order], names(fit$coefficients)),
    naive = if (!is.null(reply[["naive"]])) in_r_terms(reply$naive)[c("coefficients", "covariance", "df")],
    nobs = as.integer(if (is.null(reply[["nobs"]])) nrow(study$data) else reply$nobs), method = job$method,
    seed = job[["seed"]], event = outcome_event(study)[2], engine = if (is.null(reply[["reference"]])) "python" else "r",
    source = reply$source, notes = as.character(reply[["notes"]]), warnings = warnings, reply = reply, job = job
  )))
}

outcome_event <- function(study) {
  for (key in text_column(study$model$response, study$data)) return(levels(study$data[[key]]))
}

# Python's reply has its own warning.
event_warning <- function(job, study, reply) {
  levels <- outcome_event(study)
  if (!is.null(levels) && !is.null(reply[["reference"]]) && !is_plain_event(levels[2], levels[1])) {
    paste0("The event is taken to be ", quoted(levels[2]), ", the outcome's second level. Recode it as 0 and 1 to be sure.")
  }
}

dropped_sets_warning <- function(study) {
  dropped <- study[["sets"]][["dropped"]]
  if (isTRUE(dropped > 0)) paste0(dropped, " matched set(s) had no case or no control, and were dropped.")
}

# The coefficients' names as glm() gives them and in its order, named by mebridge's.
r_names <- function(job, study) {
  model <- study$model
  labels <- Map(function(variable, typed) {
    if (!variable$in_terms) return(NULL)
    suffixes <- if (isTRUE(variable[["width"]] > 1)) seq_len(variable$width) else variable[["r_levels"]]
    # A logical column reaches the study as 1 and 0.
    if (!isTRUE(variable[["text"]]) && any(c(typed$expression[["name"]], typed$expression$args[["x"]][["name"]]) %in% job$logical)) {
      if (variable$is_bare) suffixes <- TRUE else if (variable$categorical) suffixes <- suffixes %in% c("1", "TRUE")
    }
    paste0(r_label(typed$typed, job$formula$tokens), suffixes)
  }, model$variables, job$formula$variables)
  names <- vapply(strsplit(model$columns$keys, ":", fixed = TRUE), function(parts) {
    if (identical(parts, "(Intercept)")) return(parts)
    paste(vapply(parts, function(part) labels[[sub("_.*", "", part)]][max(level_code(part), 1)], ""), collapse = ":")
  }, "")
  outcome_model(job$family)$r_names(stats::setNames(names, model$columns$names)[order(model$columns$order)], study)
}

r_label <- function(call, tokens) {
  replaced(paste(deparse(call, 500), collapse = " "), "t[0-9]+", function(indices) {
    vapply(indices, function(i) {
      word <- tokens$words[i]
      if (tokens$kinds[i] == "number") return(deparse(as.numeric(word)))
      if (tokens$kinds[i] == "text") return(text_in_formula(read_leaf(list(word = word, kind = "text"), "setting")$value))
      if (tokens$kinds[i] == "name" && word %in% c("TRUE", "FALSE", "Inf")) return(word)
      label <- column_in_formula(word)
      is_ascii <- !is.na(iconv(word, "UTF-8", "ASCII"))
      if (label == word && is_ascii && make.names(word) != word) paste0("`", word, "`") else label
    }, "")
  })
}
