"""A study as the job that R runs (r_reference/README.md).

R gets the formula as text and the raw columns, with every row. It parses and selects for itself.
"""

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
        "family": {k: v for k, v in asdict(analysis.family).items() if v or k != "levels"},
        "data": study.table if study.uncoded is None else study.uncoded,
        "weights": analysis.weights,
        "errors": [_error(error, study) for error in analysis.errors],
        "tables": study.externals,
        "formula": {"text": analysis.formula},
        "references": references,
    }


def _error(error: ErrorDescription, study: Study) -> dict[str, Any]:
    fields = {"type": error._type, **error._to_dict()}
    if error._external is not None:
        # A method that ignores the table is still told that the truth is not in the data.
        fields["table"] = (study.sample.table_index(error) or 0) + 1
    return fields
