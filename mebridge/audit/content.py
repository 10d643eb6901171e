"""Everything that a report says, as plain data. Each format is rendered from this."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np

from mebridge.audit.agreement import Agreement, Check
from mebridge.audit.causes import setting
from mebridge.audit.confidential import summaries_only
from mebridge.audit.environment import now, this_machine
from mebridge.audit.tolerances import TOLERANCES
from mebridge.results.fit import Fit
from mebridge.results.summary import Summary

REPORT_FORMAT = 1
GRADES = {
    "published": "Someone else's released R package computed the estimator.",
    "supplied": "An R script that the user provided computed the estimator.",
    "bundled": "mebridge's own R code: a second implementation of the definition in its manual. It "
    "shares no numerical code with the Python, but it is not the authors' code.",
    "none": "Both fits come from one language, so this is no check of Python against R.",
}
_FINAL = {
    "terms": "exact",
    "estimates": "estimates",
    "standard errors": "standard errors",
    "covariance": "estimate covariance",
    "degrees of freedom": "degrees of freedom",
    "intervals": "intervals",
    "p-values": "p-values",
    "naive coefficients": "estimates",
    "naive standard errors": "standard errors",
    "extrapolation": "estimates",
    "extrapolation of variances": "variances",
}
_MOST_POSITIONS = 200


def report_content(agreement: Agreement, confidential: bool) -> dict[str, Any]:
    fits = agreement.a, agreement.b
    checks = list(_checks(agreement, confidential))
    return plain(
        {
            "format": REPORT_FORMAT,
            "kind": "agreement",
            "created": now(),
            "passed": agreement.passed,
            "verdict": agreement.verdict,
            "mode": agreement.mode,
            "seeds": len(getattr(agreement, "seeds", ())),
            "evidence": _evidence(*fits),
            "first_divergence": agreement.first_divergence,
            "likely_causes": [{"name": name, "evidence": text} for name, text in agreement._causes],
            "remarks": getattr(agreement, "_remarks", ()),
            "largest_difference": {
                name: agreement.largest_difference(name)
                for name in ("estimates", "standard errors")
            },
            "confidential": confidential,
            "analysis": _in_words(agreement.a, confidential),
            "fits": [_fit(*each, confidential) for each in zip(_labels(*fits), fits, strict=True)],
            "checks": checks,
            "not_compared": agreement.not_compared,
            "common_to_both": _common_to_both(*fits),
            "scales": {
                kind: {"scale": limits.scale, "reason": limits.reason}
                for kind, limits in TOLERANCES.items()
                if any(check["kind"] == kind for check in checks)
            },
            "environment": this_machine(fit.provenance for fit in fits),
        }
    )


def plain(value: Any) -> Any:
    """Data that strict JSON can hold: a number that is not finite becomes its name."""
    if isinstance(value, Mapping):
        return {name: plain(each) for name, each in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def _summary(fit: Fit, confidential: bool) -> Summary:
    general = Fit(**{field.name: getattr(fit, field.name) for field in fields(Fit)}).summary()
    try:
        own = fit.summary()
    except KeyError:  # An old stored result may lack a step that the method now reads.
        return general
    if confidential:  # A method's own lines may quote any of its steps.
        return replace(own, facts=[fact for fact in own.facts if fact in general.facts])
    return own


def _labels(a: Fit, b: Fit) -> list[str]:
    names = ["Python" if fit.provenance.engine == "python" else "R" for fit in (a, b)]
    return names if names[0] != names[1] else [f"{names[0]} (a)", f"{names[1]} (b)"]


def _evidence(a: Fit, b: Fit) -> dict[str, Any]:
    in_r = [fit.provenance for fit in (a, b) if fit.provenance.engine == "r"]
    grade = in_r[0].grade if len(in_r) == 1 else "none"
    return {"grade": grade, "meaning": GRADES[grade], "live": a.provenance.live & b.provenance.live}


def _common_to_both(a: Fit, b: Fit) -> list[str]:
    """What only one piece of code did, so that a mistake in it would not show."""
    in_r = [fit.provenance for fit in (a, b) if fit.provenance.engine == "r"]
    if len(in_r) != 1:
        return ["Nearly everything, since both fits come from one language."]
    common = [
        "Reading the data and typing the columns: which are numbers and which are factors, the "
        "order of a factor's levels, and which cells are blank.",
        "Writing out a formula's dot, and restating an outcome that is written as a factor.",
        "Checking the options, and filling in their defaults.",
        "The tests behind warnings, and this comparison.",
    ]
    if in_r[0].grade == "bundled":
        common.append("The definition of the method, which both implement.")
    if in_r[0]._is_saved:
        common.append("The data and the size of any error, where they were taken from R's file.")
    if in_r[0].credited is None:
        common.append(
            "Parsing the formula and choosing the event, which a stored R result of this age took "
            "from Python."
        )
    return common


def _in_words(fit: Fit, confidential: bool) -> dict[str, Any]:
    summary = _summary(fit, confidential)
    options = fit.analysis.options
    return {
        "method": fit.analysis.method,
        "title": summary.title,
        "formula": dict(summary.facts).get("Formula", "a Python estimator"),
        "facts": [fact for fact in summary.facts if fact[0] not in ("Engine", "Note")],
        "options": {
            name: setting(value)
            for name, value in options.items()
            if value is not None and (name != "bootstrap" or options.get("variance") == name)
        },
    }


def _fit(label: str, fit: Fit, confidential: bool) -> dict[str, Any]:
    study, source = fit._study, fit.provenance
    dropped = np.setdiff1d(np.arange(len(study.table)), study.rows)
    # R chooses its own rows, so the positions are given only where its count and sum confirm them.
    counts = fit.steps["rows used"].iloc[0]
    known = counts.get("position sum") == (study.rows + 1).sum() and fit.nobs == len(study.rows)
    is_counted = source._reports("rows used")
    known &= is_counted
    has_naive = fit.naive is not fit and source._reports("naive estimates")
    return {
        "label": label,
        "source": str(source),
        "engine": source.engine,
        "reference": source.reference,
        "grade": source.grade,
        "live": source.live,
        "versions": source.versions,
        "notes": source.notes,
        "seed": None if source._is_unseeded else fit.analysis.seed,
        # A user's own code is given the data, but may fit any.
        "data_sha256": None if source._is_foreign else study.table.sha256(),
        "external_sha256": [] if source._is_foreign else [t.sha256() for t in study.externals],
        "rows": {
            "used": fit.nobs if is_counted else None,
            "dropped": len(study.table) - fit.nobs if is_counted else None,
            "positions": dropped[:_MOST_POSITIONS] + 1 if known and not confidential else [],
            "blank_by_column": _blanks(fit, dropped) if known else {},
        },
        "warnings": [] if confidential else fit.warnings,
        "warnings_withheld": len(fit.warnings) if confidential else 0,
        "estimates": _estimates(fit),
        "naive": _estimates(fit.naive) if has_naive else [],
    }


def _blanks(fit: Fit, dropped: Any) -> dict[str, int]:
    """Among the dropped rows, for the columns that every used row has."""
    study = fit._study
    blank = {name: np.isnan(values) for name, values in study.table.values.items()}
    return {
        name: int(rows[dropped].sum())
        for name, rows in blank.items()
        if rows[dropped].any() and not rows[study.rows].any()
    }


def _estimates(fit: Fit) -> list[dict[str, Any]]:
    columns = zip(fit.params.items(), fit.bse, fit.conf_int().to_numpy(), strict=True)
    return [
        {"term": term, "estimate": value, "std_error": error, "low": low, "high": high}
        for (term, value), error, (low, high) in columns
    ]


def _checks(agreement: Agreement, confidential: bool) -> Iterator[dict[str, Any]]:
    a, b = agreement.a, agreement.b
    kinds = _FINAL | {step.name: step.kind for step in a._output.steps}
    withheld: set[str] = set()
    if confidential:
        for fit in (a, b):
            withheld |= set(fit.steps) - {step.name for step in summaries_only(fit).steps}
    bounds = agreement.table.reindex(columns=["low", "high"]).to_numpy()
    for check, (low, high) in zip(agreement._checks, bounds, strict=True):
        row = check._asdict() | {"kind": kinds.get(check.quantity)}
        row["r_code"] = agreement._r_code(check.quantity)
        if not np.isnan(low):
            row |= {"kind": "statistical", "low": low, "high": high}
        if check.quantity in withheld or (confidential and _locates_rows(check)):
            row |= {"element": "withheld", "a": None, "b": None}
            row["difference"] = check.difference if check.passed else None
        yield row


def _locates_rows(check: Check) -> bool:
    return check.quantity == "rows used" and check.element not in ("used", "dropped", "nobs")
