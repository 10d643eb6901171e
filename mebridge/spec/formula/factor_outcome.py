"""An outcome such as ``factor(y)``, restated once there are data (docs/formulas.md#outcomes)."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mebridge.spec.formula.factors import learn_levels
from mebridge.spec.formula.parser import parse_formula
from mebridge.spec.formula.tokens import right_side, text_in_formula
from mebridge.spec.table import read_columns

if TYPE_CHECKING:
    from mebridge.spec.analysis import Analysis


def with_plain_outcome(analysis: "Analysis", frame: pd.DataFrame) -> "Analysis":
    """The column and the order of its levels; or for a binary model, a test of the first level."""
    if not analysis.formula or not (factor := parse_formula(analysis.formula).response_factor):
        return analysis
    name, left = factor.expression.name, factor.expression.source()
    table = read_columns(frame, [name], categorical=[name])
    labels = learn_levels(factor, table.take(np.flatnonzero(table.complete([name])))).labels
    as_recorded = table.levels.get(name)
    levels = [as_recorded[int(code)] if as_recorded else code for code in labels]
    is_ordered = any(call.op == "ordered" or len(call.args) > 1 for call in factor.calls)
    changes = {}
    if analysis._model.has_levels:
        changes = {"outcome_levels": levels} if is_ordered and not analysis.family.levels else {}
    elif is_ordered or not (as_recorded or levels == [0, 1]):
        first = text_in_formula(str(levels[0])) if as_recorded else f"{levels[0]:.17g}"
        left = f"I({left} != {first})"
    return analysis.replace(formula=f"{left} ~ {right_side(analysis.formula)}", **changes)
