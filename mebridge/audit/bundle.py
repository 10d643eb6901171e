"""What a bundle holds, written from an Agreement and read back (docs/bundle-format.md)."""

import json
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from dataclasses import fields as fields_of
from io import BytesIO
from itertools import chain
from typing import Any

import pandas as pd

from mebridge._exceptions import MebridgeError, quoted
from mebridge._version import __version__
from mebridge.api.engines import fit_as_stored
from mebridge.audit.agreement import Agreement
from mebridge.audit.archive import damaged, pack, parse_json, unpack
from mebridge.audit.confidential import summaries_only
from mebridge.audit.content import plain, report_content
from mebridge.audit.figures import figures
from mebridge.audit.report import render
from mebridge.audit.saved.recovered import SAVED_BY
from mebridge.audit.stored import (
    analysis_to_plain,
    attach_tables,
    script_to_plain,
    table_from_plain,
    table_to_plain,
)
from mebridge.audit.tolerances import TOLERANCES
from mebridge.audit.work import check_work
from mebridge.diagnostics import prepare
from mebridge.results.fit import Fit
from mebridge.results.output import Estimate, Output, Provenance, output_from_dict, output_to_dict
from mebridge.results.steps import Step
from mebridge.spec.analysis import Analysis
from mebridge.spec.prepared import Study
from mebridge.spec.table import Table, as_pandas

SIDES = ("a", "b")
# Extras are never compared, and a replay computes them again.
_MOST_EXTRA_VALUES = 100_000
_PASSES = {
    ("exact", "agree"): True,
    ("exact", "disagree"): False,
    ("statistical", "equivalent"): True,
    ("statistical", "different"): False,
    ("statistical", "inconclusive"): False,
}
_MALFORMED = (LookupError, TypeError, ValueError, AttributeError, OverflowError, RecursionError)


def bundle_bytes(agreement: Agreement, confidential: bool) -> bytes:
    fits = dict(zip(SIDES, (agreement.a, agreement.b), strict=True))
    study = agreement.a._study
    analysis = analysis_to_plain(study)
    _check_one_analysis(study, agreement.b._study)
    content = report_content(agreement, confidential)
    record = {name: content[name] for name in ("created", "verdict", "passed", "mode", "seeds")}
    record |= {"confidential": confidential, "environment": content["environment"]}
    record["tables"] = [{"rows": len(t), "sha256": t.sha256()} for t in _tables(study)]
    members = {"audit.json": _json(record, 1), "analysis.json": _json(analysis, 1)}
    if not confidential:
        members["data.json"] = _json([table_to_plain(table) for table in _tables(study)])
    for side, fit in fits.items():
        members |= _result_members(side, fit, confidential)
    members["report.html"] = render(content, "html", figures(agreement.a, confidential))
    members |= {f"report.{form}": render(content, form) for form in ("json", "xml")}
    packed = pack(members)
    # A bundle that cannot be opened must fail now, and not years later.
    written = Bundle.of(unpack(BytesIO(packed)))
    main, *external = (table.to_pandas() for table in _tables(study))
    written.fits(written.study(main, external) if confidential else written.study())
    return packed


def _tables(study: Study) -> tuple[Table, ...]:
    return (study.table, *study.externals)


def _json(value: Any, indent: int | None = None) -> bytes:
    return json.dumps(value, indent=indent, allow_nan=False).encode() + b"\n"


def _check_one_analysis(*studies: Study) -> None:
    first, second = (
        (analysis_to_plain(study) | {"seed": None}, [table.sha256() for table in _tables(study)])
        for study in studies
    )
    if first != second:
        raise MebridgeError(
            "A bundle holds one analysis of one set of data, but these two fits differ in theirs. "
            "Bundle the result of verify(fit), or keep only a report, with write_report."
        )


def _result_members(side: str, fit: Fit, confidential: bool) -> dict[str, bytes]:
    output = summaries_only(fit) if confidential else replace(fit._output, warnings=fit.warnings)
    extras = {name: v for name, v in output.extras.items() if v.size <= _MOST_EXTRA_VALUES}
    result = plain(output_to_dict(replace(output, extras=extras), fit.provenance))
    result["seed"], members = fit.analysis.seed, {}
    # A script may hold data of its own.
    if not confidential and (script := script_to_plain(fit)):
        names = {name: f"scripts/{side}/{n}.R" for n, name in enumerate(script["files"], 1)}
        mapping = f"scripts/{side}/mapping.R"
        members = {names[name]: text for name, text in script["files"].items()}
        members[mapping] = script["mapping"]
        result["script"] = {"run": script["run"], "mapping": mapping, "files": names}
    return {f"results/{side}.json": _json(result), **members}


