"""The methods of a user's scenario: check them beforehand, and fit them to a simulated study."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from mebridge._exceptions import MebridgeError, quoted
from mebridge.api.engines import run
from mebridge.results.fit import Fit
from mebridge.spec.analysis import Analysis
from mebridge.spec.errors import ErrorDescription
from mebridge.spec.method import methods as every_method
from mebridge.spec.options import is_sequence, one_of
from mebridge.studies.scenarios.data import Drawn, described_error
from mebridge.studies.setting import Method

if TYPE_CHECKING:
    from mebridge.studies.scenarios.scenario import Scenario

# The benchmark that only a simulation can have: the ordinary fit to the true exposure.
_TRUE_X = "true_x"
# The scenario supplies these to every method.
_RESERVED = frozenset({"formula", "data", "error", "family", "link", "seed", "engine", "n_jobs"})


def checked_methods(given: Any) -> dict[str, dict[str, Any]]:
    names = [*(name for name in every_method() if name != "changelm"), _TRUE_X]
    if not isinstance(given, Mapping):
        listed: Sequence[Any] = list(given) if is_sequence(given) else [given]
        given = {one_of("methods", name, names): {} for name in listed}
    if not given:
        raise MebridgeError("methods is empty. Name at least one, such as 'naive'.")
    checked = {}
    for label, options in given.items():
        has_names = isinstance(options, Mapping) and all(isinstance(key, str) for key in options)
        if not isinstance(label, str) or not has_names:
            raise MebridgeError(
                "methods must map labels to options, as in {'simex': {'simulations': 50}}, "
                f"not {label!r} to {options!r}."
            )
        if reserved := sorted(options.keys() & _RESERVED):
            raise MebridgeError(
                f"The simulation sets {quoted(reserved)}. Take it out of {label!r}."
            )
        checked[label] = {
            **options,
            "method": one_of("method", options.get("method", label), names),
        }
    return checked


def runner_methods(scenario: "Scenario") -> dict[str, Method]:
    """A method's own ``design`` wins, to show the cost of ignoring how the rows were sampled."""
    sampling = {} if scenario.sampling == "cohort" else {"design": scenario.sampling}
    fit = partial(_fit, scenario.formula, scenario.family)
    return {label: Method(fit, sampling | options) for label, options in scenario.methods.items()}


def check_methods_serve(scenario: "Scenario") -> None:
    """Refuse now what every replication would refuse."""
    is_external = scenario.design == "external_validation"
    external = pd.DataFrame({"x": [0, 1], "w": [0, 1]}) if is_external else None
    error = described_error(scenario, external)
    for label, (_, options) in runner_methods(scenario).items():
        try:
            _analysis(scenario.formula, scenario.family, error, **options)
        except MebridgeError as refusal:
            raise MebridgeError(f"In methods, {label!r}: {refusal}") from None


def _analysis(
    formula: str, family: str, error: ErrorDescription, /, *, method: str, **options: Any
) -> Analysis:
    if method == _TRUE_X:
        return Analysis("naive", formula, family=family, **options)
    return Analysis(method, formula, error, family=family, **options)


def _fit(formula: str, family: str, drawn: Drawn, **options: Any) -> Fit:
    data = drawn.data.assign(w=drawn.x) if options["method"] == _TRUE_X else drawn.data
    return run(_analysis(formula, family, drawn.error, **options), data)
