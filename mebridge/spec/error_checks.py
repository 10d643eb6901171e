"""The data for a check of the error model, once they are known to be fit for it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mebridge._exceptions import MebridgeError, quoted
from mebridge._pickling import stored
from mebridge._typing import Bools, Floats
from mebridge.spec.errors import Markers, Replicates, Validation
from mebridge.spec.options import column_name, is_number
from mebridge.spec.table import Table, as_pandas, read_columns

_LEAST_ROWS = 5


@stored
@dataclass(frozen=True, eq=False)
class ErrorData:
    """``table`` keeps every row. ``columns`` are the replicates, or the measure and the truth."""

    error: Replicates | Validation
    table: Table
    columns: tuple[str, ...]
    outcome: str | None
    alpha: float

    @property
    def values(self) -> Floats:
        return np.column_stack([self.table.values[name] for name in self.columns])

    @property
    def informative(self) -> Bools:
        """The rows that show an error."""
        return np.sum(~np.isnan(self.values), axis=1) >= 2


def prepare_error_data(data: Any, error: Any, outcome: Any, alpha: Any) -> ErrorData:
    if isinstance(error, list | tuple) and len(error) == 1:
        (error,) = error
    if isinstance(error, Markers):
        remedy = (
            f"To check the markers' own error, give Replicates('marker', {list(error.columns)})."
            if len(error.columns) > 1
            else "With a second marker, Replicates on the marker columns would check their error."
        )
        raise MebridgeError(
            "check_error_model needs data that show the error, and Markers do not separate that "
            f"of {error.variable!r} from their own. {remedy}"
        )
    if not isinstance(error, Replicates | Validation):
        raise MebridgeError(
            f"check_error_model needs data that show the error, not a {type(error).__name__}. "
            "Give the table and then one Replicates or Validation."
        )
    if error._kind != "classical":
        raise MebridgeError(
            f"check_error_model checks additive error, not kind={error._kind!r}. Make columns of "
            "the logarithms, and check those."
        )
    if not is_number(alpha) or not 0 < alpha < 1:
        raise MebridgeError(f"alpha must lie between 0 and 1, such as 0.05, not {alpha!r}.")
    columns = error._external_columns or error._partial_columns
    if outcome is not None and column_name("outcome", outcome) in columns:
        raise MebridgeError(f"{outcome!r} is one of the measures. Name the outcome's column.")
    frame, source = error._external, "the external table"
    if frame is None:
        frame, source = as_pandas(data), "the data"
    names = [*columns, outcome] if outcome else columns
    table = read_columns(frame, names, numeric=columns, source=source)
    prepared = ErrorData(error, table, columns, outcome, float(alpha))
    _check_measures(prepared)
    if outcome:
        _check_outcome(prepared, outcome)
    return prepared


def _check_measures(data: ErrorData) -> None:
    values, names = data.values[data.informative], quoted(data.columns)
    if len(values) < _LEAST_ROWS:
        raise MebridgeError(
            f"Too few rows show the error: {len(values)} have two of {names}, and the checks need "
            f"at least {_LEAST_ROWS}. Check the columns, or collect more."
        )
    is_validation = bool(data.error._truth)
    level = values[:, 1] if is_validation else np.nanmean(values, axis=1)
    if not np.ptp(level):
        raise MebridgeError(f"The level of {names} is the same in every row. Check the columns.")
    if is_validation:
        w, x = (values - values.mean(axis=0)).T
        is_exact = np.std(w - x * (w @ x) / (x @ x)) <= 1e-7 * np.std(w)
    else:
        spans = np.nanmax(values, axis=1) - np.nanmin(values, axis=1)
        is_exact = np.ptp(spans) <= 1e-7 * np.std(level)
    if is_exact:
        raise MebridgeError(
            f"{names} show no random error: one follows exactly from another. Check the columns."
        )


def _check_outcome(data: ErrorData, outcome: str) -> None:
    values = data.table.values[outcome][data.informative]
    values = values[~np.isnan(values)]
    distinct = len(np.unique(values))
    if distinct < 2:
        raise MebridgeError(
            f"The outcome {outcome!r} does not vary in the rows that show the error, so they "
            "cannot be compared by it. Leave out outcome=."
        )
    if len(values) < (distinct if outcome in data.table.levels else 2) + 3:
        raise MebridgeError(
            f"Only {len(values)} rows show both the error and {outcome!r}, too few to compare. "
            "Merge its levels, or leave out outcome=."
        )
