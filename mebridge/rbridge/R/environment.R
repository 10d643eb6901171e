# Writes the environment variables that R has after reading its Renviron files (../startup.py),
# as names and values in turn, each ended by a zero byte.

invisible(Sys.setlocale("LC_CTYPE", "C")) # Sys.getenv() stops at text that is invalid in the locale.
variables <- Sys.getenv()
writeBin(c(rbind(names(variables), unclass(variables))), Sys.getenv("MEBRIDGE_R_ENVIRONMENT"), useBytes = TRUE)
