"""The slope by which calibration divides, for Fieller's interval (docs/intervals.md)."""

from typing import TYPE_CHECKING

import numpy as np

from mebridge._exceptions import MebridgeError
from mebridge._typing import Floats
from mebridge.native.shared.ratio import residuals_on
from mebridge.native.shared.sandwich import Influence
from mebridge.numerics.linalg import less_group_means
from mebridge.spec.sample import Sample

if TYPE_CHECKING:
    from mebridge.native.regression_calibration.corrected_model import Corrected

_MOST_LEVERAGE = 1 - 1e-8


def slope(corrected: "Corrected") -> float:
    return float(_loadings(corrected)[0] @ corrected.calibrations[0].values[:, 0])


def influence_with_slope(corrected: "Corrected") -> Influence:
    """On the coefficients and, last, on the slope over its own estimate."""
    (calibration,), model = corrected.calibrations, corrected.model
    loadings, predictors = _loadings(corrected)
    loadings /= loadings @ calibration.values[:, 0]
    sensitivity = np.column_stack([model.sensitivity(calibration.columns[0]), loadings])
    total = calibration.influence(sensitivity[:, :, None])
    for table, leverage in (calibration.leverage() if calibration.leverage else {}).items():
        if leverage.max() > _MOST_LEVERAGE:
            raise MebridgeError(
                "One row of the sub-study alone decides a coefficient of the calibration, so "
                "interval='fieller' cannot judge its variance. Merge rare levels, or validate "
                "more rows."
            )
        total[table] = total[table] / (1 - leverage[:, None])
    values = _within_sets(calibration.values, corrected.sample)[:, 0]
    left = residuals_on(values, predictors, corrected.sample.weights)
    total[None] = total.get(None, 0) + np.column_stack([model.influence(), loadings * left])
    return total


def _loadings(corrected: "Corrected") -> tuple[Floats, Floats]:
    """The slope is these times the calibrated values. With the predictors' matrix."""
    sample, (column,) = corrected.sample, corrected.calibrations[0].columns
    predictors = corrected.predictors.matrix(sample.matrix, sample.table)
    own = 1 + corrected.predictors.columns.index(column)
    if sample.sets is not None:
        predictors, own = _within_sets(predictors[:, 1:], sample), own - 1
    left = residuals_on(predictors[:, own], np.delete(predictors, own, axis=1), sample.weights)
    return sample.weights * left / (sample.weights @ left**2), predictors


def _within_sets(matrix: Floats, sample: Sample) -> Floats:
    return matrix if sample.sets is None else less_group_means(matrix, sample.sets)