@contextmanager
def _reading(name: str) -> Iterator[None]:
    """A bundle comes from someone else, so any field may have any shape."""
    try:
        yield
    except MebridgeError:
        raise
    except _MALFORMED as error:
        raise damaged(f"{name} does not follow the format ({repr(error)[:200]})") from None


@dataclass(frozen=True, eq=False)
class Bundle:
    """Members whose checksums have matched, and the fields of ``audit.json``."""

    members: dict[str, bytes]
    created: str
    verdict: str
    passed: bool
    mode: str
    seeds: int
    confidential: bool
    environment: dict[str, str]
    hashes: list[str]

    @classmethod
    def of(cls, members: dict[str, bytes]) -> "Bundle":
        record = parse_json(members, "audit.json")
        with _reading("audit.json"):
            if _PASSES[record["mode"], record["verdict"]] is not record["passed"]:
                raise ValueError("the verdict contradicts itself")
            if record["seeds"] < 0 or (record["seeds"] and record["mode"] == "exact"):
                raise ValueError("the seeds do not suit the mode")
            return cls(
                members,
                str(record["created"]),
                str(record["verdict"]),
                record["passed"] is True,
                str(record["mode"]),
                int(record["seeds"]),
                bool(record["confidential"]),
                {name: str(value) for name, value in record["environment"].items()},
                [str(table["sha256"]) for table in (record["tables"][0], *record["tables"][1:])],
            )

    def analysis(self, external: Sequence[pd.DataFrame] | None = None) -> Analysis:
        """Without ``external``, any external table is left empty."""
        fields = parse_json(self.members, "analysis.json")
        with _reading("analysis.json"):
            attach_tables(fields, external)
            try:
                return Analysis.from_dict(fields)
            except MebridgeError as error:
                raise MebridgeError(
                    f"The bundle's analysis cannot be run here: {error} It was written by mebridge "
                    f"{self.environment.get('mebridge')!r}, and this is {__version__!r}; if that "
                    "is newer, upgrade."
                ) from None

    def study(
        self,
        data: Any = None,
        external: Sequence[Any] = (),
        repeats: Callable[[Analysis], int] | None = None,
    ) -> Study:
        """On the stored tables, or on the caller's, which must have the stored hashes.

        ``repeats`` counts the passes that the caller will make. With it, the work is limited.
        """
        if data is None and not external and not self.confidential:
            return self._prepare(self._stored_tables(), repeats)
        if data is None or len(external) != len(self.hashes) - 1:
            why = "it holds only the data's hash" if data is None else "the tables do not match it"
            raise MebridgeError(
                f"The bundle's checksums match, but nothing was run: {why}. Give the data (data=, "
                f"or --data) and {len(self.hashes) - 1} external table(s) (external=, or "
                "--external), in the order of the error descriptions. For a saved R fit, give that "
                "(data=from_r(...), or --fit)."
            )
        study = self._prepare([as_pandas(each) for each in (data, *external)], repeats)
        for number, (table, stored) in enumerate(zip(_tables(study), self.hashes, strict=False)):
            if table.sha256() != stored:
                which = f"External table {number} is" if number else "These data are"
                raise MebridgeError(
                    f"{which} not what was audited: the hash of the columns used differs. Check "
                    "the values, the order of the rows, and the order of any factor's levels."
                )
        return study

    def fits(self, study: Study) -> list[Fit]:
        return [self._fit(side, study) for side in SIDES]

    def is_unseeded(self) -> bool:
        """Whether either fit is a saved run without its seed."""
        with _reading("a result"):
            results = (parse_json(self.members, f"results/{side}.json") for side in SIDES)
            return any("seed" in each["provenance"].get("omits", ()) for each in results)

    def script(self, side: str) -> dict[str, Any] | None:
        """As ``script_to_plain`` gave it. Reading it runs nothing."""
        name = f"results/{side}.json"
        with _reading(name):
            if (script := parse_json(self.members, name).get("script")) is None:
                return None
            # Else the code that a user reads there need not be the code that runs.
            for member in (script["mapping"], *script["files"].values()):
                if not re.fullmatch(rf"scripts/{side}/([0-9]+|mapping)\.R", member):
                    raise damaged("it takes R code from a member outside scripts/")
            files = {path: self.members[member] for path, member in script["files"].items()}
            run = [path for path in script["run"] if files[path] is not None]
            return {"run": run, "mapping": self.members[script["mapping"]], "files": files}

    def _prepare(
        self, tables: list[pd.DataFrame], repeats: Callable[[Analysis], int] | None
    ) -> Study:
        analysis = self.analysis(tables[1:])
        if repeats:
            check_work(analysis, tables, repeats(analysis))
        return prepare(analysis, tables[0])

    def _stored_tables(self) -> list[pd.DataFrame]:
        with _reading("data.json"):
            tables = [table_from_plain(each) for each in parse_json(self.members, "data.json")]
            if [table.sha256() for table in tables] != self.hashes:
                raise damaged("its data do not have the hash that was audited")
            return [table.to_pandas() for table in tables]

    def _fit(self, side: str, study: Study) -> Fit:
        name = f"results/{side}.json"
        with _reading(name):
            fields = parse_json(self.members, name)
            output, source = output_from_dict(_known_fields(fields))
            _check_result(output, source)
            if fields["seed"] != study.analysis.seed:
                study = replace(study, analysis=study.analysis.replace(seed=fields["seed"]))
            fit = fit_as_stored(replace(study, warnings=()), output, source)
            if (
                output.naive is None
                and "naive estimates" in fit.steps
                and study.analysis._spec.corrects
            ):
                raise ValueError("the naive fit is missing")
            fit.conf_int()  # Some methods read theirs from the extras.
            return fit


