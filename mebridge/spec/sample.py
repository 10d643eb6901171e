"""The rows that an analysis uses, in the form that can be resampled."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mebridge._pickling import stored
from mebridge._typing import Floats, Ints
from mebridge.spec.errors import ErrorDescription
from mebridge.spec.survival import FollowUp
from mebridge.spec.table import Table


@stored
@dataclass(frozen=True, eq=False)
class Sample:
    """Complete rows only.

    ``table`` has the raw columns, and ``values`` has them with derived variables, such as the mean
    of replicates, in place. ``external_of`` maps a variable to its table in ``externals``.
    A Cox model has ``follow_up``, and its ``outcome`` marks the events.
    """

    table: Table
    derived: dict[str, Floats]
    matrix: Floats
    outcome: Floats
    weights: Floats
    offset: Floats
    externals: tuple[Table, ...]
    external_of: dict[str, int]
    cluster: str | None
    follow_up: FollowUp | None = None

    def __len__(self) -> int:
        return len(self.table)

    @property
    def values(self) -> dict[str, Floats]:
        return self.table.values | self.derived

    @property
    def clusters(self) -> Ints:
        """Each row's cluster, numbered in order of appearance; without any, each row is its own."""
        if self.cluster is None:
            return np.arange(len(self))
        return pd.factorize(self.table.values[self.cluster])[0]

    def degrees_of_freedom(self, coefficients: int) -> int:
        """For tests: n − p, or one less than the number of clusters."""
        return len(self) - coefficients if self.cluster is None else int(self.clusters.max())

    def table_index(self, error: ErrorDescription) -> int | None:
        """Which external table holds this description's data; None for the main one."""
        return self.external_of.get(error._variables[0])

    def table_of(self, error: ErrorDescription) -> Table:
        index = self.table_index(error)
        return self.table.with_columns(self.derived) if index is None else self.externals[index]

    def take(self, rows: Ints, external_rows: Sequence[Ints]) -> "Sample":
        return Sample(
            self.table.take(rows),
            {name: column[rows] for name, column in self.derived.items()},
            self.matrix[rows],
            self.outcome[rows],
            self.weights[rows],
            self.offset[rows],
            tuple(t.take(r) for t, r in zip(self.externals, external_rows, strict=True)),
            self.external_of,
            self.cluster,
            self.follow_up.take(rows) if self.follow_up else None,
        )
