"""What every description of measurement error tells the rest of the package."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from mebridge._pickling import stored
from mebridge._typing import Bools, Floats
from mebridge.spec.options import column_name, one_of
from mebridge.spec.table import Table

RANDOM, RECORDED = "random", "recorded"


@stored
class ErrorDescription(ABC):
    """Subclasses are frozen dataclasses. Only their constructors' arguments are public."""

    _type: ClassVar[str]

    @property
    @abstractmethod
    def _variables(self) -> tuple[str, ...]:
        """The error-prone variables, as the formula names them."""

    @property
    def _variable(self) -> str:
        """Of a description that has only one."""
        (name,) = self._variables
        return name

    @property
    def _kind(self) -> str:
        return str(getattr(self, "kind", "classical"))

    @property
    def _unit(self) -> str | None:
        """The column that marks the rows which share one measurement."""
        return getattr(self, "unit", None)

    @property
    def _selection(self) -> str | None:
        """How the user says that the rows of the sub-study were chosen."""
        return getattr(self, "selection", None)

    @property
    def _shared_columns(self) -> tuple[str, ...]:
        """Those of the main table in which the rows of a unit must agree."""
        return (*self._partial_columns, *self._required_columns, *self._variables)

    @property
    def _required_columns(self) -> tuple[str, ...]:
        """Numeric columns that a row must have to be used."""
        return ()

    @property
    def _partial_columns(self) -> tuple[str, ...]:
        """Numeric columns that may be blank."""
        return ()

    @property
    def _derived_variables(self) -> tuple[str, ...]:
        """The variables that ``_derive`` computes, which need not be columns."""
        return ()

    @property
    def _external(self) -> pd.DataFrame | None:
        return None

    @property
    def _external_columns(self) -> tuple[str, ...]:
        return ()

    @property
    def _is_estimated(self) -> bool:
        """Whether the size of the error comes from data."""
        return True

    @property
    def _gives_size(self) -> bool:
        """Whether it shows the error's variance directly, and not through a reference."""
        return False

    @property
    def _is_categorical(self) -> bool:
        return False

    @property
    def _replicates(self) -> tuple[str, ...]:
        """The columns of repeated measures."""
        return ()

    @property
    def _markers(self) -> tuple[str, ...]:
        """The columns of noisy references."""
        return ()

    @property
    def _truth(self) -> str:
        """The column of a numeric variable's true values, or ""."""
        return ""

    @property
    def _has_reference(self) -> bool:
        """Whether some rows show the truth, or a measure that is unbiased for it."""
        return bool(self._truth or self._markers)

    @property
    def _as_given(self) -> "ErrorDescription":
        """What the user wrote, where a method has put its own reading in place of that."""
        return self

    def _derive(self, table: Table) -> dict[str, Floats]:
        return {}

    def _reference(self, table: Table) -> Floats:
        """Each row's truth or mean marker; NaN where it has none."""
        return table.values[self._truth] if self._truth else row_means(table, self._markers)

    def _counts(self, table: Table) -> Floats:
        """How many measurements each row's value is the mean of."""
        return seen_counts(table, self._replicates) if self._replicates else np.ones(len(table))

    def _given_variances(self, table: Table, name: str) -> Floats | float | None:
        """One variable's stated error variance, by row if it varies. A reliability is not one."""
        return None

    def _in_substudy(self, table: Table) -> Bools:
        """The rows that carry information about the error; a bootstrap resamples them apart."""
        return np.zeros(len(table), dtype=bool)

    def _counted(self, table: Table) -> Bools:
        """The rows that stand for a measurement each: the first of every unit, or else all.

        Not for a resample, whose copies of a unit only ``Sample.units_of`` can tell apart.
        """
        if self._unit not in table.values:
            return np.ones(len(table), dtype=bool)
        return ~pd.Series(table.values[self._unit]).duplicated().to_numpy()

    def _substudy_size(self, table: Table) -> str:
        count = np.sum(self._in_substudy(table) & self._counted(table))
        return f"{count:,} {'units' if self._unit else 'rows'}"

    def _check(self, table: Table) -> None:
        """Refuse rows that cannot support this description."""
        return

    @abstractmethod
    def _describe(self, table: Table) -> str:
        """A phrase for the summary, given the rows used."""

    @abstractmethod
    def _to_dict(self) -> dict[str, Any]:
        """The constructor's arguments as plain data, without any external table."""

    @classmethod
    def _from_dict(cls, fields: Mapping[str, Any]) -> Self:
        return cls(**fields)

    def _check_unit(self) -> None:
        if self._unit is not None:
            self._set(unit=column_name("unit", self._unit))

    def _check_selection(self) -> None:
        if self._selection is not None:
            one_of("selection", self._selection, (RANDOM, RECORDED))

    def _with_selection(self, fields: dict[str, Any]) -> dict[str, Any]:
        return fields | {"selection": self._selection} if self._selection else fields

    @property
    def _selection_words(self) -> str:
        words = {RANDOM: ", not chosen by the record", RECORDED: ", chosen by the record"}
        return words.get(str(self._selection), "")

    def _with_unit(self, fields: dict[str, Any]) -> dict[str, Any]:
        """Left out when unset, so that other analyses are written as they always were."""
        return fields | {"unit": self._unit} if self._unit else fields

    @property
    def _unit_argument(self) -> str:
        return f", unit={self._unit!r}" if self._unit else ""

    def _set(self, **fields: Any) -> None:
        """Store checked arguments on the frozen instance."""
        for name, value in fields.items():
            object.__setattr__(self, name, value)


def seen_counts(table: Table, columns: tuple[str, ...]) -> Floats:
    """How many of the columns each row has a value in."""
    return np.sum([~np.isnan(table.values[name]) for name in columns], axis=0, dtype=float)


def row_means(table: Table, columns: tuple[str, ...]) -> Floats:
    """The mean of the values that each row has; NaN if it has none."""
    with np.errstate(invalid="ignore"):
        total = np.nansum([table.values[name] for name in columns], axis=0)
        return total / seen_counts(table, columns)
