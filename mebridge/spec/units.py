"""Rows that share one measurement (docs/units.md): reading, checking and numbering them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mebridge._exceptions import MebridgeError, quoted
from mebridge._typing import Bools, Floats, Ints
from mebridge.spec.errors import ErrorDescription
from mebridge.spec.table import Table, blank_as_missing, find_column


@dataclass(frozen=True, eq=False)
class Units:
    """``codes`` has each row's unit, numbered in order of appearance."""

    codes: Ints

    @classmethod
    def of(cls, identifiers: Floats | Ints) -> "Units":
        return cls(pd.factorize(identifiers)[0])

    def __len__(self) -> int:
        return int(self.codes.max(initial=-1)) + 1

    @cached_property
    def is_first(self) -> Bools:
        return np.diff(np.maximum.accumulate(self.codes), prepend=-1) > 0

    @cached_property
    def first(self) -> Ints:
        """Each unit's first row."""
        return np.flatnonzero(self.is_first)

    def totals(self, values: Floats) -> Floats:
        """For each row, the sum over its unit."""
        return np.asarray(np.bincount(self.codes, values), dtype=float)[self.codes]

    def once(self, weights: Floats) -> Floats:
        """A unit's mean weight on its first row, and zero on its others."""
        return self.is_first * self.totals(weights) / np.bincount(self.codes)[self.codes]

    def differ(self, values: Floats | Ints) -> Bools:
        """The rows whose value is not that of their unit's first."""
        expected = values[self.first][self.codes]
        return (values != expected) & ~(np.isnan(values) & np.isnan(expected))


def unit_columns(errors: Iterable[ErrorDescription]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(error._unit for error in errors if error._unit))


def check_unit_names(errors: Sequence[ErrorDescription]) -> None:
    measures = {name for error in errors for name in error._shared_columns}
    for name in (each for each in unit_columns(errors) if each in measures):
        raise MebridgeError(
            f"unit={name!r} names a column that describes the error. Name a column of "
            "identifiers, such as each subject's."
        )


def noun(error: ErrorDescription) -> str:
    """What a count of its measurements is called."""
    return "units" if error._unit else "rows"


def without_unit(error: Any) -> Any:
    return replace(error, unit=None) if error._unit else error


def with_unit_codes(
    table: Table, frame: pd.DataFrame, names: Iterable[str], source: str = "the data"
) -> Table:
    """Identifiers may be text, dates, or integers too long for a float to tell apart."""
    for name in (each for each in names if each not in table.values):
        try:
            codes = pd.factorize(blank_as_missing(find_column(frame, name, source)))[0]
        except TypeError:
            raise MebridgeError(
                f"Column {name!r} of {source} cannot identify units. Use numbers, text or dates."
            ) from None
        table = table.with_columns({name: np.where(codes < 0, np.nan, codes)})
    return table


def read_units(errors: Sequence[ErrorDescription], table: Table) -> dict[str, Ints]:
    """By column, the units of these rows, once it is plain that each has one measurement."""
    units = {name: Units.of(table.values[name]) for name in unit_columns(errors)}
    for error in errors:
        if error._unit:
            check_shared(error, error._shared_columns, table, units[error._unit])
    return {name: each.codes for name, each in units.items()}


def check_shared(
    error: ErrorDescription,
    columns: Iterable[str],
    table: Table,
    units: Units,
    source: str = "the data",
) -> None:
    for name in (each for each in columns if each in table.values):
        values = table.values[name]
        if not (differ := units.differ(values)).any():
            continue
        row = int(differ.argmax())
        first = units.first[units.codes[row]]
        where = table.first(np.arange(len(table)) == first)
        if np.isnan(values[[row, first]]).any():
            remedy = "One is blank: copy the unit's value to all of its rows."
        else:
            remedy = (
                "Correct the values. If the rows were measured apart, name a column that marks "
                "each measurement in unit=, or leave unit= out and use cluster=."
            )
        raise MebridgeError(
            f"Rows with the same {error._unit!r} share one measurement of "
            f"{quoted(error._variables)}, but in {source} {name!r} differs between {where} and "
            f"{table.first(differ)}. {remedy}"
        )


def cluster_of(cluster: str | None, units: dict[str, Ints], table: Table) -> str | None:
    """The user's column of clusters, or else the column of units that holds the others."""
    for candidate in [cluster] if cluster else units:
        split = {name: Units(each).differ(table.values[candidate]) for name, each in units.items()}
        name = next((name for name, rows in split.items() if rows.any()), None)
        if name is None:
            return candidate
        if cluster:
            raise MebridgeError(
                f"Rows with the same {name!r} share an error, so they must lie in one cluster, but "
                f"{cluster!r} parts {table.first(split[name])} from the rest of its unit. Leave "
                "out cluster=, or if identifiers are reused in each cluster, make them distinct."
            )
    if units:
        raise MebridgeError(
            f"The units {quoted(units)} cross, so none of them makes the rows independent. Name a "
            "column within which they all lie in cluster=."
        )
    return None


def external_unit(errors: Sequence[ErrorDescription], frame: pd.DataFrame) -> list[str]:
    """The column of units of the table that these descriptions share, if it has one."""
    present = [name for name in unit_columns(errors) if name in frame]
    if present and len({error._unit for error in errors}) > 1:
        raise MebridgeError(
            f"The external table has the units {quoted(present)}, so the descriptions that share "
            "it need the same unit=. Or give each a table of its own, with a row for each unit."
        )
    return present


def drawn_units(codes: Ints, rows: Ints) -> Ints:
    """The units of these rows. Whole units are drawn, so a row's second copy is in a new one."""
    order = np.argsort(rows, kind="stable")
    copies = np.empty(len(rows), dtype=np.int64)
    copies[order] = np.arange(len(rows)) - np.searchsorted(rows[order], rows[order])
    return Units.of(copies * len(codes) + codes[rows]).codes
