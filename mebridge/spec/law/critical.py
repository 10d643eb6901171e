"""The values of a variable at which its terms change piece, stop being defined, or blow up."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import combinations
from typing import NamedTuple

import numpy as np

from mebridge._exceptions import MebridgeError
from mebridge._typing import Floats
from mebridge.spec.formula.design import Part
from mebridge.spec.formula.expression import Expression

_SWITCHES = ("<", "<=", ">", ">=", "pmin", "pmax")
_EDGES = {"log": 0.0, "log2": 0.0, "log10": 0.0, "sqrt": 0.0, "log1p": -1.0}


def _if_reached(result: Floats, argument: Floats) -> Floats:
    return np.where(result >= 0, argument, np.nan)


def _roots(result: Floats, power: Floats) -> list[Floats]:
    size = abs(result) ** (1 / power)
    odd, even = power % 2 == 1, power % 2 == 0
    principal = np.where(odd, np.sign(result) * size, _if_reached(result, size))
    return [principal, np.where(even, -principal, np.nan)]


# The arguments that give a result. Of two: the first and the second, each given the other.
_UNDO: dict[str, Callable[[Floats], list[Floats]]] = {
    **dict.fromkeys(("I", "as.numeric"), lambda result: [result]),
    "neg": lambda result: [-result],
    "log": lambda result: [np.exp(result)],
    "log1p": lambda result: [np.expm1(result)],
    "log2": lambda result: [2.0**result],
    "log10": lambda result: [10.0**result],
    "exp": lambda result: [np.log(result)],
    "sqrt": lambda result: [_if_reached(result, result**2)],
    "abs": lambda result: [_if_reached(result, result), _if_reached(result, -result)],
}
_UNDO_EITHER: dict[str, tuple[Callable[[Floats, Floats], list[Floats]], ...]] = {
    "+": (lambda result, other: [result - other],) * 2,
    "-": (lambda result, other: [result + other], lambda result, other: [other - result]),
    "*": (lambda result, other: [result / other],) * 2,
    "/": (lambda result, other: [result * other], lambda result, other: [other / result]),
    "^": (_roots, lambda result, other: [np.log(result) / np.log(other)]),
}


class CriticalValues(NamedTuple):
    """Each has a line for each row, in which NaN stands for none."""

    breaks: Floats
    edges: Floats
    poles: Floats


def critical_values(
    parts: Iterable[Part], name: str, values: Mapping[str, Floats], logged: bool
) -> CriticalValues:
    """Of the variable ``name``, or of its logarithm. ``values`` are the rows' data columns."""
    rows = len(values[name])
    found: dict[str, list[Floats]] = {kind: [] for kind in CriticalValues._fields}
    with np.errstate(all="ignore"):
        for part in parts:
            solver = _Solver(part.label, name, values)
            knots = [("breaks", part.expression, k) for k in getattr(part.function, "breaks", ())]
            for kind, argument, result in (*knots, *solver.equations(part.expression)):
                found[kind] += solver.solve(argument, np.broadcast_to(result, rows))
        tables = (np.reshape(each, (len(each), rows)).T for each in found.values())
        scaled = (np.log(each) if logged else each for each in tables)
        return CriticalValues(*(_distinct(each) for each in scaled))


def _distinct(table: Floats) -> Floats:
    """A basis gives the same knots for each of its columns."""
    table = np.where(np.isfinite(table), table, np.nan)
    kept = {column.tobytes(): j for j, column in enumerate(table.T) if not np.isnan(column).all()}
    return table[:, list(kept.values())]


class _Solver(NamedTuple):
    label: str
    name: str
    values: Mapping[str, Floats]

    def equations(self, node: Expression) -> Iterator[tuple[str, Expression, Floats | float]]:
        """Each kind of value, as the result that an expression in the variable then has."""
        if not self._holds(node):
            return
        if node.op in _SWITCHES:
            for pair in combinations(node.args, 2):
                if any(map(self._holds, pair)):
                    own = self._only(pair)
                    yield "breaks", pair[own], pair[1 - own].evaluate(self.values)
        elif node.op == "abs":
            yield "breaks", node.args[0], 0.0
        elif node.op in _EDGES:
            yield "edges", node.args[0], _EDGES[node.op]
        elif node.op == "/" and self._holds(node.args[1]):
            yield "poles", node.args[1], 0.0
        elif node.op == "^" and self._holds(node.args[0]):
            power = node.args[1 - self._only(node.args)].evaluate(self.values)
            for kind, applies in (("edges", power % 1 != 0), ("poles", power < 0)):
                if np.any(applies):
                    yield kind, node.args[0], np.where(applies, 0.0, np.nan)
        for argument in node.args:
            yield from self.equations(argument)

    def solve(self, node: Expression, result: Floats) -> list[Floats]:
        if node.op == "column":
            return [result]
        own = self._only(node.args)
        if node.op in _UNDO:
            inner = _UNDO[node.op](result)
        elif node.op in _UNDO_EITHER:
            inner = _UNDO_EITHER[node.op][own](result, node.args[1 - own].evaluate(self.values))
        elif node.op in ("pmin", "pmax"):
            others = [each.evaluate(self.values) for each in node.args if not self._holds(each)]
            sign = 1 if node.op == "pmax" else -1
            gaps = np.broadcast_arrays(*(sign * (result - each) for each in others))
            inner = [_if_reached(np.min(gaps, axis=0), result)]
        elif node.op == "ifelse" and own:
            inner = [result]
        else:
            raise self._refusal()
        return [value for each in inner for value in self.solve(node.args[own], each)]

    def _holds(self, node: Expression) -> bool:
        return self.name in node.columns

    def _only(self, arguments: tuple[Expression, ...]) -> int:
        first, *others = (i for i, each in enumerate(arguments) if self._holds(each))
        if others:
            raise self._refusal()
        return first

    def _refusal(self) -> MebridgeError:
        return MebridgeError(
            f"Regression calibration cannot find the values of {self.name!r} at which "
            f"{self.label!r} bends, jumps or is undefined. Write {self.name!r} once, and outside "
            "any comparison, in each logarithm, root, divisor, basis and comparison."
        )
