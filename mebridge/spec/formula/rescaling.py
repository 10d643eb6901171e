"""An expression as a + b·u, for constants a and b (docs/formulas.md#linear-rescalings)."""

from math import log

from mebridge.spec.formula.expression import Expression

_PER_NATURAL_LOG = {"log": 1.0, "log2": 1 / log(2), "log10": 1 / log(10)}


def unscaled(expression: Expression) -> Expression:
    """The innermost u. This needs no data."""
    while inner := _rescaled_operand(expression):
        expression = inner
    return expression


def is_linear_in_logarithm(expression: Expression) -> bool:
    """Whether it is a rescaling of the logarithm of a multiple of a column."""
    if (inner := unscaled(expression)).op not in _PER_NATURAL_LOG:
        return False
    (inner,) = inner.args
    while inner.op in ("I", "*", "/") and (operand := _rescaled_operand(inner)):
        inner = operand
    return inner.op == "column"


def slope_of(expression: Expression) -> float:
    """In its column, or in that column's natural logarithm if it is linear in that."""
    return shift_and_scale(expression)[1] * _PER_NATURAL_LOG.get(unscaled(expression).op, 1.0)


def shift_and_scale(expression: Expression) -> tuple[float, float]:
    """a and b, of an expression whose constants are fixed.

    They are worked out, and not found as a difference of values, which a large shift would swamp.
    """
    if (inner := _rescaled_operand(expression)) is None:
        return 0.0, 1.0
    (a, b), op = shift_and_scale(inner), expression.op
    if len(expression.args) == 1:
        return (-a, -b) if op == "neg" else (a, b)
    is_first = inner is expression.args[0]
    constant = expression.args[is_first].evaluate({})
    if op in ("*", "/"):
        factor = float(constant if op == "*" else 1 / constant)
        return a * factor, b * factor
    if op == "+":
        return a + float(constant), b
    return (a - float(constant), b) if is_first else (float(constant) - a, -b)


def _rescaled_operand(expression: Expression) -> Expression | None:
    varying = [arg for arg in expression.args if arg.columns]
    if len(varying) != 1:
        return None
    if expression.op == "/":
        return varying[0] if varying[0] is expression.args[0] else None
    is_linear = expression.op in ("I", "as.numeric", "scale", "neg", "+", "-", "*")
    return varying[0] if is_linear else None
