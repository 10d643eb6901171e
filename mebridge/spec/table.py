"""Typed copies of the columns that an analysis needs, taken from whatever table the user has."""

import hashlib
import json
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from mebridge._exceptions import MebridgeError, suggestion
from mebridge._pickling import stored
from mebridge._typing import Bools, Floats, Ints

# The name of an index that holds row numbers as an editor or a spreadsheet shows them.
FILE_ROW = "row of the file"


@stored
@dataclass(frozen=True, eq=False)
class Table:
    """Every column is float, with NaN for missing. A factor holds positions in its ``levels``."""

    values: dict[str, Floats]
    levels: dict[str, tuple[str, ...]]
    index: pd.Index

    def __len__(self) -> int:
        return len(self.index)

    def take(self, rows: Ints) -> "Table":
        values = {name: column[rows] for name, column in self.values.items()}
        return Table(values, self.levels, self.index[rows])

    def with_columns(self, columns: Mapping[str, Floats]) -> "Table":
        return replace(self, values={**self.values, **columns})

    def complete(self, names: Iterable[str]) -> Bools:
        """The rows that have a value in all of these columns."""
        complete = np.ones(len(self), dtype=bool)
        for name in names:
            complete &= ~np.isnan(self.values[name])
        return complete

    def first(self, rows: Bools) -> str:
        """Words that point a user to the first of these rows."""
        others = int(rows.sum()) - 1
        more = f" (and {others:,} more)" if others else ""
        label = self.index[int(rows.argmax())]
        in_file = self.index.name == FILE_ROW
        return (f"row {label} of the file" if in_file else f"the row with index {label}") + more

    def with_levels_of(self, other: "Table", source: str) -> "Table":
        """This table with its factors coded as another's are."""
        recoded, levels = {}, dict(self.levels)
        for name in self.values.keys() & other.values.keys():
            if (name in self.levels) != (name in other.levels):
                raise MebridgeError(
                    f"Column {name!r} is categorical in only one of the main data and {source}. "
                    "Give it the same type in both."
                )
            if name in self.levels:
                recoded[name] = self._recode(name, other.levels[name], source)
                levels[name] = other.levels[name]
        return Table({**self.values, **recoded}, levels, self.index)

    def _recode(self, name: str, levels: tuple[str, ...], source: str) -> Floats:
        positions = {level: position for position, level in enumerate(levels)}
        lookup = np.array([*(positions.get(level, -1) for level in self.levels[name]), np.nan])
        old = np.nan_to_num(self.values[name], nan=-1).astype(int)
        new = lookup[old]
        if (unseen := new == -1).any():
            raise MebridgeError(
                f"Column {name!r} of {source} has the level "
                f"{self.levels[name][old[unseen][0]]!r}, which the main data lack. "
                "Drop or recode those rows."
            )
        return new

    def to_pandas(self) -> pd.DataFrame:
        columns: dict[str, Any] = dict(self.values)
        for name, levels in self.levels.items():
            codes = np.nan_to_num(self.values[name], nan=-1).astype(int)
            columns[name] = pd.Categorical.from_codes(codes, list(levels))
        return pd.DataFrame(columns, index=self.index)

    def sha256(self) -> str:
        """A hash of the names, levels and values; the same on every platform."""
        digest = hashlib.sha256()
        for name in sorted(self.values):
            column = self.values[name]
            digest.update(json.dumps([name, self.levels.get(name), len(column)]).encode())
            # NaN and zero each have more than one bit pattern.
            digest.update(np.where(np.isnan(column), np.inf, column + 0.0).astype("<f8").tobytes())
        return digest.hexdigest()


def as_pandas(data: Any, source: str = "the data") -> pd.DataFrame:
    """The user's table as pandas. It may share memory with theirs, so never write to it."""
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, Mapping):
        try:
            return pd.DataFrame(dict(data))
        except (TypeError, ValueError) as error:
            raise MebridgeError(
                f"The columns of {source} do not form a table ({error}). Give them one length."
            ) from error
    import narwhals as nw

    table = nw.from_native(data, eager_only=True, pass_through=True)
    if not isinstance(table, nw.DataFrame):
        raise MebridgeError(
            f"Expected {source} to be a table, not a {type(data).__name__}. "
            "Pass a pandas, polars or Arrow table, or a dictionary of columns."
        )
    columns = {}
    for name, dtype in table.schema.items():
        # Going through NumPy and lists spares polars users a dependency on pyarrow.
        column = table[name]
        if isinstance(dtype, nw.Enum):
            columns[name] = pd.Categorical(column.to_list(), dtype.categories, ordered=True)
        elif dtype == nw.Categorical and table.implementation.is_pyarrow():
            columns[name] = column.to_native().to_pandas()
        elif dtype.is_numeric() and dtype not in (nw.Decimal, nw.Int128, nw.UInt128):
            columns[name] = column.to_numpy()
        else:
            columns[name] = pd.Series(column.to_list(), dtype=object)
    return pd.DataFrame(columns)


