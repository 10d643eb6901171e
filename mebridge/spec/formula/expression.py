"""Arithmetic on columns, as a tree. It is evaluated by table look-up, never as code."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mebridge._pickling import stored
from mebridge._typing import Floats

FUNCTIONS: dict[str, Callable[..., Any]] = {
    "I": lambda value: value,
    "log": np.log,
    "log1p": np.log1p,
    "log2": np.log2,
    "log10": np.log10,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "abs": np.abs,
}
_OPERATIONS: dict[str, Callable[..., Any]] = FUNCTIONS | {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "neg": np.negative,
    "==": lambda left, right: np.where(np.isnan(left), np.nan, left == right),
}
_PRECEDENCE = {"==": 0, "+": 1, "-": 1, "*": 2, "/": 2, "neg": 3, "^": 4}
_ATOMIC = 5


@stored
@dataclass(frozen=True)
class Expression:
    """A column, a number, or an operation on other expressions.

    ``spelling`` keeps how the user wrote it (``np.log``, ``**``) for the term's name. It does not
    count in equality, so ``log(w) + np.log(w)`` is one term.
    """

    op: str
    args: tuple["Expression", ...] = ()
    name: str = ""
    value: float = 0.0
    spelling: str = field(default="", compare=False)

    @property
    def columns(self) -> tuple[str, ...]:
        if self.op == "column":
            return (self.name,)
        return tuple(dict.fromkeys(name for arg in self.args for name in arg.columns))

    @property
    def label(self) -> str:
        """The name that formulaic gives it."""
        return self.name if self.op == "column" else self.source()

    def evaluate(self, values: Mapping[str, Floats]) -> Floats:
        """Columns of different shapes broadcast. Values outside a domain come out NaN or inf."""
        if self.op == "column":
            return values[self.name]
        if self.op == "number":
            return np.asarray(self.value)
        with np.errstate(all="ignore"):
            return _OPERATIONS[self.op](*(arg.evaluate(values) for arg in self.args))

    def source(self, least_precedence: int = 0) -> str:
        """Formula text, in brackets if it binds more loosely than its place needs."""
        precedence = _PRECEDENCE.get(self.op, _ATOMIC)
        if not self.args:
            text = self.spelling
        elif self.op in FUNCTIONS:
            text = f"{self.spelling}({self.args[0].source()})"
        elif self.op == "Surv":
            text = f"Surv({', '.join(arg.source() for arg in self.args)})"
        elif self.op == "neg":
            text = f"-{self.args[0].source(precedence)}"
        else:
            groups_right = self.op == "^"
            left = self.args[0].source(precedence + groups_right)
            right = self.args[1].source(precedence + (not groups_right))
            text = f"{left} {self.spelling} {right}"
        return f"({text})" if precedence < least_precedence else text
