"""A sub-study with unbiased but noisy references."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from mebridge._exceptions import MebridgeError
from mebridge._typing import Bools
from mebridge.spec.errors.base import ErrorDescription, seen_counts
from mebridge.spec.options import column_name, column_names
from mebridge.spec.table import Table


@dataclass(frozen=True)
class Markers(ErrorDescription):
    """References that are unbiased for the truth, with noise independent of the variable's error.

    Parameters
    ----------
    variable
        The error-prone column. It may be biased.
    columns
        One or more markers, blank outside the sub-study.
    unit
        A column of identifiers. Rows with the same one share a measurement, and so its error.
    selection
        ``"recorded"`` if the recorded value decided which rows were validated, or ``"random"`` if
        it did not. Left unset, internal validation is judged from the data.
    """

    variable: str
    columns: Sequence[str]
    _: KW_ONLY
    unit: str | None = None
    selection: str | None = None

    _type = "markers"

    def __post_init__(self) -> None:
        self._check_unit()
        self._check_selection()
        self._set(
            variable=column_name("Markers' variable", self.variable),
            columns=column_names("Markers' columns", self.columns),
        )
        if self.variable in self.columns:
            raise MebridgeError(
                f"{self.variable!r} cannot be its own marker. For repeated measures of one kind, "
                "use Replicates."
            )

    @property
    def _variables(self) -> tuple[str, ...]:
        return (self.variable,)

    @property
    def _partial_columns(self) -> tuple[str, ...]:
        return tuple(self.columns)

    @property
    def _markers(self) -> tuple[str, ...]:
        return tuple(self.columns)

    def _in_substudy(self, table: Table) -> Bools:
        return seen_counts(table, self._partial_columns) >= 1

    def _describe(self, table: Table) -> str:
        where = self._substudy_size(table) + self._selection_words
        return f"{self.variable}: markers {', '.join(self.columns)} on {where}"

    def _to_dict(self) -> dict[str, Any]:
        fields = {"variable": self.variable, "columns": list(self.columns)}
        return self._with_selection(self._with_unit(fields))
