"""Sums over the rows of a block of data sets that share all but a few columns of one GLM.

The fixed columns' products are formed once, so a sum for the whole block is a few matrix products.
Rows are visited in chunks that stay in cache. ``varying`` is indexed (column, data set, row).
"""

from collections.abc import Iterator

import numpy as np

from mebridge._typing import Floats
from mebridge.numerics.glm.fit import Response, weighted_cross_product

_CHUNK_CELLS = 2**15
_MOST_STORED_PRODUCTS = 2**26


class BlockSums:
    """``fixed`` has a row for each fixed column. The arithmetic is in its precision."""

    def __init__(self, fixed: Floats, response: Response, width: int, block_size: int) -> None:
        (self._size, n), precision = fixed.shape, fixed.dtype
        self._fixed, self._model = fixed, response.model
        weights, offset = response.weights, response.offset
        self._weights = weights.astype(precision, copy=False) if (weights != 1).any() else None
        self._offset = offset.astype(precision, copy=False) if offset.any() else None
        self._pairs = np.triu_indices(self._size)
        self._below_diagonal = np.tri(width, dtype=bool)
        chunk_rows = -(-n // -(-n * block_size // _CHUNK_CELLS))
        self._chunks = [slice(i, i + chunk_rows) for i in range(0, n, chunk_rows)]
        self._products = None
        if self._model.is_linear:
            self._fixed_information = weighted_cross_product(fixed.T, weights)
        elif n * len(self._pairs[0]) <= _MOST_STORED_PRODUCTS:
            self._products = [self._pair_products(rows) for rows in self._chunks]

    def gradient_and_information(
        self, varying: Floats, y: Floats, coefficients: Floats
    ) -> tuple[Floats, Floats]:
        k, (count, p) = self._size, coefficients.shape
        gradient, information = np.zeros((count, p)), np.zeros((count, p, p))
        for chunk, rows, block, eta in self.predictors(varying, coefficients):
            score, weight = self.derivatives(eta, y, rows)
            gradient[:, :k] += score @ self._fixed[:, rows].T
            gradient[:, k:] += np.vecdot(block, score).T
            self.add_information(information, chunk, block, weight)
        return gradient, self.completed(information)

    def normal_equations(self, varying: Floats, weighted_target: Floats) -> tuple[Floats, Floats]:
        """X′Wt and X′WX of a linear model, for a target t that the data sets share."""
        k, count, p = self._size, varying.shape[1], len(self._below_diagonal)
        products, information = np.empty((count, p)), np.zeros((count, p, p))
        products[:, :k] = self._fixed @ weighted_target
        products[:, k:] = (varying @ weighted_target).T
        for chunk, rows in enumerate(self._chunks):
            self.add_information(information, chunk, varying[:, :, rows], self._prior(rows))
        return products, self.completed(information)

    def predictors(
        self, varying: Floats, coefficients: Floats
    ) -> Iterator[tuple[int, slice, Floats, Floats]]:
        """For each chunk: its number, its rows, its varying columns, and η for every data set."""
        k = self._size
        for chunk, rows in enumerate(self._chunks):
            block = varying[:, :, rows].astype(self._fixed.dtype, copy=False)
            eta = coefficients[:, :k] @ self._fixed[:, rows]
            for j, column in enumerate(block):
                eta += column * coefficients[:, k + j, None]
            if self._offset is not None:
                eta += self._offset[rows]
            yield chunk, rows, block, eta

    def derivatives(
        self, eta: Floats, outcomes: Floats, rows: slice
    ) -> tuple[Floats, Floats | None]:
        """The weighted score and information. None stands for an information of all ones."""
        y, prior = outcomes[..., rows].astype(eta.dtype, copy=False), self._prior(rows)
        if self._model.is_linear:
            score, weight = np.subtract(y, eta, out=eta), prior
        else:
            score, weight = self._model.derivatives(eta, y)
            if prior is not None:
                weight *= prior
        if prior is not None:
            score *= prior
        return score, weight

    def add_information(
        self, information: Floats, chunk: int, block: Floats, weight: Floats | None
    ) -> None:
        """Adds one chunk to the upper triangles."""
        k, rows = self._size, self._chunks[chunk]
        if weight is not None and not self._model.is_linear:
            products = self._products[chunk] if self._products else self._pair_products(rows)
            information[:, *self._pairs] += weight @ products.T
        for j, column in enumerate(block):
            weighted = column if weight is None else column * weight
            information[:, :k, k + j] += weighted @ self._fixed[:, rows].T
            information[:, k + j, k + j :] += np.vecdot(block[j:], weighted).T

    def completed(self, upper: Floats) -> Floats:
        if self._model.is_linear:
            upper[:, : self._size, : self._size] = self._fixed_information
        return np.where(self._below_diagonal, upper.transpose(0, 2, 1), upper)

    def _prior(self, rows: slice) -> Floats | None:
        return None if self._weights is None else self._weights[rows]

    def _pair_products(self, rows: slice) -> Floats:
        return self._fixed[self._pairs[0], rows] * self._fixed[self._pairs[1], rows]
