"""The statistics behind warnings (docs/warnings.md). They serve both engines, so all warn alike.

A method's ``diagnostics`` name modules here with ``doubts(study)``, which runs before any engine,
returns warnings, and may refuse data that contradict the method outright. Its ``reviews`` name
modules with ``review(fit)``, which reads the study, and the fit's public results and steps.
"""

from collections.abc import Callable
from dataclasses import replace
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np

from mebridge.numerics.fits import NoConvergenceError, NoEventsError
from mebridge.numerics.linalg import CollinearError
from mebridge.numerics.threads import one_blas_thread
from mebridge.results.fit import Fit
from mebridge.spec.analysis import Analysis
from mebridge.spec.formula.design import Design
from mebridge.spec.prepared import Study, read_study

_OF_ANY_FIT = ("matched_sets", "interval_limits", "substudy_selection")
_OF_ANY_CORRECTION = (
    "replicate_shift",
    "derived_columns",
    "shared_measurement",
    "substudy_selection",
)


def prepare(analysis: Analysis, data: Any, design: Design | None = None) -> Study:
    """Check the data against the analysis and its assumptions, ready for either engine."""
    study, method = read_study(analysis, data, design), analysis._spec
    names = (*_OF_ANY_CORRECTION, *method.diagnostics) if method.corrects else ()
    found = _gather(names, lambda module: module.doubts(study))
    return replace(study, warnings=(*study.warnings, *found))


def reviewed(fit: Fit) -> Fit:
    """The fit, with any warnings that its own numbers call for and that it does not yet hold."""
    if fit.provenance._is_foreign:  # It need not have our terms, steps or standard errors.
        return fit
    found = _gather((*_OF_ANY_FIT, *fit.analysis._spec.reviews), lambda each: each.review(fit))
    return replace(fit, warnings=tuple(dict.fromkeys([*fit.warnings, *found]))) if found else fit


def _gather(names: tuple[str, ...], ask: Callable[[ModuleType], list[str]]) -> list[str]:
    found = []
    with np.errstate(all="ignore"), one_blas_thread():
        for name in names:
            try:
                found += ask(import_module(f"{__name__}.{name}"))
            except (np.linalg.LinAlgError, CollinearError, NoConvergenceError, NoEventsError):
                continue  # Data that defeat a check get a better message from the engine.
    return found
