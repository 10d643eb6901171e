"""A categorical variable that is sometimes recorded at the wrong level."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pandas as pd

from mebridge._exceptions import MebridgeError, quoted
from mebridge._typing import Bools, Floats, Ints
from mebridge.spec.errors.base import ErrorDescription
from mebridge.spec.options import column_name, finite_number, flag, is_number, is_sequence
from mebridge.spec.table import Table, as_pandas

_MOST_LEVELS = 100
_SUM_TOLERANCE = 1e-6
_TRUTH_VALUES = {"True": "1", "TRUE": "1", "False": "0", "FALSE": "0"}


@dataclass(frozen=True, eq=False)
class Misclassification(ErrorDescription):
    """A categorical covariate or binary outcome with wrong levels. Give ``matrix`` or ``truth``.

    Parameters
    ----------
    variable
        The recorded column: text, categorical, boolean or numeric codes.
    matrix
        The chance of each recorded level (rows) given each true level (columns), so that columns
        sum to one. A pandas table labelled with the levels, or ``{true: {recorded: chance}}``.
    levels
        The order of the rows and columns, for a matrix that has no labels.
    truth
        The column of true levels from which to estimate the matrix; blank where not validated.
    data
        An external table with ``variable`` and ``truth``. It is copied.
    nearest
        Whether a matrix with no valid fractional powers gives way to the nearest that has them.
    unit
        A column of identifiers. Rows with the same one share a measurement, and so its error.
    selection
        ``"recorded"`` if the recorded value decided which rows were validated, or ``"random"`` if
        it did not. Left unset, internal validation is judged from the data.
    """

    variable: str
    matrix: Any = None
    _: KW_ONLY
    levels: Sequence[Any] | None = None
    truth: str | None = None
    data: Any = None
    nearest: bool = False
    unit: str | None = None
    selection: str | None = None

    _type = "misclassification"

    def __post_init__(self) -> None:
        self._check_unit()
        self._check_selection()
        self._set(
            variable=column_name("Misclassification's variable", self.variable),
            nearest=flag(False).check("nearest", self.nearest),
        )
        unused = (self.truth, self.data) if self.matrix is not None else (self.levels,)
        if (self.matrix is None and self.truth is None) or any(x is not None for x in unused):
            raise MebridgeError(
                f"Misclassification({self.variable!r}) needs either a matrix (with levels= if it "
                "has no labels), or truth= (with data= if the validation table is external)."
            )
        if self.matrix is not None and self.selection:
            raise MebridgeError(
                "selection= says how validated rows were chosen, and a given matrix has none. "
                "Leave it out, or give the rows with truth=."
            )
        if self.matrix is not None:
            matrix, levels = _read_matrix(self.matrix, self.levels)
            self._set(matrix=matrix, levels=levels)
            return
        self._set(truth=column_name("Misclassification's truth", self.truth))
        if self.truth == self.variable:
            raise MebridgeError(
                f"{self.variable!r} cannot be its own truth. Name the column of true levels."
            )
        if self.data is not None:
            self._set(data=as_pandas(self.data, "the validation table").copy())

    def __repr__(self) -> str:
        shown = [f"{k}={v!r}" for k, v in self._to_dict().items() if k != "variable"]
        shown += [] if self.data is None else [f"data=<{len(self.data):,} rows>"]
        return f"Misclassification({self.variable!r}, {', '.join(shown)})"

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Misclassification) or self._to_dict() != other._to_dict():
            return False
        return other.data is None if self.data is None else bool(self.data.equals(other.data))

    def __hash__(self) -> int:
        return hash((self.variable, self.matrix, self.truth))

    @property
    def _variables(self) -> tuple[str, ...]:
        return (self.variable,)

    @property
    def _partial_columns(self) -> tuple[str, ...]:
        return (self.truth,) if self.truth and self.data is None else ()

    @property
    def _external(self) -> pd.DataFrame | None:
        return self.data

    @property
    def _external_columns(self) -> tuple[str, ...]:
        """The recorded column, and the true one if there is one."""
        return (self.variable, self.truth) if self.truth else (self.variable,)

    @property
    def _is_estimated(self) -> bool:
        return self.truth is not None

    @property
    def _is_categorical(self) -> bool:
        return True

    def _in_substudy(self, table: Table) -> Bools:
        if not self._partial_columns:
            return super()._in_substudy(table)
        return table.complete(self._partial_columns)

    def _check(self, table: Table) -> None:
        """The matrix is checked here, where the message can give the data's levels."""
        seen = list(levels_seen(table, self.variable).values())
        if not 2 <= len(seen) <= _MOST_LEVELS:
            raise MebridgeError(
                f"A misclassified variable needs 2 to {_MOST_LEVELS} levels, but {self.variable!r} "
                f"has {len(seen):,} in the rows used. For a continuous variable, use Known."
            )
        if self.matrix is not None and (fault := self._fault(seen)):
            raise MebridgeError(
                f"The misclassification matrix of {self.variable!r} {fault} The levels seen are "
                f"{quoted(seen)}, so it must be {len(seen)} by {len(seen)} and labelled with them: "
                "a row for each recorded level, and a column summing to one for each true level."
            )

    def _fault(self, seen: list[str]) -> str | None:
        matrix = np.array(self.matrix)
        if matrix.shape != (len(seen), len(seen)):
            return f"is {matrix.shape[0]} by {matrix.shape[1]}."
        if self.levels is None:
            return "has no labels. Give a labelled pandas table, or levels=."
        if sorted(level_keys(self.levels)) != sorted(level_keys(seen)):
            return f"is labelled {quoted(self.levels)}."
        if (matrix < 0).any():
            return "has a negative entry."
        if np.abs(matrix.sum(axis=0) - 1).max() <= _SUM_TOLERANCE:
            return None
        if np.abs(matrix.sum(axis=1) - 1).max() <= _SUM_TOLERANCE:
            return "has rows that sum to one, but not columns. Transpose it."
        sums = ", ".join(f"{total:.7g}" for total in matrix.sum(axis=0))
        return f"has columns that sum to {sums}. If those are the true levels, divide by the sums."

    def _given_matrix(self, labels: Iterable[str]) -> Floats:
        """With its rows and columns in this order."""
        own = level_keys(self.levels or ())
        order = [own.index(key) for key in level_keys(labels)]
        return np.array(self.matrix)[np.ix_(order, order)]

    def _describe(self, table: Table) -> str:
        if self.truth is None:
            rates = (f"{x} {self.matrix[j][j]:.4g}" for j, x in enumerate(self.levels or ()))
            return f"{self.variable}: misclassified; chance of a right record: {', '.join(rates)}"
        if self.data is not None:
            where = f"in an external table of {len(self.data):,} rows"
        else:
            where = f"on {self._substudy_size(table)}"
        where += self._selection_words
        return f"{self.variable}: misclassified; validated against {self.truth} {where}"

    def _to_dict(self) -> dict[str, Any]:
        fields = {
            "variable": self.variable,
            "matrix": self.matrix and [list(row) for row in self.matrix],
            "levels": self.levels and list(self.levels),
            "truth": self.truth,
            "nearest": self.nearest,
            "unit": self.unit,
            "selection": self.selection,
        }
        return {name: value for name, value in fields.items() if value}


