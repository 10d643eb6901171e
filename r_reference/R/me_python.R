# The Python engine, through `mebridge answer` (docs/r-package.md). It compares, so the tolerances are in one place.

me_verify <- function(fit, engine = "r") {
  refuse_if(!inherits(fit, "me_fit"), "me_verify() takes a fit from me_fit().")
  refuse_if(identical(engine, "python"), "engine names the R reference that checks a Python fit. An R fit is always checked by Python.")
  job <- fit$job
  answer <- in_plain_session({
    job$references <- engine_references(engine, method_declaration(job$method))
    ask_python(job, if (fit$engine == "r") shown_reply(fit) else r_reply(job))
  })
  agreement <- answer$agreement
  agreement$table <- list2DF(agreement$table)
  structure(c(agreement, list(warnings = in_r_spelling(as.character(answer$warnings)))), class = "me_agreement")
}

# The reply with the numbers that the fit shows, since those are what a pass vouches for.
shown_reply <- function(fit) {
  reply <- fit$reply
  reply$estimate[fit$order] <- fit$coefficients
  reply$covariance[fit$order, fit$order] <- fit$covariance
  reply$p_values[fit$order] <- fit$p_values
  reply
}

print.me_agreement <- function(x, ...) {
  writeLines(c(x$text, sprintf("Warning: %s", x$warnings)))
  invisible(x)
}

python_reply <- function(job) {
  answer <- ask_python(job)
  as_part <- function(part) {
    size <- length(part$terms)
    list(estimate = stats::setNames(part$estimate, part$terms), covariance = matrix(part$covariance, size), df = part$df)
  }
  reply <- c(as_part(answer), answer[c("limits", "p_values", "nobs", "warnings", "source", "summary")])
  if (!is.null(answer[["interval_values"]])) reply$steps <- list(list(name = interval_step_name(job), value = answer$interval_values))
  if (!is.null(answer[["naive"]])) reply$naive <- as_part(answer$naive)
  reply
}

ask_python <- function(job, reply = NULL) {
  files <- tempfile(c("request", "answer", "output"))
  on.exit(unlink(files))
  request <- list(format = 1, analysis = analysis_record(job), tables = lapply(c(list(job$data), job$tables), table_record))
  if (!is.null(reply)) request$result <- result_record(job, reply)
  writeLines(as_json(request), files[1], useBytes = TRUE)
  python <- path.expand(Sys.getenv("MEBRIDGE_PYTHON"))
  command <- if (nzchar(python)) c(python, "-m", "mebridge") else "mebridge"
  status <- suppressWarnings(system2(command[1], shQuote(c(command[-1], "answer", files[1:2])), stdout = files[3], stderr = files[3]))
  if (!file.exists(files[2]) || (status != 0 && file.size(files[2]) == 0)) {
    output <- if (file.exists(files[3])) utils::tail(readLines(files[3], warn = FALSE), 5)
    refuse(
      "The Python engine did not answer: ", quoted(paste(c(command, "answer"), collapse = " ")), " ended with status ", status, ". ",
      "Install the Python package, then put its mebridge command on the PATH or set MEBRIDGE_PYTHON to its python.",
      paste0("\n", output, collapse = "")
    )
  }
  allowed <- mget(c("list", "c", "structure", "array", "intToUtf8", "character", "numeric", "/", "-", "^"), baseenv())
  answer <- eval(parse(files[2], keep.source = FALSE)[[1]], list2env(allowed, parent = emptyenv()))
  for (cause in answer[["refusal"]]) refuse(in_r_spelling(cause))
  answer
}

# The records below are those of docs/bundle-format.md. An unnamed list is an array, whatever its length.

