"""Run a check of the error model in the bundled R code."""

from mebridge._exceptions import MebridgeError
from mebridge.rbridge.engine import PROCESS, bundled_code_hash, call
from mebridge.results.output import Provenance
from mebridge.spec.error_checks import ErrorData

_Rows = dict[str, tuple[float, ...]]


def check(data: ErrorData) -> tuple[_Rows, _Rows, Provenance]:
    job = {
        "type": data.error._type,
        "data": data.table,
        "columns": data.columns,
        "outcome": data.outcome,
        "label": data.error.variable,
        "alpha": data.alpha,
    }
    if data.error._is_categorical:
        job |= data.error._with_selection({"external": data.error._external is not None})
    reply = call("run_error_checks", job)
    if "refusal" in reply:
        raise MebridgeError(reply["refusal"][0])
    estimates, tests = (
        dict(zip(reply[part].names[0], map(tuple, reply[part].values), strict=True))
        if len(reply[part].values)
        else {}
        for part in ("estimates", "tests")
    )
    versions = {"R": reply["version"][0], **PROCESS.versions, "r_reference": bundled_code_hash()}
    return estimates, tests, Provenance("r", "bundled", "bundled", versions)
