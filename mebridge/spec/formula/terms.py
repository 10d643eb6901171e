"""A parsed formula, and the expansion of its right side into terms."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import comb, prod
from typing import Any

from mebridge._exceptions import MebridgeError
from mebridge.spec.formula.expression import Expression
from mebridge.spec.formula.functions import role_of

MOST_TERMS = 1000
MOST_VARIABLES_IN_A_TERM = 8


@dataclass(frozen=True)
class Variable:
    """One factor of a term: ``w``, ``log(w)``, ``C(g)`` or ``ns(w, 3)``.

    ``calls`` make a factor or a basis of the ``expression``, innermost first. It is
    ``forced_categorical`` if each distinct value is to be a level.
    """

    label: str
    expression: Expression
    forced_categorical: bool = False
    calls: tuple[Expression, ...] = ()

    @property
    def is_bare(self) -> bool:
        """Whether it is a column's name and nothing more."""
        return self.expression.op == "column" and not (self.forced_categorical or self.calls)

    @property
    def is_cut(self) -> bool:
        return bool(self.calls) and self.calls[0].op == "cut"

    @property
    def settings(self) -> list[Expression]:
        return [arg for call in self.calls for name, arg in call.arguments.items() if name != "x"]

    @property
    def numeric_columns(self) -> list[str]:
        """Those that cannot be text."""
        own = self.calls[0] if self.calls and not self.forced_categorical else self.expression
        return [name for each in (own, *self.settings) for name in each.numeric_columns]


# It holds the place of the other columns until there are data.
DOT = Variable(".", Expression("column", name=".", spelling="."))


@dataclass(frozen=True)
class Node:
    """The right side before expansion. ``number`` is a variable's index, 0 or 1, or a power.

    A root of ``strata`` holds the terms, and then the variables that define the strata.
    """

    op: str
    args: tuple["Node", ...] = ()
    number: int = 0

    def with_placeholders(self) -> str:
        """Formula text in which variable i is ``v<i>``, so formulaic sees none of a user's text."""
        if self.op == "variable":
            return f"v{self.number}"
        if self.op == "number":
            return str(self.number)
        if self.op == "strata":
            return self.args[0].with_placeholders()
        if self.op == "^":
            return " * ".join([self.args[0]._bracketed()] * self.number)
        if self.op != "sum":
            return f" {self.op} ".join(arg._bracketed() for arg in self.args)
        return " ".join(
            f"- {arg.args[0]._bracketed()}" if arg.op == "neg" else f"+ {arg._bracketed()}"
            for arg in self.args
        ).removeprefix("+ ")

    def _bracketed(self) -> str:
        return f"({self.with_placeholders()})" if self.args else self.with_placeholders()

    def most_terms(self) -> int:
        """An upper bound, known before expanding."""
        sizes = [arg.most_terms() for arg in self.args]
        if self.op == "^":
            return sum(comb(sizes[0], order) for order in range(1, self.number + 1))
        if self.op == "*":
            return prod(size + 1 for size in sizes) - 1
        return prod(sizes) if self.op == ":" else max(1, sum(sizes))


