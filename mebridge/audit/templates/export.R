# A measurement-error analysis with its data, exported by mebridge {version}. It needs only R.
#
#   Rscript THIS_FILE              prints the estimates
#   Rscript THIS_FILE OUT.csv      also writes them at full precision
#   source("THIS_FILE")            leaves `data` and `fit` in your session

analysis <- function({tables}) {{
{call}
}}

{plain}# Rscript parses a long expression afresh at each line, which takes minutes. source() parses once.
.script <- grep("^--file=", commandArgs(), value = TRUE)
.script <- gsub("~+~", " ", sub("^--file=", "", .script), fixed = TRUE)
if (sys.nframe() == 0 && length(.script) == 1 && file.exists(.script)) {{
  source(.script, encoding = "UTF-8")
  quit(save = "no")
}}
rm(.script)

# ==== The data
#
# R does not read every decimal exactly, so a number is a ratio of whole numbers or is in
# hexadecimal. Text with quotes or beyond ASCII is given by its code points.

{data}

# The estimates of the fit that was exported, if any.
stored <- {stored}

# ==== The functions that this analysis uses
#
# They are mebridge's own (BSD-3-Clause), not the method's authors'. To run any other analysis,
# install the R package that they come from. The SHA-256 of its code:
# {hash}

mebridge <- new.env()
local(envir = mebridge, {{

{functions}

}})

# ==== Run it

for (.method in ls(mebridge, pattern = "[.]me_fit$")) {{
  .S3method(sub("[.].*", "", .method), sub("^[a-z]*[.]", "", .method), mebridge[[.method]])
}}
environment(analysis) <- mebridge
fit <- withCallingHandlers(analysis({tables}), mebridge_warning = function(w) invokeRestart("muffleWarning"))
job <- fit$job
result <- fit$reply
