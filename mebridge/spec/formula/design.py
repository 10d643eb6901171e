"""The columns of a design matrix, and how to build them from raw values.

formulaic decides how factors are coded. The products are taken here, because a simulation rebuilds
a few columns for many data sets at once, which a model matrix per data set cannot do in time.
"""

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce
from itertools import product
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from mebridge._exceptions import MebridgeError, quoted
from mebridge._pickling import stored
from mebridge._typing import Floats
from mebridge.spec.formula.bases import Piecewise, Polynomial, learn_basis
from mebridge.spec.formula.constants import fixed
from mebridge.spec.formula.encodings import ColumnFunction, Encoding, Indicator, Levels
from mebridge.spec.formula.expression import Expression
from mebridge.spec.formula.factors import learn_levels
from mebridge.spec.formula.functions import role_of
from mebridge.spec.formula.rescaling import shift_and_scale, slope_of, unscaled
from mebridge.spec.formula.terms import Formula, Variable
from mebridge.spec.table import Table

INTERCEPT = "Intercept"
MOST_COLUMNS = 2000

# For each term, whether each of its variables is a factor without its reference level.
_Coding = tuple[tuple[bool, ...], ...]


@stored
@dataclass(frozen=True)
class Part:
    """One factor of a column: an expression, or a ``function`` of it that an encoding gave."""

    label: str
    expression: Expression
    function: ColumnFunction | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        if (level := state.pop("level", None)) is not None:  # As older pickles hold an indicator.
            state["function"] = Indicator(level)
        vars(self).update(state)

    @property
    def is_linear(self) -> bool:
        """Whether it is a raw column, or a linear rescaling of one."""
        return unscaled(self.expression).op == "column" and self.function is None

    def jumps_in(self, names: Collection[str]) -> bool:
        """Whether it may be a discontinuous function of any of these raw columns."""
        steps = [each for each in self.expression.walk() if each.is_logical or each.op == "ifelse"]
        steps += [self.expression] if isinstance(self.function, Indicator) else []
        return any(name in names for each in steps for name in each.columns)

    def evaluate(self, values: Mapping[str, Floats]) -> Floats:
        value = self.expression.evaluate(values)
        return value if self.function is None else self.function(value)


@stored
@dataclass(frozen=True)
class Column:
    parts: tuple[Part, ...]

    @cached_property
    def name(self) -> str:
        return ":".join(part.label for part in self.parts) or INTERCEPT

    @cached_property
    def _raw_columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for p in self.parts for name in p.expression.columns))

    def uses(self, names: Collection[str]) -> tuple[str, ...]:
        """Which of these raw columns it is built from."""
        return tuple([name for name in self._raw_columns if name in names])

    def is_linear_in(self, names: Collection[str]) -> bool:
        """Whether it is at most one of these raw columns, perhaps rescaled, times exact parts."""
        parts = [part for part in self.parts if set(part.expression.columns) & set(names)]
        return len(parts) <= 1 and all(part.is_linear for part in parts)

    def slope(self, name: str, values: Mapping[str, Floats]) -> Floats:
        """Each row's derivative in a raw column, or its logarithm, in which this is linear."""
        slope = np.ones(np.shape(values[name]))
        for part in self.parts:
            is_own = name in part.expression.columns
            slope = slope * (slope_of(part.expression) if is_own else part.evaluate(values))
        return slope

    @property
    def rescaling(self) -> tuple[float, float]:
        """a and b, for a column that is a + bw."""
        (part,) = self.parts
        return shift_and_scale(part.expression)

    def evaluate(self, values: Mapping[str, Floats]) -> Floats:
        if not self.parts:
            return np.ones(1)
        with np.errstate(all="ignore"):
            return reduce(np.multiply, (part.evaluate(values) for part in self.parts))


@stored
@dataclass(frozen=True)
class Design:
    """``encodings`` are by the index of the formula's variable."""

    columns: tuple[Column, ...]
    encodings: dict[int, Encoding]

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "levels" in state:  # As older pickles hold the factors.
            state["encodings"] = {i: Levels(each) for i, each in state.pop("levels").items()}
        vars(self).update(state)

    @property
    def levels(self) -> dict[int, dict[float, str]]:
        """The values and labels of the factors that are raw columns."""
        factors = {i: each for i, each in self.encodings.items() if isinstance(each, Levels)}
        return {i: each.labels for i, each in factors.items() if each.of is None}

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    def using(self, names: Collection[str]) -> list[int]:
        """The positions of the columns built from any of these raw columns."""
        return [j for j, column in enumerate(self.columns) if column.uses(names)]

    def matrix(self, table: Table) -> Floats:
        matrix = np.empty((len(table), len(self.columns)), order="F")
        for j, column in enumerate(self.columns):
            matrix[:, j] = column.evaluate(table.values)
        return matrix


