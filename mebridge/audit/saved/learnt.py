"""A term whose knots, breaks or centre R took from the data, stated so that it has the same ones.

R learns them before it drops any row, and mebridge after. Where that makes a difference, they are
written into the formula as numbers.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mebridge._exceptions import MebridgeError
from mebridge._typing import Bools, Floats
from mebridge.audit.saved.language import arguments, function_of
from mebridge.io.r_files.values import NUMERIC, RValue
from mebridge.spec.formula.constants import Settings, fixed
from mebridge.spec.formula.design import Design, build_design
from mebridge.spec.formula.encodings import Levels
from mebridge.spec.formula.factors import learn_intervals
from mebridge.spec.formula.functions import SIGNATURES, role_of
from mebridge.spec.formula.parser import parse_formula
from mebridge.spec.formula.reading import read_formula_columns
from mebridge.spec.formula.terms import Formula
from mebridge.spec.formula.tokens import column_in_formula, text_in_formula
from mebridge.spec.table import Table

_OPERATORS = "+ - * / ^ : == != < <= > >= & | ! %in%"
# What R adds to these calls for its own predictions.
_STORED = {
    "ns": ("knots", "Boundary.knots", "intercept"),
    "bs": ("degree", "knots", "Boundary.knots", "intercept"),
    "poly": ("coefs",),
    "rcs": ("parms",),
    "scale": ("center", "scale"),
}
_ROUNDING = 1e-10


@dataclass(frozen=True, eq=False)
class Stated:
    """One variable, as the right side of a ``formula``, with its design on the rows used."""

    formula: Formula
    table: Table
    design: Design
    has_constants_written: bool = False

    @property
    def text(self) -> str:
        variable = self.formula.variables[0]
        return variable.label if variable.calls else variable.expression.source()

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(self.table.values)

    def values(self) -> Floats:
        """For every row of the table, used or not."""
        return self.design.matrix(self.table)

    def undefined(self) -> Bools:
        """The rows for which R has NA."""
        undefined = np.isnan(self.values()).sum(axis=1) > 0
        encoding = self.design.encodings.get(0)
        if isinstance(encoding, Levels) and encoding.intervals and encoding.of:
            undefined |= encoding.intervals.lack(encoding.of.evaluate(self.table.values))
        return undefined


def state(
    call: RValue, for_prediction: RValue, raw: pd.DataFrame, used: Bools, has_all_rows: bool
) -> Stated | None:
    """None if the grammar lacks the call, the table its columns, or R's constants cannot be had.

    ``raw`` ``has_all_rows`` if it is all that R learnt from. A basis that is ill set is refused.
    """
    if not (read := _read(written := _text(call), raw)) and not _stored(for_prediction):
        return None
    if read and not _learns(read[0]):
        return _stated(written, raw, used)
    pinned = _with_stored_constants(for_prediction, raw)
    pinned = pinned or (_learnt_from_all_rows(written, raw) if has_all_rows else None)
    if not (as_r_had_it := _stated(pinned, raw, used)):
        return _stated(written, raw, used) if has_all_rows and used.all() else None
    with suppress(MebridgeError):
        as_written = _stated(written, raw, used)
        if as_written and _is_same(as_written.values()[used], as_r_had_it.values()[used]):
            return as_written
    return replace(as_r_had_it, has_constants_written=True)


def _learns(formula: Formula) -> bool:
    """Not so a raw polynomial, or ``cut`` at stated numbers."""
    if "scale" in formula.operations or "summary" in map(role_of, formula.operations):
        return True
    for call in formula.variables[0].calls[:1]:
        if call.op == "cut":
            return call.arguments["breaks"].op == "number"
        return role_of(call.op) == "basis" and not call.arguments.get("raw", call).value
    return False


def _is_same(ours: Floats, theirs: Floats) -> bool:
    limit = _ROUNDING * np.abs(theirs).max(axis=0)
    return ours.shape == theirs.shape and bool((np.abs(ours - theirs) <= limit).all())


def _read(text: str | None, raw: pd.DataFrame) -> tuple[Formula, Table] | None:
    with suppress(MebridgeError):
        formula = parse_formula(f"`(outcome)` ~ 0 + {text or ''}")
        names = formula.columns[1:]
        if len(formula.variables) == 1:
            return formula, read_formula_columns(formula, raw, names, (), "the data")
    return None


def _stated(text: str | None, raw: pd.DataFrame, used: Bools) -> Stated | None:
    if not (found := _read(text, raw)):
        return None
    formula, table = found
    return Stated(formula, table, build_design(formula, table.take(np.flatnonzero(used))))


def _learnt_from_all_rows(text: str | None, raw: pd.DataFrame) -> str | None:
    """For the calls of which R stores no constants: ``cut``, and arithmetic with a mean or so."""
    if not (found := _read(text, raw)):
        return None
    formula, table = found
    (variable,), table = formula.variables, table.take(np.flatnonzero(table.complete(table.values)))
    if table.levels or (variable.calls and not variable.is_cut):
        return None
    inner = fixed(variable.expression, table).source()
    if not variable.calls:
        return inner if variable.expression.op == "I" else f"I({inner})"
    call, breaks = variable.calls[0], learn_intervals(Settings(variable.calls[0], table)).breaks
    others = {k: v.source() for k, v in call.arguments.items() if k not in ("x", "breaks")}
    return _call("cut", [inner], {"breaks": _vector(np.array(breaks)), **others})


def _stored(call: RValue) -> dict[str, RValue]:
    """An argument that is still code is the user's own, and an empty one is the default."""
    found = {key: call[key] for key in _STORED.get(function_of(call), ())}
    return {k: v for k, v in found.items() if v.kind in (*NUMERIC, "list") and len(v.data)}


