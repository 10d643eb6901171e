"""Arithmetic with named parameters: reading it, differentiating it, and storing it as an option."""

import json
import math
from collections.abc import Callable, Mapping
from functools import lru_cache
from inspect import signature
from typing import Any, NoReturn, TypeVar

from mebridge._exceptions import MebridgeError, quoted, suggestion
from mebridge._pickling import stored
from mebridge.spec.formula.expression import FUNCTIONS, Expression
from mebridge.spec.formula.parser import parse_formula
from mebridge.spec.options import finite_number

_DIFFERENTIABLE = ("column", "number", "+", "-", "*", "/", "^", "neg", *FUNCTIONS)
# Older bundles and pickles keep an expression's tree under this key, beside its text.
_OLD_TREE = "parsed"

_Model = TypeVar("_Model")


@stored
class PlainForm(dict[str, Any]):
    """A dictionary that JSON and TOML can write, and that a frozen Analysis can hash."""

    def __init__(self, fields: Mapping[str, Any]) -> None:
        super().__init__({key: value for key, value in fields.items() if key != _OLD_TREE})

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(json.dumps(self, sort_keys=True))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),)

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("An analysis's options cannot be changed. Use Analysis.replace.")

    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse


def from_fields(build: Callable[..., _Model], name: str, fields: Mapping[str, Any]) -> _Model:
    """Call a constructor with a stored option's fields."""
    known = signature(build).parameters
    given = PlainForm(fields)
    for key in given.keys() - known.keys():
        raise MebridgeError(f"{name} has no field {key!r}. {suggestion(key, known)}")
    if lacking := [
        key for key, each in known.items() if each.default is each.empty and key not in given
    ]:
        raise MebridgeError(f"{name} does not give {quoted(lacking)}. Add it.")
    return build(**given)


def read_expression(name: str, text: Any) -> Expression:
    if not isinstance(text, str):
        raise MebridgeError(
            f"{name} must be text such as 'a + b * abs(w)', not a {type(text).__name__}. "
            "Code cannot be stored with an analysis or sent to R."
        )
    try:
        formula = parse_formula(f"y ~ I({text})")
    except MebridgeError as error:
        raise MebridgeError(f"{name} is read as the inside of I(...). {error}") from None
    if formula.offsets or [node.op for node in formula.rhs.args] != ["variable"]:
        raise MebridgeError(f"{name} has an unmatched bracket. Write it as one expression.")
    expression = formula.variables[0].expression.args[0]
    if others := [each for each in expression.walk() if each.op not in _DIFFERENTIABLE]:
        raise MebridgeError(
            f"{name} cannot use {others[0].source()}. It takes + - * / ^, {', '.join(FUNCTIONS)}."
        )
    return expression


def starting_values(name: str, given: Any, expression: Expression) -> dict[str, float]:
    if not isinstance(given, Mapping):
        raise MebridgeError(f"{name} must map each parameter to a start, as in {{'a': 1, 'b': 0}}.")
    if unused := [str(key) for key in given if key not in expression.columns]:
        raise MebridgeError(
            f"{name} names {quoted(unused)}, which {expression.source()!r} does not use. Remove it."
        )
    return {str(key): finite_number(f"The start of {key!r}", v) for key, v in given.items()}


def _number(value: float) -> Expression:
    return Expression("number", value=value)


_ZERO, _ONE = _number(0), _number(1)


def _apply(op: str, *args: Expression) -> Expression:
    """An operation, without the terms that are plainly zero: 0 × inf would not be."""
    if (op == "*" and _ZERO in args) or (op in ("/", "neg") and args[0] == _ZERO):
        return _ZERO
    if (op == "+" and _ZERO in args) or (op == "*" and _ONE in args):
        return args[args[0] == (_ZERO if op == "+" else _ONE)]
    return Expression(op, args)


@lru_cache(maxsize=1024)
def derivative(expression: Expression, name: str) -> Expression:
    """The exact derivative in one name."""
    if name not in expression.columns:
        return _ZERO
    op = expression.op
    if op == "column":
        return _ONE
    a, b = expression.args[0], expression.args[-1]
    da, db = derivative(a, name), derivative(b, name)
    if op in ("+", "-"):
        return _apply("+", da, db if op == "+" else _apply("neg", db))
    if op == "*":
        return _apply("+", _apply("*", da, b), _apply("*", a, db))
    if op == "/":
        return _apply("/", _apply("+", da, _apply("neg", _apply("*", expression, db))), b)
    if op == "^":
        power = _number(b.value - 1) if b.op == "number" else _apply("-", b, _ONE)
        in_base = _apply("*", b, _apply("^", a, power))
        in_power = _apply("*", expression, _apply("log", a))
        return _apply("+", _apply("*", in_base, da), _apply("*", in_power, db))
    slopes = {
        "I": _ONE,
        "neg": _number(-1),
        "exp": expression,
        "log": _apply("/", _ONE, a),
        "log1p": _apply("/", _ONE, _apply("+", _ONE, a)),
        "log2": _apply("/", _number(1 / math.log(2)), a),
        "log10": _apply("/", _number(1 / math.log(10)), a),
        "sqrt": _apply("/", _number(0.5), expression),
        # The sign, and 0 at the kink.
        "abs": _apply("/", a, _apply("+", expression, _number(1e-150))),
    }
    return _apply("*", slopes[op], da)