def term_columns(formula: Formula) -> list[Column]:
    """One for each term, with no data and so with no factor coded."""
    parts = [Part(each.label, each.expression, _stand_in(each)) for each in formula.variables]
    return [Column(tuple(parts[index] for index in term)) for term in formula.terms]


def _stand_in(variable: Variable) -> ColumnFunction | None:
    """A function of the kind that it will be given, for a basis or ``cut``."""
    if variable.is_cut:
        return Indicator(0)
    if not variable.calls or role_of(variable.calls[0].op) != "basis":
        return None
    return Polynomial(()) if variable.calls[0].op == "poly" else Piecewise((), ())


def learn_encoding(variable: Variable, table: Table) -> Encoding | None:
    """None for a variable that is one column."""
    if variable.calls and role_of(variable.calls[0].op) == "basis":
        return learn_basis(variable.calls[0], table)
    expression = variable.expression
    is_factor = variable.calls or variable.forced_categorical or expression.is_logical
    return learn_levels(variable, table) if is_factor or expression.name in table.levels else None


def build_design(formula: Formula, table: Table) -> Design:
    """The design for these rows, with the encodings learnt from them."""
    used = sorted({index for term in formula.terms for index in term})
    found = {index: learn_encoding(formula.variables[index], table) for index in used}
    encodings = {index: each for index, each in found.items() if each}
    factors = frozenset(index for index, each in encodings.items() if isinstance(each, Levels))
    expressions = {index: fixed(formula.variables[index].expression, table) for index in used}
    columns: list[Column] = []
    for term, coding in zip(formula.terms, _coding(formula, factors), strict=True):
        choices = [
            _parts(
                formula.variables[index].label, expressions[index], encodings.get(index), reduced
            )
            for index, reduced in zip(term, coding, strict=True)
        ]
        if len(columns) + prod(map(len, choices)) > MOST_COLUMNS:
            raise MebridgeError(
                f"With {_term_label(formula, term)!r} the model has more than {MOST_COLUMNS:,} "
                "coefficients. Is an identifier or a measurement being treated as a factor?"
            )
        # The first variable varies fastest, as in R and formulaic.
        columns += [Column(parts[::-1]) for parts in product(*reversed(choices))]
    if formula.has_baseline:
        columns = [column for column in columns if column.parts]
        if not columns:
            raise MebridgeError("This model has no intercept, so it needs a predictor. Add one.")
    design = Design(tuple(columns), encodings)
    if repeated := [name for name, times in Counter(design.names).items() if times > 1]:
        raise MebridgeError(f"Two coefficients would be named {quoted(repeated)}. Rename a column.")
    return design


def _parts(
    label: str, expression: Expression, encoding: Encoding | None, reduced: bool
) -> list[Part]:
    if encoding is None:
        return [Part(label, expression)]
    return [
        Part(label + suffix, expression, function)
        for suffix, function in encoding.functions(reduced).items()
    ]


@lru_cache(maxsize=256)
def _coding(formula: Formula, categorical: frozenset[int]) -> _Coding:
    """formulaic's coding, provided that R would choose the same."""
    in_r = _coding_in_r(formula, categorical)
    if not categorical:
        return in_r
    from formulaic import model_matrix

    stand_in = pd.DataFrame(
        {
            f"v{index}": pd.Categorical(["a", "b"]) if index in categorical else [0.0, 1.0]
            for index in range(len(formula.variables))
        }
    )
    structure = model_matrix(formula.rhs.with_placeholders(), stand_in).model_spec.structure
    for term, expected, encoded in zip(formula.terms, in_r, structure, strict=True):
        chosen = [
            {each.factor.expr: each.reduced for each in scoped.factors}
            for scoped in encoded.scoped_terms
        ]
        if chosen != [{f"v{i}": reduced for i, reduced in zip(term, expected, strict=True)}]:
            label = _term_label(formula, term)
            raise MebridgeError(
                f"R and Python would code {label!r} differently, because a lower-order term or "
                f"the intercept is absent. Keep the intercept and write {label.replace(':', '*')}, "
                "or combine the factors into one column."
            )
    return in_r


def _coding_in_r(formula: Formula, categorical: frozenset[int]) -> _Coding:
    """R drops a factor's reference level where an earlier term contains the rest of its term.

    With no intercept, the first factor that it meets keeps all its levels.
    """
    owed_intercept = () not in formula.terms
    earlier: list[set[int]] = [set()]
    coding = []
    for term in formula.terms:
        reduced = {}
        for index in sorted(categorical.intersection(term)):
            rest = set(term) - {index}
            reduced[index] = not owed_intercept and any(rest <= other for other in earlier)
            owed_intercept = False
        coding.append(tuple(reduced.get(index, False) for index in term))
        earlier.append(set(term))
    return tuple(coding)


def _term_label(formula: Formula, term: tuple[int, ...]) -> str:
    return ":".join(formula.variables[index].label for index in term)
