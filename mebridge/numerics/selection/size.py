"""The covariance of classical errors, from validated rows that their measures chose."""

from typing import NamedTuple

import numpy as np

from mebridge._typing import Floats
from mebridge.numerics.selection.decision import span


class Size(NamedTuple):
    """One covariance, and the influence of the table's rows and of a separate frame's."""

    value: float
    influence: Floats
    of_frame: Floats | None


class PredictedErrors:
    """Regresses the errors on what ``exact`` leaves of the measures, and averages over the frame.

    ``measured`` and ``errors`` have a column for each variable, with NaN for an error not seen.
    With the measures of a separate ``frame``, ``exact`` has no columns.
    """

    def __init__(
        self, measured: Floats, errors: Floats, exact: Floats, frame: Floats | None = None
    ) -> None:
        basis = np.column_stack([np.ones(len(exact)), span(exact)])
        self._basis, self._is_own_frame = basis, frame is None
        self._frame_basis = basis if frame is None else np.repeat(basis[:1], len(frame), axis=0)
        frame = measured if frame is None else frame
        coefficients = self._frame_basis.T @ frame / len(frame)
        self.left = measured - basis @ coefficients
        self._frame = frame - self._frame_basis @ coefficients
        self._df = len(frame) - basis.shape[1]
        self.spread = self._frame.T @ self._frame / self._df
        self.seen = ~np.isnan(errors.T)
        self._squares = np.array([self.left[rows].T @ self.left[rows] for rows in self.seen])
        errors = np.nan_to_num(errors.T)
        self.slopes = np.linalg.solve(self._squares, (errors @ self.left)[:, :, None])[:, :, 0]
        self.residuals = (errors - self.slopes @ self.left.T) * self.seen

    def covariance(self, a: int, b: int) -> Size | None:
        """None if too few rows show both errors."""
        both, c, e, r = self.seen[a] & self.seen[b], self.slopes, self.residuals, self.left
        if (df := both.sum() - len(c)) < 2:
            return None
        explained, products = c[a] @ self.spread @ c[b], e[a] * e[b]
        own = (products - both * products.sum() / both.sum()) / df
        # The derivative in the coefficients of the basis, through every later equation.
        through = np.zeros((self._basis.shape[1], len(c)))
        for j, k in ((a, b), (b, a)):
            h = np.linalg.solve(self._squares[j], self.spread @ c[k] - (both * e[k]) @ r / df)
            own += (r @ h) * e[j]
            through += np.outer((self.seen[j] * (r @ h) + both * e[k] / df) @ self._basis, c[j])
            through -= np.outer(e[j] @ self._basis, h)
        frame, n = self._frame, len(self._frame)
        of_frame = (frame @ c[a]) * (frame @ c[b]) / self._df - explained / n
        of_frame += np.sum(self._frame_basis @ through * frame, axis=1) / n
        value = float(explained + products.sum() / df)
        return (
            Size(value, own + of_frame, None) if self._is_own_frame else Size(value, own, of_frame)
        )
