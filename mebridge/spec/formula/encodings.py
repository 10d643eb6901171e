"""How a variable becomes several columns, by what was learnt from the rows used.

A factor learns its levels, as a spline would its knots. That is done once, from the recorded
values. Every refit, resample and prediction reuses it, so a coefficient keeps its meaning.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mebridge._exceptions import MebridgeError, quoted
from mebridge._pickling import stored
from mebridge._typing import Floats
from mebridge.spec.formula.terms import Variable
from mebridge.spec.table import Table, number_label

# Takes the variable's values, in an array of any shape, to one column's. It is kept in a fit, so it
# must be one that pickle can store.
ColumnFunction = Callable[[Floats], Floats]


@stored
class Encoding(ABC):
    @abstractmethod
    def functions(self, reduced: bool) -> dict[str, ColumnFunction]:
        """One for each column, by what its name adds to the variable's.

        Only a factor is ever ``reduced``, which is to leave out its reference level.
        """

    @abstractmethod
    def check(self, variable: Variable, table: Table, source: str) -> None:
        """Refuse new rows that it cannot encode."""


@stored
@dataclass(frozen=True)
class Indicator:
    level: float

    def __call__(self, values: Floats) -> Floats:
        return (values == self.level).astype(float)


@dataclass(frozen=True)
class Levels(Encoding):
    """A factor's values and their labels, the reference first."""

    labels: dict[float, str]

    def functions(self, reduced: bool) -> dict[str, ColumnFunction]:
        prefix, levels = "T." if reduced else "", list(self.labels.items())
        return {f"[{prefix}{label}]": Indicator(value) for value, label in levels[reduced:]}

    def check(self, variable: Variable, table: Table, source: str) -> None:
        """A level that the design lacks would pass silently as the reference level."""
        name = variable.expression.name
        if (unseen := ~np.isin(table.values[name], list(self.labels))).any():
            raise MebridgeError(
                f"In {source}, {name!r} has a level that the fitted rows lack, in "
                f"{table.first(unseen)}. Its levels are {quoted(self.labels.values())}."
            )


def learn_encoding(variable: Variable, table: Table) -> Encoding | None:
    """None for a variable that is one column as it stands."""
    name = variable.expression.name
    if not variable.forced_categorical and name not in table.levels:
        return None
    seen = [float(value) for value in np.unique(table.values[name])]
    labels = table.levels.get(name)
    levels = {value: labels[int(value)] if labels else number_label(value) for value in seen}
    if len(levels) < 2:
        raise MebridgeError(
            f"{variable.label!r} has only the level {quoted(levels.values())} in the rows used. "
            "Remove it from the formula."
        )
    return Levels(levels)
