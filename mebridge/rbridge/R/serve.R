# What Rscript runs for the worker (../routes.py). A byte on the bell says that a request is in the
# folder. No connection stays open during a call, as a user's script may close them all.

local(envir = new.env(parent = baseenv()), {
  answer <- eval(parse(Sys.getenv("MEBRIDGE_R_WORKER"), keep.source = FALSE), new.env(parent = baseenv()))
  bell <- Sys.getenv("MEBRIDGE_R_BELL")
  folder <- Sys.getenv("MEBRIDGE_R_FOLDER")
  path <- function(name) paste0(folder, "/", name)

  read_bytes <- function(from, count) {
    connection <- file(from, "rb", raw = TRUE)
    on.exit(close(connection))
    readBin(connection, "raw", count)
  }

  while (length(read_bytes(bell, 1))) {
    request <- read_bytes(path("request"), file.size(path("request")))
    unlink(path("request"))
    # Renamed once it is whole, since the worker takes it as soon as it appears.
    writeBin(answer(request), path("partial"))
    stopifnot(file.rename(path("partial"), path("reply")))
  }
})
