"""Repeat any method over a Grid of error sizes."""

import inspect
import secrets
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd

from mebridge._exceptions import MebridgeError, MebridgeWarning, REngineError, suggestion
from mebridge._pickling import stored
from mebridge.execution.workers import map_seeds
from mebridge.results.fit import Fit
from mebridge.results.sensitivity import ByGridValue, Sensitivity
from mebridge.spec.analysis import LARGEST_SEED
from mebridge.spec.grid import Grid
from mebridge.spec.method import methods
from mebridge.spec.options import one_of, whole_number
from mebridge.spec.table import as_pandas

_MOST_JOBS = 4096


def sensitivity(
    method: Callable[..., Fit] | str,
    formula: str,
    data: Any,
    error: Any,
    *,
    n_jobs: int = 1,
    **options: Any,
) -> Sensitivity:
    """Fit a method at each error size of a Grid, to see which conclusions depend on that size.

    A size that the method refuses is marked infeasible, and the others are kept. If it refuses
    every size, as it does after a mistake such as an unknown column, the call is an error.

    Parameters
    ----------
    method
        A function that takes ``Known``, such as ``mebridge.changelm``, or its name.
    error
        A ``Grid``, or a list of one ``Grid`` and descriptions that are held fixed.
    n_jobs
        Workers over which to spread the fits; -1 uses every core. It never changes a result.
    options
        The method's own, ``engine=`` included. Every fit gets the same ``seed``, picked here if
        none is given, so that differences between fits come from the error size alone.
    """
    if whole_number("n_jobs", n_jobs, -_MOST_JOBS, _MOST_JOBS) == 0:
        raise MebridgeError("n_jobs cannot be 0. Give a number of workers, or -1 for every core.")
    errors = tuple(error) if isinstance(error, list | tuple) else (error,)
    grids = [each for each in errors if isinstance(each, Grid)]
    if len(grids) != 1:
        raise MebridgeError(
            f"sensitivity needs exactly one Grid, such as Grid('w', reliability=[0.6, 0.7, 0.8]), "
            f"but was given {len(grids)}. Describe any other errors with Known."
        )
    (grid,), function = grids, _function(method)
    # Copies, since tipping points are found later, when the caller's data may have changed.
    name = getattr(function, "__name__", "")
    held = name if name in methods() and _function(name) is function else function
    refit = _Refit(held, formula, as_pandas(data).copy(), errors, _options(function, options))
    spread = partial(_spread, int(n_jobs))
    outcomes = dict(zip(grid._values, spread(refit, grid._values), strict=True))
    fits = {value: each for value, each in outcomes.items() if isinstance(each, Fit)}
    refusals = {value: each for value, each in outcomes.items() if isinstance(each, str)}
    if not fits:
        raise _nothing_fits(grid, refusals)
    result = Sensitivity(grid, ByGridValue(fits), ByGridValue(refusals), refit, spread)
    for message in result.warnings:
        warnings.warn(message, MebridgeWarning, stacklevel=2)
    return result


@stored
@dataclass(frozen=True, eq=False)
class _Refit:
    """The fit at one error size, or the reason why there is none."""

    # One of our own is held by its name, which a pickle can always find.
    method: Callable[..., Fit] | str
    formula: str
    data: pd.DataFrame
    errors: tuple[Any, ...]
    options: dict[str, Any]

    def __call__(self, value: float) -> Fit | str:
        errors = [each._at(value) if isinstance(each, Grid) else each for each in self.errors]
        described = errors[0] if len(errors) == 1 else errors
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", MebridgeWarning)  # Each fit keeps its own.
                fit = _function(self.method)(self.formula, self.data, described, **self.options)
        except REngineError:
            raise  # A broken or missing R says nothing about this size.
        except MebridgeError as refusal:
            return str(refusal)
        if not isinstance(fit, Fit) or not fit.analysis._spec.corrects:
            raise MebridgeError(
                "sensitivity needs a method that returns a corrected fit, such as "
                "mebridge.changelm or mebridge.simex."
            )
        return fit


def _function(method: Any) -> Callable[..., Fit]:
    if isinstance(method, str):
        name = one_of("method", method, methods())
        method = getattr(import_module(f"mebridge.api.{name}"), name)
    if not callable(method):
        raise MebridgeError(
            f"sensitivity needs a method first, such as mebridge.changelm, not a "
            f"{type(method).__name__}. Pass the function itself, without calling it."
        )
    return method


def _options(method: Callable[..., Fit], given: dict[str, Any]) -> dict[str, Any]:
    """The options, checked against the method's signature, with the seed that all fits share."""
    name = getattr(method, "__name__", "The method")
    try:
        signature = inspect.signature(method)
    except (TypeError, ValueError):  # Many built-ins have none.
        raise MebridgeError(
            f"sensitivity needs a method first, such as mebridge.changelm. {name} is not one."
        ) from None
    parameters = signature.parameters
    takes_any = any(each.kind is each.VAR_KEYWORD for each in parameters.values())
    for option in () if takes_any else given.keys() - parameters.keys():
        raise MebridgeError(f"{name} has no option {option!r}. {suggestion(option, parameters)}")
    try:
        signature.bind("formula", "data", "error", **given)
    except TypeError as mismatch:
        raise MebridgeError(
            f"{name} cannot be called with a formula, data, an error and these options: {mismatch}."
        ) from None
    options = {option: _kept(value) for option, value in given.items()}
    preset = parameters["seed"].default if "seed" in parameters else None
    if ("seed" in parameters or takes_any) and options.get("seed", preset) is None:
        options["seed"] = secrets.randbelow(LARGEST_SEED)
    return options


def _kept(value: Any) -> Any:
    """A copy that every fit can read: the first would use up an iterator."""
    if isinstance(value, Iterator):
        return list(value)
    return value.copy() if isinstance(value, list | np.ndarray | pd.Series) else value


@stored
def _spread(n_jobs: int, task: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    if not items:
        return []
    # Workers that are threads share the warning filters, and could leave their own behind.
    with warnings.catch_warnings():
        return map_seeds(lambda index: task(items[index]), range(len(items)), n_jobs)


def _nothing_fits(grid: Grid, refusals: dict[float, str]) -> MebridgeError:
    mildest = max(refusals) if grid._measure == "reliability" else min(refusals)
    if len(set(refusals.values())) == 1:
        return MebridgeError(refusals[mildest])
    return MebridgeError(
        f"No value of the grid can be fitted. At its smallest error, {grid._measure} "
        f"{mildest:g}: {refusals[mildest]}"
    )
