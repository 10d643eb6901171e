"""What the two ways of calibrating share: their predictors, and the form of their result."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mebridge._exceptions import MebridgeError
from mebridge._typing import Floats
from mebridge.native.shared.sandwich import Influence
from mebridge.numerics.linalg import independent_columns
from mebridge.spec.formula.design import INTERCEPT, Design
from mebridge.spec.prepared import Study
from mebridge.spec.survival import stratum_indicators
from mebridge.spec.table import Table


@dataclass(frozen=True, eq=False)
class Predictors:
    """An intercept, then the design's ``columns`` that it does not make redundant.

    A Cox model conditions on its ``strata``, so the calibration must too. Indicators of all but
    the first count as further columns of the design.
    """

    columns: list[int]
    names: list[str]
    strata: Design | None = None

    @classmethod
    def of(cls, study: Study) -> "Predictors":
        matrix, names = study.sample.matrix, study.design.names
        formula, sample, strata = study.analysis._parsed, study.sample, None
        if formula.strata and sample.follow_up:
            strata = Design(tuple(stratum_indicators(formula, sample.follow_up, sample.table)), {})
            matrix = np.column_stack([matrix, strata.matrix(sample.table)[:, 1:]])
            names += [f"stratum {k + 1}" for k in range(1, len(strata.columns))]
        if formula.has_intercept:
            columns = list(range(1, len(names)))
        else:
            kept = independent_columns(np.column_stack([np.ones(len(matrix)), matrix]))
            columns = [j - 1 for j in kept[1:]]
        return cls(columns, [INTERCEPT, *(names[j] for j in columns)], strata)

    def with_strata(self, design_matrix: Floats, table: Table) -> Floats:
        """The matrix that ``columns`` index."""
        if self.strata is None:
            return design_matrix
        indicators = self.strata.matrix(table)
        if (unknown := indicators.sum(axis=1) == 0).any():
            raise MebridgeError(
                "The external table has a stratum that the fitted rows lack, in "
                f"{table.first(unknown)}. Drop those rows."
            )
        return np.column_stack([design_matrix, indicators[:, 1:]])

    def matrix(self, design_matrix: Floats, table: Table) -> Floats:
        columns = self.with_strata(design_matrix, table)[:, self.columns]
        return np.column_stack([np.ones(len(columns)), columns])


@dataclass(frozen=True, eq=False)
class Calibration:
    """Predicted true ``values`` (rows × m) for m ``columns`` of the design.

    ``coefficients`` has a row for each predictor. ``influence`` takes the derivative of the outcome
    model's coefficients in each calibrated value (rows × p × m), and returns each row's influence
    on those coefficients by way of the calibration. ``covariance`` is a regression's own,
    and so is ``leverage``, which gives each row's in the tables of ``influence``.
    """

    columns: list[int]
    values: Floats
    coefficients: Floats
    influence: Callable[[Floats], Influence]
    covariance: Floats | None = None
    leverage: Callable[[], Influence] | None = None
