"""Arithmetic on columns, as a tree. It is evaluated by table look-up, never as code."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np

from mebridge._pickling import stored
from mebridge._typing import Floats
from mebridge.spec.formula.functions import SIGNATURES, match_arguments, role_of

# Those of one number.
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
EQUALITIES = ("==", "!=", "%in%")
ORDERINGS = ("<", "<=", ">", ">=")
_LOGICAL = (*EQUALITIES, *ORDERINGS, "&", "|", "!")


def _truth(test: Callable[..., Any]) -> Callable[..., Floats]:
    """As 1 or 0, and undefined wherever an operand is."""
    return lambda *sides: np.where(
        reduce(np.logical_or, map(np.isnan, sides)), np.nan, test(*sides)
    )


OPERATIONS: dict[str, Callable[..., Any]] = FUNCTIONS | {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "neg": np.negative,
    "as.numeric": lambda value: value,
    "pmin": lambda *values: reduce(np.minimum, values),
    "pmax": lambda *values: reduce(np.maximum, values),
    "ifelse": lambda test, yes, no: np.where(np.isnan(test), np.nan, np.where(test, yes, no)),
    "c": lambda *values: np.hstack(values),
    "%in%": lambda value, among: np.where(np.isnan(value), np.nan, np.isin(value, among)),
    "==": _truth(np.equal),
    "!=": _truth(np.not_equal),
    "<": _truth(np.less),
    "<=": _truth(np.less_equal),
    ">": _truth(np.greater),
    ">=": _truth(np.greater_equal),
    "&": _truth(np.logical_and),
    "|": _truth(np.logical_or),
    "!": _truth(np.logical_not),
}
_LOOSEST_FIRST = ("|", "&", "!", "== != < <= > >=", "+ -", "* /", "%in%", ":", "neg", "^")
_PRECEDENCE = {op: rank for rank, ops in enumerate(_LOOSEST_FIRST) for op in ops.split()}
_ATOMIC = len(_LOOSEST_FIRST)


@stored
@dataclass(frozen=True)
class Expression:
    """A column, a number, some text (in ``name``), or an operation on other expressions.

    ``spelling`` keeps how the user wrote it (``np.log``, ``**``) for the term's name. It does not
    count in equality, so ``log(w) + np.log(w)`` is one term. ``keywords`` has the name that each
    argument was given, if any has one.
    """

    op: str
    args: tuple["Expression", ...] = ()
    name: str = ""
    value: float = 0.0
    spelling: str = field(default="", compare=False)
    keywords: tuple[str, ...] = ()

    @classmethod
    def number(cls, value: float) -> "Expression":
        return cls("number", value=float(value), spelling=repr(float(value)))

    @property
    def columns(self) -> tuple[str, ...]:
        """Those on whose value in a row it depends, and so not the x of ``mean(x)``."""
        if self.op == "column":
            return (self.name,)
        args = () if role_of(self.op) == "summary" else self.args
        return tuple(dict.fromkeys(name for arg in args for name in arg.columns))

    @property
    def mentioned(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(each.name for each in self.walk() if each.op == "column"))

    @property
    def compared_column(self) -> str:
        """The column that it tests for equality with constants, which may hold text; or ""."""
        sides = [arg for arg in self.args if arg.mentioned] if self.op in EQUALITIES else []
        return sides[0].name if len(sides) == 1 and sides[0].op == "column" else ""

    @property
    def numeric_columns(self) -> tuple[str, ...]:
        """Those that its operations need to be numbers."""
        if self.compared_column:
            return ()
        return tuple(
            name
            for arg in self.args
            for name in ((arg.name,) if arg.op == "column" else arg.numeric_columns)
        )

    @property
    def text_columns(self) -> tuple[str, ...]:
        """Those that it compares with text."""
        tests = (each for each in self.walk() if each.compared_column)
        return tuple(t.compared_column for t in tests if any(e.op == "text" for e in t.walk()))

    @property
    def is_logical(self) -> bool:
        return self.args[0].is_logical if self.op == "I" else self.op in _LOGICAL

    @property
    def arguments(self) -> dict[str, "Expression"]:
        """A call's, by name."""
        names = match_arguments(self.op, self._keywords)
        return dict(zip(names, self.args, strict=True))

    @property
    def _keywords(self) -> tuple[str, ...]:
        return self.keywords or ("",) * len(self.args)

    @property
    def label(self) -> str:
        """The name that formulaic gives it."""
        return self.name if self.op == "column" else self.source()

    def walk(self) -> Iterator["Expression"]:
        """Itself, and everything within it."""
        yield self
        for arg in self.args:
            yield from arg.walk()

    def evaluate(self, values: Mapping[str, Floats]) -> Floats:
        """Columns of different shapes broadcast. Values outside a domain come out NaN or inf.

        What depends on the data as a whole must first be fixed, by ``constants.fixed``.
        """
        if self.op == "column":
            return values[self.name]
        if self.op == "number":
            return np.asarray(self.value)
        with np.errstate(all="ignore"):
            return OPERATIONS[self.op](*(arg.evaluate(values) for arg in self.args))

    def source(self, least_precedence: int = 0) -> str:
        """Formula text, in brackets if it binds more loosely than its place needs."""
        precedence = _PRECEDENCE.get(self.op, _ATOMIC)
        if self.op in SIGNATURES:
            pairs = zip(self._keywords, self.args, strict=True)
            inside = (f"{key}={arg.source()}" if key else arg.source() for key, arg in pairs)
            text = f"{self.spelling}({', '.join(inside)})"
        elif not self.args:
            text = self.spelling
        elif self.op in ("neg", "!"):
            text = ("-" if self.op == "neg" else "!") + self.args[0].source(precedence)
        else:
            groups_right = self.op == "^"
            is_comparison = self.op in ("==", "!=", *ORDERINGS)
            left = self.args[0].source(precedence + (groups_right or is_comparison))
            right = self.args[1].source(precedence + (not groups_right))
            text = f"{left}:{right}" if self.op == ":" else f"{left} {self.spelling} {right}"
        return f"({text})" if precedence < least_precedence else text
