"""Which columns are linear in the true values, and the exact parts that go with them."""

from typing import TYPE_CHECKING

from mebridge.spec.errors.kinds import MULTIPLICATIVE, variables_of_kind
from mebridge.spec.formula.design import Column, Design, Part
from mebridge.spec.formula.encodings import Indicator
from mebridge.spec.formula.expression import Expression
from mebridge.spec.formula.rescaling import is_linear_in_logarithm
from mebridge.spec.table import Table

if TYPE_CHECKING:
    from mebridge.spec.analysis import Analysis


def prone_parts(column: Column, analysis: "Analysis") -> list[Part]:
    return [part for part in column.parts if Column((part,)).uses(analysis._error_prone)]


def exact_parts(column: Column, analysis: "Analysis") -> list[Part]:
    return [part for part in column.parts if not Column((part,)).uses(analysis._error_prone)]


def is_straight(part: Part, analysis: "Analysis") -> bool:
    """Whether it is linear in one variable, on the scale on which that variable's error adds."""
    column, expression = Column((part,)), part.expression
    if not column.uses(variables_of_kind(analysis.errors, MULTIPLICATIVE)):
        return column.is_linear_in(analysis._error_prone)
    return is_linear_in_logarithm(expression) and part.function is None


def is_linear(column: Column, analysis: "Analysis") -> bool:
    parts = prone_parts(column, analysis)
    return len(parts) <= 1 and all(is_straight(part, analysis) for part in parts)


def curved_variables(column: Column, analysis: "Analysis") -> list[str]:
    """Those in which it is not linear while the others are held fixed."""
    parts, prone = prone_parts(column, analysis), analysis._error_prone
    held = [(Column((part,)).uses(prone), is_straight(part, analysis)) for part in parts]
    return [
        name
        for name in column.uses(prone)
        if [straight for names, straight in held if name in names] != [True]
    ]


def is_integrable(column: Column, analysis: "Analysis") -> bool:
    """Whether it is a function of one variable, times at most a linear part in another."""
    variables = column.uses(analysis._error_prone)
    return len(variables) <= 2 and len(curved_variables(column, analysis)) <= 1


def exact_predictors(design: Design, table: Table, analysis: "Analysis") -> list[Column]:
    """Every exact thing that the model conditions on, but for strata. The intercept is first."""
    found = [Column(()), *(Column(tuple(exact_parts(each, analysis))) for each in design.columns)]
    parts = (part for column in design.columns for part in prone_parts(column, analysis))
    inside = dict.fromkeys(name for part in parts for name in part.expression.columns)
    for name in (each for each in inside if each not in analysis._error_prone):
        expression, levels = Expression("column", name=name), table.levels.get(name, ())
        coded = [Part(f"{name}[{each}]", expression, Indicator(k)) for k, each in enumerate(levels)]
        found += [Column((part,)) for part in coded or [Part(name, expression)]]
    return list({column.name: column for column in found}.values())
