"""A user's own R script as an engine."""

import hashlib
import os
import secrets
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from mebridge._exceptions import MebridgeError
from mebridge._pickling import stored
from mebridge._resources import R_REFERENCE
from mebridge.rbridge.engine import bundled_code_hash, read_output
from mebridge.rbridge.job import build_job
from mebridge.rbridge.user_code import Source, UserCode, script_paths
from mebridge.results.output import Output, Provenance
from mebridge.spec.analysis import LARGEST_SEED
from mebridge.spec.errors.base import RECORDED
from mebridge.spec.law import chosen_options
from mebridge.spec.method import CORRECTED
from mebridge.spec.options import one_of
from mebridge.spec.prepared import Study

_Path = str | os.PathLike[str]
_MAPPINGS = R_REFERENCE / "inst" / "mappings"
_OMISSIONS = {
    "covariance": "The script gave standard errors only, so covariances are unknown.",
    "degrees of freedom": "The script gave no degrees of freedom, so tests use the normal.",
}
_STAND_INS = {
    "rows used": "The script did not report its rows, so those shown are mebridge's.",
    "naive estimates": "The script gave no naive fit, so mebridge's own R code made that.",
}


@stored
@dataclass(frozen=True, init=False)
class RScript:
    """Your own R code, to pass as ``engine=`` to any method or to ``verify``.

    The code runs with your permissions, in an R process of its own. The fit's grade is
    ``"supplied"``, and its provenance has the SHA-256 of each file and of the mapping.

    Parameters
    ----------
    path
        The R file, or several to run in order. They are read afresh for each fit.
    mapping
        R text for a ``function(analysis)`` that calls the script and returns
        ``list(estimate=, covariance=)`` or a fitted model; or a ``pathlib.Path`` to such text.
        ``analysis`` has ``data``, ``formula``, ``family``, ``weights``, ``error``, ``options``,
        ``seed`` and ``terms``.
    """

    paths: tuple[Path, ...]
    mapping: str | Path

    def __init__(self, path: _Path | Sequence[_Path], mapping: _Path) -> None:
        paths = script_paths(path)
        if not paths:
            raise MebridgeError("RScript needs the path of at least one R file.")
        if isinstance(mapping, os.PathLike) or _names_a_file(mapping):
            (mapping,) = script_paths(mapping)
        else:
            _check_r_text("mapping", mapping)
        vars(self).update(paths=paths, mapping=mapping)

    @classmethod
    def mi_ec(cls, path: _Path | Sequence[_Path], *, calibdata: str) -> "RScript":
        """The script of Guo, Little and McConnell's eAppendix, through its function ``MIEC``.

        This mapping has not been run against the original. The layout that ``MIEC`` expects of
        its calibration data is not known here, so ``calibdata`` is R text for a
        ``function(calibration)`` that builds it from ``n``, ``mean``, ``sscp`` and, for a
        validation table, ``x`` and ``w``.
        """
        _check_r_text("calibdata", calibdata)
        return cls(path, f"local({{\ncalibdata <- {calibdata}\n{cls.template('mi_ec')}}})\n")

    @staticmethod
    def template(method: str) -> str:
        """R text from which to write the mapping for ``"recs"``, ``"changelm"`` or ``"mi_ec"``."""
        one_of("method", method, sorted(file.stem for file in _MAPPINGS.glob("*.R")))
        return (_MAPPINGS / f"{method}.R").read_text(encoding="utf-8")


def run_script(script: RScript, study: Study) -> tuple[Study, Output, Provenance]:
    """The study comes back with a seed if it had none and the script drew random numbers."""
    mapping = script.mapping
    code = UserCode(
        tuple(map(Source.read, script.paths)),
        Source.read(mapping).text if isinstance(mapping, Path) else mapping,
    )
    seed = study.analysis.seed
    seed = secrets.randbelow(LARGEST_SEED) if seed is None else seed
    reply = code.run("run_user_script", job=build_job(study, []) | {"seed": seed})
    if reply["drew"]:
        study = replace(study, analysis=study.analysis.replace(seed=seed))
    output = read_output(reply["value"] | {"warnings": reply["warnings"]})
    terms = study.terms.reported
    output = replace(
        output,
        estimate=output.estimate.in_order(terms),
        warnings=(*output.warnings, *_unread_arguments(study, code, reply["sourced"])),
        state=script,
    )
    return study, output, _provenance(code, reply, seed)


def _provenance(code: UserCode, reply: dict[str, Any], seed: int) -> Provenance:
    hashes = {
        f"script {os.path.relpath(source.path.resolve(), code.folder.resolve())}": source.sha256
        for source in (*code.scripts, *reply["sourced"])
    }
    hashes["mapping"] = hashlib.sha256(str(code.expression).encode()).hexdigest()
    omits, credited = (tuple(reply["value"].get(name) or ()) for name in ("omits", "credited"))
    shown = ["rows used", *(["naive estimates"] if reply["value"].get("naive") else [])]
    notes = (
        "The options shown are those asked for; the script and its mapping decide which apply.",
        *reply["value"]["notes"],
        *(note for part, note in _OMISSIONS.items() if part in omits),
        *(_STAND_INS[part] for part in shown if part not in credited),
        *([f"The script drew random numbers after set.seed({seed})."] if reply["drew"] else []),
    )
    versions = reply["versions"] | reply["route"] | hashes | {"r_reference": bundled_code_hash()}
    return Provenance("r", str(code), "supplied", versions, notes, omits=omits, credited=credited)


def _unread_arguments(study: Study, code: UserCode, sourced: list[Source]) -> list[str]:
    given = {"weights": study.analysis.weights, "cluster": study.analysis._cluster}
    given["unit"] = next(iter(study.sample.units or ()), None)
    given |= {each.partition("=")[0]: each for each in chosen_options(study.analysis)}
    if study.analysis._spec.under_selection(study.analysis) == CORRECTED:
        is_stated = any(error._selection == RECORDED for error in study.analysis.errors)
        given["selection"] = RECORDED if is_stated else None
    text = "\n".join([*(script.text for script in (*code.scripts, *sourced)), str(code.expression)])
    return [
        f"The analysis has {name}=, but neither the script nor its mapping mentions {name}."
        for name, value in given.items()
        if value and name not in text
    ]


def _names_a_file(mapping: Any) -> bool:
    return isinstance(mapping, str) and mapping.endswith((".R", ".r")) and "\n" not in mapping


def _check_r_text(name: str, text: Any) -> None:
    if not isinstance(text, str) or not text.strip() or "\0" in text:
        raise MebridgeError(f"{name} must be the text of an R function, not {text!r}.")
