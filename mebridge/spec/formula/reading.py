"""A formula's columns read from a table, and its design and offset on those rows, checked."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from mebridge._typing import Floats
from mebridge.spec.formula.constants import check_finite, evaluate_finite
from mebridge.spec.formula.design import Design
from mebridge.spec.formula.terms import Formula
from mebridge.spec.table import Table, read_columns


def finite_matrix(design: Design, table: Table) -> Floats:
    matrix = design.matrix(table)
    for name, column in zip(design.names, matrix.T, strict=True):
        check_finite(column, name, table)
    return matrix


def total_offset(formula: Formula, table: Table) -> Floats:
    return sum((evaluate_finite(each, table) for each in formula.offsets), np.zeros(len(table)))


def read_formula_columns(
    formula: Formula,
    frame: pd.DataFrame,
    names: Iterable[str],
    numeric: Iterable[str],
    source: str,
    categorical: Iterable[str] = (),
) -> Table:
    """Read columns, holding those in ``numeric`` or in the formula's arithmetic to numbers."""
    return read_columns(
        frame,
        names,
        numeric={*numeric, *formula.numeric_columns},
        categorical={*categorical, *formula.categorical_columns},
        source=source,
    )


def check_encodable(formula: Formula, design: Design, table: Table, source: str) -> None:
    """For rows other than those from which the design learnt its encodings."""
    for index, encoding in design.encodings.items():
        encoding.check(formula.variables[index], table, source)
