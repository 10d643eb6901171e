"""A range of error sizes, for a sensitivity analysis."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from mebridge._exceptions import MebridgeError
from mebridge._pickling import stored
from mebridge.spec.errors import Known
from mebridge.spec.options import column_name, finite_number, is_sequence

_MEASURES = ("reliability", "variance", "sd")


def as_meant(value: float) -> float:
    """The short decimal from which the value differs only by rounding, or else the value."""
    short = float(f"{value:.8g}")
    return short if math.isclose(value, short, rel_tol=1e-13) else value


@stored
@dataclass(frozen=True)
class Grid:
    """Sizes to try for one variable's error. Give exactly one of the three measures.

    Parameters
    ----------
    variable
        The name as the formula uses it.
    reliability, variance, sd
        Values as ``Known`` takes them. They are sorted, and repeats are dropped. The rounding that
        ``numpy.arange`` leaves, as in 0.7999999999999999, is removed.
    kind, unit
        As in ``Known``.
    """

    variable: str
    _: KW_ONLY
    reliability: Sequence[float] | None = None
    variance: Sequence[float] | None = None
    sd: Sequence[float] | None = None
    kind: str = "classical"
    unit: str | None = None

    def __post_init__(self) -> None:
        column_name("Grid's variable", self.variable)
        if sum(getattr(self, measure) is not None for measure in _MEASURES) != 1:
            raise MebridgeError(
                f"Grid({self.variable!r}) needs just one of reliability=, variance= and sd=."
            )
        measure = self._measure
        given = getattr(self, measure)
        listed = list(given) if is_sequence(given) else []
        if not listed:
            raise MebridgeError(
                f"Grid needs a list of values, such as {measure}=[0.6, 0.7, 0.8], not {given!r}."
            )
        numbers = [finite_number(f"Each {measure} of a Grid", each) for each in listed]
        values = sorted(set(map(as_meant, numbers)))
        object.__setattr__(self, measure, tuple(values))
        for value in values:
            self._at(value)

    def __repr__(self) -> str:
        kind = "" if self.kind == "classical" else f", kind={self.kind!r}"
        unit = "" if self.unit is None else f", unit={self.unit!r}"
        return f"Grid({self.variable!r}, {self._measure}={list(self._values)}{kind}{unit})"

    @property
    def _measure(self) -> str:
        return next(measure for measure in _MEASURES if getattr(self, measure) is not None)

    @property
    def _values(self) -> tuple[float, ...]:
        return tuple(getattr(self, self._measure))

    def _at(self, value: float) -> Known:
        size: dict[str, Any] = {self._measure: value}
        return Known(self.variable, kind=self.kind, unit=self.unit, **size)