def levels_seen(table: Table, name: str) -> dict[float, str]:
    """A column's distinct values in order, with their labels."""
    column, labels = table.values[name], table.levels.get(name)
    values = np.unique(column[~np.isnan(column)]).tolist()
    return {value: labels[int(value)] if labels else _label(value) for value in values}


def level_positions(table: Table, name: str, labels: Iterable[str]) -> Ints:
    """Each row's place among the labels, which must hold its level; −1 for a blank."""
    keys, seen = level_keys(labels), levels_seen(table, name)
    positions = np.array([*(keys.index(key) for key in level_keys(seen.values())), -1])
    return positions[np.searchsorted(list(seen), table.values[name])]


def check_levels_alike(error: Misclassification, table: Table, labels: Sequence[str]) -> None:
    """``table`` holds the validation data, and ``labels`` are the levels that are recorded."""
    for name in error._external_columns:
        found = levels_seen(table, name).values()
        if strange := set(level_keys(found)) - set(level_keys(labels)):
            raise MebridgeError(
                f"In the validation data {name!r} has the level {quoted(sorted(strange))}, but "
                f"the levels seen in {error.variable!r} are {quoted(labels)}. "
                "Code both columns alike."
            )


def level_keys(labels: Iterable[str]) -> list[str]:
    """One spelling for each level, since a boolean column is read as 0 and 1."""
    return [_TRUTH_VALUES.get(label, label) for label in labels]


def _label(level: Any) -> str:
    return f"{level + 0.0:.15g}" if is_number(level) else str(level)


def _read_matrix(given: Any, levels: Any) -> tuple[Any, tuple[str, ...] | None]:
    if isinstance(given, Mapping) and all(isinstance(x, Mapping) for x in given.values()):
        given = pd.DataFrame(given)
    if levels is not None and not is_sequence(levels):
        raise MebridgeError("levels= must list the levels in the matrix's order, such as [0, 1].")
    labels = None if levels is None else tuple(map(_label, levels))
    if isinstance(given, pd.DataFrame):
        # A table that was given no labels has positions, which are the levels only if none are.
        if labels is None or not all(isinstance(axis, pd.RangeIndex) for axis in given.axes):
            if labels is not None:
                raise MebridgeError("This matrix has its own labels. Leave out levels=.")
            given, labels = _rows_in_column_order(given)
        given = given.to_numpy()
    rows = [list(row) if is_sequence(row) else [] for row in given] if is_sequence(given) else []
    if len({len(row) for row in rows}) != 1 or not rows[0]:
        raise MebridgeError(
            "The misclassification matrix must be a table with a row for each recorded level and "
            "a column for each true level. To estimate it from a column, name that with truth=."
        )
    entry = "Each entry of the misclassification matrix"
    return tuple(tuple(finite_number(entry, each) for each in row) for row in rows), labels


def _rows_in_column_order(matrix: pd.DataFrame) -> tuple[pd.DataFrame, tuple[str, ...]]:
    recorded, true = ([_label(level) for level in axis] for axis in matrix.axes)
    if len(recorded) != len(true):
        return matrix, tuple(true)
    if sorted(recorded) != sorted(true):
        raise MebridgeError(
            f"The misclassification matrix has the rows {quoted(recorded)} but the columns "
            f"{quoted(true)}. Label both with the variable's levels."
        )
    return matrix.iloc[[recorded.index(label) for label in true]], tuple(true)
