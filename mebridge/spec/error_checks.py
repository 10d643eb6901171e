"""The data for a check of the error model, once they are known to be fit for it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mebridge._exceptions import MebridgeError, quoted
from mebridge._pickling import stored
from mebridge._typing import Bools, Floats, Ints
from mebridge.spec.errors import ErrorDescription, Markers, Replicates, Validation
from mebridge.spec.errors.base import RECORDED
from mebridge.spec.errors.misclassification import (
    Misclassification,
    check_levels_alike,
    level_positions,
    levels_seen,
)
from mebridge.spec.options import column_name, is_number
from mebridge.spec.table import Table, as_pandas, read_columns
from mebridge.spec.units import Units, check_shared, with_unit_codes

_LEAST_ROWS = 5
CHOSEN_PAIRS = (
    "In rows that were chosen by their measured value, even classical error looks biased and of "
    "another size, so these checks do not hold. simex and corrected_score allow for that choice"
)


@stored
@dataclass(frozen=True, eq=False)
class ErrorData:
    """``columns`` are the replicates, or the measure and the truth.

    ``table`` keeps every row, or for a misclassification every row with a recorded level. With
    ``unit=`` it has one row for each unit.
    """

    error: Replicates | Validation | Misclassification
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

    @property
    def labels(self) -> list[str]:
        """Of a misclassified variable's levels."""
        return list(levels_seen(self.table, self.columns[0]).values())

    @property
    def positions(self) -> list[Ints]:
        """Of each row's recorded and true level; −1 for a blank."""
        return [level_positions(self.table, name, self.labels) for name in self.columns]


def cell_name(true: str, recorded: str) -> str:
    return f"{true} recorded as {recorded}"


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
    if not isinstance(error, Replicates | Validation | Misclassification):
        raise MebridgeError(
            f"check_error_model needs data that show the error, not a {type(error).__name__}. "
            "Give the table and then one Replicates, Validation or Misclassification."
        )
    if not error._is_estimated:
        raise MebridgeError(
            "check_error_model needs data that show the error, not a given matrix. Name the "
            "column of true levels with truth=."
        )
    if isinstance(error, Validation) and error.selection == RECORDED:
        raise MebridgeError(f"{CHOSEN_PAIRS}.")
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
    if error._is_categorical:
        table = read_columns(frame, names, categorical=columns, source=source)
    else:
        table = read_columns(frame, names, numeric=columns, source=source)
    if error._unit and (error._external is None or error._unit in frame):
        table = with_unit_codes(table, frame, [error._unit], source)
        table = _one_row_a_unit(table, error, columns, outcome, source)
    if error._is_categorical:
        table = table.take(np.flatnonzero(table.complete(columns[:1])))
    prepared = ErrorData(error, table, columns, outcome, float(alpha))
    _check_measures(prepared)
    if outcome:
        _check_outcome(prepared, outcome)
    return prepared


def _one_row_a_unit(
    table: Table,
    error: ErrorDescription,
    columns: tuple[str, ...],
    outcome: str | None,
    source: str,
) -> Table:
    """A unit's outcome is the mean of those that it has, or its one level."""
    measures = error._replicates or error._variables
    is_measured = np.any([table.complete([name]) for name in measures], axis=0)
    table = table.take(np.flatnonzero(is_measured & table.complete([str(error._unit)])))
    units = Units.of(table.values[str(error._unit)])
    check_shared(error, columns, table, units, source)
    if outcome is None:
        return table.take(units.first)
    by_unit = pd.Series(table.values[outcome]).groupby(units.codes)
    if outcome in table.levels and (by_unit.nunique() > 1).any():
        raise MebridgeError(
            f"The outcome {outcome!r} differs among the rows of a unit, which share one error. "
            "Code it as numbers, whose mean in each unit is used, or leave out outcome=."
        )
    return table.take(units.first).with_columns({outcome: by_unit.mean().to_numpy()})


def _check_measures(data: ErrorData) -> None:
    values, names = data.values[data.informative], quoted(data.columns)
    if len(values) < _LEAST_ROWS:
        raise MebridgeError(
            f"Too few rows show the error: {len(values)} have two of {names}, and the checks need "
            f"at least {_LEAST_ROWS}. Check the columns, or collect more."
        )
    if isinstance(data.error, Misclassification):
        _check_levels(data, data.error)
        return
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


def _check_levels(data: ErrorData, error: Misclassification) -> None:
    error._check(data.table)
    check_levels_alike(error, data.table, data.labels)
    if error.data is not None and error.selection == RECORDED and data.informative.all():
        raise MebridgeError(
            "Rows that were chosen by their recorded level do not show how common each level is. "
            f"Add the rows that were not chosen to the table, with {error.truth!r} blank."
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
