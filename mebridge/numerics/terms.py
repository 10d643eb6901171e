"""A fit's parameters, and the column of the design behind each."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mebridge._typing import Floats, Ints


@dataclass(frozen=True)
class Terms:
    """A coefficient for each of the ``columns`` in each linear predictor, and then the ``others``.

    ``equations`` label the linear predictors, if they need it. The others are cut points or a log
    scale; with ``hides_others`` they are reported beside a fit's estimates, not among them.
    """

    columns: tuple[str, ...]
    equations: tuple[str, ...] = ("",)
    others: tuple[str, ...] = ()
    hides_others: bool = False

    @property
    def names(self) -> list[str]:
        """In the order of a ``ModelFit``'s coefficients."""
        prefixes = [f"{label}:" if label else "" for label in self.equations]
        return [prefix + column for prefix in prefixes for column in self.columns] + [*self.others]

    @property
    def reported(self) -> list[str]:
        """Those in ``fit.params``, which come first."""
        return self.names[: self.index.size] if self.hides_others else self.names

    @property
    def index(self) -> Ints:
        """The coefficients' positions, linear predictors × columns."""
        shape = len(self.equations), len(self.columns)
        return np.arange(shape[0] * shape[1]).reshape(shape)

    @property
    def further(self) -> list[int]:
        """The positions of the others."""
        return list(range(self.index.size, self.index.size + len(self.others)))

    @property
    def cuts(self) -> list[int]:
        """Those of any cut points."""
        return [] if self.hides_others else self.further

    def baselines(self, intercept: str) -> list[str]:
        """The names of those that are no effect: each ``intercept``, and the others."""
        own = [j for j, name in enumerate(self.columns) if name == intercept]
        return [*self.names_of(own), *self.others]

    def of_columns(self, columns: Sequence[int]) -> list[int]:
        """The positions of these columns' coefficients."""
        return self.index[:, list(columns)].ravel().tolist()

    def names_of(self, columns: Sequence[int]) -> list[str]:
        names = self.names
        return [names[position] for position in self.of_columns(columns)]

    def with_column(self, name: str, values: Floats) -> tuple["Terms", Floats]:
        """After a further last column, with these parameters' ``values`` and zero for its own."""
        wider = replace(self, columns=(*self.columns, name))
        return wider, np.insert(values, self.index[:, -1] + 1, 0)
