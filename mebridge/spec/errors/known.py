"""Error of a known size."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pandas as pd

from mebridge._exceptions import MebridgeError, quoted
from mebridge._typing import Floats
from mebridge.spec.errors.base import ErrorDescription
from mebridge.spec.errors.kinds import BERKSON, KINDS, MULTIPLICATIVE, check_positive
from mebridge.spec.options import column_names, finite_number, is_sequence, one_of
from mebridge.spec.table import Table

Size = float | str
_LARGEST_SIZE = 1e100
_MEASURES = ("sd", "variance", "reliability", "cov")
_KIND_NOTES = {
    MULTIPLICATIVE: " on the natural log scale (multiplicative: measured = true × error)",
    BERKSON: " (Berkson: true = recorded + error)",
}


@dataclass(frozen=True)
class Known(ErrorDescription):
    """Error whose size is known. Give exactly one of the four measures.

    Parameters
    ----------
    variable
        A name as the formula uses it, or a list of names.
    sd, variance
        The error's standard deviation or variance: one for each variable. A column name gives
        each row its own.
    reliability
        var(X) / var(W), above 0 and at most 1: one for each variable.
    cov
        The errors' covariance matrix, in the order of ``variable``. An entry may name a column.
    kind
        ``"classical"``: W = X + U. ``"multiplicative"``: W = X·U, where log U is normal with mean
        zero; every size is then on the natural log scale, so ``sd`` is that of log U and
        ``reliability`` is var(log X) / var(log W). ``"berkson"``: X = W + U, with U unrelated to W.
    unit
        A column of identifiers. Rows with the same one share a measurement, and so its error.
    """

    variable: str | Sequence[str]
    _: KW_ONLY
    sd: Size | Sequence[Size] | None = None
    variance: Size | Sequence[Size] | None = None
    reliability: float | Sequence[float] | None = None
    cov: Any = None
    kind: str = "classical"
    unit: str | None = None

    _type = "known"

    def __post_init__(self) -> None:
        self._check_unit()
        names = column_names("Known's variable", self.variable)
        self._set(variable=names[0] if len(names) == 1 else names)
        one_of("kind", self.kind, KINDS)
        if sum(getattr(self, measure) is not None for measure in _MEASURES) != 1:
            raise MebridgeError(
                f"Known({quoted(names)}) needs just one of sd=, variance=, reliability= and cov=."
            )
        if self.cov is not None:
            self._set(cov=_checked_matrix(self.cov, names))
        else:
            sizes = _checked_sizes(self._measure, getattr(self, self._measure), names)
            self._set(**{self._measure: sizes[0] if len(names) == 1 else sizes})
        if self.kind == BERKSON and self.reliability is not None:
            raise MebridgeError(
                "Berkson error has no reliability, since the truth varies more than the recorded "
                "value does. Give its size with sd=, variance= or cov=."
            )
        if self.kind == MULTIPLICATIVE and (own := set(names) & set(self._required_columns)):
            raise MebridgeError(
                f"{quoted(sorted(own))} cannot be the size of a multiplicative error, which "
                "already grows with the level. Give the size of the error in the logarithm."
            )

    def __repr__(self) -> str:
        kind = "" if self.kind == "classical" else f", kind={self.kind!r}"
        size = f"{self._measure}={getattr(self, self._measure)!r}"
        return f"Known({self.variable!r}, {size}{kind}{self._unit_argument})"

    @property
    def _variables(self) -> tuple[str, ...]:
        return (self.variable,) if isinstance(self.variable, str) else tuple(self.variable)

    @property
    def _measure(self) -> str:
        return next(measure for measure in _MEASURES if getattr(self, measure) is not None)

    @property
    def _sizes(self) -> tuple[Size, ...]:
        """One for each variable: the diagonal, if a matrix was given."""
        if self.cov is not None:
            return tuple(row[j] for j, row in enumerate(self.cov))
        sizes = getattr(self, self._measure)
        return sizes if isinstance(sizes, tuple) else (sizes,)

    @property
    def _required_columns(self) -> tuple[str, ...]:
        entries = self._sizes if self.cov is None else [each for row in self.cov for each in row]
        return tuple(dict.fromkeys(entry for entry in entries if isinstance(entry, str)))

    @property
    def _is_estimated(self) -> bool:
        return False

    @property
    def _gives_size(self) -> bool:
        return True

    def _given_variances(self, table: Table, name: str) -> Floats | float | None:
        if self.reliability is not None:
            return None
        size = self._sizes[self._variables.index(name)]
        given = table.values[size] if isinstance(size, str) else size
        return given if self.sd is None else given**2

    def _check(self, table: Table) -> None:
        if self.kind == MULTIPLICATIVE:
            check_positive(table, self._variables)
        for size in self._sizes:
            if isinstance(size, str) and (negative := table.values[size] < 0).any():
                raise MebridgeError(
                    f"The error size in column {size!r} is negative in {table.first(negative)}. "
                    "Sizes must be zero or more."
                )

    def _describe(self, table: Table) -> str:
        return self._describe_sizes() + _KIND_NOTES.get(self.kind, "")

    def _describe_sizes(self) -> str:
        if self.cov is not None:
            return f"{', '.join(self._variables)}: known error covariance {self._to_dict()['cov']}"
        measure = "reliability" if self.reliability is not None else f"error {self._measure}"
        return "; ".join(
            f"{name}: known {measure} "
            + (f"in column {size}" if isinstance(size, str) else f"{size:.6g}")
            for name, size in zip(self._variables, self._sizes, strict=True)
        )

    def _to_dict(self) -> dict[str, Any]:
        fields = {
            "variable": _as_lists(self.variable),
            self._measure: _as_lists(getattr(self, self._measure)),
            "kind": self.kind,
        }
        return self._with_unit(fields)


def _as_lists(value: Any) -> Any:
    return [_as_lists(each) for each in value] if isinstance(value, tuple) else value


def _entry(measure: str, value: Any) -> Size:
    if isinstance(value, str):
        return str(value)
    if abs(finite_number(measure, value)) > _LARGEST_SIZE:
        raise MebridgeError(f"{measure}={value!r} is too large to compute with. Check the size.")
    return float(value)


def _checked_sizes(measure: str, given: Any, names: tuple[str, ...]) -> tuple[Size, ...]:
    if isinstance(given, pd.Series) and set(given.index) == set(names):
        given = given[list(names)]
    sizes = list(given) if is_sequence(given) else [given]
    by_row = len(sizes) > len(names) or any(isinstance(size, str) for size in sizes)
    if measure == "reliability" and by_row:
        raise MebridgeError(
            "reliability= takes one number for each variable. For errors that differ by row, put "
            "each row's error standard deviation in a column, and give sd='column'."
        )
    if len(sizes) != len(names):
        raise MebridgeError(
            f"{measure}= has {len(sizes)} value(s) for {len(names)} variable(s). Give one for each "
            "variable. For sizes that differ by row, put them in a column and give its name."
        )
    if measure == "reliability":
        reliabilities = tuple(finite_number(measure, size) for size in sizes)
        if not all(0 < size <= 1 for size in reliabilities):
            raise MebridgeError(f"A reliability must be above 0 and at most 1, not {given!r}.")
        return reliabilities
    entries = tuple(_entry(measure, size) for size in sizes)
    if any(not isinstance(size, str) and size < 0 for size in entries):
        raise MebridgeError(f"{measure}={given!r} is negative. An error size must be zero or more.")
    return entries


def _checked_matrix(given: Any, names: tuple[str, ...]) -> tuple[tuple[Size, ...], ...]:
    if isinstance(given, pd.DataFrame):
        given = _in_order(given, names).to_numpy()
    size = len(names)
    rows = [list(row) if is_sequence(row) else [] for row in given] if is_sequence(given) else []
    if [len(row) for row in rows] != [size] * size:
        raise MebridgeError(f"cov= must be a {size} by {size} matrix, for {quoted(names)}.")
    matrix = [[_entry("cov", each) for each in row] for row in rows]
    for j in range(size):
        _checked_sizes("cov", matrix[j][j], names[:1])
        for k in range(j):
            lower, upper = matrix[j][k], matrix[k][j]
            if isinstance(lower, float) and isinstance(upper, float):
                # A computed matrix may be symmetric only to rounding.
                upper = lower if np.isclose(lower, upper, rtol=1e-12, atol=0) else upper
            if lower != upper:
                raise MebridgeError(
                    f"cov= is not symmetric for {names[k]!r} and {names[j]!r}. Make the two equal."
                )
            matrix[k][j] = lower
    return tuple(tuple(row) for row in matrix)


def _in_order(matrix: pd.DataFrame, names: tuple[str, ...]) -> pd.DataFrame:
    if set(matrix.index) == set(matrix.columns) == set(names):
        return matrix.loc[list(names), list(names)]
    if any(isinstance(label, str) for label in [*matrix.index, *matrix.columns]):
        raise MebridgeError(f"Label both the rows and the columns of cov= with {quoted(names)}.")
    return matrix
