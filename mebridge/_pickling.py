"""Pickles that do not depend on where the code lives (docs/adding-a-method.md#stored-objects).

A pickle names this module and no other of the package, so it must never move.
"""

import pkgutil
import sys
from functools import cache
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, SupportsIndex, TypeVar

_Stored = TypeVar("_Stored")

# The name that pickles use, which never changes, and where the thing lives now. Public classes and
# the methods' own classes of fit are found by their names, and need no entry.
_HOMES = {
    "Study": "spec.prepared.Study",
    "Sample": "spec.sample.Sample",
    "Table": "spec.table.Table",
    "FollowUp": "spec.survival.FollowUp",
    "Family": "spec.family.Family",
    "Design": "spec.formula.design.Design",
    "Column": "spec.formula.design.Column",
    "Part": "spec.formula.design.Part",
    "Expression": "spec.formula.expression.Expression",
    "Levels": "spec.formula.encodings.Levels",
    "Indicator": "spec.formula.encodings.Indicator",
    "Intervals": "spec.formula.encodings.Intervals",
    "Basis": "spec.formula.encodings.Basis",
    "Piecewise": "spec.formula.bases.Piecewise",
    "Polynomial": "spec.formula.bases.Polynomial",
    "PlainForm": "spec.named_parameters.PlainForm",
    "ErrorData": "spec.error_checks.ErrorData",
    "BaselineReplicates": "spec.methods.changelm.BaselineReplicates",
    "Estimate": "results.output.Estimate",
    "Output": "results.output.Output",
    "Provenance": "results.output.Provenance",
    "Step": "results.steps.Step",
    "Steps": "results.steps.Steps",
    "Summary": "results.summary.Summary",
    "SuppliedFit": "results.supplied.SuppliedFit",
    "SavedFit": "results.supplied.SavedFit",
    "ErrorCheck": "results.error_checks.ErrorCheck",
    "ErrorSummary": "results.error_checks.ErrorSummary",
    "FitCheck": "results.fit_check.FitCheck",
    "MethodComparison": "results.method_comparison.MethodComparison",
    "PooledEstimates": "results.pooled.PooledEstimates",
    "Curve": "results.curve.Curve",
    "Sensitivity": "results.sensitivity.Sensitivity",
    "ByGridValue": "results.sensitivity.ByGridValue",
    "Resamples": "native.shared.bootstrap.Resamples",
    "SimexCurves": "native.simex.simulation.Curves",
    "SimexStacked": "native.simex.stacked.Stacked",
    "SimexState": "native.simex._Simulated",
    "MiEcState": "native.mi_ec._Analyses",
    "Unseeded": "numerics.rrandom._Unseeded",
    "revise": "api.engines._revise",
    "spread": "api.sensitivity._spread",
    "GridRefit": "api.sensitivity._Refit",
    "StatsmodelsRefit": "api.simex_fitted._Refit",
    "Check": "audit.agreement.Check",
    "StatisticalAgreement": "audit.statistical.StatisticalAgreement",
    "MonteCarloAgreement": "audit.monte_carlo.MonteCarloAgreement",
    "UnseededAgreement": "audit.unseeded.UnseededAgreement",
    "Replay": "audit.replaying.Replay",
    "Reproduction": "studies.papers.reproduction.Reproduction",
    "Simulation": "studies.scenarios.simulation.Simulation",
    "RFunction": "testing._function.RFunction",
}
_NAMES = {f"mebridge.{home}": name for name, home in _HOMES.items()}

# Older pickles name modules. These have since gone, and held these stored classes or functions.
_OLD_MODULES = {
    "mebridge.api.compare_methods": ["compare_methods"],
    "mebridge.native.bootstrap": ["Resamples"],
    "mebridge.native.simex_simulation": ["SimexCurves"],
    "mebridge.spec.design": ["Design", "Column", "Part"],
    "mebridge.spec.expression": ["Expression"],
    "mebridge.spec.study": ["Study"],
    "mebridge.studies.reproduction": ["Reproduction"],
    "mebridge.studies.scenario": ["Scenario"],
    "mebridge.studies.simulation": ["Simulation"],
}


def stored(thing: _Stored) -> _Stored:
    """Marks a class, with its subclasses, or a function that a user's pickle may hold."""
    marked: Any = thing
    if isinstance(marked, type):
        marked.__reduce_ex__ = _reduce  # type: ignore[method-assign, assignment]
    else:
        marked.__module__, marked.__qualname__ = __name__, _name_of(marked)
    return thing


def blank(name: str, *arguments: Any) -> Any:
    """An instance for pickle to fill."""
    cls = _find(name)
    return cls.__new__(cls, *arguments)


def built(name: str, *arguments: Any) -> Any:
    return _find(name)(*arguments)


def __getattr__(name: str) -> Any:
    """Where pickle looks for a stored function."""
    if name not in _HOMES:
        raise AttributeError(name)
    return _find(name)


def _name_of(thing: Any) -> str:
    return _NAMES.get(f"{thing.__module__}.{thing.__name__}", thing.__name__)


def _reduce(self: Any, protocol: SupportsIndex) -> Any:
    cls = type(self)
    reduced: Any = object.__reduce_ex__(self, 2)
    make, arguments, *state = reduced
    if not cls.__module__.startswith("mebridge."):  # A user's own subclass.
        return reduced
    if make is cls:
        return built, (_name_of(cls), *arguments), *state
    return blank, (_name_of(cls), *arguments[1:]), *state


@cache
def _find(name: str) -> Any:
    if name in _HOMES:
        module, _, attribute = _HOMES[name].rpartition(".")
        return getattr(import_module(f"mebridge.{module}"), attribute)
    if name in (package := import_module("mebridge")).__all__:
        return getattr(package, name)
    fits = import_module("mebridge.results.methods")
    for each in pkgutil.iter_modules(fits.__path__):
        if (cls := import_module(f"{fits.__name__}.{each.name}").FIT_CLASS).__name__ == name:
            return cls
    raise ImportError(f"This mebridge has no {name}. The pickle is from a newer one: upgrade.")


class _OldModules:
    """The finder and loader of the modules that have gone."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in _OLD_MODULES else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        for cls in map(_find, _OLD_MODULES[module.__name__]):
            setattr(module, cls.__name__, cls)


sys.meta_path.append(_OldModules())
