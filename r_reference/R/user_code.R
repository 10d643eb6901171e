# Running code that a user supplied. It has an R process to itself (mebridge/rbridge/user_code.py),
# so it may use the global environment as it would at the console.

# `code` is list(scripts, folder, expression), and a script is list(name, text). Runs the scripts with
# `variables` defined, then task(value), where value is the expression's, or else the last script's.
# The reply has the task's `value` or a `failure`.
run_user_code <- function(code, seed, task, variables = list()) {
  session <- fresh_user_session()
  setwd(code[["folder"]])
  warnings <- character()
  collect <- function(condition) {
    warnings <<- union(warnings, conditionMessage(condition))
    tryInvokeRestart("muffleWarning")
  }
  start_stream <- function() {
    set.seed(seed, "Mersenne-Twister", "Inversion", "Rejection")
    globalenv()$.Random.seed
  }
  attempt <- function() {
    list2env(variables, globalenv())
    stream <- start_stream()
    value <- NULL
    for (script in code[["scripts"]]) value <- evaluate_user_text(script[["text"]], script[["name"]])
    if (!is.null(code[["expression"]])) {
      value <- evaluate_user_text(code[["expression"]], "<text>")
      if (!is.function(value)) refuse("its R text gives a ", class(value)[1], " where a function is needed")
      # Again, so that a demonstration in the script does not use up the seed.
      stream <- start_stream()
    }
    list(value = task(value), drew = !identical(stream, globalenv()$.Random.seed))
  }
  reply <- tryCatch(withCallingHandlers(attempt(), warning = collect), error = function(condition) {
    call <- conditionCall(condition)
    named <- is.call(call) && is.name(call[[1]]) && !as.character(call[[1]]) %in% c("eval", "parse", "mapping")
    list(failure = paste0(conditionMessage(condition), if (named) sprintf(" (in %s)", as.character(call[[1]]))))
  })
  c(reply, list(warnings = warnings, sourced = session$sourced, versions = user_package_versions(session)))
}

evaluate_user_text <- function(text, name) {
  eval(parse(text = text, srcfile = name, keep.source = FALSE, encoding = "UTF-8"), globalenv())
}

# Undoes what an earlier run of the same code left behind.
fresh_user_session <- function() {
  bundled <- environment(fresh_user_session)
  if (is.null(bundled[["user_session"]])) bundled$user_session <- first_user_session(bundled)
  session <- bundled$user_session
  rm(list = ls(globalenv(), all.names = TRUE), envir = globalenv())
  for (name in setdiff(search(), session$search)) {
    if (!startsWith(name, "package:")) detach(name, character.only = TRUE)
  }
  options(session$options)
  session$sourced <- character()
  session
}

first_user_session <- function(bundled) {
  # From here on, nothing that the user defines or attaches can mask a function for the bundled code.
  parent.env(bundled) <- parent.env(globalenv())
  # A plot would otherwise leave Rplots.pdf in the user's folder.
  options(device = function(...) grDevices::pdf(NULL))
  session <- list2env(list(options = options(), search = search(), namespaces = loadedNamespaces()))
  # Files that the script sources are part of the evidence too.
  note <- function(file) {
    if (is.character(file) && file.exists(file)) session$sourced <- union(session$sourced, normalizePath(file))
  }
  original <- base::source
  noting <- original
  body(noting) <- bquote({
    if (!missing(file)) .(note)(file)
    .(body(original))
  })
  unlockBinding("source", baseenv())
  assign("source", noting, baseenv())
  lockBinding("source", baseenv())
  session
}

user_package_versions <- function(session) {
  packages <- sort(setdiff(loadedNamespaces(), session$namespaces))
  versions <- sapply(packages, function(name) unname(getNamespaceVersion(name)), simplify = FALSE)
  r <- as.character(getRversion())
  c(list(R = r), Filter(function(version) version != r, versions)) # R's own packages share its version
}

call_by_name <- function(entry, arguments) do.call(entry, arguments, quote = TRUE)
