"""Validation data: the truth, seen beside the error-prone measure."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import pandas as pd

from mebridge._exceptions import MebridgeError
from mebridge._typing import Bools
from mebridge.spec.errors.base import ErrorDescription
from mebridge.spec.options import column_name
from mebridge.spec.table import Table, as_pandas


@dataclass(frozen=True, eq=False)
class Validation(ErrorDescription):
    """The true value is seen on some rows, or in an external table.

    Parameters
    ----------
    variable
        The error-prone column.
    truth
        The column of true values; blank outside an internal validation sample.
    data
        An external table with both columns, and for calibration the other covariates. It is copied.
    unit
        A column of identifiers. Rows with the same one share a measurement, and so its error.
    selection
        ``"recorded"`` if the recorded value decided which rows were validated, or ``"random"`` if
        it did not. Left unset, internal validation is judged from the data.
    """

    variable: str
    truth: str
    data: Any = None
    _: KW_ONLY
    unit: str | None = None
    selection: str | None = None

    _type = "validation"

    def __post_init__(self) -> None:
        self._check_unit()
        self._check_selection()
        self._set(
            variable=column_name("Validation's variable", self.variable),
            truth=column_name("Validation's truth", self.truth),
        )
        if self.truth == self.variable:
            raise MebridgeError(
                f"{self.variable!r} cannot be its own truth. Name the column of true values."
            )
        if self.data is not None:
            self._set(data=as_pandas(self.data, "the validation table").copy())

    def __repr__(self) -> str:
        table = "" if self.data is None else f", data=<{len(self.data):,} rows>"
        rest = self._unit_argument + (f", selection={self.selection!r}" if self.selection else "")
        return f"Validation({self.variable!r}, truth={self.truth!r}{table}{rest})"

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Validation) or self._to_dict() != other._to_dict():
            return False
        return other.data is None if self.data is None else bool(self.data.equals(other.data))

    def __hash__(self) -> int:
        return hash((self.variable, self.truth))

    @property
    def _variables(self) -> tuple[str, ...]:
        return (self.variable,)

    @property
    def _partial_columns(self) -> tuple[str, ...]:
        return (self.truth,) if self.data is None else ()

    @property
    def _external(self) -> pd.DataFrame | None:
        return self.data

    @property
    def _external_columns(self) -> tuple[str, ...]:
        return (self.variable, self.truth)

    @property
    def _truth(self) -> str:
        return self.truth

    def _in_substudy(self, table: Table) -> Bools:
        if self.data is not None:
            return super()._in_substudy(table)
        return table.complete([self.truth])

    def _describe(self, table: Table) -> str:
        if self.data is not None:
            where = f"in an external table of {len(self.data):,} rows"
        else:
            where = f"on {self._substudy_size(table)}"
        return f"{self.variable}: validated against {self.truth} {where}{self._selection_words}"

    def _to_dict(self) -> dict[str, Any]:
        fields = {"variable": self.variable, "truth": self.truth}
        return self._with_selection(self._with_unit(fields))
