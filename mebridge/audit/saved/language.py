"""R's calls, as a saved model holds them. They are looked up in tables, and never run as code."""

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mebridge.io.r_files.values import NULL, NUMERIC, RValue, number_text
from mebridge.spec.formula.expression import FUNCTIONS, Expression
from mebridge.spec.formula.parser import column_in_formula

_ARITHMETIC = ("+", "-", "*", "/", "^")
_COMPARISONS: dict[str, Callable[..., Any]] = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_LOGIC: dict[str, Callable[..., Any]] = {"&": operator.and_, "|": operator.or_, "!": operator.inv}
# These change at most the order of a column's levels, which the model itself records.
_RELEVELLING = {"factor": ("x", "levels"), "as.factor": ("x",), "relevel": ("x", "ref")}


class NotEvaluableError(Exception):
    pass


def function_of(call: RValue) -> str:
    """Its name, without any package's; "" for anything but a call of a named function."""
    head = call.data[0] if call.kind == "call" else NULL
    if head.kind == "call" and function_of(head) in ("::", ":::"):
        head = head.data[-1]
    return name_of(head)


def name_of(value: RValue) -> str:
    return value.data if value.kind == "symbol" else ""


def arguments(call: RValue, formals: Sequence[str]) -> dict[str, RValue]:
    """By name, matched as R does: whole names, then beginnings of names, then positions."""
    given = list(call.items())[1:]
    matched = {}
    for name, value in (each for each in given if each[0]):
        begun = [formal for formal in formals if formal.startswith(name)]
        matched[begun[0] if len(begun) == 1 else name] = value
    free = iter([formal for formal in formals if formal not in matched])
    return matched | {next(free, "..."): value for name, value in given if not name}


def symbols(value: RValue) -> set[str]:
    """The names of the variables that it reads."""
    if value.kind != "call":
        return {name_of(value)} - {""}
    return set() if function_of(value) == "$" else set().union(*map(symbols, value.data[1:]))


def text_of(value: RValue) -> str:
    """Much as R would print it. It names columns and messages, and is never parsed."""
    if value.kind == "symbol":
        return value.data
    if value.kind == "character" and len(value.data) == 1:
        return f'"{value.data[0]}"'
    if value.kind in NUMERIC and len(value.data) == 1:
        return number_text(value.number())
    if value.kind != "call":
        return "..."
    name = function_of(value)
    parts = [f"{tag} = " * bool(tag) + text_of(each) for tag, each in list(value.items())[1:]]
    if len(parts) == 2 and name and not name[0].isalpha() and name[0] != "[":
        return (name if name in "$^/:" else f" {name} ").join(parts)
    return f"{name.strip('(')}({', '.join(parts)})"


def as_expression(value: RValue) -> Expression | None:
    """None unless mebridge's formulas have this arithmetic too."""
    if value.kind == "symbol":
        return Expression("column", name=value.data, spelling=column_in_formula(value.data))
    if value.kind in ("integer", "double") and len(value.data) == 1:
        if not np.isfinite(number := value.number()):
            return None
        size = abs(number)
        constant = Expression("number", value=size, spelling=repr(size).removesuffix(".0"))
        return Expression("neg", (constant,)) if number < 0 else constant
    if value.kind != "call" or value.names:
        return None
    found = [as_expression(each) for each in value.data[1:]]
    operands = tuple(each for each in found if each)
    return _operation(function_of(value), operands) if len(operands) == len(found) else None


def _operation(name: str, operands: tuple[Expression, ...]) -> Expression | None:
    if len(operands) == 1 and name in ("(", "+", "-"):
        return Expression("neg", operands) if name == "-" else operands[0]
    if (len(operands) == 1 and name in FUNCTIONS) or (len(operands) == 2 and name in _ARITHMETIC):
        return Expression(name, operands, spelling=name)
    return None


def relevelled(value: RValue) -> RValue:
    """What is inside any calls that only make a factor or reorder its levels."""
    while formals := _RELEVELLING.get(function_of(value)):
        if (given := arguments(value, formals)).keys() - set(formals) or "x" not in given:
            break
        value = given["x"]
    return value


def evaluate(value: RValue, table: pd.DataFrame, table_name: str) -> pd.Series:
    """Arithmetic, comparisons and logic on a table that R knew as ``table_name``."""
    value = relevelled(value)
    name = function_of(value)
    if name == "$" and name_of(value.data[1]) == table_name:
        value = value.data[2]
    if value.kind == "symbol" and value.data in table:
        return table[value.data]
    if value.kind in (*NUMERIC, "character") and len(value.data) == 1:
        return pd.Series(value.texts()[0] if value.texts() else value.number(), table.index)
    if value.kind != "call" or value.names:
        raise NotEvaluableError
    if name == "%in%" and function_of(listed := value.data[2]) == "c":
        column = evaluate(value.data[1], table, table_name)
        found = [_compared("==", column, evaluate(x, table, table_name)) for x in listed.data[1:]]
        return pd.concat(found, axis=1).fillna(False).any(axis=1)
    operands = [evaluate(each, table, table_name) for each in value.data[1:]]
    if name in _COMPARISONS:
        return _compared(name, *operands)
    if name in ("(", "I"):
        return operands[0]
    numbers = [_numeric(each) for each in operands]
    if name in _LOGIC:
        return _LOGIC[name](*(each.ne(0).astype("boolean").mask(each.isna()) for each in numbers))
    if name == "as.numeric":
        return numbers[0]
    places = {str(i): each.to_numpy() for i, each in enumerate(numbers)}
    if not (operation := _operation(name, tuple(Expression("column", name=i) for i in places))):
        raise NotEvaluableError
    return pd.Series(operation.evaluate(places), table.index)


def _numeric(column: pd.Series) -> pd.Series:
    if not holds_numbers(column):
        raise NotEvaluableError
    return pd.Series(column.to_numpy(float, na_value=np.nan), column.index)


def holds_numbers(column: pd.Series) -> bool:
    return pd.api.types.is_numeric_dtype(column) or pd.api.types.infer_dtype(column) == "boolean"


def _compared(name: str, left: pd.Series, right: pd.Series) -> pd.Series:
    is_text = not (holds_numbers(left) and holds_numbers(right))
    if is_text and name not in ("==", "!="):  # R would sort by its locale, or by a factor's order.
        raise NotEvaluableError
    first, second = ((labels if is_text else _numeric)(each) for each in (left, right))
    return _COMPARISONS[name](first, second).astype("boolean").mask(left.isna() | right.isna())


def labels(column: pd.Series) -> pd.Series:
    """Each value as R would name it for a level, or None."""
    codes, values = pd.factorize(column)
    names = np.array([*map(_label, values), None], dtype=object)
    return pd.Series(names[codes], column.index, dtype=object)


def _label(value: object) -> str:
    if isinstance(value, bool | np.bool_):
        return "TRUE" if value else "FALSE"
    return number_text(float(value)) if isinstance(value, float | np.floating) else str(value)