@dataclass(frozen=True)
class Formula:
    response: Expression
    variables: tuple[Variable, ...]
    offsets: tuple[Expression, ...]
    rhs: Node
    # Whether the outcome model has a baseline, which takes the place of an intercept.
    has_baseline: bool = False
    # For an outcome such as factor(y), whose column is the ``response``.
    response_factor: Variable | None = None

    @cached_property
    def with_baseline(self) -> "Formula":
        """As in R, factors are then coded as if there were an intercept, even after "- 1"."""
        terms, *strata = self.rhs.args if self.strata else (self.rhs,)
        terms = Node("sum", (*terms.args, Node("number", number=1)))
        rhs = Node("strata", (terms, *strata)) if strata else terms
        return replace(self, rhs=rhs, has_baseline=True)

    @cached_property
    def terms(self) -> tuple[tuple[int, ...], ...]:
        """Each term as indices into ``variables``, in column order. The intercept is ``()``."""
        from formulaic import Formula as FormulaicFormula

        if self.rhs.most_terms() > MOST_TERMS:
            raise MebridgeError(
                f"The formula expands to more than {MOST_TERMS:,} terms. Cross fewer variables."
            )
        try:
            expanded: Any = FormulaicFormula(self.rhs.with_placeholders())
        except TypeError:  # As from (a - a)/b.
            raise MebridgeError(
                "The formula nests a term within brackets that are left empty. Remove them."
            ) from None
        terms = tuple(
            tuple(int(factor.expr[1:]) for factor in term.factors if factor.expr != "1")
            for term in expanded
        )
        if not terms:
            raise MebridgeError("The formula has no terms. Add a predictor or the intercept.")
        if max(map(len, terms)) > MOST_VARIABLES_IN_A_TERM:
            raise MebridgeError(
                f"An interaction has more than {MOST_VARIABLES_IN_A_TERM} variables. Use fewer."
            )
        return terms

    @property
    def is_survival(self) -> bool:
        return self.response.op == "Surv"

    @property
    def has_trials(self) -> bool:
        """Whether the outcome is cbind(events, failures)."""
        return self.response.op == "cbind"

    @property
    def has_dot(self) -> bool:
        return DOT in self.variables

    @property
    def has_intercept(self) -> bool:
        return () in self.terms and not self.has_baseline

    @property
    def strata(self) -> tuple[Variable, ...]:
        nodes = self.rhs.args[1:] if self.rhs.op == "strata" else ()
        return tuple(self.variables[node.number] for node in nodes)

    @cached_property
    def term_variables(self) -> tuple[Variable, ...]:
        """The variables left once terms are removed with ``-``."""
        used = {index for term in self.terms for index in term}
        return tuple(self.variables[index] for index in sorted(used))

    @cached_property
    def predictor_columns(self) -> tuple[str, ...]:
        return _columns_of([variable.expression for variable in self.term_variables])

    @cached_property
    def offset_columns(self) -> tuple[str, ...]:
        return _columns_of(list(self.offsets))

    @cached_property
    def columns(self) -> tuple[str, ...]:
        """Every column mentioned. As in R, one in a removed term still decides the rows used."""
        return tuple(dict.fromkeys(name for each in self._expressions for name in each.mentioned))

    @cached_property
    def numeric_columns(self) -> tuple[str, ...]:
        """Those that the right side computes with."""
        in_offsets = [Expression("I", (each,)).numeric_columns for each in self.offsets]
        groups = [*(variable.numeric_columns for variable in self.variables), *in_offsets]
        return tuple(dict.fromkeys(name for group in groups for name in group))

    @property
    def numeric_outcome_columns(self) -> tuple[str, ...]:
        """All but those that it tests for equality. A family may let one be text even so."""
        return Expression("I", (self.response,)).numeric_columns

    @cached_property
    def categorical_columns(self) -> tuple[str, ...]:
        """Those that it treats as labels, even where they look like numbers."""
        forced = [each.expression.name for each in self.variables if each.forced_categorical]
        compared = [name for each in self._expressions for name in each.text_columns]
        return tuple(dict.fromkeys(filter(None, [*forced, *compared])))

    @property
    def learns_constants(self) -> bool:
        """Whether knots, breaks, centres or scales may come from the data."""
        roles = set(map(role_of, self.operations))
        return bool(self.operations & {"cut", "scale"} or roles & {"basis", "summary"})

    @cached_property
    def operations(self) -> frozenset[str]:
        """Every function and operator within its variables, its outcome and its offsets."""
        calls = [call for variable in self.variables for call in variable.calls]
        within = [node for each in self._expressions for node in each.walk()]
        return frozenset(each.op for each in (*calls, *within))

    @property
    def _expressions(self) -> list[Expression]:
        of_variables = [each for v in self.variables for each in (v.expression, *v.settings)]
        return [self.response, *of_variables, *self.offsets]


def _columns_of(expressions: list[Expression]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name for each in expressions for name in each.columns))
