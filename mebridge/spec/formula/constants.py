"""The constants of a formula: a call's settings, and what an expression learns from the rows."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mebridge._exceptions import MebridgeError, quoted
from mebridge._typing import Floats
from mebridge.spec.formula.expression import OPERATIONS, Expression
from mebridge.spec.formula.functions import role_of
from mebridge.spec.formula.syntax import binary
from mebridge.spec.table import Table, number_label

_LONGEST_VECTOR = 1000
_MOST_COUNT = 200


def quantiles(values: Floats, probabilities: Any) -> Floats:
    """Type 7 of Hyndman and Fan (1996), in their form.

    NumPy's rounds otherwise, and the last bit decides on which side of a break a tied value falls.
    """
    ordered = np.sort(values)
    place = 1 + (len(ordered) - 1) * np.asarray(probabilities)
    below, above = (ordered[each(place).astype(int) - 1] for each in (np.floor, np.ceil))
    share = place % 1
    return np.where(below == above, below, (1 - share) * below + share * above)


_SUMMARIES: dict[str, Callable[[Floats], Any]] = {
    "mean": np.mean,
    "sd": lambda values: np.std(values, ddof=1) if len(values) > 1 else np.nan,
    "median": np.median,
    "min": np.min,
    "max": np.max,
    "range": lambda values: [values.min(), values.max()],
    "IQR": lambda values: np.diff(quantiles(values, [0.25, 0.75])),
}


def fixed(expression: Expression, table: Table) -> Expression:
    """Row-wise arithmetic alone: summaries of these rows become numbers, and levels their codes."""
    op = expression.op
    if role_of(op) == "summary":
        if len(found := _numbers(expression, table)) != 1:
            raise MebridgeError(f"{expression.source()} is not one number. Use one in arithmetic.")
        return Expression.number(found[0])
    if op == "scale":
        return _scaled(Settings(expression, table))
    if op == "%in%" or _compares_levels(expression, table):
        return _among(expression, table)
    if op == "ifelse":
        args = tuple(expression.arguments[name] for name in ("test", "yes", "no"))
        expression = replace(expression, args=args, keywords=())
    return replace(expression, args=tuple(fixed(arg, table) for arg in expression.args))


def evaluate_finite(expression: Expression, table: Table) -> Floats:
    values = np.broadcast_to(fixed(expression, table).evaluate(table.values), len(table))
    check_finite(values, expression.label, table)
    return values


def check_finite(values: Floats, label: str, table: Table) -> None:
    if (undefined := ~np.isfinite(values)).any():
        raise MebridgeError(
            f"{label!r} is undefined or infinite in {table.first(undefined)}. "
            "Correct or drop those rows, or change the term."
        )


class Settings:
    """A call's arguments, each read as the kind of constant that it must be."""

    def __init__(self, call: Expression, table: Table) -> None:
        self.call, self.table, self.given = call, table, call.arguments

    def __contains__(self, name: str) -> bool:
        return name in self.given

    @property
    def x(self) -> Floats:
        return evaluate_finite(self.given["x"], self.table)

    def refuse(self, problem: str) -> MebridgeError:
        return MebridgeError(f"In {self.call.source()}, {problem}")

    def numbers(self, name: str, may_be_infinite: bool = False) -> Floats:
        values = _numbers(self.given[name], self.table)
        if (np.isnan(values) if may_be_infinite else ~np.isfinite(values)).any():
            raise self.refuse(f"{name} is undefined or infinite. Give finite numbers.")
        return values

    def number(self, name: str) -> float:
        if len(values := self.numbers(name)) != 1:
            raise self.refuse(f"{name} must be one number.")
        return float(values[0])

    def whole(self, name: str, least: int, default: int = 0, most: int = _MOST_COUNT) -> int:
        value = self.number(name) if name in self else default
        if value % 1 or not least <= value <= most:
            raise self.refuse(f"{name} must be a whole number from {least} to {most}.")
        return int(value)

    def is_flag(self, name: str) -> bool:
        return name not in self or self.given[name].op == "flag"

    def flag(self, name: str, default: bool) -> bool:
        if not self.is_flag(name):
            raise self.refuse(f"{name} must be TRUE or FALSE.")
        return bool(self.given[name].value) if name in self else default

    def labels(self, name: str) -> list[str]:
        return _labels(self.given[name], self.table)


