"""Weighted least squares that predicts other rows, and sums within groups."""

import numpy as np
from scipy.sparse import csr_array

from mebridge._typing import Floats, Ints
from mebridge.numerics.linalg import independent_columns, orthogonalise


class Regression:
    """Of the columns of ``targets``. Redundant predictors are left out, the later ones first."""

    def __init__(self, predictors: Floats, targets: Floats, weights: Floats) -> None:
        root = np.sqrt(weights)[:, None]
        self.predictors, self.weights = predictors, weights
        self.kept = _independent(root * predictors)
        q, _, r_inverse = orthogonalise(root * predictors[:, self.kept])
        self._rotation = np.zeros((predictors.shape[1], self.rank))
        self._rotation[self.kept] = r_inverse
        self._spread = root * q / max(len(q), 1)
        self.coefficients = self._rotation @ (self._spread.T @ targets)
        self.residuals = targets - predictors @ self.coefficients

    @property
    def rank(self) -> int:
        return len(self.kept)

    def predicts(self, others: Floats) -> bool:
        """Whether these rows' predictions are the same whichever predictors are left out."""
        if self.rank == others.shape[1]:
            return True
        return len(_independent(np.vstack([self.predictors, others]))) <= self.rank

    def on_targets(self, *fitted: tuple[Floats, Floats]) -> Floats:
        """From pairs of some rows' predictors and the derivative in their predictions."""
        rotated = sum(np.tensordot(rows @ self._rotation, on, (0, 0)) for rows, on in fitted)
        return np.tensordot(self._spread, rotated, 1)

    def influence(self, on_targets: Floats) -> Floats:
        return np.einsum("ipa,ia->ip", on_targets, self.residuals)


def _independent(matrix: Floats) -> Ints:
    filled = np.flatnonzero(matrix.any(axis=0))  # Each redundant column costs a decomposition.
    return filled[independent_columns(matrix[:, filled])]


def group_sums(values: Floats, groups: Ints, count: int) -> Floats:
    """Over the first axis."""
    if count == 1:
        return values.sum(axis=0, keepdims=True)
    rows = np.arange(len(groups))
    members = csr_array((np.ones(len(rows)), (groups, rows)), shape=(count, len(rows)))
    flat = values.reshape(len(rows), int(np.prod(values.shape[1:])))
    return (members @ flat).reshape(count, *values.shape[1:])
