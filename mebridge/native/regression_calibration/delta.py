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

    The naive parameters are Λβ, where Λ is the identity but for a column in each linear predictor.
    """
    (calibration,), columns, terms = (
        corrected.calibrations,
        corrected.predictors.columns,
        corrected.layout,
    )
    (x,), size, width = calibration.columns, len(naive.coefficients), len(terms.columns)
    assert calibration.covariance is not None
    # Takes the calibration's coefficients to the design's. A baseline absorbs those left over.
    to_design = np.eye(max(width, max(columns) + 1))[:width, [0, *columns]]
    to_design[:, 0] *= 0 not in columns
    to_terms = np.zeros((len(terms.equations), size, len(columns) + 1))
    for own, positions in zip(to_terms, terms.index, strict=True):
        own[positions] = to_design
        own[terms.cuts, 0] = -1
    change, own_terms = np.eye(size), terms.of_columns([x])
    change[:, own_terms] = (to_terms @ calibration.coefficients[:, 0]).T
    inverse, slope = np.linalg.inv(change), change[own_terms[0], own_terms[0]]
    by_calibration = -inverse @ np.tensordot(corrected.coefficients[own_terms], to_terms, 1)
    by_calibration[:, 1 + columns.index(x)] *= slope / (slope + step)
    by_calibration = np.vstack([by_calibration, to_design[x] / slope])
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
