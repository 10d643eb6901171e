"""The delta-method variance, as mecor computes it (docs/methods/regression-calibration.md)."""

import numpy as np

from mebridge._typing import Floats
from mebridge.native.regression_calibration.corrected_model import Corrected
from mebridge.numerics.fits import ModelFit

# mecor differentiates by a forward difference of this size.
_STEP = 1e-4
_MOST_SHARE_OF_SLOPE = 0.01


def delta_with_slope(corrected: Corrected, naive: ModelFit, step: float = 0) -> Floats:
    """The covariance of the coefficients and, last, of the slope over its own estimate.

    The naive coefficients are Λβ, where Λ is the identity but for a column.
    """
    (calibration,), columns = corrected.calibrations, corrected.predictors.columns
    (x,), size = calibration.columns, len(naive.coefficients)
    assert calibration.covariance is not None
    # Takes the calibration's coefficients to the design's. A baseline absorbs those left over.
    to_design = np.eye(max(size, max(columns) + 1))[:size, [0, *columns]]
    to_design[:, 0] *= 0 not in columns
    change = np.eye(size)
    change[:, x] = to_design @ calibration.coefficients[:, 0]
    inverse, slope = np.linalg.inv(change), change[x, x]
    by_calibration = -corrected.coefficients[x] * inverse
    by_calibration[:, x] *= slope / (slope + step)
    by_calibration = np.vstack([by_calibration @ to_design, to_design[x] / slope])
    covariance = by_calibration @ calibration.covariance @ by_calibration.T
    covariance[:-1, :-1] += inverse @ naive.covariance @ inverse.T
    return covariance


def delta_covariance(corrected: Corrected, naive: ModelFit) -> tuple[Floats, list[str]]:
    """With any warning."""
    covariance, slope = delta_with_slope(corrected, naive, _STEP)[:-1, :-1], corrected.denominator
    if _MOST_SHARE_OF_SLOPE * abs(slope) >= _STEP:
        return covariance, []
    return covariance, [
        f"The calibration's slope, {slope:.2g}, is small beside the step of {_STEP:g} by which "
        "mecor differentiates, so these standard errors are mecor's but are wrong. Use "
        "variance='sandwich', or put the truth and its measure in the same units."
    ]
