"""A study as the job that R runs (r_reference/README.md). R gets raw columns, with every row."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from mebridge.spec.errors import ErrorDescription
from mebridge.spec.prepared import Study


def build_job(study: Study, references: Sequence[str]) -> dict[str, Any]:
    analysis = study.analysis
    return {
        "method": analysis.method,
        "options": analysis.options,
        "seed": analysis.seed,
        "family": asdict(analysis.family),
        "data": study.table if study.uncoded is None else study.uncoded,
        "weights": analysis.weights,
        "required": analysis._spec.extra_columns(analysis),
        "errors": [_error(error, study) for error in analysis.errors],
        "tables": study.externals,
        "formula": _formula(study),
        "references": references,
    }


def _error(error: ErrorDescription, study: Study) -> dict[str, Any]:
    fields = {"type": error._type, **error._to_dict()}
    if error._external is not None:
        # A method that ignores the table is still told that the truth is not in the data.
        fields["table"] = (study.sample.table_index(error) or 0) + 1
    return fields


def _formula(study: Study) -> dict[str, Any]:
    formula = study.analysis._parsed
    variables = []
    for index, variable in enumerate(formula.variables):
        fields: dict[str, Any] = {
            "label": variable.label,
            "expression": variable.expression.to_dict(),
        }
        levels = study.design.levels.get(index)
        if levels and variable.expression.name not in study.table.levels:
            fields |= {"level_values": list(levels), "level_labels": list(levels.values())}
        variables.append(fields)
    return {
        "text": study.analysis.formula,
        "response": formula.response.to_dict(),
        "variables": variables,
        "offsets": [offset.to_dict() for offset in formula.offsets],
        "rhs": formula.rhs.to_dict(),
        "terms": [[index + 1 for index in term] for term in formula.terms if term],
    }
