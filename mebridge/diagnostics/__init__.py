"""The statistics behind warnings. They run before any engine does, so that all warn alike.

A method's ``diagnostics`` name modules here. Each has ``doubts(study)``, which returns warnings,
and may refuse data that contradict the method outright.
"""

from dataclasses import replace
from importlib import import_module
from typing import Any

from mebridge.spec.analysis import Analysis
from mebridge.spec.prepared import Study, read_study


def prepare(analysis: Analysis, data: Any) -> Study:
    """Check the data against the analysis and its assumptions, ready for either engine."""
    study, method = read_study(analysis, data), analysis._spec
    names = ("replicate_shift", *method.diagnostics) if method.corrects else ()
    found = [text for name in names for text in import_module(f"{__name__}.{name}").doubts(study)]
    return replace(study, warnings=(*study.warnings, *found))
