"""R's objects as plain data."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from mebridge._typing import Floats

NA_INTEGER = -(2**31)
NUMERIC = ("logical", "integer", "double")
_MOST_ENCLOSURES = 100


class RValue:
    """``data`` depends on ``kind``.

    ========================  ====================================================
    logical, integer, double  an array, with R's own code for NA
    character                 a list of text, with None for NA
    list, call                a list of values; a call's first is its function
    symbol                    its name
    environment               its variables by name, and the one that encloses it
    null, other               nothing
    ========================  ====================================================

    Data may be given as a function, which is called when they are first needed.
    """

    __slots__ = ("_data", "attributes", "kind")

    def __init__(self, kind: str, data: Any = ()) -> None:
        self.kind, self._data = kind, data
        self.attributes: dict[str, RValue] = {}

    @property
    def data(self) -> Any:
        if callable(self._data):
            self._data = self._data()
        return self._data

    def __bool__(self) -> bool:
        return self.kind != "null"

    def attribute(self, name: str) -> "RValue":
        return self.attributes.get(name, NULL)

    @property
    def classes(self) -> list[str]:
        return self.attribute("class").texts()

    @property
    def names(self) -> list[str]:
        return self.attribute("names").texts()

    def items(self) -> Iterator[tuple[str, "RValue"]]:
        """A list's elements, or a call's function and arguments. An unnamed one has the name ""."""
        if self.kind in ("list", "call"):
            yield from zip(self.names or [""] * len(self.data), self.data, strict=True)

    def __getitem__(self, name: str) -> "RValue":
        """As R's ``[[``: by the exact name, and NULL if there is none."""
        return next((value for key, value in self.items() if key == name), NULL)

    def texts(self) -> list[str]:
        if self.kind != "character":
            return []
        return ["NA" if text is None else text for text in self.data]

    def numbers(self) -> Floats:
        """With NaN for NA, and in the shape of any matrix."""
        if self.kind not in NUMERIC:
            raise TypeError(f"{self.kind} where numbers belong")
        # R's NA is a signalling NaN, which NumPy warns of.
        with np.errstate(invalid="ignore"):
            missing = np.isnan(self.data) if self.kind == "double" else self.data == NA_INTEGER
            values = np.where(missing, np.nan, self.data)
        shape = self.attribute("dim")
        return values.reshape(shape.data, order="F") if shape.kind == "integer" else values

    def number(self) -> float:
        return float(self.numbers().item())

    def find(self, name: str) -> "RValue":
        """A variable of this environment, or of those around it that the file holds."""
        place = self
        for _ in range(_MOST_ENCLOSURES):  # A damaged file can make them a circle.
            if place.kind != "environment":
                break
            variables, place = place.data
            if name in variables:
                return variables[name]
        return NULL


NULL = RValue("null")


def number_text(value: float) -> str:
    """As R's ``as.character`` writes a double: 15 digits, in the shorter of the two notations."""
    if not np.isfinite(value):
        return "NaN" if np.isnan(value) else "Inf" if value > 0 else "-Inf"
    rounded = float(f"{value + 0.0:.15g}")
    fixed = np.format_float_positional(rounded, trim="-")
    scientific = np.format_float_scientific(rounded, trim="-", exp_digits=2)
    return fixed if len(fixed) <= len(scientific) else scientific
