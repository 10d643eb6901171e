"""Many fits of one GLM that differ in a few columns, taken a block of data sets at a time.

Each Newton step serves the whole block. A data set that plain steps do not settle goes to the
careful single fit, which decides whether it has failed.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mebridge._typing import Bools, Floats
from mebridge.numerics.fits import NoConvergenceError, Refits, Refitter, ScoreTotals
from mebridge.numerics.glm.block_sums import BlockSums
from mebridge.numerics.glm.fit import (
    GlmFit,
    Response,
    fit_glm,
    step_scale,
    weighted_cross_product,
)
from mebridge.numerics.linalg import CollinearError, orthogonalise

# Large blocks spread each step's fixed cost. Long data get at least a few data sets a block, to
# share each pass over the fixed columns, for as long as memory allows.
_BLOCK_CELLS, _MOST_BLOCK_CELLS = 2**18, 2**23
_LEAST_BLOCK, _MOST_BLOCK = 10, 100
_MOST_STEPS = 12
# The first steps need few digits, and take half the time in single precision. They only move the
# start: every fit settles, or fails, in double precision.
_ROUGH_STEPS = 2
# The information is from before the last step, so this also bounds the covariance's error.
_SETTLED_STEP = 2e-8

# Freeing one large array teaches glibc to reuse memory for arrays up to that size, rather than
# fetch fresh pages for each step's temporaries. Its pages are never touched.
np.empty(2**21)


class GlmRefitter(Refitter):
    """Refits ``base``, whose design is ``matrix``, with new values in the ``varying`` columns."""

    def __init__(
        self, matrix: Floats, response: Response, varying: list[int], base: GlmFit
    ) -> None:
        n, p = matrix.shape
        order = [j for j in range(p) if j not in varying] + varying
        basis = orthogonalise(matrix[:, order])
        super().__init__(n, basis.r_inverse[np.argsort(order)])
        self._response = response
        self._size = k = p - len(varying)
        self._fixed = np.ascontiguousarray(basis.q[:, :k].T)
        self._centres = basis.r[:k, k:].T @ self._fixed
        self._unmix = basis.r_inverse[k:, k:]
        self._start = basis.r @ base.coefficients[order]
        self._scale = step_scale(response.model, base.eta)
        size = max(n * max(len(varying), 1), p * p)
        self.block_size = max(1, _BLOCK_CELLS // size, min(_LEAST_BLOCK, _MOST_BLOCK_CELLS // size))
        self.block_size = min(self.block_size, _MOST_BLOCK)
        self._sums = BlockSums(self._fixed, response, p, self.block_size)
        self._rough_sums = None
        if response.model.allows_rough_steps and response.model.is_canonical:
            single = self._fixed.astype(np.float32)
            with np.errstate(over="ignore"):
                self._rough_sums = BlockSums(single, response, p, self.block_size)

    def fit(
        self,
        columns: Sequence[Floats],
        totals: ScoreTotals | None = None,
        outcomes: Floats | None = None,
    ) -> Refits:
        y = self._response.y if outcomes is None else outcomes
        varying = self._rotate(columns) if len(columns) else np.empty((0, *y.shape))
        count, p = varying.shape[1], len(self._start)
        rotated, covariances = np.tile(self._start, (count, 1)), np.empty((count, p, p))
        succeeded = np.zeros(count, dtype=bool)
        with np.errstate(all="ignore"):
            if self._response.model.is_linear and totals is None and outcomes is None:
                succeeded = self._least_squares(varying, rotated, covariances)
            elif not self._response.model.estimates_shape:
                self._approach(varying, y, rotated)
                succeeded, information = self._newton(varying, y, rotated)
                if succeeded.any():
                    kept = slice(None) if succeeded.all() else succeeded
                    covariances[kept] = self._finish(
                        varying[:, kept], _of(y, kept), rotated[kept], information[kept], totals
                    )
        for b in np.flatnonzero(~succeeded):
            if (fit := self._fit_alone(varying[:, b], _of(y, b), totals)) is not None:
                rotated[b], covariances[b], succeeded[b] = fit.coefficients, fit.covariance, True
        if succeeded.any():
            self._start = rotated[succeeded].mean(axis=0)
        back = self._to_original
        return Refits(
            rotated[succeeded] @ back.T, back @ covariances[succeeded] @ back.T, succeeded
        )

    def _rotate(self, columns: Sequence[Floats]) -> Floats:
        """The new columns in the basis that makes the original ones orthogonal."""
        varying = np.empty((len(columns), *columns[0].shape))
        for centred, column, centre in zip(varying, columns, self._centres, strict=True):
            np.subtract(column, centre, out=centred)
        if len(columns) > 1:
            return np.tensordot(self._unmix.T, varying, 1)
        varying *= self._unmix
        return varying

    def _least_squares(self, varying: Floats, rotated: Floats, covariances: Floats) -> Bools:
        """From cross-products alone. Fills in ``rotated`` and ``covariances`` where it succeeds."""
        k, (count, p), response = self._size, rotated.shape, self._response
        # Taking out the fixed columns' share first keeps the sums of squares small.
        target = response.y - response.offset - self._start[:k] @ self._fixed
        weighted = response.weights * target
        products, information = self._sums.normal_equations(varying, weighted)
        try:
            inverse = np.linalg.inv(information)
        except np.linalg.LinAlgError:
            return np.zeros(count, dtype=bool)
        solution, squares = np.einsum("bij,bj->bi", inverse, products), weighted @ target
        rotated[:, k:] = 0
        rotated += solution
        left = squares - np.vecdot(solution, products)
        covariances[:] = inverse * left[:, None, None] / (len(target) - p)
        # Near collinearity, or a subtraction that lost digits, is left to the careful fit.
        condition = np.einsum("bii->b", information) * np.abs(np.einsum("bii->b", inverse))
        return (condition < 1e9) & (left > 1e-3 * squares)

    def _approach(self, varying: Floats, y: Floats, rotated: Floats) -> None:
        """Moves ``rotated`` towards the solutions in single precision, where the model allows."""
        if self._rough_sums is None:
            return
        for _ in range(_ROUGH_STEPS):
            rounded = rotated.astype(np.float32)
            gradient, information = self._rough_sums.gradient_and_information(varying, y, rounded)
            try:
                step = np.linalg.solve(information, gradient[..., None])[..., 0]
            except np.linalg.LinAlgError:
                return
            # Where single precision overflowed, the start stays as it was.
            np.copyto(rotated, rounded + step, where=np.isfinite(step).all(axis=1, keepdims=True))

    def _newton(self, varying: Floats, y: Floats, rotated: Floats) -> tuple[Bools, Floats]:
        """Updates ``rotated`` in place. Returns which settled, and their observed information."""
        count, p = rotated.shape
        settled, information = np.zeros(count, dtype=bool), np.empty((count, p, p))
        active = np.arange(count)
        for _ in range(_MOST_STEPS):
            block = varying if len(active) == count else varying[:, active]
            gradient, information[active] = self._sums.gradient_and_information(
                block, _of(y, active), rotated[active]
            )
            try:
                step = np.linalg.solve(information[active], gradient[..., None])[..., 0]
            except np.linalg.LinAlgError:
                break
            rotated[active] += step
            size = np.abs(step).max(axis=1)
            limit = np.inf if self._response.model.is_linear else _SETTLED_STEP * self._scale
            settled[active[size < limit]] = True
            active = active[np.isfinite(size) & (size >= limit)]
            if not len(active):
                break
        # A saddle, or a nearly flat direction, is left to the careful fit.
        sizes = np.linalg.eigvalsh(information[settled])
        settled[settled] = sizes[:, 0] > 1e-9 * sizes[:, -1]
        return settled, information

    def _finish(
        self,
        varying: Floats,
        outcomes: Floats,
        rotated: Floats,
        observed: Floats,
        totals: ScoreTotals | None,
    ) -> Floats:
        """The model-based covariances, and any score totals, at the solutions."""
        model, k = self._response.model, self._size
        expected = observed if model.is_canonical else np.zeros_like(observed)
        pearson = np.zeros(len(rotated))
        if totals or model.has_dispersion or not model.is_canonical:
            for chunk, rows, block, eta in self._sums.predictors(varying, rotated):
                y, prior = outcomes[..., rows], self._response.weights[rows]
                if model.has_dispersion:
                    pearson += model.squared_pearson_residuals(eta, y) @ prior
                if not model.is_canonical:
                    weight = model.expected_information(eta, y) * prior
                    self._sums.add_information(expected, chunk, block, weight)
                if totals:
                    score, _ = self._sums.derivatives(eta, outcomes, rows)
                    totals.scores[:k, rows] += self._fixed[:, rows] * score.sum(axis=0)
                    totals.scores[k:, rows] += np.einsum("jbi,bi->ji", block, score)
        if totals:
            totals.information += observed.sum(axis=0)
        covariances = np.linalg.inv(self._sums.completed(expected))
        if model.has_dispersion:
            covariances *= pearson[:, None, None] / (varying.shape[2] - rotated.shape[1])
        return covariances

    def _fit_alone(self, varying: Floats, y: Floats, totals: ScoreTotals | None) -> GlmFit | None:
        columns = np.vstack([self._fixed, varying])
        try:
            fit = fit_glm(columns.T, replace(self._response, y=y), self._start)
        except (CollinearError, NoConvergenceError):
            return None
        if totals:
            totals.scores += columns * fit.derivatives[0]
            totals.information += weighted_cross_product(columns.T, fit.derivatives[1])
        return fit


def _of(outcomes: Floats, data_sets: Any) -> Floats:
    """The outcomes of some data sets. A vector is shared by all."""
    return outcomes if outcomes.ndim == 1 else outcomes[data_sets]