analysis_record <- function(job) {
  errors <- lapply(job$errors, function(error) {
    if (!is.null(error[["table"]])) error$data <- list(table = error$table, rows = nrow(job$tables[[error$table]]))
    if (!is.null(error[["columns"]])) error$columns <- as.list(error$columns)
    for (measure in intersect(c("sd", "variance", "reliability"), names(error))) {
      if (length(error$variable) == 1) error[[measure]] <- error[[measure]][[1]]
    }
    error[names(error) != "table"]
  })
  options <- job$options
  # Left out at their defaults, so that a Python package from before these options still serves.
  later <- intersect(c("interval", "variance_term", "risk_sets", "transport"), names(options))
  declared <- method_declaration(job$method)$options
  for (name in later) if (identical(options[[name]], declared[[name]]$default)) options[[name]] <- NULL
  for (name in intersect(c("lambdas", "outcomes"), names(options))) options[[name]] <- as.list(unname(options[[name]]))
  family <- job$family
  Filter(Negate(is.null), c(
    list(method = job$method, formula = job$formula$text, error = errors, weights = job[["weights"]], seed = job[["seed"]]),
    list(family = family$name, link = family$link, theta = family[["theta"]], ties = family[["ties"]]),
    list(outcome_levels = if (!is.null(family[["levels"]])) as.list(family$levels)), options
  ))
}

table_record <- function(table) {
  list(rows = nrow(table), columns = lapply(table, function(values) {
    if (is.factor(values)) list(values = json_numbers(as.integer(values) - 1, TRUE), levels = as.list(levels(values)))
    else list(values = json_numbers(values, TRUE))
  }))
}

result_record <- function(job, reply) {
  as_part <- function(part) {
    list(
      terms = as.list(names(part$estimate)), values = json_numbers(part$estimate), covariance = json_numbers(as.matrix(part$covariance)),
      df = json_numbers(rep_len(part$df, length(part$estimate)))
    )
  }
  extras <- lapply(reply[["extras"]], json_numbers)
  home <- environment(me_fit)
  version <- if (isNamespace(home)) unname(getNamespaceVersion(home)) else "sourced"
  list(
    provenance = list(
      engine = "r", reference = reply$reference, grade = reply$grade, versions = c(reply$versions, list(r_reference = version)),
      notes = as.list(reply$notes), live = TRUE, credited = as.list(reply[["credited"]])
    ),
    seed = job[["seed"]],
    estimate = c(as_part(reply), list(limits = json_numbers(reply$limits), p_values = json_numbers(reply$p_values))),
    naive = if (!is.null(reply[["naive"]])) as_part(reply$naive),
    steps = lapply(reply$steps, function(step) {
      value <- step$value
      list(name = step$name, kind = step$kind, rows = as.list(rownames(value)), columns = as.list(colnames(value)), values = json_numbers(value))
    }),
    warnings = as.list(reply[["warnings"]]), extras = stats::setNames(extras, as.character(names(extras)))
  )
}

# A vector, matrix or array as JSON text, nested by its first dimension.
json_numbers <- function(x, blank_as_null = FALSE) {
  items <- sprintf("%.17g", as.numeric(x))
  odd <- !is.finite(x)
  items[odd] <- if (blank_as_null) "null" else ifelse(is.na(x[odd]), '"nan"', ifelse(x[odd] > 0, '"inf"', '"-inf"'))
  bracketed <- function(items) paste0("[", paste(items, collapse = ","), "]")
  dim(items) <- dim(x)
  while (length(dim(items)) > 1) items <- apply(items, seq_len(length(dim(items)) - 1), bracketed)
  structure(bracketed(items), class = "mebridge_json")
}

as_json <- function(x) {
  if (is.null(x)) return("null")
  if (inherits(x, "mebridge_json")) return(unclass(x))
  if (is.list(x) || length(x) != 1) {
    items <- vapply(x, as_json, "", USE.NAMES = FALSE)
    if (!is.list(x) || is.null(names(x))) return(paste0("[", paste(items, collapse = ","), "]"))
    return(paste0("{", paste(vapply(names(x), as_json, ""), items, sep = ":", collapse = ","), "}"))
  }
  if (is.logical(x)) return(if (x) "true" else "false")
  if (is.numeric(x)) return(sprintf("%.17g", as.numeric(x)))
  codes <- utf8ToInt(as_utf8(x))
  refuse_if(anyNA(codes), "A name or level is not valid text. Read the data again with their encoding.")
  characters <- intToUtf8(codes, multiple = TRUE)
  special <- codes < 32 | codes %in% c(34, 92)
  paste0('"', paste(replace(characters, special, sprintf("\\u%04x", codes[special])), collapse = ""), '"')
}