def _known_fields(result: Mapping[str, Any]) -> dict[str, Any]:
    """Without whatever a later release has added within version 1."""

    def known(part: Mapping[str, Any], kind: type) -> dict[str, Any]:
        names = {each.name for each in fields_of(kind)}
        return {name: value for name, value in part.items() if name in names}

    return {
        **result,
        "provenance": known(result["provenance"], Provenance),
        "estimate": known(result["estimate"], Estimate),
        "naive": result["naive"] and known(result["naive"], Estimate),
        "steps": [known(step, Step) for step in result["steps"]],
    }


def _check_result(output: Output, source: Provenance) -> None:
    """Raise now whatever a malformed result would raise in the middle of a comparison."""
    texts = [str(source), source.engine, source.reference, *source.versions.values()]
    texts += [
        *source.notes,
        *(source.credited or ()),
        *output.warnings,
        *(step.name for step in output.steps),
    ]
    labels = [each.terms for each in (output.estimate, output.naive) if each]
    labels += [names for step in output.steps for names in (step.rows, step.columns)]
    if not all(isinstance(text, str) for text in chain(texts, *labels)):
        raise ValueError("a name is not text")
    "".join(chain(*labels)).encode()  # pandas refuses half of a surrogate pair.
    if any(len(set(names)) < len(names) for names in labels):
        raise ValueError("a name is repeated")
    if not _has_its_own_grade(source):
        raise ValueError("the grade is not that of the code that ran")
    # Else an edit could excuse the estimates or their errors from comparison.
    optional = {"covariance", "degrees of freedom", "intervals", "p-values"}
    optional = {"degrees of freedom", "seed"} if source._is_saved else optional
    if not set(source.omits) <= (optional if source._is_foreign else set()):
        raise ValueError("unknown omission")
    if unknown := {step.kind for step in output.steps} - TOLERANCES.keys():
        raise MebridgeError(f"The bundle has steps of kind {quoted(unknown)}. Upgrade mebridge.")


def _has_its_own_grade(source: Provenance) -> bool:
    if source.engine != "r":
        return (source.engine, source.reference, source.grade) == ("python", "native", "native")
    if source._is_saved:
        is_known = source.reference in SAVED_BY and len(source._hashed) == 1
        return is_known and source.grade == "published"
    if source._hashed:
        return source.grade == "supplied"
    # A package that did only a small part, such as the pooling, leaves the grade at bundled.
    by_package = source.reference != "bundled" and source.reference in source.packages
    return source.grade == "bundled" or (source.grade == "published" and by_package)
