"""Instrumental variables."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from mebridge._exceptions import MebridgeError, quoted
from mebridge.spec.errors.base import ErrorDescription
from mebridge.spec.options import column_names
from mebridge.spec.table import Table


@dataclass(frozen=True)
class Instruments(ErrorDescription):
    """Variables related to the truth, but not to the error, nor to the outcome given the truth.

    Parameters
    ----------
    variable
        The error-prone column, or a list of columns that share these instruments.
    columns
        One or more numeric columns that are not in the formula. A row needs all of them.
    unit
        A column of identifiers. Rows with the same one share a measurement, and so its error.
    """

    variable: str | Sequence[str]
    columns: Sequence[str]
    _: KW_ONLY
    unit: str | None = None

    _type = "instruments"

    def __post_init__(self) -> None:
        self._check_unit()
        names = column_names("Instruments' variable", self.variable)
        if isinstance(self.columns, list | tuple) and not self.columns:
            raise MebridgeError(f"Too few instruments: {quoted(names)} has none. Name a column.")
        self._set(
            variable=names[0] if len(names) == 1 else names,
            columns=column_names("Instruments' columns", self.columns),
        )
        if own := [name for name in names if name in self.columns]:
            raise MebridgeError(
                f"{quoted(own)} cannot be its own instrument. Name a column whose error is "
                "independent of it."
            )

    @property
    def _variables(self) -> tuple[str, ...]:
        return (self.variable,) if isinstance(self.variable, str) else tuple(self.variable)

    @property
    def _required_columns(self) -> tuple[str, ...]:
        return tuple(self.columns)

    @property
    def _shared_columns(self) -> tuple[str, ...]:
        return self._variables

    def _describe(self, table: Table) -> str:
        return f"{', '.join(self._variables)}: instrumented by {', '.join(self.columns)}"

    def _to_dict(self) -> dict[str, Any]:
        variable = self.variable if isinstance(self.variable, str) else list(self.variable)
        return self._with_unit({"variable": variable, "columns": list(self.columns)})