def most_columns(call: Expression) -> int:
    """A bound for a basis or ``cut`` that needs no rows: its counts, and its vectors' lengths."""
    arguments, total = call.arguments, 5
    stand_in = Table(dict.fromkeys(call.mentioned, np.array([1.0, 2.0])), {}, pd.RangeIndex(2))
    for name in arguments.keys() & {"df", "degree", "knots", "nk", "parms", "breaks"}:
        setting = arguments[name]
        try:
            values = _numbers(setting, stand_in)
        except MebridgeError:
            values = np.array([_MOST_COUNT])
        is_count = len(values) == 1 and name != "knots"
        is_known = is_count and not setting.mentioned and 0 < values[0] < _MOST_COUNT
        total += int(values[0]) if is_known else _MOST_COUNT if is_count else len(values)
    return total


def shown(values: Sequence[float] | Floats) -> str:
    return ", ".join(f"{value:.6g}" for value in values)


def _scaled(settings: Settings) -> Expression:
    x, result = settings.x, fixed(settings.given["x"], settings.table)
    if settings.is_flag("center"):
        centre = float(x.mean()) if settings.flag("center", True) else 0.0
    else:
        centre = settings.number("center")
    if not settings.is_flag("scale"):
        spread = settings.number("scale")
    elif settings.flag("scale", True):
        spread = np.sqrt(np.sum((x - centre) ** 2) / (len(x) - 1)) if np.ptp(x) else 0.0
    else:
        spread = 1.0
    if not spread:
        raise settings.refuse("the scale is 0. Remove a variable that does not vary.")
    return binary("/", binary("-", result, Expression.number(centre)), Expression.number(spread))


def _compares_levels(expression: Expression, table: Table) -> bool:
    name = expression.compared_column
    return bool(name) and (name in table.levels or name in expression.text_columns)


def _among(test: Expression, table: Table) -> Expression:
    """Any test of equality with constants, as %in% of numbers."""
    name = test.compared_column
    is_reversed = test.op != "%in%" and not test.args[0].mentioned
    value, constants = test.args[::-1] if is_reversed else test.args
    if not _compares_levels(test, table):
        wanted = list(_numbers(constants, table))
    elif name not in table.levels:
        raise MebridgeError(
            f"{test.source()} compares {name!r} with text, but it holds numbers. Drop the quotes."
        )
    else:
        labels, levels = _labels(constants, table), table.levels[name]
        if unknown := [label for label in labels if label not in levels]:
            raise MebridgeError(
                f"In {test.source()}, {name!r} has no level {quoted(unknown)}. "
                f"Its levels are {quoted(levels)}."
            )
        wanted = [levels.index(label) for label in labels]
    codes = Expression("c", tuple(map(Expression.number, wanted)), spelling="c")
    found = binary("%in%", fixed(value, table), codes)
    return Expression("!", (found,)) if test.op == "!=" else found


def _labels(expression: Expression, table: Table) -> list[str]:
    if expression.op == "text":
        return [expression.name]
    if expression.op == "c":
        return [label for arg in expression.args for label in _labels(arg, table)]
    return [number_label(value) for value in _numbers(expression, table)]


def _numbers(expression: Expression, table: Table) -> Floats:
    op = expression.op
    if op in ("number", "flag"):
        return np.array([expression.value])
    if op in _SUMMARIES:
        return np.atleast_1d(_SUMMARIES[op](Settings(expression, table).x))
    if op == "quantile":
        settings = Settings(expression, table)
        probabilities = settings.numbers("probs") if "probs" in settings else np.arange(5) / 4
        if probabilities.min() < 0 or probabilities.max() > 1:
            raise settings.refuse("the probabilities must be from 0 to 1.")
        return quantiles(settings.x, probabilities)
    if op in ("seq", ":"):
        return _sequence(Settings(replace(expression, op="seq", spelling="seq"), table))
    if op not in OPERATIONS or expression.keywords:
        raise MebridgeError(f"The formula has {expression.source()} where it needs numbers.")
    operands = [_numbers(arg, table) for arg in expression.args]
    if op != "c" and len({len(each) for each in operands} - {1}) > 1:
        raise MebridgeError(f"{expression.source()} pairs vectors of unequal length. Match them.")
    with np.errstate(all="ignore"):
        return OPERATIONS[op](*operands)


def _sequence(settings: Settings) -> Floats:
    start, end = settings.number("from"), settings.number("to")
    if "length.out" in settings:
        if "by" in settings:
            raise settings.refuse("by and length.out are both given. Keep one.")
        return np.linspace(start, end, settings.whole("length.out", 1, most=_LONGEST_VECTOR))
    step = settings.number("by") if "by" in settings else 1.0 if end >= start else -1.0
    if not step or not 0 <= (end - start) / step < _LONGEST_VECTOR:
        raise settings.refuse(f"the end is not reached in {_LONGEST_VECTOR:,} steps. Check them.")
    # Rounding must neither lose the last value nor take it past the end.
    values = start + step * np.arange(int((end - start) / step + 1e-10) + 1)
    return values.clip(min(start, end), max(start, end))
