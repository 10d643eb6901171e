"""Run a study in R, on the strongest reference that is allowed, installed and able."""

import hashlib
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

from mebridge._exceptions import MebridgeError, RUnavailableError
from mebridge._resources import R_FILES
from mebridge.rbridge.job import build_job
from mebridge.rbridge.process import RProcess
from mebridge.rbridge.transport import decode, encode
from mebridge.results.output import Estimate, Output, Provenance
from mebridge.results.steps import Step
from mebridge.spec.prepared import Study

PROCESS = RProcess(R_FILES)


def call(function: str, *arguments: Any) -> Any:
    """Call one of R's functions, or one from the bundled code."""
    return decode(PROCESS.call(function, *encode(arguments)))


def run(study: Study, references: Sequence[str]) -> tuple[Output, Provenance]:
    reply = call("run_job", build_job(study, references))
    if "refusal" in reply:
        raise MebridgeError(reply["refusal"][0])
    if "unavailable" in reply:
        raise RUnavailableError(
            f"{reply['unavailable'][0]} Use engine='r', which takes the strongest reference that "
            "can serve; or, if a package is missing, install it in R with install.packages()."
        )
    output = read_output(reply)
    versions = {name: version for name, (version,) in reply["versions"].items()}
    versions |= PROCESS.versions | {"r_reference": bundled_code_hash()}
    return output, Provenance(
        "r",
        reply["reference"][0],
        reply["grade"][0],
        versions,
        tuple(reply["notes"]),
        credited=tuple(reply.get("credited") or ()),
    )


def read_output(reply: Mapping[str, Any]) -> Output:
    return Output(
        _estimate(reply),
        _estimate(reply["naive"]) if reply.get("naive") else None,
        [_step(step) for step in reply["steps"]],
        tuple(f"R: {warning}" for warning in reply["warnings"]),
        {name: array.values for name, array in (reply.get("extras") or {}).items()},
    )


def package_version(name: str) -> str | None:
    """The version of an R package, or None if R cannot load it."""
    return next(iter(call("installed_version", name)), None)


def _estimate(fields: Mapping[str, Any]) -> Estimate:
    names = ("estimate", "covariance", "df", "limits", "p_values")
    parts: list[Any] = [fields[name].values if fields.get(name) else None for name in names]
    return Estimate.of(fields["estimate"].names[0], *parts)


def _step(fields: Mapping[str, Any]) -> Step:
    rows, columns = fields["value"].names
    return Step.of(fields["name"][0], fields["kind"][0], fields["value"].values, columns, rows)


@cache
def bundled_code_hash() -> str:
    """Read as text, so that line endings do not change it."""
    code = "".join(file.read_text(encoding="utf-8") for file in R_FILES)
    return hashlib.sha256(code.encode()).hexdigest()
