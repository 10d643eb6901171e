"""How a variable becomes several columns, by what was learnt from the rows used.

A factor learns its levels, and a spline its knots. That is done once, from the recorded values.
Every refit, resample and prediction reuses it, so a coefficient keeps its meaning.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mebridge._exceptions import MebridgeError, quoted
from mebridge._pickling import stored
from mebridge._typing import Bools, Floats
from mebridge.spec.formula.constants import check_finite, shown
from mebridge.spec.formula.expression import Expression
from mebridge.spec.formula.terms import Variable
from mebridge.spec.table import Table

# Takes the variable's values, in an array of any shape, to one column's. It is kept in a fit, so it
# must be one that pickle can store. If it jumps or changes piece, its ``breaks`` say where.
ColumnFunction = Callable[[Floats], Floats]


@stored
class Encoding(ABC):
    @abstractmethod
    def functions(self, reduced: bool) -> dict[str, ColumnFunction]:
        """One for each column, by what its name adds to the variable's.

        Only a factor is ever ``reduced``, which is to leave out its reference level.
        """

    def check(self, variable: Variable, table: Table, source: str) -> None:
        """Refuse new rows that it cannot encode."""
        return


@dataclass(frozen=True)
class Basis(Encoding):
    columns: tuple[ColumnFunction, ...]

    def functions(self, reduced: bool) -> dict[str, ColumnFunction]:
        return {f"[{j}]": function for j, function in enumerate(self.columns, 1)}


@stored
@dataclass(frozen=True)
class Intervals:
    """Those of ``cut``, numbered from 0. The outer two also take whatever lies beyond them."""

    breaks: tuple[float, ...]
    right: bool
    include_lowest: bool

    def __call__(self, values: Floats) -> Floats:
        found = np.searchsorted(self.breaks[1:-1], values, "left" if self.right else "right")
        return np.where(np.isnan(values), np.nan, found)

    def lack(self, values: Floats) -> Bools:
        """The values that are in none of them, as they were written."""
        low, high = self.breaks[0], self.breaks[-1]
        at_open_end = (values == (low if self.right else high)) & (not self.include_lowest)
        return (values < low) | (values > high) | at_open_end

    def check(self, values: Floats, label: str, table: Table, source: str) -> None:
        low, high = self.breaks[0], self.breaks[-1]
        if (outside := self.lack(values)).any():
            remedy = "Add include.lowest=TRUE."
            if values.min() < low or values.max() > high:
                remedy = "Use -Inf and Inf as the outer breaks, or drop those rows."
            raise MebridgeError(
                f"In {source}, {values[outside][0]:g} is outside the intervals of {label}, whose "
                f"ends are {shown([low, high])}, in {table.first(outside)}. {remedy}"
            )


@stored
@dataclass(frozen=True)
class Indicator:
    """Of a value, or of the interval with that number."""

    level: float
    intervals: Intervals | None = None

    @property
    def breaks(self) -> tuple[float, ...]:
        return self.intervals.breaks[1:-1] if self.intervals else ()

    def __call__(self, values: Floats) -> Floats:
        codes = self.intervals(values) if self.intervals else values
        return np.where(np.isnan(codes), np.nan, codes == self.level)


@dataclass(frozen=True)
class Levels(Encoding):
    """A factor's values and their labels, the reference first.

    The values are a raw column's, unless they are those ``of`` an expression or its ``intervals``.
    """

    labels: dict[float, str]
    of: Expression | None = None
    intervals: Intervals | None = None

    def functions(self, reduced: bool) -> dict[str, ColumnFunction]:
        prefix, levels = "T." if reduced else "", list(self.labels.items())[reduced:]
        return {f"[{prefix}{label}]": Indicator(value, self.intervals) for value, label in levels}

    def check(self, variable: Variable, table: Table, source: str) -> None:
        """A level that the design lacks would pass silently as the reference level."""
        name = variable.label if self.of else variable.expression.name
        values = (self.of or variable.expression).evaluate(table.values)
        if self.of:
            check_finite(values, name, table)
        if self.intervals:
            self.intervals.check(values, name, table, source)
            values = self.intervals(values)
        if (unseen := ~np.isin(values, list(self.labels))).any():
            raise MebridgeError(
                f"In {source}, {name!r} has a level that the fitted rows lack, in "
                f"{table.first(unseen)}. Its levels are {quoted(self.labels.values())}."
            )