def _with_stored_constants(call: RValue, raw: pd.DataFrame) -> str | None:
    name, stored = function_of(call), _stored(call)
    x = _text(arguments(call, SIGNATURES[name].names)["x"]) if stored else None
    if not x or not (inner := _read(f"I({x})", raw)) or _learns(inner[0]):
        return None
    named = {key: _text(value) for key, value in stored.items()}
    if name == "poly":
        named = {"degree": str(len(stored["coefs"]["alpha"].data))} | named
    if name == "scale":
        named = {"center": "FALSE", "scale": "FALSE"} | named
    return _call(name, [x], named)


def _text(value: RValue) -> str | None:
    """In mebridge's grammar, with every operation in brackets. The parser has the last word."""
    if value.kind == "symbol":
        return column_in_formula(value.data) if value.data else None
    if value.kind == "logical" and len(value.data) == 1:
        return {0: "FALSE", 1: "TRUE"}.get(int(value.data[0]))
    if value.kind in NUMERIC:
        return _vector(value.numbers().ravel())
    if value.kind == "character" and len(value.data) == 1:
        return text_in_formula(value.texts()[0])
    name = "list" if value.kind == "list" else function_of(value)
    given = list(value.items())[value.kind == "call" :]
    texts = [_text(each) for _, each in given]
    if None in texts or not (name in SIGNATURES or name in ("(", *_OPERATORS.split())):
        return None
    if name not in SIGNATURES:
        sign = name.strip("(")
        return f"({sign}{texts[0]})" if len(texts) == 1 else f"({texts[0]} {sign} {texts[1]})"
    tags = [f"{column_in_formula(tag)}=" if tag else "" for tag, _ in given]
    return _call(name, [f"{tag}{text}" for tag, text in zip(tags, texts, strict=True)], {})


def _call(name: str, positional: list[str], named: Mapping[str, str | None]) -> str:
    return f"{name}({', '.join([*positional, *(f'{k}={v}' for k, v in named.items())])})"


def _vector(values: Floats) -> str | None:
    if np.isnan(values).any():
        return None
    texts = [repr(each).removesuffix(".0").replace("inf", "Inf") for each in values.tolist()]
    return f"({texts[0]})" if len(texts) == 1 else _call("c", texts, {})
