"""An analysis as one R file that needs no Python: its call, its data and the functions it uses."""

import textwrap

from mebridge._exceptions import MebridgeError
from mebridge._version import __version__
from mebridge.audit.plain_calls import plain_call
from mebridge.audit.r_call import me_fit_call, table_names
from mebridge.audit.r_functions import bundled_functions, functions_used
from mebridge.audit.r_source import r_value
from mebridge.audit.report import TEMPLATES
from mebridge.audit.stored import check_holds_no_function
from mebridge.rbridge.engine import bundled_code_hash
from mebridge.results.fit import Fit
from mebridge.spec.options import one_of
from mebridge.spec.prepared import Study

_METHODS_OF_A_FIT = ("coef", "confint", "nobs", "print", "print.summary", "summary", "vcov")


def standalone_script(study: Study, engine: str | None, fit: Fit | None) -> str:
    analysis, method = study.analysis, study.analysis.method
    check_holds_no_function(analysis._arguments())
    engine = _engine(study, engine, fit)
    references = [*analysis._spec.packages, "bundled"] if engine == "r" else [engine[2:]]
    by_name = [f"declare_{method}", *(f"{name}.me_fit" for name in _METHODS_OF_A_FIT)]
    by_name += [f"{each}_{kind}{method}" for each in references for kind in ("", "declines_")]
    names, call = table_names(study), me_fit_call(study, engine)
    tables = (study.table if study.uncoded is None else study.uncoded, *study.externals)
    stored = fit and {"term": list(fit.params.index), "estimate": fit.params.to_numpy()}
    return (TEMPLATES / "export.R").read_text(encoding="utf-8").format_map(
        {
            "version": __version__,
            "tables": ", ".join(names),
            "call": textwrap.indent(call, "  "),
            "plain": _with_a_package(study, ", ".join(names)),
            "data": "\n".join(f"{n} <- {r_value(t)}" for n, t in zip(names, tables, strict=True)),
            "stored": r_value(stored),
            "hash": bundled_code_hash(),
            "functions": functions_used(study, call, by_name),
        }
    ) + (TEMPLATES / "export_report.R").read_text(encoding="utf-8")


def _with_a_package(study: Study, tables: str) -> str:
    if (call := plain_call(study)) is None:
        return ""
    body = textwrap.indent("\n".join(call.lines), "  ")
    return (
        f"# The same estimates from R's {call.package} package, with none of mebridge's code.\n"
        "# This file does not run it. Its standard errors and its stopping rule are its own.\n"
        f"with_{call.package} <- function({tables}) {{\n{body}\n}}\n\n"
    )


def _engine(study: Study, engine: str | None, fit: Fit | None) -> str:
    if engine is None and fit and fit.provenance._is_foreign:
        raise MebridgeError(
            "This fit came from your own R script or from a file that R saved, and an export would "
            "not repeat that run. To export the same analysis with mebridge's R code, give "
            "engine='r:bundled'."
        )
    if engine is None and fit and fit.provenance.engine == "r":
        engine = f"r:{fit.provenance.reference}"
    if engine is None:  # Ours needs no package, but some methods have only a package's.
        return "r:bundled" if f"bundled_{study.analysis.method}" in bundled_functions() else "r"
    references = [*study.analysis._spec.packages, "bundled"]
    return one_of("engine", engine, ["r", *(f"r:{name}" for name in references)])
