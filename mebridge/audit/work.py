"""How much computing a bundle or a saved fit asks for, judged before any is done."""

from collections.abc import Sequence
from math import prod

import pandas as pd

from mebridge._exceptions import MebridgeError
from mebridge.io.limits import MOST_CELLS
from mebridge.spec.analysis import Analysis
from mebridge.spec.formula.constants import most_columns
from mebridge.spec.formula.dot import written_out
from mebridge.spec.formula.terms import Variable

MOST_WORK = 10**9
# A pass over a small table costs about as much as one over this many rows.
_FEWEST_ROWS = 500
# Past this many coefficients, their square governs a fit's cost.
_WIDE = 100


def passes(analysis: Analysis) -> int:
    """Roughly how often one run goes through the data."""
    options = analysis.options
    counts = [options.get(name, 1) for name in ("simulations", "imputations", "chains")]
    counts += [len(options.get("lambdas", [0])), options.get("draws", 1) + options.get("warmup", 0)]
    if options.get("variance") == "bootstrap":
        counts.append(options["bootstrap"] + 1)
    return prod(counts) * analysis._spec.nodes(analysis)


def check_work(analysis: Analysis, tables: Sequence[pd.DataFrame], repeats: int) -> None:
    """``tables`` start with the main one, and ``repeats`` counts the passes through them."""
    rows, width = sum(map(len, tables)), _coefficients(analysis, tables[0])
    if (work := _work(rows, width, repeats)) > MOST_WORK:
        raise MebridgeError(
            f"The bundle's checksums match, but nothing was run: it asks for {repeats:,} pass(es) "
            f"over {rows:,} rows with up to {width:,} coefficients, which is "
            f"{-(-work // MOST_WORK):,} times the limit on a bundle's work, rounded up. If you "
            "expect that, pass --unlimited or unlimited=True."
        )


def check_saved_work(analysis: Analysis, table: pd.DataFrame) -> None:
    """A few bytes of a saved fit can ask for a million simulations, or a vast design matrix."""
    rows, width, repeats = len(table), _coefficients(analysis, table), passes(analysis)
    if _work(rows, width, repeats) > MOST_WORK or rows * width > MOST_CELLS:
        raise MebridgeError(
            f"It asks for {repeats:,} pass(es) over {rows:,} rows with up to {width:,} "
            "coefficients, which is past the limit on a file's work. If you expect that, pass "
            "--unlimited or unlimited=True."
        )


def _work(rows: int, width: int, repeats: int) -> int:
    return max(rows, _FEWEST_ROWS) * width * max(width, _WIDE) // _WIDE * repeats


def _coefficients(analysis: Analysis, data: pd.DataFrame) -> int:
    """An upper bound that builds no design matrix, which could itself fill the memory."""
    formula = written_out(analysis, data.columns)._parsed
    widths = [_width(variable, data) for variable in formula.variables]
    return max(sum(prod(widths[index] for index in term) for term in formula.terms), 1)


def _width(variable: Variable, data: pd.DataFrame) -> int:
    expression = variable.expression
    column = data.get(expression.name) if expression.op == "column" else None
    if variable.calls and not variable.forced_categorical:
        return most_columns(variable.calls[0])
    if not isinstance(column, pd.Series):
        used = [name for name in expression.columns if name in data]
        is_factor = variable.forced_categorical
        return len(data[used].drop_duplicates()) if is_factor else 1 + expression.is_logical
    is_factor = variable.forced_categorical or not pd.api.types.is_numeric_dtype(column.dtype)
    return column.astype(str).nunique() if is_factor else 1
