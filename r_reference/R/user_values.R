# Calling any R function for mebridge.testing. Values cross in the tagged form that
# mebridge/testing/_values.py describes, which keeps the types that the engine's transport drops.

call_user_function <- function(code, seed, arguments) {
  arguments <- from_tagged(arguments)
  if (is.null(code[["expression"]])) return(run_user_code(code, seed, to_tagged, arguments))
  run_user_code(code, seed, function(f) to_tagged(do.call(f, arguments, quote = TRUE, envir = globalenv())))
}

from_tagged <- function(tagged) {
  type <- tagged[["type"]]
  if (type == "null") return(NULL)
  strings <- function(x) if (!is.null(x)) as.character(unlist(x))
  if (type %in% c("list", "table")) {
    items <- stats::setNames(lapply(tagged[["items"]], from_tagged), strings(tagged[["names"]]))
    if (type == "list") return(items)
    table <- list2DF(items)
    if (!is.null(tagged[["rows"]])) rownames(table) <- strings(tagged[["rows"]])
    return(table)
  }
  mode <- c(number = "double", logical = "logical", text = "character", factor = "character")[[type]]
  values <- as.vector(unlist(tagged[["values"]]), mode)
  values[unlist(tagged[["missing"]])] <- NA
  if (type == "factor") values <- factor(values, strings(tagged[["levels"]]), ordered = tagged[["ordered"]])
  labels <- lapply(tagged[["labels"]], strings)
  if (length(tagged[["shape"]]) == 1) return(stats::setNames(values, labels[[1]]))
  array(values, tagged[["shape"]], if (any(lengths(labels) > 0)) labels)
}

to_tagged <- function(x, path = "result") {
  if (is.null(x)) return(list(type = "null"))
  if (inherits(x, c("Date", "POSIXt", "difftime")) || !typeof(x) %in% c("list", "double", "integer", "logical", "character")) {
    refuse(
      path, " is of class ", class(x)[1], ", which cannot be compared. ",
      "Wrap the function so that it returns numbers, text, factors, tables or lists of them"
    )
  }
  if (is.list(x)) {
    paths <- if (is.null(names(x))) sprintf("%s[[%d]]", path, seq_along(unclass(x))) else paste0(path, "$", names(x))
    tagged <- list(type = "list", items = unname(Map(to_tagged, unclass(x), paths)), names = names(x))
    if (!is.data.frame(x)) return(tagged)
    tagged$type <- "table"
    return(c(tagged, list(rows = if (is.character(attr(x, "row.names"))) rownames(x))))
  }
  type <- if (is.factor(x)) "factor" else switch(typeof(x), character = "text", logical = "logical", "number")
  values <- if (is.factor(x)) as.character(x) else as.vector(unclass(x))
  list(
    type = type, values = values, missing = is.na(values) & !is.nan(values),
    shape = if (is.null(dim(x))) length(x) else dim(x),
    labels = if (is.null(dim(x))) list(names(x)) else unname(dimnames(x)),
    levels = levels(x), ordered = is.ordered(x)
  )
}
