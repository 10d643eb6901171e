"""Predictions from a fitted model."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from mebridge._exceptions import MebridgeError, MebridgeWarning, quoted
from mebridge.results.fit import Fit
from mebridge.spec.errors import ErrorDescription
from mebridge.spec.options import one_of
from mebridge.spec.prepared import (
    check_encodable,
    finite_matrix,
    read_formula_columns,
    total_offset,
)
from mebridge.spec.table import Table, as_pandas

_SOURCE = "the new data"
_LARGEST_EXPONENT = 700


def predict(fit: Fit, data: Any, which: str) -> pd.Series:
    one_of("which", which, ("mean", "linear"))
    study, formula, model = fit._study, fit.analysis._parsed, fit.analysis._model
    needed = [*formula.predictor_columns, *formula.offset_columns]
    table = table_to_predict(fit, data, needed)
    rows = np.flatnonzero(table.complete(needed))
    complete = table.take(rows)
    check_encodable(formula, study.design, complete, _SOURCE)
    eta = np.full(len(table), np.nan)
    eta[rows] = finite_matrix(study.design, complete) @ fit.params[study.design.names].to_numpy()
    eta[rows] += total_offset(formula, complete)
    if not model.has_intercept and which == "mean" and (abs(eta) > _LARGEST_EXPONENT).any():
        raise MebridgeError(
            "The hazard relative to a row of zeros is too large or small to hold as a number. "
            "Use which='linear', or centre the predictors."
        )
    values = eta if which == "linear" else model.link.mean(eta)
    return pd.Series(values, table.index)


def table_to_predict(fit: Fit, data: Any, needed: list[str]) -> Table:
    """The ``needed`` columns of new data, or with None the rows that were fitted."""
    sample = fit._study.sample
    if data is None:
        return sample.table.with_columns(sample.derived)
    return _read(fit, as_pandas(data, _SOURCE), needed)


def _read(fit: Fit, frame: pd.DataFrame, needed: list[str]) -> Table:
    """A derived variable is derived again if it can be, and else read from its own column."""
    fitted = fit._study.table
    derivable = [
        error
        for error in fit.analysis.errors
        if error._derived_variables and all(name in frame for name in error._partial_columns)
    ]
    derived = [name for error in derivable for name in error._derived_variables]
    names = [name for name in needed if name not in derived]
    names += [name for error in derivable for name in error._partial_columns]
    factors = [name for name in names if name in fitted.levels and name in frame]
    frame = frame.astype(dict.fromkeys(factors, "category"))
    numeric = [name for name in names if name not in factors]
    table = read_formula_columns(fit.analysis._parsed, frame, names, numeric, _SOURCE)
    for error in derivable:
        table = table.with_columns(error._derive(table))
        _warn_of_ignored_columns(error, frame, table)
    return table.with_levels_of(fitted, _SOURCE)


def _warn_of_ignored_columns(error: ErrorDescription, frame: pd.DataFrame, table: Table) -> None:
    sources = error._partial_columns
    for name in error._derived_variables:
        if name in sources or not isinstance(own := frame.get(name), pd.Series):
            continue
        given = pd.to_numeric(own, errors="coerce").to_numpy(float, na_value=np.nan)
        derived = table.values[name]
        size = np.abs(derived[np.isfinite(derived)]).max(initial=0)
        # Loose enough for a mean that was stored in single precision.
        differs = own.notna().to_numpy() & ~np.isclose(given, derived, 1e-6, 1e-12 * size)
        if differs.any():
            warnings.warn(
                f"The predictions take {name!r} from {quoted(sources)}, and ignore the new data's "
                f"own column {name!r}, which differs in {table.first(differs)}. To predict from "
                f"that column, drop {quoted(sources)}.",
                MebridgeWarning,
                stacklevel=6,
            )
