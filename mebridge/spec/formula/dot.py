"""The dot of ``y ~ .``, which is written out once there are data (docs/formulas.md#the-dot)."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from mebridge._exceptions import MebridgeError
from mebridge.spec.formula.parser import parse_formula
from mebridge.spec.formula.tokens import with_dot_as

if TYPE_CHECKING:
    from mebridge.spec.analysis import Analysis


def written_out(analysis: "Analysis", columns: Iterable[object]) -> "Analysis":
    """The analysis with a table's other columns in place of any dot."""
    if not analysis.formula or not (formula := parse_formula(analysis.formula)).has_dot:
        return analysis
    names = list(map(str, columns))
    strata = [variable.expression.name for variable in formula.strata]
    taken = {*formula.response.mentioned, *strata, *analysis.options.get("outcomes", ())}
    taken |= {analysis.weights, analysis._cluster}
    for error in analysis.errors:
        own = {*error._partial_columns, *error._required_columns, *error._external_columns}
        taken |= (own | {error._unit}) - set(analysis._error_prone)
        for derived in (name for name in error._derived_variables if name not in names):
            names.insert(next((i for i, name in enumerate(names) if name in own), 0), derived)
    if not (others := [name for name in names if name not in taken]):
        raise MebridgeError("The data have no other column for the dot to stand for. Remove it.")
    return analysis.replace(formula=with_dot_as(analysis.formula, others))
