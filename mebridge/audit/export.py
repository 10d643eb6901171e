"""An analysis as one R file that needs no Python: its job, the bundled R code, and a driver."""

from mebridge._exceptions import MebridgeError
from mebridge._resources import R_FILES
from mebridge._version import __version__
from mebridge.audit.r_source import r_value
from mebridge.audit.report import TEMPLATES
from mebridge.audit.stored import check_holds_no_function
from mebridge.rbridge.engine import bundled_code_hash
from mebridge.rbridge.job import build_job
from mebridge.results.fit import Fit
from mebridge.spec.options import one_of
from mebridge.spec.prepared import Study

_HEADER = """\
# A measurement-error analysis with its data, exported by mebridge {version}. It needs only R.
#
#   Rscript THIS_FILE              prints the estimates
#   Rscript THIS_FILE OUT.csv      also writes them at full precision
#   source("THIS_FILE")            leaves `job` and `result` in your session
#
# Method: {method}. Reference: {reference}.
# The R code below is mebridge's own (BSD-3-Clause), not that of the method's authors. Its SHA-256:
# {code}
#
# R does not read every decimal exactly, so a number is a ratio of whole numbers or is in
# hexadecimal. Text with quotes or beyond ASCII is given by its code points.

# Rscript parses a long expression afresh at each line, which takes minutes. source() parses once.
.script <- grep("^--file=", commandArgs(), value = TRUE)
.script <- gsub("~+~", " ", sub("^--file=", "", .script), fixed = TRUE)
if (sys.nframe() == 0 && length(.script) == 1 && file.exists(.script)) {{
  source(.script, encoding = "UTF-8")
  quit(save = "no")
}}
rm(.script)
"""


def standalone_script(study: Study, engine: str | None, fit: Fit | None) -> str:
    analysis = study.analysis
    check_holds_no_function(analysis._arguments())
    references = _references(study, engine, fit)
    stored = fit and {"term": list(fit.params.index), "estimate": fit.params.to_numpy()}
    code = "\n".join(
        f"# ---- {file.name} ----\n\n{file.read_text(encoding='utf-8')}" for file in R_FILES
    )
    header = _HEADER.format(
        version=__version__,
        method=analysis.method,
        reference=" or else ".join(references),
        code=bundled_code_hash(),
    )
    return "\n".join(
        [
            header,
            f"job <- {r_value(build_job(study, references))}\n",
            f"# The estimates of the fit that was exported, if any.\nstored <- {r_value(stored)}\n",
            f"mebridge <- new.env()\nlocal(envir = mebridge, {{\n\n{code}\n}})\n",
            (TEMPLATES / "export.R").read_text(encoding="utf-8"),
        ]
    )


def _references(study: Study, engine: str | None, fit: Fit | None) -> list[str]:
    if engine is None and fit and fit.provenance.grade == "supplied":
        raise MebridgeError(
            "This fit came from your own R script, which an export does not hold. To export the "
            "same analysis with mebridge's R code, give engine='r:bundled'."
        )
    if engine is None and fit and fit.provenance._is_saved:
        raise MebridgeError(
            "This fit was read from a file that R saved, and an export would not repeat that run. "
            "To export the same analysis with mebridge's R code, give engine='r:bundled'."
        )
    references = [*study.analysis._spec.packages, "bundled"]
    if engine is None and fit and fit.provenance.engine == "r":
        engine = f"r:{fit.provenance.reference}"
    if engine is None:  # Ours needs no package, but some methods have only a package's.
        return ["bundled", *study.analysis._spec.packages]
    engine = one_of("engine", engine, ["r", *(f"r:{name}" for name in references)])
    return references if engine == "r" else [engine[2:]]
