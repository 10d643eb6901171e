# The R side of the worker, the same on every route. The file's value is a function from the bytes
# of a request to the bytes of its reply (../serialized.py). Evaluate it in a child of the base
# environment, where nothing that a user's script defines can mask what it calls.

code <- environment()

# The first request. `files` has R texts by name; later requests call the functions they define.
start <- function(files) {
  settle_locale()
  # Users' scripts are run as at a console, and not as the program that started R.
  assign("interactive", function() TRUE, .AutoloadEnv)
  assign("commandArgs", function(trailingOnly = FALSE) "R"[!trailingOnly], .AutoloadEnv)
  code <<- new.env(parent = globalenv())
  for (name in names(files)) {
    eval(parse(text = files[[name]], srcfile = name, keep.source = FALSE, encoding = "UTF-8"), code)
  }
  as.character(getRversion())
}

# Names in any script must survive as symbols, and text must sort alike on every machine.
settle_locale <- function() {
  for (locale in c("C.UTF-8", "en_US.UTF-8", "UTF-8", ".UTF-8")) {
    if (!l10n_info()[["UTF-8"]]) suppressWarnings(Sys.setlocale("LC_CTYPE", locale))
  }
  Sys.setlocale("LC_COLLATE", "C")
}

# A value as lists, text and doubles with no attributes. So an integer NA is a NaN, and not -2^31.
plain <- function(x) {
  if (is.null(x)) return(NULL)
  if (is.character(x) || is.factor(x)) return(enc2utf8(bare(as.character(x))))
  if (typeof(x) == "list") {
    x <- unclass(x)
    return(list("list", plain(names(x)), bare(lapply(x, plain))))
  }
  if (!typeof(x) %in% c("double", "integer", "logical")) {
    stop("cannot take an object of class ", class(x)[1], " from R")
  }
  list("doubles", bare(as.double(x)), plain(names(x)), as.double(dim(x)), bare(lapply(dimnames(x), plain)))
}

bare <- function(x) {
  attributes(x) <- NULL
  x
}

function(bytes) {
  reply <- tryCatch(
    {
      request <- unserialize(bytes)
      called <- get(request[["name"]], code, mode = "function")
      plain(list(value = do.call(called, request[["arguments"]], quote = TRUE)))
    },
    error = function(condition) plain(list(error = conditionMessage(condition)))
  )
  # Version 2 writes every vector out in full.
  serialize(reply, NULL, xdr = FALSE, version = 2)
}
