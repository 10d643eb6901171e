"""Repeated measures of an error-prone variable."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from mebridge._exceptions import MebridgeError
from mebridge._typing import Bools, Floats
from mebridge.spec.errors.base import ErrorDescription, row_means, seen_counts
from mebridge.spec.errors.kinds import BERKSON, CLASSICAL, MULTIPLICATIVE, check_positive
from mebridge.spec.options import column_name, column_names, one_of
from mebridge.spec.table import Table


@dataclass(frozen=True)
class Replicates(ErrorDescription):
    """Repeated measures, whose spread within a row gives the error variance.

    Parameters
    ----------
    variable
        The name that the formula uses for the row mean. It need not be a column.
    columns
        Two or more columns. Blanks make the counts unequal.
    kind
        ``"classical"``: each measure is X + U. ``"multiplicative"``: each is X·U, where log U is
        normal with mean zero; ``variable`` is then the geometric mean, and the error variance is
        estimated and reported on the natural log scale.
    unit
        A column of identifiers. Rows with the same one share a measurement, and so its error.
    """

    variable: str
    columns: Sequence[str]
    _: KW_ONLY
    kind: str = "classical"
    unit: str | None = None

    _type = "replicates"

    def __post_init__(self) -> None:
        self._check_unit()
        self._set(
            variable=column_name("Replicates' variable", self.variable),
            columns=column_names("Replicates' columns", self.columns),
        )
        if isinstance(self.kind, str) and self.kind == BERKSON:
            raise MebridgeError(
                "Replicates cannot show Berkson error, which lies in the truth and not in the "
                "measures. Give its size with Known(..., kind='berkson')."
            )
        one_of("kind", self.kind, (CLASSICAL, MULTIPLICATIVE))
        if len(self.columns) < 2:
            raise MebridgeError(
                f"Replicates({self.variable!r}) needs two or more columns. List every measure, "
                "the first one too."
            )

    @property
    def _variables(self) -> tuple[str, ...]:
        return (self.variable,)

    @property
    def _partial_columns(self) -> tuple[str, ...]:
        return tuple(self.columns)

    @property
    def _derived_variables(self) -> tuple[str, ...]:
        return self._variables

    @property
    def _replicates(self) -> tuple[str, ...]:
        return tuple(self.columns)

    @property
    def _gives_size(self) -> bool:
        return True

    def _derive(self, table: Table) -> dict[str, Floats]:
        means = row_means(self._additive(table), self._partial_columns)
        return {self.variable: np.exp(means) if self.kind == MULTIPLICATIVE else means}

    def _additive(self, table: Table) -> Table:
        """The table with the measures on the scale on which their errors add."""
        if self.kind != MULTIPLICATIVE:
            return table
        check_positive(table, self.columns)
        return table.with_columns({name: np.log(table.values[name]) for name in self.columns})

    def _in_substudy(self, table: Table) -> Bools:
        return seen_counts(table, self._partial_columns) >= 2

    def _describe(self, table: Table) -> str:
        text = (
            f"mean of the replicates {', '.join(self.columns)} "
            f"({self._substudy_size(table)} have two or more)"
        )
        if self.kind == MULTIPLICATIVE:
            text = f"geometric {text}; multiplicative error, estimated on the natural log scale"
        return f"{self.variable}: {text}"

    def _to_dict(self) -> dict[str, Any]:
        fields = {"variable": self.variable, "columns": list(self.columns), "kind": self.kind}
        return self._with_unit(fields)
