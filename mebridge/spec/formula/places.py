"""What may stand where in an expression: a value by row, a constant, or a whole variable."""

from dataclasses import replace

import numpy as np

from mebridge._exceptions import MebridgeError
from mebridge.spec.formula.expression import Expression
from mebridge.spec.formula.functions import role_of
from mebridge.spec.formula.syntax import TRUTH_VALUES
from mebridge.spec.formula.terms import Variable

_WORDS = TRUTH_VALUES | {"T": 1.0, "F": 0.0}
_MISPLACED = {
    "offset": "offset() must be a term of its own, added with +.",
    "strata": "strata() must be a term of its own, added with +. For a slope in each stratum, "
    "write w:C(g) + strata(g).",
    "Surv": "Surv() must be the whole left side of the formula.",
    "cbind": "cbind() must be the whole left side of the formula.",
    "ordered": "R gives an ordered() predictor polynomial contrasts, which are not served. Use "
    "factor(), which gives the same fit with a reference level.",
}


def as_variable(expression: Expression, is_outcome: bool = False) -> Variable:
    """The calls that make a factor or a basis are set apart from the values that they work on."""
    label, calls = expression.label, list[Expression]()
    while role := role_of(expression.op):
        wraps_numbers = bool(calls) and (calls[0].op == "cut" or role_of(calls[0].op) == "basis")
        if wraps_numbers or not (role == "factor" or (role == "basis" and not calls)):
            break
        if expression.op == "ordered" and not is_outcome:
            raise _misplaced(expression)
        calls.insert(0, _with_settings(expression))
        expression = calls[0].arguments["x"]
    if not calls:
        expression = by_row(expression)
    if not expression.columns:
        raise MebridgeError(f"{label} uses no column. Remove it.")
    is_factor = bool(calls) and role_of(calls[0].op) == "factor" and calls[0].op != "cut"
    return Variable(label, expression, is_factor and not expression.is_logical, tuple(calls))


def by_row(expression: Expression) -> Expression:
    """Checked as something that has one number in each row."""
    op, args, role = expression.op, expression.args, role_of(expression.op)
    if role == "summary" or op == "scale":
        return _with_settings(expression)
    if op == "%in%":
        return replace(expression, args=(by_row(args[0]), _setting(args[1])))
    if op in ("==", "!=") and expression.compared_column:
        return replace(expression, args=tuple(a if a.op == "text" else by_row(a) for a in args))
    if op in ("text", ":") or role not in ("", "arithmetic"):
        raise _misplaced(expression)
    return replace(expression, args=tuple(map(by_row, args)))


def without_constants_from_data(expression: Expression) -> Expression:
    """The arguments of a call whose value must not depend on the other rows."""
    checked = replace(expression, args=tuple(map(by_row, expression.args)))
    for each in checked.walk():
        if role_of(each.op) == "summary" or each.op == "scale":
            raise MebridgeError(f"{expression.op}() cannot hold {each.op}(). Write the number.")
    if not all(arg.columns for arg in checked.args):
        raise MebridgeError(f"{expression.source()} needs a column in each place. Add one.")
    return checked


def _with_settings(call: Expression) -> Expression:
    """Its x is checked by row, unless that makes a factor itself. The rest are constants."""

    def checked(name: str, arg: Expression) -> Expression:
        if name != "x":
            return _setting(arg)
        nests = role_of(call.op) == role_of(arg.op) == "factor" and call.op != "cut"
        return arg if nests else by_row(arg)

    if not call.arguments["x"].columns:
        raise MebridgeError(f"{call.source()} uses no column. Remove it.")
    return replace(call, args=tuple(checked(*each) for each in call.arguments.items()))


def _setting(expression: Expression) -> Expression:
    op, name = expression.op, expression.name
    if op == "column" and name in _WORDS:
        return Expression("flag", value=_WORDS[name], spelling=name)
    if op == "column" and name == "Inf":
        return Expression("number", value=np.inf, spelling=name)
    if op == "column" and name == "Treatment":
        return Expression("Treatment", spelling=name)
    if op == "column":
        raise MebridgeError(
            f"A setting of a call cannot be {name!r}: a formula sees no variables but the columns. "
            "Write the values out, as in knots=c(40, 60), or put a level in quotes."
        )
    if role_of(op) == "summary":
        return _with_settings(expression)
    if op == "scale" or role_of(op) not in ("", "arithmetic", "setting"):
        raise _misplaced(expression)
    return replace(expression, args=tuple(map(_setting, expression.args)))


def _misplaced(expression: Expression) -> MebridgeError:
    op = expression.op
    if op in _MISPLACED:
        return MebridgeError(_MISPLACED[op])
    if op == "text":
        return MebridgeError(
            f"The text {expression.spelling} can only be compared with a column, by ==, != or "
            "%in%. Put a column's name in backticks, not quotes."
        )
    if op == ":" or role_of(op) == "setting":
        return MebridgeError(
            f"{expression.source()} can only be a setting, such as knots=, or follow %in%. For a "
            "product inside a function, write *."
        )
    return MebridgeError(f"{op}() belongs on the right side, outside any other function.")
