"""The content of an installation's report: each method, family and design, by reference."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from mebridge._exceptions import MebridgeError
from mebridge.audit.content import GRADES, REPORT_FORMAT, plain
from mebridge.audit.environment import now, this_machine
from mebridge.audit.fixtures import Fixture
from mebridge.audit.qualification import Verdict
from mebridge.spec.family import DEFAULT_FAMILY
from mebridge.spec.method import methods


def qualification_content(
    verdicts: Sequence[Verdict], fixtures: Iterable[Fixture]
) -> dict[str, Any]:
    """``fixtures`` are all that exist. Those without a verdict are listed as not run."""
    rows = [_compared(verdict) for verdict in verdicts]
    selected = {verdict.fixture.name for verdict in verdicts}
    rows += [row for each in fixtures if each.name not in selected for row in _unselected(each)]
    rows += _without_fixtures({row["method"] for row in rows})
    results = Counter(row["result"] for row in rows)
    if results["disagrees"]:
        verdict = "failed"
    else:
        verdict = "qualified" if results["agrees"] == len(rows) else "incomplete"
    sources = [each.agreement.b.provenance for each in verdicts if each.agreement is not None]
    in_r: dict[str, set[str]] = {}
    for source in sources:
        for name, version in source.versions.items():
            in_r.setdefault(f"{name} ({'live' if source.live else 'recorded'})", set()).add(version)
    return plain(
        {
            "format": REPORT_FORMAT,
            "kind": "qualification",
            "created": now(),
            "passed": verdict == "qualified",
            "verdict": verdict,
            "counts": _counts(rows),
            "grades": {grade: GRADES[grade] for grade in ("published", "bundled")},
            "matrix": list(_matrix(rows)),
            "comparisons": rows,
            "environment": this_machine(sources)
            | {name: ", ".join(sorted(found)) for name, found in in_r.items()},
        }
    )


def _row(fixture: Fixture, result: str) -> dict[str, Any]:
    """From the fields as written, since a fixture that did not run may have no study."""
    fields = fixture.fields
    designs = [
        " ".join(
            [
                *(["external"] if "data" in error else []),
                *([error["kind"]] if error.get("kind", "classical") != "classical" else []),
                error["type"].replace("_", " "),
            ]
        )
        for error in fields.get("error", [])
    ]
    designs = list(dict.fromkeys(designs)) or ["no error"]
    designs += ["case-control"] if fields.get("design") == "case-control" else []
    return _blank(fields["method"], result) | {
        "fixture": fixture.name,
        "family": fields.get("family", DEFAULT_FAMILY),
        "design": ", ".join(designs),
    }


def _blank(method: str, result: str) -> dict[str, Any]:
    unknown = dict.fromkeys(("fixture", "family", "design", "reference"), "all")
    return unknown | {
        "method": method,
        "grade": None,
        "notes": [],
        "source": "not run",
        "mode": None,
        "result": result,
        "largest_difference": None,
        "detail": result,
    }


def _unselected(fixture: Fixture) -> list[dict[str, Any]]:
    try:
        references = fixture.recorded_references()
    except MebridgeError:
        references = ["all"]
    return [_row(fixture, "not selected") | {"reference": name} for name in references]


def _without_fixtures(covered: set[str]) -> list[dict[str, Any]]:
    return [_blank(name, "no fixture") for name in methods() if name not in covered]


def _compared(verdict: Verdict) -> dict[str, Any]:
    row = _row(verdict.fixture, "did not run") | {"reference": verdict.reference}
    if (agreement := verdict.agreement) is None:
        return row | {"detail": verdict.problem}
    source = agreement.b.provenance
    return row | {
        "grade": source.grade,
        "notes": source.notes,
        "source": "live" if source.live else "recorded",
        "mode": agreement.mode,
        "result": "agrees" if agreement.passed else "disagrees",
        "largest_difference": agreement.largest_difference(),
        "detail": str(agreement),
    }


def _counts(rows: Sequence[dict[str, Any]]) -> dict[str, int]:
    agreed = Counter(row["source"] for row in rows if row["result"] == "agrees")
    return {
        "live": agreed["live"],
        "recorded": agreed["recorded"],
        "disagree": sum(row["result"] == "disagrees" for row in rows),
        "not run": sum(row["source"] == "not run" for row in rows),
    }


def _matrix(rows: Sequence[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    groups: dict[tuple[str, ...], dict[tuple[str, str | None], list[dict[str, Any]]]] = {}
    for row in rows:
        group = groups.setdefault((row["method"], row["family"], row["design"]), {})
        group.setdefault((row["reference"], row["grade"]), []).append(row)
    for (method, family, design), group in sorted(groups.items()):
        cells = [
            {
                "reference": reference,
                "grade": grade,
                "counts": _counts(found),
                "in_part": grade == "published" and any(row["notes"] for row in found),
                "statistical": any(row["mode"] == "statistical" for row in found),
            }
            for (reference, grade), found in group.items()
        ]
        yield {"method": method, "family": family, "design": design, "cells": cells}
