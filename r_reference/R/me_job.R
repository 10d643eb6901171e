# From the arguments of me_fit() to a job, as Python would send it.

# Text of unknown encoding in the C locale is taken as UTF-8, where enc2utf8() would spell out its bytes.
as_utf8 <- function(text) {
  unmarked <- Encoding(text) == "unknown" & validUTF8(text) & is.na(iconv(text, "", "UTF-8"))
  if (any(unmarked)) Encoding(text)[unmarked] <- "UTF-8"
  enc2utf8(text)
}

stated_job <- function(method, formula, data, error, family, weights, seed, options, engine) {
  declared <- method_declaration(method)
  errors <- if (inherits(error, "me_description")) list(error) else unname(as.list(error))
  refuse_if(!vapply(errors, inherits, NA, "me_description"), "error must be a description such as me_known('w', sd = 0.5), or a list() of them.")
  refuse_if(!is.data.frame(data), "data must be a data frame.")
  tables <- unique(Filter(Negate(is.null), lapply(errors, `[[`, "data")))
  errors <- lapply(errors, function(error) {
    if (!is.null(error[["data"]])) error$table <- Position(function(table) identical(table, error$data), tables)
    unclass(error)[names(error) != "data"]
  })
  options <- stated_options(options, method, errors)
  family$convergence <- c(options[["convergence"]], "full")[1]
  if (!is.null(weights)) weights <- column_names(weights, "weights", 1)
  outcome <- with_plain_outcome(formula_as_text(formula), family, data)
  text <- with_dot_written_out(outcome$text, function(formula) {
    dot_columns(formula, as_utf8(names(data)), errors, c(weights, options[["cluster"]], unlist(options[["outcomes"]])))
  })
  family$levels <- outcome$levels
  family$levels <- stated_levels(family, parse_model_formula(text)$response[["name"]], data)
  job <- list(
    method = method, formula = list(text = text), family = family, errors = errors, options = options,
    weights = weights, seed = checked(seed, "seed", whole_number(NULL, -2147483647, 2147483647)), references = engine_references(engine, declared)
  )
  job <- with_typed_tables(checked_job(job), data, tables)
  if (is.null(seed) && (declared$random || identical(job$options[["variance"]], "bootstrap"))) {
    set.seed(NULL)
    job$seed <- sample.int(2147483647, 1)
  }
  read_job(job)
}

stated_options <- function(options, method, errors) {
  refuse_if(length(options) > 0 && !are_names(names(options)), "Give each option once, and by name, as in family = binomial().")
  options$n_jobs <- NULL
  options <- lapply(options, function(value) if (is.character(value)) as_utf8(unname(value)) else value)
  if (!is.null(options[["error_model"]])) options$error_model <- stated_error_model(options$error_model)
  if (!is.null(options[["mean_model"]])) {
    refuse_if(!inherits(options$mean_model, "me_mean_model"), "mean_model must be from me_mean_model().")
    options$mean_model <- unclass(options$mean_model)
  }
  if (method == "regression_prediction" && is.null(options[["variance"]]) && "calibration_summary" %in% error_sources(errors)) {
    options$variance <- "model"
  }
  if (has_units(errors) && is.null(options[["variance"]])) {
    options$variance <- switch(method, naive = "sandwich", simex = "asymptotic", classical_calibration = "bootstrap")
  }
  options
}

engine_references <- function(engine, declared) {
  refuse_if(!is_name(engine) || !grepl("^(python|r|r:[A-Za-z0-9.]+)$", engine), "engine must be 'r', 'python', or a reference such as 'r:bundled'.")
  if (startsWith(engine, "r:")) substring(engine, 3) else declared$references
}

stated_family <- function(family, link, ties, levels = NULL) {
  if (is.function(family)) family <- tryCatch(family(), error = function(condition) NULL)
  theta <- NULL
  if (inherits(family, "family")) {
    refuse_if(!is.null(link) && !identical(link, family$link), "Give the link inside the family, as in binomial('probit'), or the family by name.")
    link <- family$link
    # The family's name has its theta only to four decimals.
    if (startsWith(family$family, "Negative Binomial(")) theta <- get0(".Theta", environment(family$variance))
    family <- if (is_number(theta) && theta > 0) "negative_binomial" else family$family
  }
  if (is_name(family)) family <- family_name(family)
  if (identical(link, "1/mu^2")) link <- "inverse_squared"
  names <- family_names()
  refuse_if(!one_of(names)$ok(family), "family must be one of ", quoted(names), ", by name or as R's family.")
  stated <- list(name = family, theta = theta)
  stated$levels <- levels
  cox <- is_cox_model(stated)
  refuse_if(!cox && !is.null(ties), "ties is for family = 'cox'. Leave it out.")
  c(stated, list(
    link = checked(link, paste("The link of the", family, "family"), one_of(outcome_model(stated)$links)),
    ties = if (cox) checked(ties, "ties", one_of("efron", "breslow"))
  ))
}

