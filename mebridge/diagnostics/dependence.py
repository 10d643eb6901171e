"""A test that lets a method warn when the data contradict one of its assumptions."""

import numpy as np
from scipy.special import chdtrc

from mebridge._typing import Floats
from mebridge.spec.sample import Sample

# Of a column's length. Less than this is only rounding.
_NOTHING = 1e-7


def residuals(values: Floats, predictors: Floats, weights: Floats) -> Floats:
    """Of each column on an intercept and the predictors. A column that they explain gives zeros."""
    root = np.sqrt(weights)[:, None]
    values, predictors = (
        root * (each - np.average(each, axis=0, weights=weights)) * (np.ptp(each, axis=0) > 0)
        for each in (values, predictors)
    )
    basis = _basis(predictors)
    left = values - basis @ (basis.T @ values)
    is_left = np.linalg.norm(left, axis=0) > _NOTHING * np.linalg.norm(values, axis=0)
    return left * is_left / root


def dependence_p_value(products: Floats, sample: Sample) -> float:
    """The score test that these products of residuals have mean zero, robust to clusters."""
    scores, clusters = sample.weights[:, None] * products, sample.clusters
    basis = _basis(np.column_stack([np.bincount(clusters, column) for column in scores.T]))
    return float(chdtrc(basis.shape[1], np.sum(basis.sum(axis=0) ** 2))) if basis.size else 1.0


def _basis(columns: Floats) -> Floats:
    lengths = np.linalg.norm(columns, axis=0)
    scaled = columns[:, lengths > 0] / lengths[lengths > 0]
    directions, sizes, _ = np.linalg.svd(scaled, full_matrices=False)
    return directions[:, sizes > _NOTHING]
