"""The rows that an analysis uses, in the form that can be resampled."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from mebridge._pickling import stored
from mebridge._typing import Bools, Floats, Ints
from mebridge.spec.errors import ErrorDescription
from mebridge.spec.survival import FollowUp
from mebridge.spec.table import Table
from mebridge.spec.units import Units, drawn_units


class ByRecord(NamedTuple):
    """How to treat validated rows that their record chose. ``exact`` are columns of the design."""

    by_outcome: bool
    is_own_frame: bool
    exact: list[int]


@stored
@dataclass(frozen=True, eq=False)
class Sample:
    """Complete rows only.

    ``table`` has the raw columns, and ``values`` has them with derived variables, such as the mean
    of replicates, in place. ``external_of`` maps a variable to its table in ``externals``.
    A Cox model has ``follow_up``, and its ``outcome`` marks the events.
    ``units`` numbers the rows' units by the name of their column, and ``external_units`` by the
    index of a table that keeps several rows of a unit. ``by_record`` has the engine's decisions
    about the validated rows, by variable.
    An outcome with ``levels`` holds positions among them. Matched ``sets`` are also the clusters,
    unless there are larger ones; with ``tests_by_row``, the variance makes no use of that.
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
    units: dict[str, Ints] | None = None
    external_units: dict[int, Ints] | None = None
    levels: tuple[str, ...] = ()
    sets: Ints | None = None
    tests_by_row: bool = False
    by_record: dict[str, ByRecord] | None = None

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

    @property
    def tests_by_cluster(self) -> bool:
        return self.cluster is not None and not self.tests_by_row

    def degrees_of_freedom(self, coefficients: int) -> int:
        """For tests: n − p, or one less than the number of clusters."""
        return int(self.clusters.max()) if self.tests_by_cluster else len(self) - coefficients

    def table_index(self, error: ErrorDescription) -> int | None:
        """Which external table holds this description's data; None for the main one."""
        return self.external_of.get(error._variables[0])

    def table_of(self, error: ErrorDescription) -> Table:
        index = self.table_index(error)
        return self.table.with_columns(self.derived) if index is None else self.externals[index]

    def units_of(self, error: ErrorDescription) -> Units:
        """Of the main table. Without ``unit=``, each row is its own."""
        return Units((self.units or {})[error._unit] if error._unit else np.arange(len(self)))

    def units_in(self, index: int) -> Units:
        """Of an external table."""
        codes = (self.external_units or {}).get(index)
        return Units(np.arange(len(self.externals[index])) if codes is None else codes)

    def counted(self, error: ErrorDescription) -> Bools:
        """The rows of ``table_of(error)`` that stand for a measurement: each unit's first."""
        index = self.table_index(error)
        return (self.units_of(error) if index is None else self.units_in(index)).is_first

    def chosen_by_record(self, error: ErrorDescription) -> ByRecord | None:
        return (self.by_record or {}).get(error._variables[0])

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
            by_record=self.by_record,
            units={name: drawn_units(codes, rows) for name, codes in (self.units or {}).items()},
            external_units={
                index: drawn_units(self.external_units[index], drawn)
                for index, drawn in enumerate(external_rows)
                if self.external_units and index in self.external_units
            },
            levels=self.levels,
            sets=None if self.sets is None else drawn_units(self.sets, rows),
            tests_by_row=self.tests_by_row,
        )