# The columns that an analysis uses: those that must be `numbers`, those that may be `either`, and `labels` of groups.
column_roles <- function(job) {
  formula <- job$formula
  is_bare <- function(expression) expression$op == "column"
  grouping <- Filter(function(variable) is.null(variable$typed), formula$variables)
  outcomes <- if (formula$response$op == "Surv") formula$response$args else list(formula$response)
  status <- outcomes[[length(outcomes)]]
  as_levels <- is_bare(status) && outcome_model(job$family)$outcome %in% c("from 0 to 1", "binary", "survival", "levels")
  expressions <- lapply(formula$variables, `[[`, "expression")
  computed <- c(utils::head(outcomes, length(outcomes) - as_levels), formula$offsets, Filter(Negate(is_bare), expressions))
  misclassified <- error_sources(job$errors) == "misclassification"
  in_errors <- function(errors) unlist(lapply(errors, function(error) c(error$variable, error[["columns"]], error[["truth"]], size_columns(error))))
  list(
    numbers = c(
      unlist(lapply(computed, function(expression) c(expression[["name"]], computed_columns(expression)))), in_errors(job$errors[!misclassified]), job[["weights"]], job$required,
      if (!is.null(job$options[["mean_model"]])) variables_read(formula$variables)
    ),
    either = c(expression_columns(status), variables_read(formula$variables)),
    labels = c(
      variables_read(grouping), unlist(lapply(computed, level_columns)), if (!is.null(job$family[["levels"]])) status[["name"]],
      in_errors(job$errors[misclassified]), job$options[["cluster"]], unit_columns(job$errors)
    )
  )
}

with_typed_tables <- function(job, data, tables) {
  roles <- column_roles(job)
  used <- unique(unlist(roles))
  measures <- unlist(lapply(job$errors, function(error) c(measure_columns(error), size_columns(error))))
  means <- described_variables(job$errors[error_sources(job$errors) == "replicates"])
  absent <- c(setdiff(means, job[["baseline"]]), unlist(lapply(job$errors, `[[`, "truth")))
  absent <- setdiff(absent, c(measures, setdiff(c(roles$either, job[["weights"]], job$required, job$options[["cluster"]]), means)))
  job$data <- typed_table(data, setdiff(used, absent), roles)
  job$logical <- as_utf8(names(data))[vapply(data, is.logical, NA)]
  job$tables <- lapply(tables, function(table) {
    table <- typed_table(table, intersect(used, as_utf8(names(table))), roles)
    for (name in setdiff(intersect(names(table), names(job$data)), setdiff(unit_columns(job$errors), roles$either))) {
      refuse_if(is.factor(table[[name]]) != is.factor(job$data[[name]]), quoted(name), " is numeric in one table and not in the other. Convert one.")
    }
    table
  })
  job
}

typed_table <- function(table, names, roles) {
  present <- as_utf8(names(table))
  list2DF(lapply(stats::setNames(nm = names), function(name) {
    position <- which(present == name)
    refuse_if(length(position) == 0, "There is no column ", quoted(name), " in the data. Every variable must be a column.")
    refuse_if(length(position) > 1, "Two columns are named ", quoted(name), ". Rename one.")
    typed_column(table[[position]], name, name %in% roles$numbers, name %in% roles$labels)
  }))
}

# Doubles, or a plain factor. Text is sorted by code point, as in Python, and not by the locale.
typed_column <- function(values, name, numbers, labels) {
  refuse_if(NCOL(values) != 1 || !is.atomic(values), "Column ", quoted(name), " is a matrix or a list. Give each variable a column.")
  if ((is.numeric(values) || is.logical(values)) && !inherits(values, "integer64")) {
    values <- as.numeric(unclass(replace(values, is.na(values), NA)))
    refuse_rows(is.infinite(values), "Column ", quoted(name), " is infinite")
    return(values)
  }
  is_text <- is.character(values) || is.factor(values)
  refuse_if(numbers || !(is_text || labels), "Column ", quoted(name), " should hold numbers, but is of class ", class(values)[1], ". Convert it.")
  text <- as_utf8(as.character(values))
  levels <- if (is.factor(values)) as_utf8(levels(values)) else sort(unique(text), method = "radix")
  typed <- factor(text, levels[!is.na(levels) & nzchar(trimws(levels))])
  refuse_if(
    !labels && !is.factor(values) && mean(!is.na(suppressWarnings(as.numeric(text[!is.na(typed)])))) > 0.5,
    "Column ", quoted(name), " is text that is mostly numbers. Convert it with as.numeric(), or with factor() if it is categorical."
  )
  typed
}