def read_columns(
    frame: pd.DataFrame,
    names: Iterable[str],
    *,
    numeric: Collection[str] = (),
    categorical: Collection[str] = (),
    source: str = "the data",
) -> Table:
    """Copy and type the named columns.

    Those in ``numeric`` must hold numbers. Those in ``categorical`` may be text that looks like
    numbers. For the rest, such text is more likely a damaged numeric column, and is refused.
    """
    table = Table({}, {}, frame.index)
    for name in dict.fromkeys(names):
        column = find_column(frame, name, source)
        where = f"Column {name!r} of {source}"
        column = blank_as_missing(column)
        if name in categorical and column.dtype.kind in "iu" and (column.abs() > 2**53).any():
            column = column.astype("category")  # As floats, such codes would run together.
        if _holds_numbers(column):
            values = column.to_numpy(dtype=float, na_value=np.nan, copy=True)
            if (infinite := np.isinf(values)).any():
                raise MebridgeError(
                    f"{where} is infinite in {table.first(infinite)}. "
                    "Correct those values, or make them missing."
                )
            table.values[name] = values
        elif name in numeric:
            raise _not_numeric(column, where, table, "")
        else:
            declared = name in categorical or isinstance(column.dtype, pd.CategoricalDtype)
            if not declared and _mostly_numerals(column):
                raise _not_numeric(column, where, table, " If it is categorical, wrap it in C().")
            table.values[name], table.levels[name] = _factor(column, where)
    return table


def number_label(value: float) -> str:
    """A number as the name of a level: 2, not 2.0."""
    return str(int(value)) if float(value).is_integer() else repr(float(value))


def find_column(frame: pd.DataFrame, name: str, source: str) -> pd.Series:
    if name not in frame.columns:
        hint = suggestion(name, map(str, frame.columns)) if frame.shape[1] else "It has no columns."
        raise MebridgeError(f"There is no column {name!r} in {source}. {hint}")
    column = frame[name]
    if isinstance(column, pd.DataFrame):
        raise MebridgeError(f"More than one column of {source} is named {name!r}. Rename one.")
    return column


def blank_as_missing(column: pd.Series) -> pd.Series:
    """Empty text would otherwise sort first, and become the reference level."""
    if pd.api.types.is_numeric_dtype(column.dtype):
        return column
    blank = [value for value in _distinct(column) if isinstance(value, str) and not value.strip()]
    return column.mask(column.isin(blank)) if blank else column


def _distinct(column: pd.Series) -> list[Any]:
    """Looking at each value once spares a Python loop over the rows."""
    try:
        return list(column.dropna().unique())
    except TypeError:  # Such as lists, which are refused later.
        return list(column.dropna())


def _holds_numbers(column: pd.Series) -> bool:
    if pd.api.types.is_numeric_dtype(column.dtype):
        return not pd.api.types.is_complex_dtype(column.dtype)
    if isinstance(column.dtype, pd.CategoricalDtype):
        return False
    return all(isinstance(value, Real | Decimal | np.bool_) for value in _distinct(column))


def _numerals(column: pd.Series) -> Bools:
    """The cells that read as a number, with a decimal point or a decimal comma."""
    codes, texts = pd.factorize(column.astype(str))
    numbers = pd.to_numeric(pd.Series(texts).str.replace(",", "."), errors="coerce")
    return np.append(numbers.notna().to_numpy(), False)[codes] & column.notna().to_numpy()


def _mostly_numerals(column: pd.Series) -> bool:
    # By cells, for a 0/1 column with a typo; by distinct values, for one that is mostly "<0.5".
    numerals, text = _numerals(column), column.astype(str)
    if not numerals.any():
        return False
    return bool(
        2 * numerals.sum() >= column.count()
        or 2 * text[numerals].nunique() > text[column.notna()].nunique()
    )


def _not_numeric(column: pd.Series, where: str, table: Table, advice: str) -> MebridgeError:
    text = ~_numerals(column) & column.notna().to_numpy()
    if text.any():
        return MebridgeError(
            f"{where} should hold numbers, but has {str(column[text].iloc[0])[:60]!r} in "
            f"{table.first(text)}. Correct those values, or make them missing.{advice}"
        )
    return MebridgeError(
        f"{where} holds numbers stored as text or categories. "
        f"Convert it, for example with pandas.to_numeric.{advice}"
    )


def _factor(column: pd.Series, where: str) -> tuple[Floats, tuple[str, ...]]:
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes, levels = column.cat.codes.to_numpy(), list(column.cat.categories)
    else:
        odd = next((value for value in _distinct(column) if not isinstance(value, str)), None)
        if odd is not None:
            raise MebridgeError(
                f"{where} holds a value of type {type(odd).__name__}. "
                "Convert the whole column to numbers or to text."
            )
        levels = sorted(_distinct(column))
        codes = pd.Index(levels).get_indexer(column)
    labels = tuple(number_label(each) if isinstance(each, float) else str(each) for each in levels)
    if len(set(labels)) < len(labels) or any("\0" in label for label in labels):
        raise MebridgeError(f"{where} has levels that read alike or hold a NUL. Rename them.")
    return np.where(codes < 0, np.nan, codes), labels
